import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.recordings import find_recordings, open_recording, storage
from tests.testbed.recordings import instrument_savers, savers
from tests.testbed.recordings.savers import RATE_HZ, capture

SAVERS = savers.SAVERS | instrument_savers.SAVERS


def _centre_error(name, one):
    """SigMF's and rtl_sdr's unsigned types are centred between two values."""
    step = {"cu8": 1, "cu16_le": 1 / 16, "cu16_be": 1 / 16}.get(name.split("-")[-1], 0)
    return step * (0.5 + 0.5j)


@pytest.mark.parametrize("name", SAVERS)
@settings(max_examples=6)
@given(count=st.integers(9, 400), seed=st.integers(0, 99), cuts=st.lists(st.integers(0, 410)))
def test_a_capture_reads_back_exactly_however_it_is_saved_and_cut(
    name, tmp_path_factory, count, seed, cuts
):
    samples = capture(count, seed)
    path, options, one = SAVERS[name](tmp_path_factory.mktemp("saved"), samples)
    recording = open_recording(path, **options)
    edges = [0, *sorted(cuts), 410]
    pieces = [recording.read(a, b - a) for a, b in itertools.pairwise(edges)]
    assert {piece.dtype for piece in pieces} == {np.dtype(np.complex64)}
    assert np.array_equal(np.concatenate(pieces) * one, samples + _centre_error(name, one))
    assert (recording.sample_count, recording.gaps) == (count, ())


@pytest.mark.parametrize("name", SAVERS)
def test_a_clean_file_is_found_once_pickles_small_and_draws_no_warning(name, tmp_path):
    path, options, _ = SAVERS[name](tmp_path, capture(2000))
    recording = open_recording(path, **options)
    assert recording.warnings == ()
    listed = [] if name in instrument_savers.UNLISTED else [path.stem]
    assert [found.stem for found in find_recordings(tmp_path)] == listed
    states_rate = name.startswith(("sigmf", "gqrx", "gnu", "wav"))
    states_rate |= name in ("npz", "mat-row", "mat73-row", *instrument_savers.WITH_RATE)
    assert recording.sample_rate_hz == (RATE_HZ if states_rate else None)
    pickled = pickle.dumps(recording)
    assert len(pickled) < 3000
    storage._spool.cache_clear()  # As in a worker, which must unpack the file for itself.
    assert np.array_equal(pickle.loads(pickled).read(), recording.read())


def _mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        if not content:
            break
        # Headers lie at the start and, in zip files, at the end.
        place = int(rng.integers(min(len(content), rng.choice([64, 256, 2048, 10**6]))))
        place = len(content) - 1 - place if rng.random() < 0.15 else place
        extreme = [
            b"\xff" * 8,
            b"\xff\xff\xff\x7f",
            bytes(4),
            b"-1",
            b"9" * 20,
            b"1e999",
            b'"',
            b"[]",
        ]
        patch = extreme[rng.integers(len(extreme))] if rng.random() < 0.5 else rng.bytes(1)
        action = rng.integers(8)
        if action == 0:
            del content[place:]
        elif action == 1:
            del content[place : place + int(rng.integers(1, 9))]
        else:
            content[place : place + len(patch) * (action > 2)] = patch
    return bytes(content)


def fuzz(name, folder, rounds, seed=0):
    rng = np.random.default_rng([seed, *name.encode()])
    path, options, _ = SAVERS[name](folder, capture(150))
    files = {file: file.read_bytes() for file in sorted(folder.rglob("*")) if file.is_file()}
    refused = 0
    for _ in range(rounds):
        victim = list(files)[rng.integers(len(files))]
        victim.write_bytes(_mutated(files[victim], rng))
        storage._spool.cache_clear()
        try:
            recording = open_recording(path, **options)
        except InputError as error:
            assert str(folder) in str(error)  # noqa: PT017
            refused += 1
        else:
            assert len(recording.read()) == recording.sample_count
        victim.write_bytes(files[victim])
    return refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        *("sigmf-headers", "sigmf-channels", "sigmf-tar", "sigmf-gz", "sigmf-zip"),
        *("gnu-radio-inline", "gnu-radio-detached", "wav-i24", "wav-rf64", "npy-fortran", "npz"),
        *("npz-packed", "mat-row", "mat-column", "mat-iio", "text-semicolon", "text-pandas"),
        *("bb-int16", "bb-metadata", "sdriq-24", "blue-big", "blue-detached", "wv", "wv-segments"),
        *("iq-tar", "iq-tar-int16", "wav-chunks", "mat4", "mat-struct", "mat-cells", "bare-xz"),
        *("coco", "zip", "rows", "rows-complex", "rows-named", "keysight-csv", "keysight-mat"),
    ],
)
def test_a_mangled_file_is_read_or_refused_by_name_and_never_crashes(name, tmp_path):
    assert fuzz(name, tmp_path, 100) > 0
