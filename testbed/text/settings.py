"""Checking settings files against pydantic models, with messages that point at the slip."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from testbed.errors import InputError
from testbed.text.decoding import decode, read_bounded, shown
from testbed.text.documents import MAX_TOML_BYTES
from testbed.text.quantities import parse_quantity

Model = TypeVar("Model", bound=BaseModel)
KeyPath = tuple[str | int, ...]

_PROBLEMS_SHOWN = 8


def _quantity(value: Any, info: ValidationInfo) -> float:
    return parse_quantity(value, info.field_name)


def whole_number(value: Any, info: ValidationInfo) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,40}\s*", value):
        return int(value)
    if isinstance(value, int) and not isinstance(value, bool) and value.bit_length() <= 256:
        return value
    number = parse_quantity(value, info.field_name)
    if not number.is_integer():
        raise InputError(f"{shown(value)} is not a whole number")
    return int(number)


Quantity = Annotated[float, BeforeValidator(_quantity)]
WholeNumber = Annotated[int, BeforeValidator(whole_number)]


class Settings(BaseModel):
    """A table of settings. Keys, and values chosen from a `Literal`, may be in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def key_types(cls) -> dict[str, Any]:
        """Return each key that the table takes, with its annotation."""
        return _declared(cls)

    @model_validator(mode="before")
    @classmethod
    def _fold_spelling(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = _fields(cls)
        names = {_folded(name): name for name in fields}
        result: dict[Any, Any] = {}
        for key, value in data.items():
            name = names.get(_folded(key), key)
            if name in result:
                raise InputError(f"{name} is given twice, in different spellings; delete one")
            result[name] = _chosen(value, fields[name]) if name in fields else value
        return result


def validate(model: type[Model], data: Any, source: object) -> Model:
    """Check `data` against `model`. `source` names it in messages; a `Path` adds line numbers."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)
    # A misspelt key is also a missing one, and the misspelling is the news.
    details.sort(key=lambda detail: detail["type"] != "extra_forbidden")
    problems: dict[KeyPath, str] = {}
    for detail in details[:100]:
        place = _place(data, detail["loc"], missing=detail["type"] == "missing")
        problems.setdefault(place, _problem(model, place, detail))
    lines = [
        f"{source}{_line(source, place)}: {_dotted(place)}{problem}"
        for place, problem in problems.items()
        # Where a value may be of several types, the deepest complaint is about the one meant.
        if not place or not any(other[: len(place)] == place != other for other in problems)
    ]
    raise InputError("\n".join(lines[:_PROBLEMS_SHOWN]))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or all of them.

    >>> suggestion("fft_sise", ["fft_size", "modulation"])
    'did you mean fft_size?'
    """
    choices, word = list(choices), _folded(word)[:100]
    near = [choice for choice in choices if choice.startswith(f"{word}_")]
    if len(near) != 1:
        near = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {near[0]}?" if near else f"choose from {', '.join(choices)}"


def _folded(key: object) -> str:
    return re.sub(r"[-\s]", "_", str(key).strip().lower())


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return model.key_types() if issubclass(model, Settings) else _declared(model)


def _declared(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield an annotation and all those inside it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _words(annotation: Any) -> list[str]:
    literals = [part for part in _parts(annotation) if get_origin(part) is Literal]
    return [word for part in literals for word in get_args(part) if isinstance(word, str)]


def _chosen(value: Any, annotation: Any) -> Any:
    """Spell `value` as the annotation's `Literal` does: "16-QAM" becomes "16qam"."""
    words = {_folded(word).replace("_", ""): word for word in _words(annotation)}

    def spelt(item: Any) -> Any:
        return words.get(_folded(item).replace("_", ""), item) if isinstance(item, str) else item

    if not words:
        return value
    return [spelt(item) for item in value] if isinstance(value, list) else spelt(value)


def _place(data: Any, location: KeyPath, *, missing: bool) -> KeyPath:
    """Keep the steps of pydantic's location that are in the data, not the names of types."""
    place: list[str | int] = []
    for step in location[:-1] if missing else location:
        if isinstance(data, Mapping):
            keys = [key for key in data if _folded(key) == _folded(step)]
            if keys:
                place.append(step)
                data = data[keys[0]]
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            place.append(step)
            data = data[step]
    return (*place, *location[-1:]) if missing else tuple(place)


def _keys_beside(model: type[BaseModel], place: KeyPath) -> list[str]:
    """Return the keys allowed in the table that holds `place`."""
    models = [model]
    for step in place[:-1]:
        inner = [part for outer in models for part in _parts(_fields(outer).get(str(step)))]
        models = [part for part in inner if hasattr(part, "model_fields")] or models
    return list(dict.fromkeys(key for inner in models for key in _fields(inner)))


def _problem(model: type[BaseModel], place: KeyPath, detail: Mapping[str, Any]) -> str:
    kind, value = detail["type"], shown(detail["input"])
    if kind == "extra_forbidden":
        key = str(detail["loc"][-1])
        return f"unknown key; {suggestion(key, _keys_beside(model, place))}"
    if kind == "missing":
        return "this key is needed"
    if kind in ("value_error", "assertion_error"):
        return str(detail["ctx"]["error"])
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table of keys, not {value}"
    if kind in ("list_type", "tuple_type"):
        return f"should be a list in square brackets, not {value}"
    if kind in ("too_long", "too_short"):
        return str(detail["msg"]).replace("Tuple", "List").replace(" after validation", "").lower()
    return f"{detail['msg'].removeprefix('Input ')}, not {value}"


def _dotted(place: KeyPath) -> str:
    steps = [
        f"[{step}]" if isinstance(step, int) else f".{step if step.isidentifier() else shown(step)}"
        for step in place
    ]
    return f"{''.join(steps).lstrip('.')}: " if place else ""


def _line(source: object, place: KeyPath) -> str:
    """Return ", line N" if `source` is a TOML file in which one line sets the key at `place`."""
    if not isinstance(source, Path):
        return ""
    try:
        text = decode(read_bounded(source, MAX_TOML_BYTES), source)
    except InputError:
        return ""
    wanted = [_folded(step) for step in place if isinstance(step, str)]
    table: list[str] = []
    numbers = []
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.match(r"\s*+(\[*+)([\w. -]++)[=\]]", line):
            keys = [_folded(key) for key in found[2].split(".")]
            if found[1]:
                table, keys = keys, []
            if table + keys == wanted:
                numbers.append(number)
    return f", line {numbers[0]}" if len(numbers) == 1 else ""
