"""SigMF archives: a tar file, perhaps compressed, or a zip file. Nothing is ever extracted."""

import bz2
import gzip
import io
import lzma
import posixpath
import stat
import tarfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from testbed.errors import InputError, argument
from testbed.recordings.formats import zip_files
from testbed.recordings.formats.request import Request, quoted_names
from testbed.recordings.formats.sigmf_metadata import parse_metadata
from testbed.recordings.formats.sigmf_pair import (
    DATA,
    META,
    dataset_name,
    leaves_folder,
    read_dataset,
)
from testbed.recordings.recording import Recording
from testbed.recordings.storage import PIECE_BYTES, Bytes, file_bytes, unpacked
from testbed.text import shown
from testbed.text.documents import MAX_JSON_BYTES, parse_json

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_MAX_HEADER_BYTES = 16 << 10
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"\xfd7z": lzma.open, b"BZh": bz2.open}
_PACKED_SUFFIXES = (".gz", ".tgz", ".xz", ".bz2", ".zip")

# Each member's name, with its size and a function that returns its bytes.
Members = dict[str, tuple[int, Callable[[], Bytes]]]


def recognises(request: Request, head: bytes) -> bool:
    """An archive is known by its name, or by tar's mark."""
    name = request.path.name.lower()
    return name.endswith(SUFFIXES + _PACKED_SUFFIXES) or head[257:262] == b"ustar"


def read(request: Request) -> Recording:
    """Read the archive's only recording, or the one that --variable names."""
    data = file_bytes(request.path)
    head = data.read(0, 262)
    if head[:3] in _OPENERS and head[257:] != b"ustar":
        data = unpacked(request.path, _decompressed, data, head[:3])
    members = _zip_members(request) if zip_files.is_zip(head) else _tar_members(request, data)
    meta = _chosen(request, members)
    size, load = members[meta]
    if size > MAX_JSON_BYTES:
        raise request.refusal(f"its metadata is over the limit of {MAX_JSON_BYTES >> 20} MiB")
    metadata = parse_metadata(request, parse_json(load().read(0, size), request.path))
    names = [meta[: -len(META)] + DATA]
    if dataset := dataset_name(request, metadata):
        names.insert(0, posixpath.normpath(posixpath.join(posixpath.dirname(meta), dataset)))
    name = next((name for name in names if name in members), None)
    if name is None:
        raise request.refusal(f"the archive lacks {shown(names[0])}, which holds the samples")
    return read_dataset(request, metadata, members[name][1](), name, "SigMF archive")


def _chosen(request: Request, members: Members) -> str:
    # macOS adds a hidden ._ twin of every file.
    metas = [
        name
        for name in members
        if name.lower().endswith(META) and not posixpath.basename(name).startswith("._")
    ]
    if not metas:
        raise request.refusal(f"the archive holds no {META} file; unpack it and name the IQ file")
    stems = [name[: -len(META)] for name in metas]
    chosen = [
        name
        for name, stem in zip(metas, stems, strict=True)
        if len(metas) == 1 or request.variable in (stem, posixpath.basename(stem))
    ]
    if len(chosen) != 1:
        raise request.refusal(
            f"the archive holds {len(metas)} recordings; choose with {argument('variable')}: "
            f"{quoted_names(stems)}"
        )
    return chosen[0]


def _add(request: Request, members: Members, name: str, plain: bool, *member: Any) -> None:
    if leaves_folder(name) or not plain:
        raise request.refusal(
            f"its member {shown(name)} is a link, is not a plain file, or lies outside the "
            "archive's folder; pack the recording's own files again"
        )
    if members.setdefault(posixpath.normpath(name), member) is not member:
        raise request.refusal(f"the archive holds {shown(name)} twice; pack it again")


def _zip_members(request: Request) -> Members:
    members: Members = {}
    for info in zip_files.members(request.path):
        load = partial(zip_files.member_bytes, request.path, info)
        plain = not stat.S_ISLNK(info.external_attr >> 16)
        _add(request, members, info.filename, plain, info.file_size, load)
    return members


def _tar_members(request: Request, data: Bytes) -> Members:
    members: Members = {}
    try:
        with tarfile.open(fileobj=_Headers(data), mode="r:") as archive:
            for number, info in enumerate(archive):
                if number >= zip_files.MAX_MEMBERS:
                    raise zip_files.too_many_members(request.path)
                if not 0 <= info.size <= data.size - info.offset_data and not info.issparse():
                    raise tarfile.ReadError(f"{shown(info.name)} is cut short")
                if not info.isdir():
                    load = partial(data.part, info.offset_data, info.size)
                    plain = info.isreg() and not info.issparse()
                    _add(request, members, info.name, plain, info.size, load)
    except InputError:
        raise
    except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise request.refusal(
            f"it is not a whole SigMF archive ({str(error)[:80]}); copy it again or, if it is "
            "another kind of IQ file that was compressed, unpack it first"
        ) from None
    return members


class _Headers(io.BytesIO):
    """Lets tarfile read an archive's headers, but not one that claims to be huge."""

    def __init__(self, data: Bytes) -> None:
        self.data, self.position = data, 0

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = 0) -> int:
        if offset < 0 or whence:
            raise tarfile.ReadError("a member has a negative size")
        self.position = offset
        return offset

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= _MAX_HEADER_BYTES:
            raise tarfile.ReadError(f"a header is over the limit of {_MAX_HEADER_BYTES} bytes")
        piece = self.data.read(self.position, size)
        self.position += len(piece)
        return piece


def _decompressed(data: Bytes, mark: bytes) -> Iterator[bytes]:
    try:
        with _OPENERS[mark](data.path) as file:
            yield from iter(partial(file.read, PIECE_BYTES), b"")
    except (OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError) as error:
        raise InputError(f"{data.path} is damaged or cut short ({error}); copy it again") from None
