"""From a user's file to text, whatever saved it."""

import codecs
import io
import re
import stat
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError

MAX_TEXT_BYTES = 4 << 20

# What stands in decoded text for a byte that is not UTF-8.
UNDECODED = re.compile("[\udc80-\udcff]")

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shown(value: object, width: int = 60) -> str:
    """Quote a user's value for a message: short, and with no control characters.

    >>> shown("7.68 MHz")
    "'7.68 MHz'"
    """
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a huge value"
    return text if len(text) <= width else text[: width - 3] + "..."


def open_input(path: str | Path) -> BinaryIO:
    """Open a regular file for reading, or say why it cannot be read."""
    path = Path(path)
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{shown(str(path))} cannot be the name of a file") from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{path} is a folder; name a file")
    raise InputError(f"{path} is a pipe or a device; save its contents to a file first")


def encoding_of(head: bytes) -> str:
    """Name the encoding of a file that starts with `head`. Unmarked UTF-16 shows by its zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > len(head[:512]) / 4 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def text_stream(file: BinaryIO) -> io.TextIOWrapper:
    """Wrap `file` as text with "\\n" line ends. Bytes that are not UTF-8 match `UNDECODED`."""
    encoding = encoding_of(file.read(512))
    file.seek(0)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(file, encoding, errors)


def decode(data: bytes, source: object) -> str:
    """Decode a whole file, leaving bytes that are not UTF-8 for the caller to judge."""
    # Editors add a second mark, DOS a Ctrl-Z, and an interrupted write zeros.
    text = text_stream(io.BytesIO(data)).read().lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{source} is a binary file, where text is needed")
    return text


def read_bounded(path: str | Path, limit_bytes: int) -> bytes:
    """Return a file's bytes, unless there are more than `limit_bytes`."""
    with open_input(path) as file:
        if file.seek(0, io.SEEK_END) > limit_bytes:
            raise InputError(
                f"{path} is larger than the limit of {limit_bytes >> 20} MiB for this kind of "
                "file; check that it is the file you meant"
            )
        file.seek(0)
        return file.read()


def not_unicode(source: object, line: int) -> InputError:
    """Return the error for a legacy code page. Which one it is cannot be known."""
    return InputError(f"{source}, line {line}: the text is not UTF-8; save the file as UTF-8")


def read_text(path: str | Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with or without a mark, and with any line ends."""
    text = decode(read_bounded(path, limit_bytes), path)
    if found := UNDECODED.search(text):
        raise not_unicode(path, text.count("\n", 0, found.start()) + 1)
    return text
