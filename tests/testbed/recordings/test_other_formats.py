import os
import struct

import h5py
import numpy as np
import pytest
import scipy.io

from testbed.errors import InputError
from testbed.recordings import find_recordings, from_array, open_recording
from tests.testbed.recordings.savers import (
    RATE_HZ,
    capture,
    chunk,
    gnu_radio_header,
    mat73,
    pairs,
    put,
    sigmf,
    wav,
)

SAMPLES = capture()
FLOATS, SHORTS = pairs(SAMPLES, "<f4").tobytes(), pairs(SAMPLES, "<i2").tobytes()


def check(recording, warning, expected=SAMPLES):
    assert np.array_equal(recording.read(), expected)
    assert warning in " ".join(recording.warnings)


@pytest.mark.parametrize(
    "name", ["wifi36_inline.meta", "wifi36_detached.dat", "wifi36_detached.dat.hdr"]
)
def test_gnu_radios_own_files_are_read(recordings, name):
    recording = open_recording(recordings / "formats" / name)
    expected = np.fromfile(recordings / "formats" / "wifi36_detached.dat", "<c8")
    assert np.array_equal(recording.read(), expected)
    assert (recording.sample_count, recording.sample_rate_hz) == (17280, 20e6)
    assert (recording.gaps, recording.warnings) == ((), ())


@pytest.mark.parametrize("detached", [False, True])
def test_gnu_radio_is_read_to_the_end_when_its_last_header_says_nothing(tmp_path, detached):
    headers = [gnu_radio_header(0), gnu_radio_header(800), gnu_radio_header(0, 100 / RATE_HZ)]
    if detached:
        put(tmp_path / "a.hdr", b"".join(headers))
    inline = headers[0] + headers[1] + FLOATS[:800] + headers[2] + FLOATS[800:]
    check(open_recording(put(tmp_path / "a", FLOATS if detached else inline)), "to its end")


def test_a_jump_in_gnu_radios_time_is_a_gap(tmp_path):
    late = gnu_radio_header(1600, 0.99999 + 123 / RATE_HZ, hz=915e6)
    content = gnu_radio_header(800, 0.99999, hz=915e6) + FLOATS[:800] + late + FLOATS[800:]
    recording = open_recording(put(tmp_path / "a.cfile", content))
    assert (recording.gaps, recording.gap_lengths, recording.carrier_hz) == ((100,), (23,), 915e6)
    check(recording, "before sample 100")
    check(open_recording(put(tmp_path / "b", content[:-13])), "cut short", SAMPLES[:-2])


def test_gnu_radio_headers_whose_time_stands_still_mark_no_gap(tmp_path):
    content = gnu_radio_header(800) + FLOATS[:800] + gnu_radio_header(1600) + FLOATS[800:]
    assert open_recording(put(tmp_path / "a", content)).gaps == ()


def test_gnu_radios_real_shorts_are_pairs_only_when_the_user_says_so(tmp_path):
    path = put(tmp_path / "a", gnu_radio_header(1200, kind=1, item=2, is_complex=False) + SHORTS)
    with pytest.raises(InputError, match="--format ci16_le"):
        open_recording(path)
    assert np.array_equal(open_recording(path, format="ci16_le", full_scale=1).read(), SAMPLES)


def test_gnu_radios_shorts_in_turn_are_timed_as_items(tmp_path):
    header = lambda items: gnu_radio_header(600, items / RATE_HZ, 1, 2, False)  # noqa: E731
    path = put(tmp_path / "a", header(0) + SHORTS[:600] + header(300) + SHORTS[600:])
    recording = open_recording(path, format="ci16_le", rate_hz=1e6)
    assert (recording.gaps, recording.sample_rate_hz) == ((), 1e6)


@pytest.mark.parametrize("size", [0, 4, 400, 1196, 1204, 2**32 - 1])
def test_a_wav_with_a_wrong_size_is_read_to_its_end(tmp_path, size):
    path = put(tmp_path / "a.wav", wav(SHORTS, size=size))
    check(open_recording(path, full_scale=1), "read to its end")


@pytest.mark.parametrize("size", [0, 400])
def test_a_wav_with_a_wrong_size_still_ends_at_a_last_chunk(tmp_path, size):
    path = put(tmp_path / "a.wav", wav(SHORTS, size=size, after=chunk(b"auxi", bytes(68))))
    check(open_recording(path, full_scale=1), "read to its end")


