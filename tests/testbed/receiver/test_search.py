import numpy as np
import pytest

from testbed.estimators import estimate
from testbed.receiver import SpoiltFrame, receive
from testbed.receiver.differential_correlator import THRESHOLD, Correlator
from testbed.waveform import load_waveform
from tests.foreign import USED, complex_noise, describe, foreign_frame, impair, lay_out, qam

BENCH = load_waveform("bench")
SHORT = BENCH.with_settings(symbols=4)


def starts(samples, waveform, **options):
    return [frame.reception.start_sample for frame in receive(samples, waveform.format, **options)]


@pytest.mark.parametrize("gaps", [(0, 0, 0, 0), (1, 3, 5000, 1), (9999, 548, 17, 70000)])
@pytest.mark.parametrize("snr_db", [10, 200])
def test_every_frame_is_found_where_it_is(gaps, snr_db):
    sent, expected = lay_out(BENCH.samples, gaps)
    assert starts(impair(sent, np.random.default_rng(0), snr_db, 0.75, 0.01), BENCH) == expected


@pytest.mark.parametrize("cut", [5, 100, 1000, 20000])
def test_frames_cut_by_either_end_are_left_out(cut):
    sent, _ = lay_out(BENCH.samples, (0, 0, 0, 0))
    received = impair(sent[cut:-cut], np.random.default_rng(0), 20, 0.75)
    assert starts(received, BENCH) == [36716 - cut]


@pytest.mark.parametrize("count", [0, 1, 100, 5000])
def test_a_capture_shorter_than_a_frame_holds_none(count):
    assert starts(BENCH.samples[:count], BENCH) == []


@pytest.mark.parametrize("fading", [False, True])
def test_99_percent_are_found_at_5_db(fading):
    # The search uses only the preamble and training, so short frames test it as well as long.
    rng, found, trials = np.random.default_rng(5), 0, 600
    profile = np.exp(-np.arange(4) / 0.873)
    for _ in range(trials):
        taps = complex_noise(rng, 4) * np.sqrt(profile / profile.sum()) if fading else [1]
        sent, (start,) = lay_out(SHORT.samples, (int(rng.integers(300)), 50))
        received = impair(
            sent, rng, 5, 0.75, rng.uniform(-20, 20) / 512, taps, 2 * np.pi * 300 / 7.68e6
        )
        found += [abs(at - start) <= 3 for at in starts(received, SHORT)] == [True]
    assert found >= 0.99 * trials


def test_none_are_found_in_ten_million_samples_of_noise(tmp_path):
    rng = np.random.default_rng(6)
    noise = rng.standard_normal(2 * 10**7, np.float32).view(np.complex64)
    frame, _ = foreign_frame(rng, complex_noise(rng, 160))
    assert starts(noise, BENCH) == []
    assert starts(noise, load_waveform(describe(tmp_path, frame, 160))) == []


def test_none_are_found_in_other_signals():
    rng, n = np.random.default_rng(7), np.arange(300_000)
    data = np.concatenate([BENCH.with_payload(seed).samples[1644:] for seed in range(8)])
    clicks = np.zeros(len(n), complex)
    clicks[::9973] = 1
    for samples in (
        0 * clicks,
        0 * clicks + 3,
        np.exp(0.3j * n),
        np.exp(1e-5j * n**2),
        clicks,
        data,
    ):
        assert starts(samples, BENCH) == []
        assert starts(samples + 0.01 * complex_noise(rng, len(samples)), BENCH) == []


def ofdm_symbol(values):
    grid = np.zeros(64, complex)
    grid[USED] = values
    return np.fft.ifft(grid) * 64 / np.sqrt(52)


def preambles():
    rng = np.random.default_rng(8)
    body, n = ofdm_symbol(qam(rng, 4, 52)), np.arange(255)
    chu = ofdm_symbol(np.exp(-1j * np.pi * np.arange(52) ** 2 / 52))
    return {
        "white noise": (complex_noise(rng, 200), []),
        "real chips": (qam(rng, 2, 255), []),
        "silence around it": (np.r_[np.zeros(100), complex_noise(rng, 200), np.zeros(60)], []),
        "long": (complex_noise(rng, 5000), []),
        "one symbol thrice": (np.tile(body, 3), []),
        "one symbol ten times": (np.tile(body, 10), []),
        "chirp": (np.exp(-1j * np.pi * n * (n + 1) / 255), []),
        "Zadoff-Chu 25": (np.exp(-25j * np.pi * n[:139] * (n[:139] + 1) / 139), []),
        "Zadoff-Chu symbols": (np.r_[chu[-32:], chu, chu], []),
        "tone, then training": (np.exp(0.2j * n), [0]),
        "Barker, then training": (np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0]), [0]),
        "training only": ((), [0]),
        "training in the middle": ((), [7, 8, 9, 19]),
    }


