from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from analysis.scoring import Options
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.simulation import simulate
from analysis.tasks import open_executor
from testbed.link import Amplifier, Channel, FreeRunning, Link, channel_named
from testbed.receiver import known_symbols, receive
from testbed.waveform import load_waveform
from tests.foreign import impair, on_faster_clock

BENCH, PAPER = load_waveform("bench"), load_waveform("paper")
ORDERS = {"bpsk": 2, "qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}


def gray_ber(order, snr, tail):
    """Cho and Yoon's exact BER of square Gray QAM; `tail(g)` is the mean of Q(sqrt(2 g))."""
    if order == 2:
        return tail(snr)
    side, total = round(order**0.5), 0
    bits = side.bit_length() - 1
    for k in range(1, bits + 1):
        for i in range(side - side // 2**k):
            share = i * 2 ** (k - 1) / side
            weight = (-1) ** int(share) * (2 ** (k - 1) - int(share + 0.5))
            total += 2 * weight * tail((2 * i + 1) ** 2 * 1.5 * snr / (order - 1)) / side
    return total / bits


def white(gain):
    return stats.norm.sf(np.sqrt(2 * gain))


def rayleigh(gain):
    return (1 - np.sqrt(gain / (1 + gain))) / 2


def standard_error(counts):
    return np.std(counts["raw_bit_errors"] / counts["raw_bits"], ddof=1) / np.sqrt(len(counts))


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize(("channel", "tail"), [("flat", white), ("paper", rayleigh)])
def test_raw_ber_without_phase_noise_is_the_closed_form(name, channel, tail):
    snr_db = 3 + 10 * np.log10(ORDERS[name] - 1)
    waveform = BENCH.with_settings(modulation=name, coded=False)
    link = Link(channel=channel_named(channel), snr_db=snr_db)
    counts = simulate(waveform, link, 3200, 1, Options(("none",)), known_channel=True).counts[
        "none"
    ]
    expected = gray_ber(ORDERS[name], 10 ** (snr_db / 10), tail)
    assert standard_error(counts) < 0.02 * expected
    assert counts.raw_ber.value == pytest.approx(expected, abs=3.5 * standard_error(counts))


def test_the_full_receiver_loses_under_a_quarter_of_a_decibel_in_white_noise():
    counts = simulate(
        BENCH, Link(snr_db=14, cfo_hz=5e4, sfo_ppm=-30), 1280, 1, Options(("cpe",))
    ).counts
    assert (
        gray_ber(16, 10**1.4, white) < counts["cpe"].raw_ber.value < gray_ber(16, 10**1.375, white)
    )


def test_a_seed_gives_the_reference_phase_errors():
    # From a separate implementation, to 1%; 6400 symbols add 1.2%.
    link = Link(channel=channel_named("paper"), snr_db=30, rx_oscillator=FreeRunning(300))
    reference = {"cpe": 0.0211, "cis": 0.0168, "uls": 0.00392, "gls": 0.00321}
    counts = simulate(PAPER, link, 6400, 4, Options(tuple(reference)), known_channel=True).counts
    assert {name: c.phase_mse.value for name, c in counts.items()} == pytest.approx(
        reference, rel=0.05
    )


@pytest.mark.parametrize("taps", [[1], [0.8, 0.5j, -0.3, 0.1]])
def test_the_full_receiver_is_within_1_db_of_true_timing_and_channel(taps):
    options, step = Options(("gls",)).fitted(BENCH.format), 2 * np.pi * 300 / 7.68e6
    length, evm = len(BENCH.samples), {}
    sent = on_faster_clock(np.roll(BENCH.samples, 500), 40, 8 * length + 1000)
    received = impair(sent, np.random.default_rng(0), 25, 0.75, 1e5 / 7.68e6, taps, step)
    full = [frame.symbols for frame in receive(received, BENCH.format)]
    received = impair(np.tile(BENCH.samples, 8), np.random.default_rng(0), 25, 0.75, 0, taps, step)
    response = np.tile(np.fft.fft(taps, 512) * BENCH.scale, (64, 1)).astype(np.complex64)
    rows = received.reshape(8, 67, 548)[:, 3:]
    given = [known_symbols(BENCH.format, frame, response) for frame in rows]
    for name, frames in {"full": full, "given": given}.items():
        assert len(frames) == 8
        evm[name] = np.mean([score_symbols(s, BENCH.payload, options)["gls"][6] for s in frames])
    assert 10 * np.log10(evm["full"] / evm["given"]) < 1


def test_both_receivers_agree_on_the_phase_error_of_either_oscillator():
    link = Link(
        snr_db=30, tx_oscillator=FreeRunning(100), rx_oscillator=FreeRunning(200), cfo_hz=9e4
    )
    for known in (False, True):
        counts = simulate(BENCH, link, 2560, 5, Options(("cpe",)), known_channel=known).counts
        # s / 6, with s = 2 pi 0.02; 2560 symbols give it to 1.8%.
        assert counts["cpe"].phase_mse.value == pytest.approx(2 * np.pi * 0.02 / 6, rel=0.06)


def test_the_known_channel_holds_the_links_gains_and_fractional_delays():
    link = Link(channel=Channel((1, 0.4j), (10, 17.5)), gain_db=-20, snr_db=20)
    for link in (link, replace(link, amplifier=Amplifier(backoff_db=12))):  # noqa: B020
        counts = simulate(BENCH, link, 128, 0, Options(("none",)), known_channel=True).counts
        assert counts["none"].weighted_evm_db.value == pytest.approx(-20, abs=0.15)


def test_a_known_channel_sends_exactly_the_symbols_asked_for():
    counts = simulate(PAPER, Link(), 100, options=Options(("cpe",)), known_channel=True).counts[
        "cpe"
    ]
    assert (counts.total("raw_bits"), counts.total("info_bits")) == (100 * 471 * 4, 100 * 936)
    assert counts.total("raw_bit_errors") == counts.total("info_bit_errors") == 0


def test_frames_lost_to_sync_are_counted():
    result = simulate(BENCH.with_settings(symbols=2), Link(snr_db=-11), 100, 0, Options(("cpe",)))
    assert 0 < result.lost_frames < 50
    assert len(result.counts["cpe"]) == 50 - result.lost_frames


def test_workers_change_no_result():
    link = Link(snr_db=15, rx_oscillator=FreeRunning(300))
    arguments = BENCH, link, 8000, 6, Options(("gls",))
    with open_executor(2) as executor:
        shared = simulate(*arguments, known_channel=True, executor=executor)
    assert shared == simulate(*arguments, known_channel=True)


def test_an_estimator_gains_no_evm_by_shrinking(tmp_path):
    (tmp_path / "half.py").write_text("def half(seen):\n    return 0 * seen.samples + 0.5\n")
    options = Options(("none", f"{tmp_path}/half.py:half"))
    none, half = simulate(BENCH, Link(snr_db=0), 64, 0, options, known_channel=True).counts.values()
    assert half.evm_db.value == pytest.approx(none.evm_db.value, abs=1e-3)


def test_the_weighted_evm_under_fading_is_the_mean_snr():
    link, short = Link(channel=channel_named("rayleigh"), snr_db=25), BENCH.with_settings(symbols=2)
    counts = simulate(short, link, 800, 0, Options(("cpe",))).counts["cpe"]
    # 400 fades give their mean power to 0.22 dB, and the channel estimate adds 0.2 dB.
    assert counts.weighted_evm_db.value == pytest.approx(-24.8, abs=0.7)
    assert counts.evm_db.value > -20
