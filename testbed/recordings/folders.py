"""The recordings in a folder."""

import os
import re
from pathlib import Path

from testbed.errors import InputError
from testbed.files import draft_of
from testbed.recordings.formats import (
    archives,
    bare,
    digital_rf,
    sigmf_archive,
    sigmf_pair,
    text_columns,
)
from testbed.recordings.readers import HEADED_SUFFIXES
from testbed.text import open_input
from testbed.text.decoding import text_stream

_BINARY_SUFFIXES = (
    *HEADED_SUFFIXES,
    *sigmf_archive.SUFFIXES,
    *(sigmf_pair.META, ".bin", ".dat", ".iq", ".meta", ".raw", ".iq.tar", ".coco"),
)


def find_recordings(folder: str | Path) -> list[Path]:
    """List the IQ files in a folder and below it, each recording once, in order of name.

    Damaged recordings are listed too, so that a batch reports them. Hidden files are not.
    """

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    found: list[Path] = []
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        paths = (Path(root, name) for name in names if not name.startswith("."))
        found += filter(_is_recording, paths)
    return sorted(found, key=_natural_order)


def recordings_at(path: Path) -> list[Path]:
    """Return a file by itself, or a folder's recordings."""
    if found := find_recordings(path) if path.is_dir() else [path]:
        return found
    raise InputError(f"{path} holds no IQ file of a known kind. Name the files themselves.")


def _is_recording(path: Path) -> bool:
    if sigmf_pair.metadata_of(path) not in (None, path):
        return False
    if path.suffix.lower() == sigmf_pair.DATA:
        return not os.path.lexists(draft_of(path.with_suffix(sigmf_pair.META)))
    if channel := digital_rf.channel_of(path):
        return channel == path.absolute()
    if path.suffix.lower() in archives.SUFFIXES and bare.named_datatype(Path(path.stem)):
        return True
    if path.suffix.lower() in text_columns.SUFFIXES:
        return _is_mostly_numbers(path)
    return (
        path.name.lower().endswith(_BINARY_SUFFIXES)
        or bare.named_datatype(path) is not None
        or os.path.lexists(f"{path}.hdr")
    )


def _is_mostly_numbers(path: Path) -> bool:
    """Tell samples from notes, short tables, and results, whose rows hold words."""
    try:
        with open_input(path) as file, text_stream(file) as stream:
            lines = [line for line in stream.read(1 << 14).split("\n") if line.strip()]
    except InputError:
        return True
    numeric = [
        line for line in lines if re.search(r"\d", line) and not re.search(r"[^\W\d_]{3}", line)
    ]
    return len(numeric) > max(len(lines) / 2, 100) or any(len(line) > 4096 for line in numeric)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Put run2 before run10."""
    parts = re.split(r"([0-9]+)", path.as_posix())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(path)
