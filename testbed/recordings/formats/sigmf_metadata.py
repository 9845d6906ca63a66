"""SigMF metadata as people and programs write it. What is harmless to samples is only warned of."""

import difflib
from dataclasses import dataclass
from typing import Any

from testbed.errors import InputError
from testbed.recordings.formats.request import Request
from testbed.text import parse_quantity, shown

EXTENSION = "testbed"
FORMAT_VERSION = 1
LABELS = ("author", "description", "hw", "license")

# The keys that change how samples are read. A slip in one of these must not pass unnoticed.
_GLOBAL_KEYS = (
    *("datatype", "sample_rate", "num_channels", "offset"),
    *("sha512", "dataset", "trailing_bytes"),
)
_CAPTURE_KEYS = ("sample_start", "header_bytes", "global_index", "frequency")
_OTHER_KEYS = (*LABELS, "version", "datetime", "data_doi", "meta_doi", "metadata_only", "length")


@dataclass(frozen=True)
class CaptureSegment:
    """One segment. `start` counts from the first sample of the data file."""

    start: int
    header_bytes: int
    global_index: int | None
    frequency_hz: float | None
    follows_gap: bool


@dataclass(frozen=True)
class Metadata:
    """Core keys in lower case without "core:", our extension's keys, and the captures in order."""

    core: dict[str, Any]
    notes: dict[str, Any]
    captures: list[CaptureSegment]


def parse_metadata(request: Request, document: Any) -> Metadata:
    """Check a parsed .sigmf-meta file."""
    top = _table(request, document, "the metadata", ())
    if "global" not in top:
        raise request.refusal('this is not SigMF metadata, as it has no "global" object')
    core = _table(request, top["global"], "global", _GLOBAL_KEYS)
    if "version" not in core:
        request.warn("the metadata has no core:version")
    _check_extensions(request, core.get("extensions"))
    entries = top.get("captures")
    if entries is None:
        if near := difflib.get_close_matches("captures", list(top), 1, 0.8):
            raise request.refusal(f'{shown(near[0])} should be spelt "captures"')
        request.warn("the metadata has no list of captures")
    entries = [entries] if isinstance(entries, dict) else entries or []
    if not isinstance(entries, list):
        raise request.refusal(f"captures should be a list, not {shown(entries)}")
    tables = [_table(request, entry, "a capture", _CAPTURE_KEYS) for entry in entries]
    if misplaced := set(core) & {"header_bytes"}:
        raise request.refusal(f"core:{misplaced.pop()} belongs in a capture; move it there")
    for key in ("sample_rate", "datatype", "num_channels", "trailing_bytes"):
        # Early versions of SigMF had the rate in the captures.
        for value in (table[key] for table in tables if key in table):
            if core.setdefault(key, value) != value:
                raise request.refusal(f"core:{key} changes within the recording; split it there")
            request.warn(f"core:{key} stands in a capture, but belongs in global")
    if tables and "datetime" in tables[0]:
        core["datetime"] = tables[0]["datetime"]
    captures = _captures(request, tables, count_of(request, core, "offset") or 0)
    return Metadata(core, _notes(request, top["global"]), captures)


def count_of(request: Request, table: dict[str, Any], key: str) -> int | None:
    """Return a key that must be a whole number from 0, or None if it is absent."""
    if (value := table.get(key)) is None:
        return None
    try:
        number = value if type(value) is int else parse_quantity(value)
    except InputError:
        number = -1
    if not 0 <= number < 2**64 or number != int(number):
        raise request.refusal(f"core:{key} should be a whole number from 0, not {shown(value)}")
    return int(number)


def _table(request: Request, value: Any, name: str, used: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise request.refusal(f"{name} should be a JSON object, not {shown(value)}")
    table: dict[str, Any] = {}
    for key, item in value.items():
        plain = key.strip().lower().removeprefix("core:")
        if item is None or item == "":
            continue
        if table.setdefault(plain, item) is not item and table[plain] != item:
            raise request.refusal(f"{shown(key)} is given twice in {name}; delete one")
        if plain in used and key != f"core:{plain}":
            request.warn(f"{shown(key)} is read as core:{plain}")
        known = plain in _GLOBAL_KEYS + _CAPTURE_KEYS + _OTHER_KEYS
        if not known and ":" not in plain and len(request.warnings) < 50:
            _check_spelling(request, key, plain, used)
    return table


def _check_spelling(request: Request, key: str, plain: str, used: tuple[str, ...]) -> None:
    if near := difflib.get_close_matches(plain[:50], used, 1, 0.85):
        raise request.refusal(f"{shown(key)} is not a SigMF key; did you mean core:{near[0]}?")


def _check_extensions(request: Request, extensions: Any) -> None:
    for extension in extensions[:50] if isinstance(extensions, list) else ():
        needed = isinstance(extension, dict) and extension.get("optional") is False
        if needed and extension.get("name") != EXTENSION:
            request.warn(
                f"the metadata calls its extension {shown(extension.get('name'))} essential, "
                "and that extension is not read"
            )


def _notes(request: Request, table: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{EXTENSION}:"
    notes = {key[len(prefix) :]: table[key] for key in table if key.lower().startswith(prefix)}
    version = notes.get("format_version", FORMAT_VERSION)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise request.refusal(
            f"its format version is {shown(version)}, and this release reads up to "
            f"{FORMAT_VERSION}; install a newer ofdm-testbed"
        )
    impairments = notes.get("impairments", [])
    if not isinstance(impairments, list) or not all(isinstance(s, str) for s in impairments):
        raise request.refusal(f"{prefix}impairments should be a list of sentences")
    return notes


def _captures(request: Request, tables: list[dict[str, Any]], offset: int) -> list[CaptureSegment]:
    captures: list[CaptureSegment] = []
    following: int | None = offset
    for table in tables:
        start = count_of(request, table, "sample_start")
        if start is None:
            request.warn("a capture has no core:sample_start, which SigMF requires")
            start = following
        if start is None:
            if table.keys() & {"header_bytes", "global_index"}:
                raise request.refusal("a later capture has no core:sample_start; add it")
            continue
        index = count_of(request, table, "global_index")
        if not captures:
            index = max(start, offset) if index is None else index
            offset = 0 if start < offset else offset  # Some count from the start of their file.
        # SDRangel gives each capture's length instead of its start.
        length = table.get("length")
        following = start + length if type(length) is int and length > 0 else None
        captures.append(
            CaptureSegment(
                start - offset,
                count_of(request, table, "header_bytes") or 0,
                index,
                _frequency(request, table.get("frequency")),
                table.get(f"{EXTENSION}:gap") is True,
            )
        )
    ordered = sorted(captures, key=lambda capture: capture.start)
    if ordered != captures:
        request.warn("the captures are not in the order of their core:sample_start")
    if ordered and ordered[0].start < 0:
        raise request.refusal("a capture's core:sample_start lies before core:offset")
    return ordered


def _frequency(request: Request, value: Any) -> float | None:
    try:
        return None if value is None else parse_quantity(value, "frequency_hz")
    except InputError:
        request.warn("core:frequency is not a number, and is ignored")
        return None
