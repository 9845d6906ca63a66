"""Options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from testbed.errors import InputError
from testbed.text import parse_quantity


class _Quantity(click.ParamType):  # type: ignore[type-arg]  # Only the newest click's is generic.
    """A number that may carry a multiple and a unit: 7.68M, "2.4 GHz"."""

    name = "number"

    def __init__(self, *, whole: bool = False) -> None:
        self.whole = whole

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = parse_quantity(value, param.name if param else None)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if self.whole and not number.is_integer():
            self.fail(f"{value!r} is not a whole number", param, ctx)
        return int(number) if self.whole else number


QUANTITY = _Quantity()
WHOLE_NUMBER = _Quantity(whole=True)

_READING = {
    "format": click.option(
        "--format",
        metavar="TYPE",
        help="Sample type of a headerless file: cf32_le, ci16_le, ci8, cu8, ...",
    ),
    "rate_hz": click.option(
        "--rate",
        "rate_hz",
        type=QUANTITY,
        metavar="HZ",
        help="Sample rate of a file that does not state it, such as 7.68M.",
    ),
    "channel": click.option(
        "--channel",
        type=click.IntRange(min=0),
        metavar="N",
        help="Which of a file's several channels to read, counted from 0.",
    ),
    "variable": click.option(
        "--variable",
        metavar="NAME[,NAME]",
        help="The array, or the I and Q arrays or columns, in a MAT, .npz or text file.",
    ),
    "full_scale": click.option(
        "--full-scale",
        type=QUANTITY,
        metavar="VALUE",
        help="The stored value at which the converter clips, such as 2048 for a Pluto.",
    ),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that say how to read IQ files.

    The command gets them as one argument, `reading`, for `open_recording(path, **reading)`.
    """

    @functools.wraps(command)
    def gathered(*arguments: Any, **options: Any) -> Any:
        reading = {name: options.pop(name) for name in _READING}
        return command(*arguments, reading=reading, **options)

    result: Callable[..., Any] = gathered
    for option in reversed(_READING.values()):
        result = option(result)
    return result
