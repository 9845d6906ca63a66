"""Compressed files, tar files and zip files. Nothing is ever extracted."""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import stat
import tarfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

from testbed.errors import InputError, argument
from testbed.recordings.formats import zip_files
from testbed.recordings.formats.request import MAX_MEMBERS, Request, quoted_names, too_many_members
from testbed.recordings.storage import PIECE_BYTES, Bytes, unpacked
from testbed.text import shown

SUFFIXES = (".gz", ".tgz", ".xz", ".bz2", ".zip", ".tar", ".coco")
_MAX_HEADER_BYTES = 16 << 10
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"\xfd7z": lzma.open, b"BZh": bz2.open}
_COMPRESSED = re.compile(rb"\x1f\x8b\x08[\x00-\x1f]|\xfd7zXZ\x00|BZh[1-9](1AY|\x17rE)")
_NOT_READ = re.compile(rb"\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|\x04\x22\x4d\x18")
# macOS adds a hidden ._ twin of every file.
_NOT_SAMPLES = re.compile(r"(?i)(^|/)(\.|readme|licen[cs]e)[^/]*$|\.(xslt?|md|json|png|pdf|html?)$")

# Each member's name, with its size and a function that returns its bytes.
Members = dict[str, tuple[int, Callable[[], Bytes]]]


def decompressed(request: Request) -> Request:
    """Return the request for what a gzip, xz or bzip2 file holds; for any other, the same."""
    head = request.data.read(0, 262)
    is_named = request.path.suffix.lower() in SUFFIXES
    if _NOT_READ.match(head) and request.skip_bytes is None:
        raise request.refusal("it is compressed by zstd, 7-Zip, RAR or LZ4; unpack it first")
    if head[257:] == b"ustar" or not (
        head[:3] in _OPENERS if is_named else _COMPRESSED.match(head)
    ):
        return request
    data = unpacked(request.path, _decompressed, request.data, head[:3])
    return replace(request, member=(request.path.stem if is_named else request.path.name, data))


def members_of(request: Request) -> Members | None:
    """List the members of a tar or zip file. Return None for any other file, and for .npz."""
    head, name = request.data.read(0, 262), request.name.name.lower()
    if zip_files.is_zip(head) and not request.member:
        return None if name.endswith(".npz") else _zip_members(request)
    is_tar = head[257:] == b"ustar" or name.endswith((".tar", ".sigmf", ".zip"))
    return _tar_members(request, request.data) if is_tar else None


def only_member(request: Request, members: Members) -> Request:
    """Return the request for the member that --variable names, or the only one that can be IQ."""
    names = [name for name in members if not _NOT_SAMPLES.search(name)]
    named = [name for name in names if request.variable in (name, posixpath.basename(name))]
    if not names:
        raise request.refusal("the archive holds no IQ file")
    if len(named or names) > 1:
        raise request.refusal(
            f"the archive holds {len(names)} files ({quoted_names(names)}); choose one as with "
            f"{argument('variable', max(names, key=lambda name: members[name][0]))}"
        )
    name = (named or names)[0]
    data = members[name][1]()
    if request.path.suffix.lower() == ".coco":  # URH's floats, under a temporary file's name.
        name = "samples.complex"
    return replace(request, member=(name, data), variable=None if named else request.variable)


def account_for(request: Request, members: Members, *used: str) -> None:
    """Warn of other members that could hold samples."""
    others = [
        name
        for name, (size, _) in members.items()
        if name not in used and size >= 4096 and not _NOT_SAMPLES.search(name)
    ]
    if others and not request.variable:
        request.warn(f"{shown(used[-1])} is read, and not {quoted_names(others)}")


def leaves_folder(name: str) -> bool:
    """Say whether a relative name could lead out of its folder, on any system."""
    parts = PureWindowsPath(name)
    return bool(parts.anchor) or ".." in parts.parts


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
                if number >= MAX_MEMBERS:
                    raise too_many_members(request.path)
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
            f"it is not a whole archive ({str(error)[:80]}); copy it again"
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
