import numpy as np
import pytest

from instruments.bench import Bench, BenchSettings
from instruments.radio import Tuning
from instruments.simulated import SimulatedRadio
from testbed.errors import InputError
from testbed.link import Converter, Link
from tests.instruments.benches import SHORT, score
from tests.instruments.signals import level_db, tone, tone_hz

LINK = {"snr_db": 20, "channel": "paper", "rx_oscillator": 300, "sfo_ppm": 5}


def sending(link, occupancy=1.0, rx_carrier_hz=1e9):
    radio = SimulatedRadio(link, 0, occupancy)
    radio.tune("tx", Tuning(1e9, 1e6))
    radio.tune("rx", Tuning(rx_carrier_hz, 1e6))
    radio.transmit(tone(100, 1000))
    radio.set_gain("tx", 0)
    return radio


def test_noise_follows_the_snr_on_the_used_carriers_and_stays_when_the_signal_goes():
    radio = sending(Link(snr_db=10), occupancy=0.5)
    radio.silence()
    # Five standard errors of a power over 40,000 samples are 0.11 dB.
    expected_db = level_db(tone(100, 1000)) - 10 + 3.01
    assert level_db(radio.receive(40_000)) == pytest.approx(expected_db, abs=0.11)


def test_receive_gain_drives_the_links_converter():
    radio = sending(Link(converter=Converter(bits=8)))
    radio.set_gain("rx", 20)
    assert radio.receive(1000).real.min() == -1


def test_a_receiver_tuned_higher_hears_the_tone_lower():
    radio = sending(Link(cfo_hz=500), rx_carrier_hz=1e9 + 2000)
    assert tone_hz(radio.receive(20_000), 1e6) == pytest.approx(100e3 + 500 - 2000, abs=0.1)


def test_filters_act_and_bursts_stay_when_the_signal_goes():
    smooth = {"taps": [0.25, 0.5, 0.25]}
    heard = sending(Link(tx_filter=smooth, rx_filter=smooth)).receive(1000)
    expected_db = level_db(tone(100, 1000)) + 80 * np.log10(np.cos(np.pi / 10))
    assert level_db(heard) == pytest.approx(expected_db, abs=1e-3)
    radio = sending(Link(bursts={"rate_hz": 1e5, "duration_s": 1e-5, "power_dbc": -10}))
    radio.silence()
    # Five standard errors of the power of 10,000 bursts are 0.24 dB.
    expected_db = level_db(tone(100, 1000)) - 10
    assert level_db(radio.receive(100_000)) == pytest.approx(expected_db, abs=0.24)


def test_what_it_lacks_is_refused():
    with pytest.raises(InputError, match="no bandwidth_hz"):
        SimulatedRadio().tune("rx", Tuning(1e9, 1e6, 1e5))


@pytest.mark.parametrize("gain", [None, "auto"])
def test_a_capture_depends_only_on_its_seed_and_settings(gain, tmp_path):
    settings = BenchSettings(link=LINK, injection={"oscillator": 50}).with_values(rx_gain_db=gain)
    with Bench(settings) as bench:
        first = bench.capture(SHORT, seed=7)
    with Bench(settings.with_values(snr_db=3)) as bench:
        bench.capture(SHORT.with_payload(5), seed=1, settings=settings.with_values(tx_gain_db=-30))
        again, other = (bench.capture(SHORT, seed=seed, settings=settings) for seed in (7, 8))
    paths = [capture.write(tmp_path / name) for capture, name in ((first, "a"), (again, "b"))]
    assert paths[0].read_bytes() == paths[1].read_bytes()  # It holds the samples' checksum.
    assert not np.any(first.samples == other.samples)


def test_without_a_seed_each_capture_draws_and_records_its_own():
    with Bench(BenchSettings(link=LINK)) as bench:
        first, second = bench.capture(SHORT, frames=1), bench.capture(SHORT, frames=1)
        again = bench.capture(SHORT, frames=1, seed=first.notes["radios"]["seed"])
    assert not np.array_equal(first.samples, second.samples)
    assert np.array_equal(first.samples, again.samples)


def test_the_receiver_finds_the_link_from_the_samples_alone():
    settings = BenchSettings(link={"snr_db": 30, "cfo_hz": 40e3}).with_values(tx_gain_db=-10)
    with Bench(settings) as bench:
        capture = bench.capture(SHORT, frames=8, seed=0)
    assert capture.notes["impairments"][0].startswith("Simulated radio")
    del capture.notes["radios"]
    result = score(capture)
    assert result.snr_db == pytest.approx(20, abs=0.5)
    assert result.frames[0].cfo_hz == pytest.approx(40e3, abs=50)