@pytest.mark.parametrize(
    ("name", "auxi", "carrier_hz"),
    [
        ("a.wav", struct.pack("<H30xI", 2024, 433_920_000) + bytes(32), 433.92e6),
        ("a.wav", '<?xml?><D RadioCenterFreq="915000000"/>'.encode("utf-16-le"), 915e6),
        ("baseband_5800000000Hz_10-00-00.wav", b"", 5.8e9),
        ("SDRuno_20240101_1000Z_7100kHz.wav", b"odd", 7.1e6),
    ],
)
def test_a_wav_gives_its_carrier(tmp_path, name, auxi, carrier_hz):
    recording = open_recording(put(tmp_path / name, wav(SHORTS, before=chunk(b"auxi", auxi))))
    assert (recording.carrier_hz, recording.sample_count) == (carrier_hz, 300)


def test_an_incomplete_last_sample_is_left_out(tmp_path):
    check(open_recording(put(tmp_path / "a.cf32", FLOATS + b"abc")), "incomplete")
    check(open_recording(sigmf(tmp_path, FLOATS + b"abcd")), "incomplete")
    np.save(tmp_path / "a.npy", np.append(SAMPLES, 1))
    os.truncate(tmp_path / "a.npy", (tmp_path / "a.npy").stat().st_size - 3)
    check(open_recording(tmp_path / "a.npy"), "incomplete")
    text = "".join(f"{x.real},{x.imag}\n" for x in SAMPLES)
    for end in ("12.5", "12.5,", "12.5,-"):
        check(open_recording(put(tmp_path / "a.csv", (text + end).encode())), "incomplete")


@pytest.mark.filterwarnings("error")
def test_nan_and_infinity_pass_through_and_spoil_nothing_else(tmp_path):
    samples = SAMPLES.copy()
    samples[[3, 9]] = complex(np.nan, 1), complex(2, -np.inf)
    np.savetxt(tmp_path / "a.txt", pairs(samples, "f8"))
    np.savez(tmp_path / "a.npz", i=samples.real, q=samples.imag)
    for path in (
        put(tmp_path / "a.cf32", samples.astype("<c8")),
        tmp_path / "a.txt",
        tmp_path / "a.npz",
    ):
        assert np.array_equal(pairs(open_recording(path).read(), "f8"), pairs(samples, "f8"), True)


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([_Trap(str(tmp_path / "sprung"))] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", x=trap)
    np.savez(tmp_path / "b.npz", settings=trap, x=SAMPLES)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled"):
            open_recording(tmp_path / name)
    assert np.array_equal(open_recording(tmp_path / "b.npz").read(), SAMPLES)
    assert not (tmp_path / "sprung").exists()


def _npz(path, arrays):
    np.savez(path.with_suffix(".npz"), **arrays)
    return path.with_suffix(".npz")


def _mat(path, arrays):
    scipy.io.savemat(path, arrays)
    return path


@pytest.mark.parametrize("save", [_npz, _mat, mat73])
def test_a_choice_among_arrays_is_never_silent(tmp_path, save):
    def opened(arrays, **options):
        return open_recording(save(tmp_path / "a.mat", arrays), **options)

    two = {"tx": -SAMPLES, "rx": SAMPLES}
    with pytest.raises(InputError, match="--variable"):
        opened(two)
    with pytest.raises(InputError, match="'rx'"):
        opened(two, variable="Rx")
    assert np.array_equal(opened(two, variable="rx").read(), SAMPLES)
    reals = {"a": SAMPLES.real, "b": SAMPLES.imag}
    check(opened(reals), "'a' is read as I")
    assert np.array_equal(opened(reals, variable="b,a").read(), 1j * SAMPLES.conj())
    parts = [SAMPLES.imag, SAMPLES.imag, SAMPLES.real, SAMPLES.imag]
    radios = {f"voltage{n}": part for n, part in enumerate(parts)}
    assert np.array_equal(opened(radios, channel=1).read(), SAMPLES)
    for matrix in (np.stack([-SAMPLES, SAMPLES]), np.stack([-SAMPLES, SAMPLES], 1)):
        check(opened({"x": matrix}), "--channel", -SAMPLES)
        assert np.array_equal(opened({"x": matrix}, channel=1).read(), SAMPLES)
    alternating = {"x": pairs(SAMPLES, "f4").ravel()}
    with pytest.raises(InputError, match="one real vector"):
        opened(alternating)
    assert np.array_equal(opened(alternating, format="cf32_le").read(), SAMPLES)
    with pytest.raises(InputError, match="not a stream"):
        opened({"x": np.ones((30, 3))})
    check(opened({"x": SAMPLES, "fs": np.array([20.0])}), "not taken as the sample rate")


@pytest.mark.parametrize("order", "<>")
def test_matlabs_doubles_packed_as_small_integers_keep_their_values(tmp_path, order):
    def field(kind, body):
        return struct.pack(f"{order}II", kind, len(body)) + body + bytes(-len(body) % 8)

    matrix = (
        field(6, struct.pack(f"{order}II", 0x806, 0))
        + field(5, struct.pack(f"{order}ii", 1, 3))
        + field(1, b"x")
        + field(2, bytes([0, 7, 255]))
        + field(3, struct.pack(f"{order}3h", -300, 0, 5))
    )
    header = b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49)
    path = put(tmp_path / "a.mat", header + field(14, matrix))
    assert open_recording(path).read().tolist() == scipy.io.loadmat(path)["x"][0].tolist()


