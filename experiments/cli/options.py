"""Options that several commands share."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import click

from testbed.errors import InputError
from testbed.text import parse_quantity

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def option_group(name: str, options: Mapping[str, Decorator], build: Command) -> Decorator:
    """Return a decorator that adds `options`, and passes what `build` makes of them as `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(*arguments: Any, **given: Any) -> Any:
            built = build(**{key: given.pop(key) for key in options})
            return command(*arguments, **given, **{name: built})

        result: Command = gathered
        for option in reversed(list(options.values())):
            result = option(result)
        return result

    return decorate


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
        help="The array, or the I and Q arrays or columns, in a MAT, HDF5, .npz or text file.",
    ),
    "full_scale": click.option(
        "--full-scale",
        type=QUANTITY,
        metavar="VALUE",
        help="The stored value at which the converter clips, such as 2048 for a Pluto.",
    ),
    "set_rate_hz": click.option(
        "--set-rate",
        "set_rate_hz",
        type=QUANTITY,
        metavar="HZ",
        help="Sample rate to use in place of a wrong one that the file states.",
    ),
    "skip_bytes": click.option(
        "--skip-bytes",
        type=WHOLE_NUMBER,
        metavar="N",
        help="Pass over a header of N bytes, and read the rest as bare samples.",
    ),
    "channels": click.option(
        "--channels",
        type=WHOLE_NUMBER,
        metavar="N",
        help="How many channels are interleaved in a file that does not say.",
    ),
    "iq_order": click.option(
        "--iq-order",
        metavar="iqiq|iiqq",
        help="Whether I and Q alternate in one real vector, or all of I comes first.",
    ),
    "join": click.option(
        "--join",
        metavar="rows|columns|cells",
        help="Join the successive buffers of a matrix or a cell array.",
    ),
}


# The command gets `reading`, for `open_recording(path, **reading)`.
reading_options = option_group("reading", _READING, dict)
waveform_option = click.option(
    "--waveform",
    help="A preset (bench, paper, nr, dvb-t, lte) or a TOML file. By default the recording's.",
)
