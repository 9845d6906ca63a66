import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from testbed.errors import InputError, TestbedError
from testbed.recordings import find_recordings, from_array, open_recording, write_recording
from tests.testbed.recordings.savers import capture, pairs

SAMPLES = (capture() / 128).astype(np.complex64)
NOTES = st.dictionaries(
    st.sampled_from(["radios", "faults", "campaign"]),
    st.recursive(
        st.none() | st.integers() | st.text() | st.floats(allow_nan=False, allow_infinity=False),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
        max_leaves=5,
    ),
)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@given(
    parts=arrays(
        np.float32, st.tuples(st.integers(1, 50), st.just(2)), elements=st.floats(width=32)
    ),
    rate_hz=st.none() | st.floats(1, 1e12),
    notes=NOTES,
    name=st.text("ab.é -%#", min_size=1, max_size=8).map("x{}".format),
)
def test_what_is_written_reads_back_bit_for_bit(tmp_path_factory, parts, rate_hz, notes, name):
    samples = parts.view(np.complex64)[:, 0]
    path = write_recording(tmp_path_factory.mktemp("w") / name, samples, rate_hz, notes=notes)
    recording = open_recording(path)
    assert path.name == f"{name}.sigmf-meta"
    assert recording.read().tobytes() == samples.tobytes()
    assert (recording.sample_rate_hz, recording.warnings) == (rate_hz, ())
    assert {key: recording.notes[key] for key in notes} == notes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci32_le", "ci16_le", "ci8", "cu8"])
def test_the_sigmf_library_validates_and_reads_our_recordings(tmp_path, datatype):
    gapped = replace(from_array(SAMPLES, None), gaps=(10, 20), gap_lengths=(5, None))
    path = write_recording(
        tmp_path / "a.b.sigmf-meta",
        gapped,
        7.68e6,
        carrier_hz=np.float32(2**31),
        datatype=datatype,
        notes={"impairments": ["Simulated."], "radios": {"gain": np.int8(3), "x": np.inf}},
        labels={"description": "é", "datetime": "2024-01-02T03:04:05.6Z"},
    )
    sigmf.validate.validate(json.loads(path.read_text()))
    theirs = sigmf.fromfile(path)  # This verifies the checksum.
    theirs.validate()
    assert theirs.get_global_field("core:extensions")[0]["name"] == "testbed"
    # The library centres cu8 on 128.
    assert np.abs(theirs.read_samples() - SAMPLES).max() <= (1.5 / 128 if datatype == "cu8" else 0)
    ours = open_recording(path)
    assert (ours.gaps, ours.gap_lengths, ours.carrier_hz) == ((10, 20), (5, None), 2**31)
    assert ours.notes["radios"] == {"gain": 3, "x": None}
    assert (ours.notes["format_version"], ours.notes["libraries"]["numpy"]) == (1, np.__version__)


def test_a_plutos_integers_are_stored_as_they_came(tmp_path):
    counts = np.append(capture() * 16, 2047 - 2048j)
    path = write_recording(tmp_path / "a", counts / 2048, 1e6, datatype="ci16_le", full_scale=2048)
    assert path.with_suffix(".sigmf-data").read_bytes() == pairs(counts, "<i2").tobytes()
    recording = open_recording(path)
    assert recording.full_scale == 2048
    assert np.array_equal(recording.read(), counts / 2048)


@pytest.mark.parametrize(
    "arguments",
    [
        {"samples": [0, 1.01], "datatype": "ci16_le"},
        {"samples": [0, np.nan], "datatype": "ci16_le"},
        {"samples": []},
        {"samples": np.ones((3, 2))},
        {"datatype": "rf32_le"},
        {"rate_hz": 0},
        {"carrier_hz": np.nan},
        {"notes": {"impairments": "not a list"}},
    ],
)
def test_what_cannot_be_stored_is_refused_and_leaves_nothing(tmp_path, arguments):
    with pytest.raises(InputError):
        write_recording(tmp_path / "a", **{"samples": SAMPLES, "rate_hz": 1e6} | arguments)
    assert names(tmp_path) == []


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
def test_neither_file_is_ever_overwritten(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_text("mine")
    (tmp_path / ".a.sigmf-meta.partial").write_text("left by some other write")
    with pytest.raises(InputError, match="never overwritten"):
        write_recording(tmp_path / "a", SAMPLES, 1e6)
    assert (tmp_path / f"a{suffix}").read_text() == "mine"


def test_two_writers_cannot_share_a_name(tmp_path):
    class Rival:
        count = len(SAMPLES)

        def read(self, start, count):
            with pytest.raises(InputError, match="another process"):
                write_recording(tmp_path / "a", -SAMPLES, 1e6)
            return SAMPLES

    path = write_recording(tmp_path / "a", replace(from_array([], 1), source=Rival()), 1e6)
    assert np.array_equal(open_recording(path).read(), SAMPLES)


@pytest.mark.parametrize(
    ("owner", "step", "call"),
    [(os, "fsync", 1), (os, "fsync", 2), (Path, "rename", 1), (Path, "rename", 2)],
)
def test_a_full_disk_leaves_nothing(tmp_path, monkeypatch, owner, step, call):
    calls, real = [], getattr(owner, step)

    def failing(*arguments):
        calls.append(1)
        if len(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, step, failing)
    with pytest.raises(TestbedError, match="No space left") as caught:
        write_recording(tmp_path / "a", SAMPLES, 1e6)
    assert (caught.value.exit_status, names(tmp_path)) == (1, [])


_KILLED_AT_EVERY_STEP = """
import itertools, os, signal, sys
from testbed.recordings import write_recording

write_recording(f"{sys.argv[1]}/warm-up/a", [1j], 1e6)
for step in itertools.count():
    if not os.fork():
        events = itertools.count()
        def die(event, arguments):
            if event.startswith(("open", "os.r", "fcntl")) and next(events) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(die)
        write_recording(f"{sys.argv[1]}/{step}/a", [1j] * 100, 1e6)
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


def test_kill_9_at_any_step_leaves_a_whole_recording_or_a_free_name(tmp_path):
    subprocess.run([sys.executable, "-c", _KILLED_AT_EVERY_STEP, tmp_path], check=True)
    states = set()
    for folder in tmp_path.glob("[0-9]*"):
        states.add(tuple(name for name in names(folder) if name[0] != "."))
        if not find_recordings(folder):
            write_recording(folder / "a", [1j] * 100, 2e6)
        assert open_recording(folder / "a.sigmf-meta").read().tolist() == [1j] * 100
        assert names(folder) == ["a.sigmf-data", "a.sigmf-meta"]
    assert states == {(), ("a.sigmf-data",), ("a.sigmf-data", "a.sigmf-meta")}
