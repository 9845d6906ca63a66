"""Bytes that are out of step are put right or refused, and sound ones are left alone."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.recordings import open_recording
from tests.testbed.recordings.savers import pairs, put

COUNT = 6000


def signal(seed, rms, occupied=0.8):
    """Whole numbers of a Gaussian signal that fills a share of the band."""
    noise = np.random.default_rng(seed).normal(size=(COUNT, 2)) @ [1, 1j]
    shaped = scipy.signal.lfilter(scipy.signal.firwin(41, occupied), 1, noise)
    return (shaped * rms / shaped.real.std()).round()


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99), bits=st.sampled_from([8, 12, 14, 16, 24]), level=st.floats(0.03, 0.2)
)
def test_twos_complement_stored_as_unsigned_is_put_right(tmp_path_factory, seed, bits, level):
    values = np.clip(pairs(signal(seed, level * 2 ** (bits - 1)), "i8"), -(2 ** (bits - 1)), None)
    values, path = np.minimum(values, 2 ** (bits - 1) - 1), tmp_path_factory.mktemp("a") / "a.npy"
    np.save(path, (values % 2**bits).astype("f8" if seed % 2 else "i4"))
    recording = open_recording(path, full_scale=1)
    assert np.array_equal(recording.read(), values @ [1, 1j])
    assert f"{bits}-bit two's complement" in recording.warnings[0]


@pytest.mark.parametrize(("true", "named"), [("cu8", "cs8"), ("cs8", "cu8"), ("cs16", "cu16")])
def test_the_wrong_sign_in_a_name_gives_the_right_names_samples(tmp_path, true, named):
    stored = pairs(signal(0, 20) + (128 + 128j) * (true == "cu8"), "i8")
    stored = stored.astype("<i2" if "16" in true else "i1")
    wrong, right = (open_recording(put(tmp_path / f"a.{end}", stored)) for end in (named, true))
    assert np.array_equal(wrong.read(), right.read())
    assert (wrong.datatype, len(wrong.warnings), right.warnings) == (right.datatype, 1, ())


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", "<i4"])
@pytest.mark.parametrize("level", [0.1, 0.99, 3, 30])
@pytest.mark.parametrize("kind", ["noise", "tone"])
def test_a_strong_or_clipped_signal_is_left_alone(tmp_path, dtype, level, kind):
    samples = signal(1, 1e6) / 3e6 if kind == "noise" else np.exp(0.05j * np.arange(COUNT))
    limits = np.iinfo(dtype)
    middle, half = (limits.max + limits.min) / 2, (limits.max - limits.min) / 2
    stored = np.clip(pairs(samples * level, "f8") * half + middle, limits.min, limits.max).round()
    name = f"c{np.dtype(dtype).kind}{limits.bits}"
    assert open_recording(put(tmp_path / f"a.{name}", stored.astype(dtype))).warnings == ()


@pytest.mark.parametrize("filler", [-32768 - 32768j, 32767 + 32767j, -12851 - 12851j])
@pytest.mark.parametrize(("first", "last"), [(16, 0), (0, 700), (70_000, 20)])
def test_filler_at_either_end_becomes_silence(tmp_path, filler, first, last):
    samples = signal(2, 900)
    stored = np.pad(samples, (first, last), constant_values=filler)
    recording = open_recording(put(tmp_path / "a.cs16", pairs(stored, "<i2")), full_scale=1)
    assert np.array_equal(recording.read(), np.pad(samples, (first, last)))
    assert f"with {first or last:,} samples of filler" in recording.warnings[0]


def test_silence_is_not_filler(tmp_path):
    stored = pairs(np.pad(signal(2, 900), 500), "<i2")
    assert open_recording(put(tmp_path / "a.cs16", stored)).warnings == ()


@pytest.mark.parametrize(("name", "dtype"), [("a.cs16", "<i2"), ("a.cf32", "<f4")])
@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("rms", [5, 3000])
def test_a_header_of_odd_size_is_refused_with_the_bytes_to_skip(tmp_path, name, dtype, size, rms):
    samples = signal(3, rms)
    path = put(tmp_path / name, bytes(size) + pairs(samples, dtype).tobytes())
    with pytest.raises(InputError, match=f"out of step.* give --skip-bytes {size}$"):
        open_recording(path)
    assert np.array_equal(open_recording(path, skip_bytes=size, full_scale=1).read(), samples)


@settings(max_examples=20)
@given(seed=st.integers(0, 99), occupied=st.floats(0.1, 0.8), turn=st.sampled_from([0, 0.1]))
def test_the_order_of_an_iqw_file_is_found_from_its_values(tmp_path_factory, seed, occupied, turn):
    samples = signal(seed, 100, occupied) * np.exp(1j * turn * np.arange(COUNT)) + 30 - 10j
    folder, values = tmp_path_factory.mktemp("iqw"), pairs(samples, "<f4")
    for stored in (values, values.T):
        recording = open_recording(put(folder / "a.iqw", stored))
        assert np.array_equal(recording.read(), samples.astype("c8"))
        assert "as its values suggest" in recording.warnings[0]


def test_a_real_signal_is_not_taken_for_i_and_q_in_turn(tmp_path):
    samples = signal(4, 100)
    np.savetxt(tmp_path / "real.txt", samples.real)
    np.savetxt(tmp_path / "turns.txt", pairs(samples, "f8").ravel())
    with pytest.raises(InputError, match="not plainly I and Q"):
        open_recording(tmp_path / "real.txt")
    recording = open_recording(tmp_path / "turns.txt")
    assert np.array_equal(recording.read(), samples)
    assert "I and Q in turn" in recording.warnings[0]
