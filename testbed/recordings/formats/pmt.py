"""As much of GNU Radio's serialised polymorphic types as its file headers use."""

import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _DICTIONARY, _TUPLE = 0, 1, 2, 6, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}


def parse_dictionary(data: bytes) -> tuple[dict[str, Any], int]:
    """Return the dictionary that `data` starts with, and its length. Damage is a ValueError."""
    fields: dict[str, Any] = {}
    position = 0
    try:
        while data[position] != _NULL:
            if data[position] not in (_DICTIONARY, _PAIR) or data[position + 1] != _PAIR:
                raise ValueError("it is not a dictionary")
            key, position = _value(data, position + 2)
            fields[str(key)], position = _value(data, position)
    except (IndexError, struct.error):
        raise ValueError("it ends too early") from None
    return fields, position + 1


def _value(data: bytes, position: int, *, nested: bool = False) -> tuple[Any, int]:
    tag, position = data[position], position + 1
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE, position
    if layout := _NUMBERS.get(tag):
        return struct.unpack_from(layout, data, position)[0], position + struct.calcsize(layout)
    if tag == _SYMBOL:
        end = position + 2 + struct.unpack_from(">H", data, position)[0]
        return data[position + 2 : end].decode("latin-1"), end
    if tag != _TUPLE or nested:
        raise ValueError(f"it holds a value of unknown kind {tag}")
    items, count = [], struct.unpack_from(">I", data, position)[0]
    position += 4
    for _ in range(count):
        item, position = _value(data, position, nested=True)
        items.append(item)
    return tuple(items), position
