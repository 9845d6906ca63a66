import numpy as np
import pytest
from scipy import signal

from testbed.errors import InputError
from testbed.link import Butterworth, Fir, Link, propagate
from tests.testbed.link.tones import EXACT, RATE, SIZE, comb, lines, loop, mean_power, tone

HZ = np.fft.fftfreq(SIZE, 1 / RATE)
USED = np.arange(-1536, 1536)
SMOOTH = {"taps": [0.25, 0.5, 0.25]}  # H = cos(pi f / rate)^2


@pytest.mark.parametrize("order", [1, 3, 8])
def test_butterworth_is_scipys_less_its_delay_at_dc(order):
    design = signal.butter(order, 2e6, analog=True, output="zpk")
    delay = -np.angle(signal.freqs_zpk(*design, [1.0])[1])
    expected = signal.freqs_zpk(*design, HZ)[1] * np.exp(1j * delay * HZ)
    assert Butterworth(order, 2e6).response(HZ, RATE) == pytest.approx(expected, abs=1e-8)


def test_an_fir_loses_its_delay_and_a_list_multiplies():
    assert Fir((0, 0, 0, 2j)).response(HZ, RATE) == pytest.approx(2j)
    cascade = Link(rx_filter=[{"taps": [0.5, 0.5]}, SMOOTH]).rx_filter
    assert cascade.response(HZ, RATE) == pytest.approx(np.cos(np.pi * HZ / RATE) ** 3)


@pytest.mark.parametrize(("key", "main", "pole"), [("tx_filter", 1.6, 5), ("rx_filter", 1.4, 2.5)])
@pytest.mark.parametrize("rate", [2e6, 20e6])
def test_pluto_has_adis_corners_and_an_fir_flat_to_045_of_the_rate(key, main, pole, rate):
    x = np.linspace(-0.9, 0.9, 91)  # In baseband bandwidths
    analogue_db = -10 * np.log10((1 + (x / main) ** 6) * (1 + (x / pole) ** 2))
    response = getattr(Link(**{key: "pluto"}), key).response(np.r_[x, 1] * rate / 2, rate)
    levels_db = 20 * np.log10(abs(response))
    assert levels_db[:-1] == pytest.approx(analogue_db, abs=0.1)
    assert levels_db[-1] < -6


@pytest.mark.parametrize("key", ["tx_filter", "rx_filter"])
@pytest.mark.parametrize("form", ["pluto", {"order": 5, "cutoff_hz": 5e3}, {"taps": [1, 0.5j]}])
def test_a_capture_is_filtered_up_to_its_ends(key, form):
    link, sent = Link(**{key: form}), comb(USED)
    expected = np.fft.ifft(np.fft.fft(sent) * getattr(link, key).response(HZ, RATE))
    assert loop(link, sent, start=7, count=999) == pytest.approx(expected[7:1006], abs=EXACT)


@pytest.mark.parametrize("key", ["tx_filter", "rx_filter"])
def test_a_burst_rings_on_both_sides_and_does_not_move(key):
    heard = propagate(Link(**{key: SMOOTH}), np.array([4, 0, 8]), RATE, start=-2, count=7).samples
    assert heard == pytest.approx([0, 1, 2, 3, 4, 2, 0], abs=EXACT)


def test_the_tx_filter_precedes_the_cfo_and_the_rx_filter_follows_it():
    for key, gain in (("tx_filter", 1), ("rx_filter", 0.5)):
        heard = loop(Link(cfo_hz=RATE / 4, **{key: SMOOTH}), tone(0))
        assert heard == pytest.approx(gain * tone(SIZE / 4), abs=EXACT)


def test_the_amplifier_follows_the_tx_filter_and_backs_off_from_its_output():
    sent, amplifier = comb(USED), {"backoff_db": 3}
    shaped = loop(Link(tx_filter=SMOOTH), sent)
    expected = loop(Link(amplifier=amplifier), shaped)
    assert loop(Link(tx_filter=SMOOTH, amplifier=amplifier), sent) == pytest.approx(
        expected, abs=EXACT
    )


def test_the_rx_filter_shapes_the_same_noise_and_phase_noise():
    impairments = {"snr_db": 10, "rx_oscillator": 3e3, "tx_oscillator": 3e3, "channel": "paper"}
    plain = loop(Link(**impairments), tone(9))
    heard = loop(Link(rx_filter=SMOOTH, **impairments), tone(9))
    assert heard[1:-1] == pytest.approx(np.convolve(plain, SMOOTH["taps"], "valid"), abs=EXACT)


@pytest.mark.parametrize("channel", ["flat", [1, 0.8j]])
def test_the_snr_holds_on_the_used_subcarriers_after_both_filters(channel):
    parts = {"tx_filter": SMOOTH, "rx_filter": SMOOTH, "channel": channel, "cfo_hz": 256 * HZ[1]}
    options = {"occupancy": 0.75, "count": 64 * SIZE}
    clean = loop(Link(**parts), comb(USED), **options)
    noise = loop(Link(snr_db=13, **parts), comb(USED), **options) - clean
    on_used = np.abs(lines(noise.reshape(64, SIZE))[:, USED + 256]) ** 2
    # Four standard errors; the filter leaves at least half of the bins their say.
    tolerance = 4 / np.sqrt(on_used.size / 2)
    assert mean_power(clean) / on_used.sum(1).mean() == pytest.approx(10**1.3, rel=tolerance)


def test_a_cutoff_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="raise its cutoff_hz"):
        loop(Link(rx_filter={"order": 3, "cutoff_hz": 2.5}), tone(1))
