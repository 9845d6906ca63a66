"""Oscillators as people write them: a line of text, a TOML table, or a file of L(f)."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.errors import InputError, blaming
from testbed.link.oscillator_tables import TableChoices, read_oscillator_table
from testbed.link.oscillators import (
    FlickerFm,
    FreeRunning,
    Locked,
    Oscillator,
    PoleZero,
    Spur,
    Sum,
    Tabulated,
)
from testbed.link.oscillators_3gpp import DEFAULT_MODEL, oscillator_3gpp
from testbed.text import Quantity, Settings, read_toml, shown, suggestion, validate

OscillatorLike = Oscillator | float | str | Path | Mapping[str, Any] | Sequence[Any]
"""What `oscillator_from_description` takes."""

_MAX_PARTS = 256
_WITH_CHOICES = re.compile(r"(.{1,4096}?)((?::\w+=(?:[^:=+]|(?<=\de)\+)+)+)")
_FORMS = (
    "a linewidth such as 300, locked:LEVEL:BANDWIDTH[:FLOOR], spur:OFFSET:LEVEL, "
    "flicker:LEVEL:OFFSET, 3gpp:CARRIER[:MODEL], or a file of L(f)"
)


class _Free(Settings):
    linewidth_hz: Quantity


class _Locked(Settings):
    level_dbc_hz: Quantity
    bandwidth_hz: Quantity
    floor_dbc_hz: Quantity | None = None


class _Table(TableChoices):
    file: str | None = None
    offsets_hz: tuple[Quantity, ...] = ()
    levels_dbc_hz: tuple[Quantity, ...] = ()


class _PoleZero(Settings):
    level_dbc_hz: Quantity
    zeros: tuple[tuple[Quantity, Quantity], ...] = ()
    poles: tuple[tuple[Quantity, Quantity], ...] = ()
    reference_hz: Quantity | None = None
    carrier_hz: Quantity | None = None


class _Tr38803(Settings):
    carrier_hz: Quantity
    model: str = DEFAULT_MODEL


class _Spur(Settings):
    offset_hz: Quantity
    level_dbc: Quantity


class _Flicker(Settings):
    level_dbc_hz: Quantity
    offset_hz: Quantity


class _Sum(Settings):
    parts: tuple[Any, ...]


_KINDS: dict[str, tuple[type[Settings], Any]] = {
    "free": (_Free, FreeRunning),
    "locked": (_Locked, Locked),
    "table": (_Table, Tabulated),
    "pole-zero": (_PoleZero, PoleZero),
    "3gpp": (_Tr38803, oscillator_3gpp),
    "spur": (_Spur, Spur),
    "flicker": (_Flicker, FlickerFm),
    "sum": (_Sum, Sum),
}
_ALIASES = {"wiener": "free", "free-running": "free", "pll": "locked"}
_INLINE = ("free", "locked", "3gpp", "spur", "flicker")


def oscillator_from_description(
    description: Any, folder: str | Path | None = None, source: str = "oscillator"
) -> Oscillator:
    """Build an oscillator from a table, a linewidth, `parse_oscillator`'s text, or a list of them.

    Files are looked for in `folder`. `source` names the description in messages.

    >>> oscillator_from_description({"kind": "free", "linewidth_hz": "1.5 kHz"})
    FreeRunning(linewidth_hz=1500.0)
    """
    if isinstance(description, Oscillator):
        return description
    if isinstance(description, str | Path):
        return parse_oscillator(str(description), folder)
    if isinstance(description, list | tuple):
        description = {"parts": description}
    elif not isinstance(description, Mapping):
        description = {"linewidth_hz": description}
    keys = {key: value for key, value in description.items() if str(key).lower() != "kind"}
    kind = _kind(description, source)
    model, build = _KINDS[kind]
    values = dict(validate(model, keys, source))
    if kind == "sum":
        if len(values["parts"]) > _MAX_PARTS:
            raise InputError(f"{source} has more than the limit of {_MAX_PARTS} parts.")
        parts = enumerate(values["parts"])
        return Sum(
            tuple(oscillator_from_description(p, folder, f"{source}[{i}]") for i, p in parts)
        )
    choices = {key: values.pop(key) for key in TableChoices.model_fields if kind == "table"}
    if (file := values.pop("file", None)) is not None:
        if any(values.values()):
            raise InputError(f"{source}: give either a file or offsets and levels, not both.")
        return read_oscillator_table(Path(folder or "", file), **choices)
    if given := [key for key, value in choices.items() if value is not None]:
        raise InputError(f"{source}: {given[0]} says how to read a file, and there is none.")
    with blaming(source):
        return build(**values)


def parse_oscillator(text: str, folder: str | Path | None = None) -> Oscillator:
    """Read an oscillator from one line. Parts joined by + are added.

    >>> parse_oscillator("locked:-85:100k + spur:50k:-40").parts[1]
    Spur(offset_hz=50000.0, level_dbc=-40.0)
    """
    text = text.strip()
    path = Path(folder or "", text)
    is_number = re.fullmatch(r"(?i)[-+]?[\d.,]+(e[-+]?\d+)? ?[kmg]?(hz)?", text)
    if not is_number and os.path.isfile(path):  # noqa: PTH113 (Path's raises on a long name)
        return _read_file(path)
    found = _WITH_CHOICES.fullmatch(text)
    if found and os.path.isfile(Path(folder or "", found[1])):  # noqa: PTH113
        choices = dict(choice.split("=", 1) for choice in found[2][1:].split(":"))
        return oscillator_from_description(
            choices | {"kind": "table", "file": found[1]}, folder, found[1]
        )
    if len(parts := re.split(r"(?<![:,])(?<!\d[eE])(?<=.)\+", text)) > 1:
        return oscillator_from_description(parts, folder)
    name, _, rest = ("free", "", text) if is_number else text.partition(":")
    kind = _ALIASES.get(name.strip().lower(), name.strip().lower())
    if kind == "none" and not rest:
        return FreeRunning(0.0)
    if kind not in _INLINE:
        raise InputError(f"{shown(text)} is neither a file nor an oscillator; give {_FORMS}.")
    keys = list(_KINDS[kind][0].model_fields)
    values = rest.split(":" if ":" in rest or kind in ("free", "3gpp") else ",")
    if len(values) > len(keys):
        raise InputError(f"{shown(text)} has too many numbers; {kind} takes {', '.join(keys)}.")
    table = dict(zip(keys, values, strict=False)) | {"kind": kind}
    return oscillator_from_description(table, folder, f"oscillator {shown(text)}")


def _read_file(path: Path) -> Oscillator:
    if path.suffix.lower() != ".toml":
        return read_oscillator_table(path)
    try:
        return oscillator_from_description(read_toml(path), path.parent, str(path))
    except RecursionError:
        raise InputError(f"{path} names itself as one of its parts; remove that part.") from None


def _kind(description: Mapping[Any, Any], source: str) -> str:
    """Return the kind that a table names, or else the one that its keys fit best."""
    folded = {re.sub(r"[-\s]", "_", str(key).lower()): value for key, value in description.items()}
    if "kind" not in folded:
        keys = {kind: set(model.model_fields) for kind, (model, _) in _KINDS.items()}
        if "file" not in folded:
            keys["table"] -= set(TableChoices.model_fields)
        return max(_KINDS, key=lambda kind: len(keys[kind] & set(folded)))
    name = re.sub(r"[_\s]", "-", str(folded["kind"]).strip().lower())
    if (kind := _ALIASES.get(name, name)) not in _KINDS:
        raise InputError(f"{source}: there is no kind {shown(name)}; {suggestion(name, _KINDS)}")
    return kind
