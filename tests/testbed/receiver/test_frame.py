import numpy as np
import pytest

from testbed.estimators import estimate
from testbed.receiver import receive
from testbed.waveform import load_waveform
from tests.foreign import describe, foreign_frame, impair, lay_out, modulate, on_faster_clock, qam

BENCH = load_waveform("bench")
WIENER_300_HZ = 2 * np.pi * 300 / 7.68e6


def evm_db(frames, waveform, name="cpe"):
    errors = [
        frame.symbols.equalise(estimate(name, frame.symbols.observation)).symbols
        - waveform.payload.symbols
        for frame in frames
    ]
    return 10 * np.log10(np.mean(np.abs(errors) ** 2))


def looped(waveform, frames, ppm=0):
    """Return `frames` whole frames, the first at sample 500."""
    length = len(waveform.samples)
    return on_faster_clock(np.roll(waveform.samples, 500), ppm, frames * length + 1000)


@pytest.mark.parametrize(("subcarriers", "ppm"), [(20, 50), (-20, -50), (-7.5, 50), (0.5, -100)])
def test_offsets_are_measured_and_cost_nothing(subcarriers, ppm):
    received = impair(looped(BENCH, 3, ppm), np.random.default_rng(0), 40, 0.75, subcarriers / 512)
    frames = list(receive(received, BENCH.format))
    assert len(frames) == 3
    for number, frame in enumerate(frames):
        reception = frame.reception
        assert abs(reception.start_sample - (500 + 36716 * number) / (1 + ppm * 1e-6)) < 1
        assert reception.cfo_hz == pytest.approx(15e3 * subcarriers, abs=1)
        assert reception.sfo_ppm == pytest.approx(ppm, abs=0.3)
    assert evm_db(frames, BENCH) < -39.6


def test_timing_is_tracked_past_the_length_of_the_prefix():
    long = BENCH.with_settings(fft_size=64, symbols=8000)  # It drifts by 32 samples.
    received = impair(looped(long, 1, 50), np.random.default_rng(0), 30, 0.75, 0.02)
    assert evm_db(receive(received, long.format), long) < -29


@pytest.mark.parametrize(
    "settings",
    [
        {"fft_size": 32},
        {"fft_size": 64, "pilot_shift": 1},
        {"fft_size": 100, "training_symbols": 1},
        {"fft_size": 255, "pilot_boost_db": 3, "pilot_shift": -5},
        {"fft_size": 4096, "symbols": 12},
        {"used_carriers": 72},
        {"used_carriers": list(range(20, 150))},
        {"training_symbols": 20},
        {"symbols": 1},
    ],
    ids=str,
)
def test_other_shapes_of_frame_are_received(settings):
    waveform = BENCH.with_settings(**settings)
    layout = waveform.format
    received = impair(
        looped(waveform, 4, 40), np.random.default_rng(1), 30, layout.occupancy, 0.013
    )
    frames = [f for f in receive(received, layout) if f.reception.start_sample > 490][:4]
    assert len(frames) == 4
    # Four pilots' phase costs 0.5 dB, and a channel from two symbols at most 1.8 dB.
    assert evm_db(frames, waveform) < -30 + 2.3


@pytest.mark.parametrize(
    "changes", [{"cyclic_prefix": 0}, {"pilot_count": 1}, {"used_carriers": 512}]
)
def test_the_barest_frames_are_received(changes):
    waveform = BENCH.with_settings(**changes)
    received = impair(
        looped(waveform, 2), np.random.default_rng(1), 30, waveform.format.occupancy, 0.01
    )
    assert evm_db(receive(received, waveform.format), waveform) < -30 + 2.3  # One pilot: 1.8 dB.


def test_the_clock_offsets_error_is_as_stated():
    small, rng = BENCH.with_settings(fft_size=64, symbols=20), np.random.default_rng(2)
    frames = receive(impair(looped(small, 150, 30), rng, 20, 0.75), small.format)
    scores = [(f.reception.sfo_ppm - 30) / f.reception.sfo_error_ppm for f in frames]
    assert abs(np.mean(scores)) < 3 / np.sqrt(150)
    assert np.std(scores) == pytest.approx(1, abs=0.25)  # 3 / sqrt(300), and a rough noise level.


@pytest.mark.parametrize("snr_db", [5, 20, 30, 40])
def test_phase_noise_is_not_taken_for_white_noise(snr_db):
    # The leakage between carriers is 17 dB down. A frame gives the noise to 0.25 dB; 20, to 0.06.
    rng = np.random.default_rng(3)
    short = BENCH.with_settings(symbols=16)
    received = impair(looped(short, 20), rng, snr_db, 0.75, 0.01, step_variance=WIENER_300_HZ)
    measured = [frame.reception.snr_db for frame in receive(received, short.format)]
    # At 40 dB the phase noise left within the known symbols outweighs the white noise.
    assert np.mean(measured) == pytest.approx(snr_db, abs=0.25 if snr_db < 40 else 0.6)


