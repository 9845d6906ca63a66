"""A folder in which long work resumes: a campaign's, or that of `reproduce`.

Its manifest is a JSON file that says what is being done there. One run holds the folder at a time,
and only a run with the same manifest may go on in it.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from testbed.errors import InputError, argument
from testbed.files import holding, write_whole
from testbed.text import read_json, shown


def refusal(problem: str, remedy: str = "Give", argument_name: str = "out") -> InputError:
    """Return the error for a folder that cannot be used."""
    return InputError(f"{problem}. {remedy} {argument(argument_name)} another folder.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and keep other runs out."""
    taken = refusal(f"another run is at work in {folder}", "Wait for it to end, or give")
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(folder / ".lock", str(taken)))
        except (FileExistsError, NotADirectoryError):
            raise refusal(f"{folder} is a file, not a folder") from None
        except PermissionError:
            raise refusal(f"{folder} cannot be written to") from None
        yield


def write_json(path: Path, value: Any, indent: int | None = None) -> None:
    """Write `value` as strict JSON, in one step."""
    write_whole(path, json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n")


def read_manifest(path: Path, version: int) -> dict[str, Any]:
    """Return a manifest of this format version."""
    stored = read_json(path)
    found = stored.get("format_version") if isinstance(stored, dict) else None
    if found != version:
        raise InputError(
            f"{path} has format version {shown(found)}, and this release reads version "
            f"{version}. If the file is whole, upgrade ofdm-testbed."
        )
    return stored


def check_unused(folder: Path, patterns: Iterable[str], kind: str) -> None:
    """Refuse a folder without a manifest, if it holds names that the work would write."""
    if taken := [entry.name for pattern in patterns for entry in sorted(folder.glob(pattern))]:
        raise refusal(f"{folder} already holds {taken[0]}, and is not a {kind}'s folder")


def check_same(folder: Path, before: dict[str, Any], now: dict[str, Any], kind: str) -> None:
    """Refuse to resume work whose manifest has changed, and say how it has."""
    if changes := _differences(before, now):
        problem = f"{folder} holds a different {kind}: {'; '.join(changes[:4])}"
        raise refusal(problem, "Undo the change to resume it, or give")


def _differences(before: Any, now: Any, place: str = "") -> list[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        keys = before | now
        return [d for k in keys for d in _differences(before.get(k), now.get(k), f"{place}{k}.")]
    if before == now:
        return []
    key = place.removeprefix("bench.").replace("waveform.settings.", "waveform.").rstrip(".")
    was, becomes = ("not given" if value is None else shown(value) for value in (before, now))
    return [f"{key} was {was} and is now {becomes}"]
