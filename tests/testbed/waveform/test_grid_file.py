import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from testbed.errors import InputError
from testbed.waveform import load_waveform, waveform_from_description
from tests.foreign import qam

BINS = np.arange(72) - 36


def slot():
    """A comb of training in symbol 2, pilots in the others, and a block of QPSK in 64-QAM."""
    rng = np.random.default_rng(0)
    sent, known = qam(rng, 64, 14, 72), np.zeros((14, 72), complex)
    sent[:2, 12:36] = qam(rng, 4, 2, 24)
    known[2, ::2], known[3:, 3::9] = 1.4 * qam(rng, 4, 36), qam(rng, 4, 11, 8)
    sent[2] = 0
    sent = np.where(known != 0, known, sent)
    return {"known": known, "sent": sent, "data": (sent != 0) & (known == 0)}


def described(folder, names=("known", "sent"), arrays=None, file="g.npz", more="", **keys):
    if file == "g.npz":
        np.savez(folder / file, **(arrays or slot()))
    keys = {"sample_rate_hz": 1.92e6, "fft_size": 128, "cyclic_prefix": [10, 9, 9]} | keys
    lines = [f"{key} = {value!r}" for key, value in keys.items()]
    lines += ["[grid]", f"file = {file!r}", *(f"{name} = {name!r}" for name in names), more]
    (folder / "g.toml").write_text("\n".join(lines))
    return folder / "g.toml"


def test_the_samples_are_the_grid_behind_its_prefixes_and_gaps(tmp_path):
    arrays = {name: array * 0.3 for name, array in slot().items()}
    waveform = load_waveform(described(tmp_path, arrays=arrays, gaps=[0, 5], backoff_db=20))
    grid = np.zeros((14, 128), complex)
    grid[:, BINS] = slot()["sent"]
    parts = [
        np.r_[np.zeros(5 * (row % 2)), body[-(9 + (row % 3 == 0)) :], body]
        for row, body in enumerate(np.fft.ifft(grid))
    ]
    np.testing.assert_allclose(waveform.samples / waveform.scale, np.concatenate(parts), atol=1e-5)
    assert waveform.data_power == pytest.approx(0.01)
    assert np.bincount(waveform.format.bits.ravel())[[2, 6]].tolist() == [48, 13 * 72 - 88 - 48]
    assert waveform.format.gains is None


@pytest.mark.parametrize(
    ("names", "keys", "against"),
    [
        (("known", "sent"), {}, "payload"),
        (("known", "sent"), {"payload": "unknown"}, "decisions"),
        (("known", "data"), {"modulation": "64qam"}, "decisions"),
        (("known", "data"), {}, "held-out pilots"),
        (("known",), {}, "held-out pilots"),
    ],
)
def test_what_is_known_decides_the_score_and_is_stored(tmp_path, names, keys, against):
    waveform = load_waveform(described(tmp_path, names, **keys))
    again = waveform_from_description(json.loads(json.dumps(waveform.describe())))
    assert (again.payload.scored_against, again.format) == (against, waveform.format)
    np.testing.assert_array_equal(again.samples, waveform.samples)


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_files_hold_the_same(tmp_path, version):
    arrays, keys = slot(), {"names": ("known", "data"), "modulation": "64qam"}
    if version == 5:
        savemat(tmp_path / "g.mat", {name: array.T for name, array in arrays.items()})
    else:
        with h5py.File(tmp_path / "g.mat", "w", userblock_size=512) as file:
            known = arrays["known"]
            file["known"] = np.rec.fromarrays([known.real, known.imag], names="real,imag")
            file["data"] = arrays["data"].astype(np.uint8)
            file["known"].attrs["MATLAB_class"] = np.bytes_("double")
            file["data"].attrs.update(MATLAB_class=np.bytes_("logical"), MATLAB_int_decode=1)
    with pytest.raises(InputError, match=r"looks transposed.*transposed = true"):
        load_waveform(described(tmp_path, file="g.mat", **keys))
    theirs = load_waveform(described(tmp_path, file="g.mat", more="transposed = true", **keys))
    assert theirs.format == load_waveform(described(tmp_path, **keys)).format


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"sent": None}, {}, "no array 'sent'.*'known', 'data'"),
        ({"sent": np.ones((14, 70))}, {}, "shape"),
        ({"sent": np.ones((14, 72, 2))}, {}, "one antenna"),
        ({"sent": np.full((14, 72), np.nan)}, {}, "NaN"),
        ({"sent": slot()["sent"] * 2}, {}, "known differs from sent"),
        ({"known": np.zeros((14, 72))}, {}, "all zero"),
        ({"data": np.ones((14, 72))}, {"names": ("known", "data")}, "both known and data"),
        ({}, {"fft_size": 64}, "fft_size = 64"),
        ({}, {"cyclic_prefix": 10**30}, "longer than"),
        ({}, {"gaps": 10**30}, "limit"),
        ({}, {"modulation": "16qam"}, 'modulation = "64qam"'),
    ],
)
def test_a_wrong_grid_is_refused_with_the_cause(tmp_path, changes, keys, message):
    arrays = {name: array for name, array in (slot() | changes).items() if array is not None}
    with pytest.raises(InputError, match=message):
        load_waveform(described(tmp_path, arrays=arrays, **keys))


@pytest.mark.parametrize("arrays", [None, {}, {"known": {"shape": [2, 2]}}, {"known": 3}])
def test_a_damaged_description_is_refused(tmp_path, arrays):
    description = load_waveform(described(tmp_path)).describe()
    with pytest.raises(InputError, match="damaged"):
        waveform_from_description(description | {"arrays": arrays})