def test_the_channel_is_estimated_through_phase_noise():
    rng, taps, errors = np.random.default_rng(4), [0.8, 0.5j, 0, -0.3], []
    true = np.fft.fft(taps, 512)[BENCH.format.used_bins]
    received = impair(looped(BENCH, 6), rng, 30, 0.75, 0, taps, 5 * WIENER_300_HZ)
    for frame in receive(received, BENCH.format):
        delay = np.exp(-2j * np.pi * BENCH.format.used_bins * frame.advance / 512)
        found = frame.symbols.observation.channel.response / frame.scale / BENCH.scale / delay
        errors.append(
            np.mean(np.abs(found * np.exp(-1j * np.angle(np.vdot(true, found))) - true) ** 2)
        )
    # Least squares on one training symbol would keep all of the leakage, 10 dB down.
    assert len(errors) == 6
    assert 10 * np.log10(np.mean(errors)) < -35


@pytest.mark.parametrize("taps", [[0.2, *[0] * 19, 1], [1, *[0] * 33, 0.9], [0.5, *[0] * 29, 1]])
def test_the_window_avoids_echoes_anywhere_in_the_prefix(taps):
    received = impair(looped(BENCH, 1), np.random.default_rng(5), 45, 0.75, 0.01, taps)
    (frame,) = receive(received, BENCH.format)
    result = frame.symbols.equalise(estimate("cpe", frame.symbols.observation))
    error = np.average(np.abs(result.symbols - BENCH.payload.symbols) ** 2, weights=result.weights)
    assert 10 * np.log10(error) < -44 - 10 * np.log10(np.sum(np.square(taps)))


@pytest.mark.parametrize("subcarriers", [0, 0.3, 7, 7.5])
def test_dc_leaves_no_floor_on_the_carrier_that_it_falls_on(subcarriers):
    received = impair(looped(BENCH, 1), np.random.default_rng(6), 45, 0.75, subcarriers / 512)
    (frame,) = receive(received + (0.7 - 0.2j), BENCH.format)
    result = frame.symbols.equalise(estimate("cpe", frame.symbols.observation))
    # Subtracting the frame's mean would leave one carrier's error at about -18 dB.
    assert np.mean(np.abs(result.symbols - BENCH.payload.symbols) ** 2, axis=0).max() < 10**-3.9
    assert frame.reception.dc == pytest.approx(0.7 - 0.2j, abs=1e-4)


@pytest.mark.parametrize("subcarriers", [0, 6.7])
@pytest.mark.parametrize(("at_tx", "at_rx"), [(0, 0.06 + 0.03j), (0.05j, 0), (0.04, -0.05j)])
def test_iq_imbalance_is_corrected_on_request(at_tx, at_rx, subcarriers):
    def link(sent):
        return impair(sent, np.random.default_rng(7), 40, 0.75, subcarriers / 512, [1, 0.3j])

    sent = looped(BENCH, 2)
    balanced = evm_db(receive(link(sent), BENCH.format), BENCH)
    received = link(sent + at_tx * sent.conj())
    received = received + at_rx * received.conj()
    assert evm_db(receive(received, BENCH.format), BENCH) > balanced + 11
    assert evm_db(receive(received, BENCH.format, correct_iq=True), BENCH) < balanced + 0.5


@pytest.mark.parametrize("scale", [1e-12, 2048, 2.0**31])
def test_the_level_does_not_matter(scale):
    received = impair(looped(BENCH, 1), np.random.default_rng(8), 20, 0.75, 0.01)
    plain, scaled = (evm_db(receive(x, BENCH.format), BENCH) for x in (received, received * scale))
    assert scaled == pytest.approx(plain, abs=1e-3)


def test_a_burst_on_the_preamble_does_not_spoil_the_channel():
    rng = np.random.default_rng(9)
    received = impair(looped(BENCH, 1), rng, 35, 0.75, 0.01)
    received[700:800] += 0.3 * qam(rng, 4, 100)
    assert evm_db(receive(received, BENCH.format), BENCH) < -34.5


def test_another_payload_in_the_reference_changes_no_estimate(tmp_path):
    rng = np.random.default_rng(10)
    preamble = qam(rng, 4, 200)
    frame, _ = foreign_frame(rng, preamble)
    other = modulate(foreign_frame(rng)[1], preamble, 16)
    received = impair(lay_out(frame, (70, 70))[0], rng, 20, 0.8, 0.01, step_variance=1e-4)
    results, labels = [], []
    for reference in (frame, other):
        waveform = load_waveform(describe(tmp_path, reference, 200))
        (found,) = receive(received, waveform.format)
        results.append(
            found.symbols.equalise(estimate("smoother", found.symbols.observation)).symbols
        )
        labels.append(waveform.payload.labels)
    assert np.mean(labels[0] != labels[1]) > 0.9
    np.testing.assert_allclose(results[0], results[1], atol=1e-4)
