import numpy as np
import pytest

import testbed as tb
from tests.foreign import impair, on_faster_clock
from tests.lte_link import lte_downlink


def test_a_tdd_cell_is_scored_on_pilots_that_the_receiver_never_saw():
    rng = np.random.default_rng(0)
    sent = lte_downlink(77, 15, 256, 4, rng, tdd=2, port_gains=(0.5, 1), uplink_gain=1)
    noise = (rng.normal(size=150_000) + 1j * rng.normal(size=150_000)) * np.sqrt(0.01 / 2)
    heard = on_faster_clock(sent, -25, 155_000)[5000:] * np.exp(-0.1j * np.arange(150_000)) + noise
    result = tb.process(heard, "lte", "cpe", rate_hz=3.84e6)
    summary, frame = result.summary(), result.frames[0]
    keys = "cell_id", "duplex", "resource_blocks", "antenna_port", "scored_against"
    assert [summary[key] for key in keys] == [77, "TDD", 15, 1, "held-out pilots"]
    assert [one.start_sample for one in result.frames] == [33_401, 71_802, 110_203]
    assert (result.cfo_hz, result.sfo_ppm) == pytest.approx((-0.1 * 3.84e6 / 2 / np.pi, -25), abs=1)
    assert summary["estimators"]["cpe"]["evm_db"] == pytest.approx(-20, abs=0.6)
    assert summary["estimators"]["cpe"]["raw_bits"] is None
    rows, places = np.nonzero(frame.sent)
    assert not frame.symbols.layout.known_grid[rows, frame.subcarriers[rows, places]].any()


def test_the_weaker_of_two_cells_is_received_when_it_is_asked_for():
    rng = np.random.default_rng(1)
    near, far = (lte_downlink(cell, 6, 128, 4, rng, load=0.3) for cell in (10, 203))
    heard = impair(near + 0.7 * np.roll(far, 4321), rng, 30, 0.56, 0.01)
    result = tb.process(heard, tb.load_waveform("lte", cell_id=203), "cpe", rate_hz=1.92e6)
    assert [frame.start_sample for frame in result.frames] == [4321, 23_521, 42_721]
    assert result.summary()["other_cell_ids"] == [10]


@pytest.mark.parametrize(
    ("name", "reading", "cell", "start", "cfo_hz", "plain_db"),
    [
        ("lte-hackrf/f1852.5*", ("ci8", 19.2e6), (271, "FDD", 25), 75_456, 24_856, -14.1),
        ("lte-hackrf/f1815.3*", ("ci8", 19.2e6), (300, "FDD", 100), 52_537, 13_968, -13.1),
        ("lte-rtlsdr/f2645*", ("cu8", 1.92e6), (21, "TDD", 6), 8991 + 64, -89_412, -9.9),
    ],
)
def test_real_cells(recordings, name, reading, cell, start, cfo_hz, plain_db):
    recording = tb.open_recording(next(recordings.glob(name)), format=reading[0])
    samples = recording.read(0, round(0.08 * reading[1]))
    found = tb.process(samples, "lte", "cpe", rate_hz=reading[1]).summary()
    assert (found["cell_id"], found["duplex"], found["resource_blocks"]) == cell
    assert (len(found["frames"]), found["frames"][0]["start_sample"]) == (
        7,
        pytest.approx(start, abs=3),
    )
    assert found["frames"][0]["cfo_hz"] == pytest.approx(cfo_hz, abs=15)
    assert found["estimators"]["cpe"]["evm_db"] < plain_db + 1


def test_it_cannot_be_sent_and_needs_a_rate():
    with pytest.raises(tb.InputError, match="only be received"):
        tb.simulate("lte")
    with pytest.raises(tb.InputError, match="rate_hz"):
        tb.process(np.ones(99_999, complex), "lte")
