"""What instruments' files state, what is passed over in them, and what they are refused for."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from testbed.errors import InputError
from testbed.recordings import open_recording
from testbed.recordings.formats import matlab4, matlab5
from testbed.recordings.formats.request import Request
from tests.testbed.recordings import instrument_savers as save
from tests.testbed.recordings.instrument_savers import CARRIER_HZ, cells, shorts
from tests.testbed.recordings.savers import RATE_HZ, capture, chunk, mat73, pairs, put, tar, wav

SAMPLES = capture()
SHORTS = shorts(SAMPLES)


def said(recording, expected=SAMPLES):
    assert np.allclose(recording.read() * (recording.stored_full_scale or 1), expected, atol=1e-3)
    return " ".join(recording.warnings)


def mat(folder, **arrays):
    scipy.io.savemat(folder / "a.mat", arrays)
    return folder / "a.mat"


@pytest.mark.parametrize(
    "name", ["bb-int16", "sdriq-24", "blue", "blue-big", "iq-tar", "keysight-csv", "keysight-mat"]
)
def test_the_carrier_is_read(tmp_path, name):
    path, options, _ = save.SAVERS[name](tmp_path, SAMPLES)
    assert open_recording(path, **options).carrier_hz == CARRIER_HZ


def _leaves(value, name):
    """Yield the numeric arrays that scipy found, under MATLAB's names for them."""
    if type(value) is not np.ndarray:
        return
    items = list(enumerate(value.ravel("F"), 1))
    if value.dtype.names:
        for number, item in items:
            for key in value.dtype.names:
                yield from _leaves(item[key], name + f"({number})" * (value.size > 1) + f".{key}")
    elif value.dtype.hasobject:
        for number, item in items:
            yield from _leaves(item, f"{name}{{{number}}}")
    elif value.dtype.kind in "fciu" and value.size:
        yield name, value


def test_matlabs_own_files_are_read_as_scipy_reads_them():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    kinds = ("complex", "matrix", "cell", "cellnest", "struct", "structarr", "structnest", "multi")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this scipy comes without its files from MATLAB 4 to 7.4")
    compared = 0
    for path in paths:
        reader = matlab4 if "_4." in path.name else matlab5
        ours = {variable.name: variable for variable in reader.arrays(Request(path))}
        for key, value in scipy.io.loadmat(path).items():
            for name, array in _leaves(value, key):
                read = ours[name].load().read(0, array.size)
                assert np.array_equal(read, array.ravel("F").astype("c8")), (path.name, name)
                compared += 1
    assert compared > 40


