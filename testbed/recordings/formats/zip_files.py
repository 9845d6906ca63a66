"""The members of zip files, for .npz and for zipped recordings."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from testbed.errors import InputError
from testbed.recordings.formats.request import MAX_MEMBERS, too_many_members
from testbed.recordings.storage import PIECE_BYTES, Bytes, check_unpacked_size, file_bytes, unpacked

_MAX_DIRECTORY_BYTES = 4 << 20
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, EOFError),
    *(OSError, RuntimeError, ValueError, OverflowError),
)


def is_zip(head: bytes) -> bool:
    """Say whether a file begins as zip files do."""
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def members(path: Path) -> list[zipfile.ZipInfo]:
    """List the files in a zip file."""
    # zipfile reads the whole directory at once, so look first at the size that its end claims.
    data = file_bytes(path)
    tail = data.read(max(data.size - 66_000, 0), 66_000)
    end = tail.rfind(b"PK\x05\x06")
    size = tail[end + 12 : end + 16] if end >= 0 else b""
    if end >= 76 and tail[end - 76 :].startswith(b"PK\x06\x06"):
        size = tail[end - 36 : end - 28]
    if int.from_bytes(size, "little") > _MAX_DIRECTORY_BYTES:
        raise too_many_members(path)
    with _opened(path) as archive:
        found = [info for info in archive.infolist() if not info.filename.endswith("/")]
    if len(found) > MAX_MEMBERS:
        raise too_many_members(path)
    if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in found):
        raise InputError(f"{path} uses an unusual kind of compression; unpack it first")
    return found


def member_heads(path: Path, infos: list[zipfile.ZipInfo], size: int) -> Iterator[bytes]:
    """Yield the first `size` bytes of each member."""
    with _opened(path) as archive:
        for info in infos:
            with archive.open(info) as file:
                yield file.read(size)


def member_bytes(path: Path, info: zipfile.ZipInfo) -> Bytes:
    """Return a member's bytes, having verified its CRC. Uncompressed, they are read in place."""
    check_unpacked_size(path, info.file_size)
    if info.compress_type != zipfile.ZIP_STORED:
        return unpacked(path, _pieces, path.absolute(), info.filename)
    size = sum(map(len, _pieces(path, info.filename)))
    data = file_bytes(path)
    name_bytes, extra_bytes = struct.unpack("<HH", data.read(info.header_offset + 26, 4))
    return data.part(info.header_offset + 30 + name_bytes + extra_bytes, size)


def _pieces(path: Path, name: str) -> Iterator[bytes]:
    with _opened(path) as archive, archive.open(name) as file:
        yield from iter(partial(file.read, PIECE_BYTES), b"")


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, cut short or encrypted ({str(error)[:80]}); copy it again"
        ) from None
