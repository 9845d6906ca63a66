import numpy as np
import pytest
from scipy import signal

from testbed.errors import InputError, TestbedError
from testbed.recordings import from_array, open_recording, resampled
from testbed.waveform.standards.lte.search import find_cell
from tests.lte_link import lte_downlink

RATE = 1.92e6


def downlink(cell_id, blocks=6, fft_size=128, frames=2, **settings):
    rng = np.random.default_rng(cell_id)
    return lte_downlink(cell_id, blocks, fft_size, frames, rng, **settings)


def heard(samples, rate_hz=RATE, snr_db=20, cfo_hz=0):
    noise = np.random.default_rng(0).normal(size=2 * len(samples)).view(complex) / np.sqrt(2)
    turn = np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(len(samples)))
    return from_array(samples * turn + noise * 10 ** (-snr_db / 20))


def lengths(cell):
    """How many symbols of each subframe are downlink."""
    return np.bincount(np.array(cell.downlink) // 14, minlength=10).tolist()


@pytest.mark.parametrize(
    ("cfo_hz", "sfo", "mirrored"), [(203e3, 1e-4, False), (-57e3, -1e-4, True)]
)
def test_every_impairment_at_once(cfo_hz, sfo, mirrored):
    rate_hz = 5e6
    echoed = signal.lfilter([1, 0, 0.4j, 0, 0, 0.3], 1, downlink(311, 15, 256, 3))
    samples = resampled(from_array(echoed, 3.84e6), rate_hz * (1 + sfo)).read(20000)
    tone = 3 * np.exp(0.1j * np.arange(len(samples)))
    samples = heard(samples, rate_hz, 0, cfo_hz).read() + tone + 5
    samples[999] = np.nan
    cell = find_cell(from_array(1j * samples.conj() if mirrored else samples), rate_hz)
    assert (cell.cell_id, cell.duplex, cell.resource_blocks) == (311, "FDD", 15)
    assert (cell.mirrored, cell.others, cell.downlink) == (mirrored, (), tuple(range(140)))
    # 1100 products at 0 dB give the phase over a slot to 0.03 rad, or 10 Hz.
    assert cell.cfo_hz == pytest.approx(cfo_hz, abs=40)
    assert cell.frame_start == pytest.approx(50000 * (1 + sfo) - 20000, abs=5)  # The delay spread.


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"tdd": 0, "dwpts": 3}, [14, 3, 0, 0, 0, 14, 3, 0, 0, 0]),
        ({"tdd": 2, "dwpts": 10, "mbsfn": (4,)}, [14, 9, 0, 14, 1, 14, 9, 0, 14, 14]),
        ({"tdd": 3, "dwpts": 12}, [14, 12, 0, 0, 0, 14, 14, 14, 14, 14]),
        ({"mbsfn": (1, 8), "load": 0}, [14, 1, 14, 14, 14, 14, 14, 14, 1, 14]),
    ],
)
def test_eleven_milliseconds_show_the_layout(settings, expected):
    samples = downlink(77, uplink_gain=10, **settings)[7000:][:21120]
    cell = find_cell(heard(samples, cfo_hz=11e3), RATE)
    assert (cell.cell_id, cell.frame_start, lengths(cell)) == (77, 12200, expected)
    assert cell.duplex == ("TDD" if "tdd" in settings else "FDD")


def test_a_subframe_that_is_mbsfn_in_one_frame_is_left_out():
    cell = find_cell(heard(downlink(5, mbsfn=(12,))), RATE)
    assert (cell.frame_start, lengths(cell)) == (0, [14, 14, 1] + [14] * 7)


def test_two_echoes_that_cancel_at_the_spacing_of_the_crs():
    samples = downlink(9, 15, 256, 1)
    cell = find_cell(heard(samples + np.roll(samples, 21), 2 * RATE), 2 * RATE)
    assert (cell.cell_id, cell.resource_blocks, len(cell.downlink)) == (9, 15, 140)


