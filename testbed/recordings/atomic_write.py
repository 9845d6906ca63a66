"""Putting a recording's two files in place, so that no failure leaves half of one.

Both are written as hidden drafts and then renamed, the metadata last. A process killed between
the two renames leaves a data file; the next writer knows it for a leftover, and not a user's
file, because the draft of the metadata is still there and holds its checksum.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError
from testbed.files import draft_of, holding_draft, sync
from testbed.recordings.checksums import checksum
from testbed.recordings.formats.sigmf_pair import DATA
from testbed.recordings.storage import file_bytes


def publish(meta: Path, write: Callable[[BinaryIO], bytes]) -> None:
    """Make a recording: `write` fills the data file, and returns the metadata's bytes."""
    data = meta.with_suffix(DATA)
    _check_free(meta)
    meta.parent.mkdir(parents=True, exist_ok=True)
    with holding_draft(draft_of(meta), f"another process is writing {meta}; choose another name"):
        try:
            _remove_leftover(meta, data)
            _check_free(meta, data)
            draft_of(data).unlink(missing_ok=True)
            with draft_of(data).open("xb") as file:
                document = write(file)
                sync(file)
            with draft_of(meta).open("wb") as file:
                file.write(document)
                sync(file)
            _check_free(meta, data)
            try:
                draft_of(data).rename(data)
                draft_of(meta).rename(meta)
            except BaseException:
                if not os.path.lexists(draft_of(data)) and not os.path.lexists(meta):
                    data.unlink()
                raise
        except BaseException:
            for draft in (draft_of(data), draft_of(meta)):
                with suppress(OSError):
                    draft.unlink()
            raise
    with suppress(OSError):  # Not every system can sync a folder.
        descriptor = os.open(meta.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _check_free(*paths: Path) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise InputError(
                f"{path} already exists, and a recording is never overwritten; choose another name"
            )


def _remove_leftover(meta: Path, data: Path) -> None:
    if os.path.lexists(meta) or not data.is_file() or not draft_of(meta).is_file():
        return
    draft = draft_of(meta).read_bytes()
    if draft and checksum(file_bytes(data)).encode() in draft:
        data.unlink()