@pytest.mark.parametrize("name", preambles())
def test_any_known_samples_give_sync_and_channel(tmp_path, name):
    rng = np.random.default_rng(9)
    preamble, training = preambles()[name]
    frame, _ = foreign_frame(rng, preamble)
    waveform = load_waveform(describe(tmp_path, frame, len(preamble), training=training))
    sent, expected = lay_out(frame, (0, 0, 333, 0, 2000, 40))
    received = impair(sent, rng, 25, 52 / 64, 2.3 / 64, [1, 0, 0.3j, -0.1])
    frames = list(receive(received + 0.2, waveform.format))
    assert [frame.reception.start_sample for frame in frames] == expected
    errors = []
    for frame in frames:
        assert frame.reception.cfo_hz == pytest.approx(2.3e6 / 64, abs=50)
        result = frame.symbols.equalise(estimate("cpe", frame.symbols.observation))
        errors.append(np.mean(np.abs(result.symbols - waveform.payload.symbols) ** 2))
    # One known symbol, taken carrier by carrier, would cost 3 dB, and four pilots' phase 0.5 dB.
    assert 10 * np.log10(np.mean(errors)) < -25 + 3.5


def test_pilots_alone_are_enough(tmp_path):
    rng, pilots = np.random.default_rng(10), USED[::4].tolist()
    frame, _ = foreign_frame(rng, pilots=pilots)
    waveform = load_waveform(describe(tmp_path, frame, 0, pilot_carriers=pilots))
    sent, expected = lay_out(frame, (0, 0, 333, 50))
    frames = list(receive(impair(sent, rng, 25, 52 / 64, -3.4 / 64, [1, 0.3j]), waveform.format))
    assert [frame.reception.start_sample for frame in frames] == expected
    result = frames[1].symbols.equalise(estimate("cpe", frames[1].symbols.observation))
    assert np.mean(np.abs(result.symbols - waveform.payload.symbols) ** 2) < 10**-2.15


def test_only_the_frames_that_hold_nan_or_infinity_are_spoilt():
    sent, expected = lay_out(SHORT.samples, (100, 100, 100, 100, 100))
    received = impair(sent, np.random.default_rng(0), 20, 0.75)
    received[[50, expected[1] + 3000, expected[3] + 10]] = np.nan, np.inf, complex(0, np.nan)
    frames = list(receive(received, SHORT.format))
    assert [frames[1], frames[3]] == [SpoiltFrame(expected[1]), SpoiltFrame(expected[3])]
    assert [frame.reception.start_sample for frame in frames[::2]] == expected[::2]


def test_the_tuned_correlator_agrees_with_the_plain_one():
    rng = np.random.default_rng(11)
    template = complex_noise(rng, 300).astype(np.complex64)
    correlator = Correlator(template, 3)
    block = (1e6 * complex_noise(rng, correlator.hop + correlator.overhang) + 3e6).astype("c8")
    for place in (0, 411, correlator.hop - 1):
        block[place : place + 300] += 2e6 * template
    plain = correlator.plain_strengths(block).reshape(-1, 16)
    passed = plain.max(axis=1) > THRESHOLD
    places, strengths = correlator.peaks(block, np.arange(1))
    assert places.tolist() == (16 * np.flatnonzero(passed) + plain[passed].argmax(axis=1)).tolist()
    assert {0, 411, correlator.hop - 1} <= set(places.tolist())
    np.testing.assert_allclose(strengths, plain[passed].max(axis=1), rtol=1e-3)


@pytest.mark.parametrize("weights", [(2, 1), (1, 2)], ids=["short part louder", "long part louder"])
def test_a_long_preambles_repeats_are_not_frames(tmp_path, weights):
    rng, used = np.random.default_rng(11), np.r_[-1500:0, 1:1501]
    short, long = np.tile(complex_noise(rng, 512), 10), np.tile(complex_noise(rng, 4096), 2)
    preamble, pilots = np.r_[weights[0] * short, weights[1] * long], used[::30].tolist()
    frame, _ = foreign_frame(rng, preamble, 16, 4, 4096, 1024, used, pilots)
    keys = {"fft_size": 4096, "cyclic_prefix": 1024, "pilot_carriers": pilots}
    waveform = load_waveform(describe(tmp_path, frame, len(preamble), 4, **keys))
    sent, expected = lay_out(frame, (300, 200, 9000, 200))
    assert starts(impair(sent, rng, 25, 0.73, 1e-4, [1, 0, 0.3j]), waveform) == expected
