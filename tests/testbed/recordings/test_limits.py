"""Absurd files are refused, and long ones read, in a process with little memory and time."""

import gzip
import io
import json
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest

from tests.testbed.recordings import instrument_savers
from tests.testbed.recordings.savers import chunk, gnu_radio_header, metadata, put, sigmf, tar, wav

# The caps are 300 MB more than the imports take, and seconds of CPU, so load does not matter.
_CAPPED = """
import json, os, resource, sys
import h5py
from testbed.errors import InputError
from testbed.recordings import level_warnings, open_recording
from testbed.text import read_table, read_toml

def cap(seconds):
    size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (300 << 20)
    resource.setrlimit(resource.RLIMIT_AS, (size, size))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
"""
_REFUSE = """
for path in sys.argv[1:]:
    if not os.fork():
        cap(8)
        try:
            {"toml": read_toml, "table": read_table}.get(path.split(".")[-1], open_recording)(path)
        except InputError as error:
            print(json.dumps([path, str(error)]), flush=True)
        os._exit(0)
    os.wait()
"""
_STREAM = """
cap(30)
recording = open_recording(sys.argv[1])
level_warnings(recording)
print(sum(map(len, recording.pieces())))
"""


def _sparse(path, size, head=b""):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)
    return path


def _npy_header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<c8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def _npz_claim(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", _npy_header((2**28,)) + bytes(10_000))
        archive.infolist()[0].file_size = 2**31


def _mat_claim(path, packed):
    matrix = struct.pack("<IIIIII", 14, 2**32 - 8, 6, 8, 0x806, 0)
    matrix += struct.pack("<IIiiHH4sII", 5, 8, 1, 2**28 - 9, 1, 1, b"x", 9, 2**31 - 72)
    if packed:
        matrix = struct.pack("<II", 15, len(zlib.compress(matrix))) + zlib.compress(matrix)
    put(path, b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + matrix)


def _hdf5_claim(path, count):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (1, count), "c8", chunks=(1, 1024))


def _tar_claim(path, kind):
    info = tarfile.TarInfo("a.sigmf-meta")
    info.type, info.size = kind, 2**32
    _sparse(path, 2**31, info.tobuf(tarfile.GNU_FORMAT))


def _sigmf(**keys):
    return lambda path: sigmf(path.parent, bytes(800), metadata(**keys), path.stem)


def _content(make):
    return lambda path: put(path, make())


def _mat_cells(path):
    cell = struct.pack(
        "<IIIIIIIIiiHH4s", 14, 40 + 8 * 10**6, 6, 8, 1, 0, 5, 8, 2**30, 2**30, 1, 1, b"x"
    )
    put(path, b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + cell + struct.pack("<II", 14, 0) * 10**6)


def _cells_of_themselves(path):
    with h5py.File(path, "w") as file:
        cells = file.create_dataset("x", (4,), h5py.ref_dtype)
        cells[:] = [cells.ref] * 4


def _digital_rf_blocks(path):
    with h5py.File(path, "w") as file:
        file["rf_data"] = np.ones((4, 1), "c8")
        file.create_dataset("rf_data_index", (10**9, 2), "u8", chunks=(1024, 2))