@pytest.mark.parametrize(
    ("name", "content", "warning", "count"),
    [
        ("a.bb", save.baseband(SHORTS + b"more" * 3, count=300), "12 bytes after", 300),
        ("a.bb", save.baseband(SHORTS, count=400), "cut short", 300),
        ("a.bb", save.baseband(SHORTS, count=0), "counts no samples", 300),
        ("a.bb", save.baseband(SAMPLES.astype("<c8").tobytes(), 2, 8), "type code, 2", 300),
        ("a.tmp", save.blue(SHORTS, size=400), "bytes after", 100),
        ("a.wv", save.wv(SHORTS) + b"another file", "12 bytes after", 300),
        ("a.wv", save.wv(SHORTS)[:-401], "cut short", 200),
        ("a.wv", save.wv(SHORTS, b"{SAMPLES:500}"), "states 500", 300),
        ("a.wav", save.kiwi(SHORTS)[:-40], "cut short", 290),
        ("a.wav", save.kiwi(SHORTS) + b"\x01" * 50, "50 bytes after", 300),
        ("a.wav", wav(SHORTS) * 2, "'RIFF' chunk", 300),
        ("a.wav", wav(SHORTS, after=chunk(b"iq2 ", SHORTS * 20)), "'iq2 ' chunk", 300),
        (
            "a.cs16",
            b"Using IIO context at usb:1.2\r\nBuffer size: 4096\n" + SHORTS,
            "48 bytes",
            300,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_byte_is_accounted_for(tmp_path, name, content, warning, count):
    assert warning in said(open_recording(put(tmp_path / name, content)), SAMPLES[:count])


def _flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.bb", save.baseband(SHORTS).replace(b"Ver1", b"Ver2"), "unknown version"),
        ("a.sdriq", _flipped(save.sdriq(SHORTS), 2), "header is damaged"),
        ("a.tmp", save.blue(SHORTS, b"SI"), "format 'SI'"),
        ("a.tmp", save.blue(SHORTS, unit=3), "not time"),
        ("a.wv", save.wv(SHORTS, name=b"WWAVEFORM"), "encrypted"),
        ("a.wv", save.wv(SHORTS).replace(b"-1201", b"-1101"), "not as long"),
        ("a.cs16.zst", b"\x28\xb5\x2f\xfd" + SHORTS, "unpack it first"),
        ("a.csv", b"XDomain,1\nXDelta,100\nY\n" + b"1,2\n3,-4\n" * 9, "spectrum"),
        ("a.csv", b"1," * 99 + b"x," + b"1," * 99, "'x' is not a number"),
        ("a.csv", b"1," * 99 + b"\n" + b"1," * 90, "several arrays"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_holds_no_samples_or_is_damaged_is_refused(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(put(tmp_path / name, content))


def test_an_iq_tar_may_be_polar_and_cannot_define_entities(tmp_path):
    polar = np.stack([abs(SAMPLES), np.angle(SAMPLES)], 1).astype("<f4").tobytes()
    assert not said(open_recording(save.iq_tar(tmp_path / "a.iq.tar", polar, 300, form="polar")))
    path = save.iq_tar(tmp_path / "b.iq.tar", polar, "&n;", head='<!DOCTYPE a [<!ENTITY n "3">]>')
    with pytest.raises(InputError, match="document type"):
        open_recording(path)


def test_a_short_array_is_passed_over_by_name_unless_the_long_one_was_sent(tmp_path):
    short = SAMPLES[:9]
    path = mat(tmp_path, capture={"iq": SAMPLES}, preamble=short, t=np.arange(300.0))
    assert "'capture.iq' is read, and not 'preamble';" in said(open_recording(path))
    assert not said(open_recording(path, variable="preamble"), short)
    assert not said(open_recording(path, variable="iq")) + said(
        open_recording(path, variable="capture")
    )
    with pytest.raises(InputError, match="--variable rx"):
        open_recording(mat(tmp_path, txWaveform=SAMPLES, rx=short))
    with pytest.raises(InputError, match=r"'s\.rx' of 300, 'x' of 100"):
        open_recording(mat(tmp_path, s={"rx": SAMPLES}, x=SAMPLES[:100]))


def test_an_array_at_the_top_level_is_still_read_beside_a_struct(tmp_path):
    path = mat(tmp_path, rx=SAMPLES, settings={"frame": -SAMPLES, "fs": 5e6})
    recording = open_recording(path)
    assert "not 'settings.frame'" in said(recording)
    assert recording.sample_rate_hz is None


def test_real_arrays_that_could_be_the_signal_are_named(tmp_path):
    assert "not 'adc'" in said(open_recording(mat(tmp_path, x=SAMPLES, adc=pairs(SAMPLES, "f8"))))
    path = mat(tmp_path, adc=pairs(SAMPLES, "f8"), pilots=SAMPLES[:4])
    assert "'adc' is read, and not 'pilots'" in said(open_recording(path))


def test_each_channel_and_each_struct_has_its_own_facts(tmp_path):
    path = mat(tmp_path, Y1=-SAMPLES, Y2=SAMPLES, InputCenter1=1e9, InputCenter2=2e9, XDelta=1e-6)
    assert "they are 'Y1', 'Y2'" in said(open_recording(path), -SAMPLES)
    recording = open_recording(path, channel=1)
    assert (said(recording), recording.carrier_hz, recording.sample_rate_hz) == ("", 2e9, 1e6)
    runs = np.array([(-SAMPLES, 1e6), (SAMPLES, 3e6)], [("iq", "O"), ("fs", "O")])
    recording = open_recording(mat(tmp_path, runs=runs), variable="runs(2).iq")
    assert (said(recording), recording.sample_rate_hz) == ("", 3e6)
    recording = open_recording(mat(tmp_path, x=SAMPLES, fs=1e6, sample_rate=2e6))
    assert ("disagree" in said(recording), recording.sample_rate_hz) == (True, None)


def test_what_cannot_be_searched_is_named(tmp_path):
    deep = -SAMPLES
    for _ in range(40):
        deep = {"a": deep}
    assert "too deep" in said(open_recording(mat(tmp_path, x=SAMPLES, deep=deep)))
    path = mat73(tmp_path / "b.mat", {"x": SAMPLES, "table": np.ones(6, "u4")})
    with h5py.File(path, "r+") as file:
        file["table"].attrs.update(MATLAB_object_decode=3, MATLAB_class=b"timetable")
    assert "'table' is a MATLAB object" in said(open_recording(path))


@pytest.mark.parametrize(
    ("names", "size", "angle"),
    [
        (("mag", "phase"), abs(SAMPLES), np.angle(SAMPLES)),
        (("Amplitude", "Angle"), abs(SAMPLES), np.angle(SAMPLES, True) % 360),
        (("mag_dB", "phase_rad"), 20 * np.log10(abs(SAMPLES)), np.unwrap(np.angle(SAMPLES))),
        (("a", "b"), abs(SAMPLES), np.angle(SAMPLES)),
    ],
)
def test_magnitude_and_phase_are_not_taken_for_i_and_q(tmp_path, names, size, angle):
    np.savetxt(tmp_path / "a.csv", np.c_[size, angle], delimiter=",", header=",".join(names))
    for path in (tmp_path / "a.csv", mat(tmp_path, **{names[1]: angle, names[0]: size})):
        assert f"'{names[0]}' is read as a magnitude" in said(open_recording(path))


def test_time_is_not_taken_for_i(tmp_path):
    time = np.arange(300) / RATE_HZ
    for arrays in ({"a": time, "b": SAMPLES.real}, {"x": np.c_[time, SAMPLES.real]}):
        with pytest.raises(InputError, match="holds no IQ"):
            open_recording(mat(tmp_path, **arrays))
    path = mat(tmp_path, t=time, a=SAMPLES.real, b=SAMPLES.imag)
    assert "'a' is read as I" in said(open_recording(path))


def test_buffers_are_joined_along_the_axis_that_their_owner_names(tmp_path):
    rows = SAMPLES.reshape(60, 5)
    np.save(tmp_path / "a.npy", rows)
    np.save(tmp_path / "b.npy", rows.T.copy())
    np.savetxt(tmp_path / "c.txt", rows.T)
    cases = {"a.npy": "rows", "b.npy": "columns", "c.txt": "columns"}
    for name, join in cases.items():
        assert not said(open_recording(tmp_path / name, join=join))
    assert not said(open_recording(mat(tmp_path, x=rows), join="rows"))
    assert not said(open_recording(mat(tmp_path, x=rows.T), join="columns"))
    assert not said(open_recording(mat(tmp_path, x=cells(*rows)), join="cells"))
    assert "is not used" in said(open_recording(mat(tmp_path, x=SAMPLES), join="rows"))


def test_digital_rf_marks_its_gaps_and_what_was_never_written(tmp_path):
    samples = SAMPLES.copy()
    samples[[0, 1, 50, 299]] = -32768 - 32768j
    save.digital_rf(tmp_path / "t/rf@1.000.h5", samples[:200, None], [(1000, 0), (1107, 100)])
    last = save.digital_rf(tmp_path / "t/rf@2.000.h5", samples[200:, None], [(1300, 0)])
    h5py.File(tmp_path / "drf_properties.h5", "w").close()
    recording = open_recording(tmp_path)
    assert (recording.gaps, recording.gap_lengths) == ((100, 200), (7, 93))
    samples[[0, 1, 50, 299]] = 0, 0, complex(np.nan, np.nan), 0
    assert np.array_equal(recording.read() * 2**15, samples, equal_nan=True)
    assert "begins with 2 samples of filler" in recording.warnings[0]
    assert "one file of a longer channel" in open_recording(last).warnings[0]


def test_digital_rf_cannot_lead_out_of_its_folder(tmp_path):
    secret = save.digital_rf(tmp_path / "secret.h5", SAMPLES[:, None])
    (tmp_path / "ch0/t").mkdir(parents=True)
    h5py.File(tmp_path / "ch0/drf_properties.h5", "w").close()
    (tmp_path / "ch0/t/rf@1.000.h5").symlink_to(secret)
    with pytest.raises(InputError, match="outside"):
        open_recording(tmp_path / "ch0")


def test_an_archive_of_several_files_is_not_chosen_from(tmp_path):
    path = tar(
        tmp_path / "a.tgz", {"d/tx.cs16": struct.pack("<2h", 1, 1), "d/rx.cs16": SHORTS}, "w:gz"
    )
    with pytest.raises(InputError, match=r"--variable d/rx\.cs16"):
        open_recording(path)
    assert not said(open_recording(path, variable="rx.cs16"))


@pytest.mark.parametrize(
    "option",
    [{"skip_bytes": -1}, {"skip_bytes": 1.5}, {"channels": 0}, {"join": "a"}, {"iq_order": 1}],
)
def test_an_option_that_cannot_be_is_refused(tmp_path, option):
    with pytest.raises(InputError, match="should be"):
        open_recording(put(tmp_path / "a.cs16", SHORTS), **option)