def test_hdf5_cannot_lead_to_other_files(tmp_path):
    secret = mat73(tmp_path / "secret.mat", {"x": SAMPLES})
    with h5py.File(tmp_path / "link.mat", "w") as file:
        file["x"] = h5py.ExternalLink(secret, "x")
    with h5py.File(tmp_path / "stored.mat", "w") as file:
        file.create_dataset("x", (100, 2), "f4", external=[(secret, 0, 800)])
    for name, cause in (("link.mat", "no numeric array"), ("stored.mat", "outside")):
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / name)


def _rows(row):
    return "".join(row.format(n=n, i=x.real, q=x.imag) for n, x in enumerate(SAMPLES))


def test_a_column_of_time_is_skipped_with_a_warning(tmp_path):
    check(open_recording(put(tmp_path / "a.txt", _rows("{n}e-6 {i} {q}\n").encode())), "time")


def test_text_columns_can_be_chosen(tmp_path):
    path = put(tmp_path / "a.dat", ("a,b,c\n" + _rows("{q},{q},{i}\n")).encode())
    for choice in ("C,b", "2,0"):
        assert np.array_equal(open_recording(path, variable=choice).read(), SAMPLES)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.cf32", b"", "empty"),
        ("a.cf32", b"abc", "no samples"),
        ("a.dat", FLOATS, r"--format \(the bytes look like cf32_le"),
        ("a.npy", FLOATS, "does not begin as a .npy"),
        ("a.cf32", b"version https://git-lfs.github.com/spec/v1\n", "git lfs"),
        ("a.wav", wav(SHORTS, channels=1), "stereo"),
        ("a.wav", wav(SHORTS, code=2), "encoding"),
        ("a.cf32.gz", b"\x1f\x8b\x08" + FLOATS, "damaged"),
        ("a.csv", _rows("{i}\n").encode(), "not plainly I and Q"),
        ("a.csv", _rows("{n},{i}\n").encode(), "not plainly I and Q"),
        ("a.csv", _rows("{i},{q},{i}\n").encode(), "--variable"),
        ("a.csv", ("Magnitude,Phase\n" + _rows("{i},{q}\n")).encode(), "not plainly I and Q"),
        ("a.csv", (_rows("{i},{q}\n") + "5\n1,2\n").encode(), "line 301"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(put(tmp_path / name, content))


def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.cf32")
    for path, cause in ((tmp_path, "folder"), ("pipe.cf32", "pipe"), ("none", "no such file")):
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / path)


def test_a_file_that_shrinks_is_noticed(tmp_path):
    recording = open_recording(put(tmp_path / "a.cf32", FLOATS))
    put(tmp_path / "a.cf32", FLOATS[:80])
    with pytest.raises(InputError, match="shorter"):
        recording.read()


def test_what_is_read_can_be_changed_freely():
    recording = from_array(SAMPLES.astype(np.complex64), 1e6)
    recording.read()[:] = 0
    assert np.array_equal(recording.read(), SAMPLES)
    with pytest.raises(InputError):
        recording.read(-1, 5)


def test_a_folder_gives_its_recordings_in_natural_order_and_nothing_else(tmp_path):
    (tmp_path / "deep").mkdir()
    wanted = ["broken.sigmf-meta", "deep/a.cs16", "lone.sigmf-data", "run2.cf32", "run10.cf32"]
    for name in (*wanted, ".hidden.cf32", "report.html", "waveform.toml"):
        put(tmp_path / name, FLOATS)
    put(tmp_path / "results.csv", b"estimator,ber\ngls,0.1\ncpe,0.2\n")
    put(tmp_path / "notes.txt", b"Gain was 30 dB.\n")
    assert find_recordings(tmp_path) == [tmp_path / name for name in wanted]
