import json

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.waveform import load_waveform, waveform_from_description
from tests.foreign import PILOTS, USED, describe, foreign_frame, modulate

DATA = np.setdiff1d(USED, PILOTS)
ORDERS = {"bpsk": 2, "qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("scale", [1e-4, 8000])
def test_carriers_scale_and_payload_follow_from_the_reference(tmp_path, name, scale):
    frame, grid = foreign_frame(np.random.default_rng(0), np.ones(50), ORDERS[name])
    path = describe(tmp_path, np.r_[frame * scale, np.ones(99)], 50, modulation=name)
    waveform = load_waveform(path)
    assert waveform.format.used_bins.tolist() == USED.tolist()
    assert waveform.format.frame_length == len(frame)
    np.testing.assert_allclose(waveform.payload.symbols, grid[:, DATA], atol=1e-5)
    rebuilt = waveform.format.modulate(waveform.grid) * waveform.scale
    np.testing.assert_allclose(rebuilt, waveform.samples, atol=1e-5 * np.abs(rebuilt).max())
    assert np.abs(waveform.samples.view(np.float32)).max() <= 1


def test_a_turned_constellation_and_boosted_pilots_are_understood(tmp_path):
    _, grid = foreign_frame(np.random.default_rng(0), order=4)
    grid[:, DATA] *= np.exp(0.25j * np.pi)
    grid[:, PILOTS] *= 8
    waveform = load_waveform(describe(tmp_path, modulate(grid, (), 16), 0, modulation="qpsk"))
    turn = waveform.payload.symbols / grid[:, DATA]
    np.testing.assert_allclose(turn, turn[0, 0], atol=1e-5)


def test_the_stored_description_needs_no_file(tmp_path):
    frame, _ = foreign_frame(np.random.default_rng(0), np.ones(50))
    waveform = load_waveform(describe(tmp_path, frame, 50, training=[0]))
    (tmp_path / "sent.npy").unlink()
    again = waveform_from_description(json.loads(json.dumps(waveform.describe())))
    assert again.format == waveform.format
    np.testing.assert_array_equal(again.payload.labels, waveform.payload.labels)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"first": 47}, "first_symbol_sample = 50"),
        ({"symbols": 21}, "symbols = 20"),
        ({"modulation": "64qam"}, "hold 16qam, not 64qam"),
        ({"modulation": "qpsk"}, "hold 16qam, not qpsk"),
        ({"pilot_carriers": [-21, -7, 7, 21, 30]}, "nothing on pilot subcarrier 30"),
        ({"training": [20]}, "0 to 19"),
    ],
)
def test_a_wrong_description_is_refused_with_the_cause(tmp_path, changes, message):
    frame, _ = foreign_frame(np.random.default_rng(0), np.ones(50))
    with pytest.raises(InputError, match=message):
        load_waveform(describe(tmp_path, frame, **({"first": 50} | changes)))


def test_a_silent_reference_is_refused(tmp_path):
    with pytest.raises(InputError, match="sends nothing"):
        load_waveform(describe(tmp_path, np.zeros(1600, complex), 0))
