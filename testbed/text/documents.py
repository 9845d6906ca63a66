"""TOML and JSON files, with limits, and with advice on the usual slips."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.text.decoding import UNDECODED, decode, not_unicode, read_bounded, shown

MAX_TOML_BYTES = 1 << 20
MAX_JSON_BYTES = 16 << 20
MAX_JSON_VALUES = 2_000_000
MAX_NESTING = 32

# tomllib's time and memory grow with the square of a dotted key's length.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_NESTING}}}")

# TOML wants quotes round 7.68M, and people leave them out. Strings and comments are stepped over.
_BARE_QUANTITY = re.compile(
    r"""(?:"{3}(?:\\.|[^\\])*?(?:"{3}|\Z)|'{3}.*?(?:'{3}|\Z)"""
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|\#[^\n]*+)"""
    r"|(?<![\w.:+-])(?P<quantity>[-+]?\d++(?:\.\d++)?[ ]?(?:[kmg]?(?:hz|s/s|sps)|[kmg]|db|ppm))"
    r"(?=[ \t]*+(?:[,\]}\#\n]|\Z))",
    re.IGNORECASE | re.DOTALL,
)

_SLIPS = (
    ("[\ufffd\udc80-\udcff]", "save the file as UTF-8"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes, not curly ones"),
    (r"[\u00a0\u202f\u200b\u3000]", "it holds a no-break or invisible space; type a plain one"),
    (r"[\u2212\u2013]", "type the minus sign as a plain hyphen"),
    (r'"[^"]*\\', "write a path with forward slashes, or in single quotes"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma, and no thousands separators"),
    (r"[=:]\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"[=:,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on each side of its point"),
    (
        r"[=:,\[]\s*[-+]?[\d.]+ ?(?![eE][-+]?\d)[A-Za-z]",
        'put a value that has a unit or letters in quotes, as in "7.68 MHz"',
    ),
    (r"=\s*(?!true|false)[A-Za-z]", "put text in quotes"),
    (r"^\s*(;|//)", "in TOML a comment starts with #, and JSON has none"),
    (r"^[}\]],?$", "look for a comma too many or too few before it"),
)


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read a TOML file. A legacy code page does no harm while it is only in comments."""
    text = decode(read_bounded(path, MAX_TOML_BYTES), path)
    if _DEEP_KEY.search(text):
        raise _too_deep(path)
    try:
        document = tomllib.loads(_BARE_QUANTITY.sub(_quoted, text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        line = int(place[1]) if place else text.rstrip().count("\n") + 1
        raise _syntax_error(path, "TOML", text, line, str(error).split(" (at ")[0]) from None
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits") from None
    for string in _strings(document, path):
        if found := UNDECODED.search(string):
            position = text.find(string) if string in text else text.find(found[0])
            raise not_unicode(path, text.count("\n", 0, position) + 1)
    return document


def _quoted(found: re.Match[str]) -> str:
    return f'"{found[0]}"' if found["quantity"] else found[0]


def read_json(path: str | Path) -> Any:
    """Read a JSON file."""
    return parse_json(read_bounded(path, MAX_JSON_BYTES), path)


def parse_json(data: bytes, source: object) -> Any:
    """Parse the bytes of a JSON file. Bytes that are not UTF-8 become U+FFFD."""

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if result.setdefault(key, value) is not value and result[key] != value:
                raise InputError(f"{source} gives {shown(key)} two values; delete one")
        return result

    text = UNDECODED.sub("\ufffd", decode(data, source))
    if not text.strip():
        raise InputError(f"{source} is empty")
    if sum(map(text.count, ",[{")) > MAX_JSON_VALUES:
        raise InputError(f"{source} holds more than the limit of {MAX_JSON_VALUES:,} values")
    try:
        document = json.loads(text, object_pairs_hook=table, strict=False)
    except json.JSONDecodeError as error:
        raise _syntax_error(source, "JSON", text, error.lineno, error.msg) from None
    except RecursionError:
        raise _too_deep(source) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{source} holds a number with thousands of digits") from None
    _strings(document, source)
    return document


def _strings(document: Any, source: object) -> list[str]:
    """Return every key and string of a document, having checked how deep it is nested."""
    strings: list[str] = []
    level = [document]
    for _ in range(MAX_NESTING + 1):
        strings += [value for value in level if isinstance(value, str)]
        level = [child for value in level for child in _children(value)]
        if not level:
            return strings
    raise _too_deep(source)


def _children(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict):
        yield from value
    if isinstance(value, dict):
        yield from value.values()


def _too_deep(source: object) -> InputError:
    return InputError(f"{source} is nested deeper than the limit of {MAX_NESTING} levels")


def _syntax_error(source: object, kind: str, text: str, number: int, reason: str) -> InputError:
    line = text.split("\n", number)[number - 1][:200].strip(" \t")
    code = line.split("#")[0]
    advice = next((f"; {remedy}" for slip, remedy in _SLIPS if re.search(slip, code)), "")
    return InputError(f"{source}, line {number}: {shown(line)} is not {kind} ({reason}){advice}")