_HEADER = gnu_radio_header(8)
_BASEBAND = instrument_savers.baseband(b"", fields=b"x")
ABSURD = {
    "huge.sigmf-meta": (lambda path: _sparse(path, 2**32), "limit of 16 MiB"),
    "deep.sigmf-meta": (_content(lambda: b"[" * 10**6), "nested deeper"),
    "nested.sigmf-meta": (_content(lambda: b"[" * 40 + b"]" * 40), "nested deeper"),
    "many.sigmf-meta": (_content(lambda: b"[" + b"{}," * 5 * 10**6 + b"1]"), "values"),
    "digits.sigmf-meta": (_content(lambda: b"9" * 10**7), "digits"),
    "channels.sigmf-meta": (_sigmf(num_channels=10**12), "limit is 1 to 1024"),
    "header.sigmf-meta": (_sigmf(captures=[{"header_bytes": 2**62}]), "more than the data"),
    "trailer.sigmf-meta": (_sigmf(trailing_bytes=2**62), "more than the data"),
    "member.sigmf": (lambda path: _tar_claim(path, tarfile.REGTYPE), "cut short"),
    "pax.sigmf": (lambda path: _tar_claim(path, tarfile.XHDTYPE), "header is over the limit"),
    "members.sigmf": (
        lambda path: tar(path, dict.fromkeys(map(str, range(10_001)), b"")),
        "entries",
    ),
    "bomb.sigmf.gz": (_content(lambda: gzip.compress(bytes(1 << 22)) * 500), "100 times"),
    "shape.npy": (_content(lambda: _npy_header((10**15,)) + bytes(80)), "claims"),
    "header.npy": (
        lambda path: _sparse(path, 2**32, b"\x93NUMPY\x02\x00\xf0\xff\xff\xff"),
        "damaged",
    ),
    "bomb.npz": (_npz_claim, "100 times"),
    "plain.mat": (lambda path: _mat_claim(path, False), "cut short"),
    "packed.mat": (lambda path: _mat_claim(path, True), "100 times"),
    "shape.mat": (lambda path: _hdf5_claim(path, 10**12), "100 times"),
    "unwritten.mat": (lambda path: _hdf5_claim(path, 10**6), "never written"),
    "chunk.wav": (
        _content(lambda: wav(bytes(8), before=chunk(b"auxi", b"", 2**32 - 2))),
        "damaged",
    ),
    "chunks.wav": (
        _content(lambda: wav(bytes(8), before=chunk(b"JUNK", b"") * 10**6)),
        "first 1000",
    ),
    "header.meta": (_content(lambda: _HEADER.replace(b"strt\x0b\0", b"strt\x0b\1")), "limit"),
    "cells.mat": (_mat_cells, "too large"),
    "cycle.h5": (_cells_of_themselves, "too deep"),
    "blocks.h5": (_digital_rf_blocks, "100,000 blocks"),
    "claim4.mat": (
        _content(lambda: struct.pack("<5I2s", 0, 2**31, 2**31, 1, 2, b"x")),
        "cut short",
    ),
    "many4.mat": (_content(lambda: struct.pack("<5I2s", 0, 0, 0, 0, 2, b"x") * 10**5), "entries"),
    "bomb.cs16.gz": (_content(lambda: gzip.compress(bytes(1 << 22)) * 500), "100 times"),
    "metadata.bb": (lambda path: _sparse(path, 2**32, _BASEBAND), "damaged"),
    "channels.bb": (_content(lambda: instrument_savers.baseband(b"", channels=2**31)), "1 to 1024"),
    "tags.wv": (_content(lambda: b"{TYPE:SMU-WV}" + b"{A:1}" * 10**6), "entries"),
    "xml.iq.tar": (lambda path: tar(path, {"a.xml": b"<RS_IQ_TAR" + b"<a>" * 2**21}), "limit"),
    "rows.csv": (_content(lambda: (b"1," * 3000 + b"\n") + b"\n" * 10**7), "entries"),
    "line.csv": (_content(lambda: b"1," * 10**7), "one real vector"),
    "cell.csv": (_content(lambda: b"1," * 100 + b"1" * 10**7), "is not a number"),
    "late.csv": (_content(lambda: b"1,2\n" * 10**5 + b"1," * 10**7), "longer than the limit"),
    "blank.csv": (_content(lambda: b"\n" * 10**7), "no rows"),
    "huge.table": (lambda path: _sparse(path, 2**32), "limit of 4 MiB"),
    "huge.toml": (lambda path: _sparse(path, 2**32), "limit of 1 MiB"),
    "deep.toml": (_content(lambda: b"a = " + b"[" * 10**5), "nested deeper"),
    "dotted.toml": (_content(lambda: b"a." * 400_000 + b"a = 1"), "nested deeper"),
    "digits.toml": (_content(lambda: b"a = " + b"9" * 10**6), "digits"),
}


# What stands before 2^27 samples of 8 bytes.
LONG = {
    "a.cf32": b"",
    "a.bb": instrument_savers.baseband(b"", 2, 8, 2**27),
}


def _run(script, *arguments):
    command = [sys.executable, "-c", _CAPPED + script, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
def test_absurd_files_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    for name, (make, _) in ABSURD.items():
        make(tmp_path / name)
    said = dict(map(json.loads, _run(_REFUSE, *(tmp_path / name for name in ABSURD)).splitlines()))
    for name, (_, cause) in ABSURD.items():
        assert cause in said.get(str(tmp_path / name), "killed, or not refused"), name
        (tmp_path / name).unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
@pytest.mark.parametrize("name", LONG)
def test_a_file_far_larger_than_the_cap_on_memory_is_read_through(tmp_path, name):
    path = _sparse(tmp_path / name, len(LONG[name]) + 2**30, LONG[name])
    assert int(_run(_STREAM, path)) == 2**27
    path.unlink()
