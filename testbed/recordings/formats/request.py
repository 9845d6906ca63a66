"""What a format's reader is asked for, and the steps that the readers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from testbed.errors import InputError, argument
from testbed.recordings.datatypes import Datatype
from testbed.recordings.recording import Recording, checked_rate
from testbed.recordings.sources import Interleaved, Stored
from testbed.recordings.storage import Bytes, file_bytes
from testbed.text import shown

MAX_CHANNELS = 1024
MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Request:
    """A file and the user's options. Readers add to `warnings` as they go."""

    path: Path
    datatype: Datatype | None = None
    rate_hz: float | None = None
    channel: int | None = None
    variable: str | None = None
    warnings: list[str] = field(default_factory=list)
    masks: bool = False  # whether arrays of truth values count as numeric
    skip_bytes: int | None = None
    iq_order: str | None = None
    join: str | None = None
    member: tuple[str, Bytes] | None = None  # the name and bytes of what an archive holds
    used: set[str] = field(default_factory=set)

    @property
    def data(self) -> Bytes:
        """The bytes to read: the file's, or those that were packed in it."""
        return self.member[1] if self.member else file_bytes(self.path)

    @property
    def name(self) -> Path:
        """The name of `data`."""
        return Path(self.member[0]) if self.member else self.path

    def use(self, option: str) -> Any:
        """Return an option that few files need, and note that this one does."""
        self.used.add(option)
        return getattr(self, option)

    def warn(self, text: str) -> None:
        """Note something that the user should know, once."""
        if text not in self.warnings:
            self.warnings.append(text)

    def refusal(self, text: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.path}: {text}")

    def stated_rate(self, value: object) -> float | None:
        """Return the rate that the file states, unless it cannot be one."""
        try:
            return checked_rate(value)
        except InputError:
            self.warn(f"the file gives {shown(value)} as its sample rate, which is ignored")
            return None

    def chosen_channel(self, count: int, about: str = "") -> int:
        """Return which of `count` channels to read. `about` ends the warning, if one is due."""
        if not 1 <= count <= MAX_CHANNELS:
            raise self.refusal(f"it claims {count} channels; the limit is 1 to {MAX_CHANNELS}")
        if self.channel is None and count > 1:
            self.warn(
                f"channel 0 of {count} is read; choose another with {argument('channel')}{about}"
            )
        if not 0 <= (self.channel or 0) < count:
            raise self.refusal(
                f"there is no channel {self.channel}; {argument('channel')} is 0 to {count - 1}"
            )
        return self.channel or 0

    def rows(self, data: Bytes, datatype: Datatype, channels: int = 1) -> Interleaved:
        """Return the chosen one of the interleaved channels that fill `data`."""
        column = self.chosen_channel(channels) * datatype.parts
        count = self.whole_rows(data.size, channels * datatype.size_bytes)
        return Interleaved(data, datatype, count, channels * datatype.parts, column)

    def whole_rows(self, size_bytes: int, row_bytes: int) -> int:
        """Return how many whole samples `size_bytes` holds."""
        count, spare = divmod(size_bytes, row_bytes)
        if spare:
            self.warn(f"the last sample is incomplete ({spare} of {row_bytes} bytes) and left out")
        return count

    def claimed(self, data: Bytes, size_bytes: int) -> Bytes:
        """Return the first `size_bytes`, which a header claims, and account for the others."""
        if not 0 <= size_bytes <= data.size:
            self.warn(
                f"it is cut short: its header claims {size_bytes:,} bytes of samples, and "
                f"{data.size:,} follow"
            )
            return data
        self.leave_out(data.part(size_bytes, data.size), "after the samples that its header counts")
        return data.part(0, size_bytes)

    def leave_out(self, data: Bytes, where: str) -> None:
        """Warn of bytes that are not read, unless they are only padding."""
        if data.size > 1 << 20 or data.read(0, data.size).strip(b"\x00 \r\n"):
            self.warn(f"{data.size:,} bytes {where} are left out")

    def recording(self, source: Stored, container: str, **facts: Any) -> Recording:
        """Return the recording that a reader has found."""
        return Recording(
            source, self.path, container=container, datatype=source.datatype.name, **facts
        )


def as_pairs(datatype: Datatype) -> Datatype:
    """Return the complex type whose I and Q are of a real type."""
    return replace(datatype, is_complex=True)


def quoted_names(names: Sequence[str]) -> str:
    """Quote a few of a file's names for a message."""
    return ", ".join(map(shown, names[:8])) + (", ..." if len(names) > 8 else "")


def too_many_members(path: Path) -> InputError:
    """Return the error for an archive or a MAT file with absurdly many entries."""
    return InputError(f"{path} holds more than the limit of {MAX_MEMBERS:,} entries")