def test_neighbours_are_ranked_and_can_be_asked_for():
    samples = downlink(100) + 0.7 * downlink(101) + 0.45 * np.roll(downlink(250), 3000)
    recording = heard(samples[:28800])
    strongest, asked = find_cell(recording, RATE), find_cell(recording, RATE, 250)
    assert (strongest.cell_id, strongest.others) == (100, (101, 250))
    assert (asked.cell_id, asked.others, asked.frame_start) == (250, (100, 101), 3000)
    with pytest.raises(TestbedError, match="cell 7 was not found; the recording has 100, 101, 250"):
        find_cell(recording, RATE, 7)


def test_bandwidth_is_what_the_cell_the_rate_and_the_filter_leave():
    samples, rate_hz = downlink(42, 25, 512)[:85000], 7.68e6
    filtered = signal.lfilter(signal.firwin(63, 1.7e6, fs=rate_hz), 1, samples)
    assert find_cell(heard(filtered, rate_hz, 60), rate_hz).resource_blocks == 15
    with pytest.raises(TestbedError, match="`resource_blocks` as 25"):
        find_cell(heard(samples, rate_hz), rate_hz, None, 50)
    slower = resampled(from_array(samples, rate_hz), 4e6)
    assert find_cell(slower, 4e6, None, 12).resource_blocks == 12
    with pytest.raises(TestbedError, match="sample rate holds 15"):
        find_cell(slower, 4e6, None, 25)


@pytest.mark.parametrize("silence", [110000, 200000])
def test_an_empty_start_is_passed_over(silence):
    cell = find_cell(heard(np.r_[np.zeros(silence), downlink(8)]), RATE)
    assert cell.frame_start - silence in (0, 19200)
    assert (cell.cell_id, len(cell.downlink)) == (8, 140)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (lambda: heard(np.zeros(22000)).read(), "No LTE cell"),
        (lambda: np.tile(heard(np.zeros(960)).read(), 24), "No LTE cell"),
        (lambda: np.exp(0.3j * np.arange(22000)), "No LTE cell"),
        (lambda: np.zeros(22000), "constant samples"),
        (lambda: downlink(3)[:15000], "too short"),
        (lambda: downlink(3, extended=True), "cell 3 .* extended cyclic prefix"),
        (lambda: downlink(3, 15, 256, 1), "about 3.84 MS/s"),
    ],
)
def test_no_cell_is_explained(samples, words):
    with pytest.raises(TestbedError, match=words):
        find_cell(from_array(samples()), RATE)


@pytest.mark.parametrize("arguments", [(1e6,), (np.nan,), (RATE, 504), (RATE, 1.5), (RATE, 1, 0)])
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        find_cell(from_array(np.zeros(22000)), *arguments)


@pytest.mark.parametrize(
    ("pattern", "rate_hz", "identity", "cfo_hz", "frame_start"),
    [
        ("lte-hackrf/f1852.5_*", 19.2e6, (271, "FDD", 25), 24856, 75456),
        ("lte-hackrf/f1815.3_*", 19.2e6, (300, "FDD", 100), 13968, 52537),
        ("lte-rtlsdr/f2645_*", RATE, (21, "TDD", 6), -89412, 8991),
    ],
)
def test_real_captures(recordings, pattern, rate_hz, identity, cfo_hz, frame_start):
    (path,) = recordings.glob(pattern)
    if "hackrf" in pattern:
        recording = open_recording(path, format="ci8")
    else:
        recording = from_array((np.fromfile(path, np.uint8, offset=128) - 127.5).view(complex))
    cell = find_cell(recording, rate_hz)
    assert (cell.cell_id, cell.duplex, cell.resource_blocks, cell.mirrored) == (*identity, False)
    assert cell.cfo_hz == pytest.approx(cfo_hz, abs=30)  # 0.2% of the subcarrier spacing.
    assert cell.frame_start == pytest.approx(frame_start, abs=rate_hz / RATE)
    assert lengths(cell) == ([14] * 10 if cell.duplex == "FDD" else [14, 9, 0, 14, 14] * 2)
