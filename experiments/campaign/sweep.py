"""The [sweep] table: which settings vary, and over what values."""

import math
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from analysis.campaigns.folder import MAX_POINTS, Value
from testbed.errors import InputError
from testbed.text import Quantity, Settings, WholeNumber, parse_quantity, shown, suggestion
from testbed.waveform.settings import Modulation

_RANGE_KEYS = ("from", "to", "step")


def _listed(value: Any, info: ValidationInfo) -> Any:
    """Accept one value, a list, or a range such as {from = 10, to = 30, step = 5}."""
    if not isinstance(value, Mapping):
        return value if isinstance(value, list) else [value]
    given = {str(key).lower(): item for key, item in value.items()}
    if unknown := [key for key in given if key not in _RANGE_KEYS]:
        raise InputError(
            f"a range has no {shown(unknown[0])}; {suggestion(unknown[0], _RANGE_KEYS)}"
        )
    if len(given) != len(value) or len(given) != len(_RANGE_KEYS):
        raise InputError("write a range as { from = 10, to = 30, step = 5 }")
    # In decimal, so that steps of 0.1 give the values that a person would type.
    first, last, step = (
        Decimal(repr(parse_quantity(given[key], info.field_name))) for key in _RANGE_KEYS
    )
    if step == 0 or (step < 0 and last > first):
        raise InputError(f"a step of {float(step):g} never leads to {float(last):g}")
    if (steps := abs((last - first) / step)) >= MAX_POINTS:
        raise InputError(f"this range has more than the limit of {MAX_POINTS:,} points")
    step = step.copy_sign(last - first)
    return [float(first + number * step) for number in range(int(steps) + 1)]


def _each_once(values: list[Any]) -> list[Any]:
    if not values:
        raise InputError("the list is empty; give at least one value, or delete the key")
    if twice := [value for value, times in Counter(values).items() if times > 1]:
        raise InputError(f"{shown(twice[0])} is listed twice; to measure for longer, change [stop]")
    return values


def _text(value: Any) -> Any:
    return value if isinstance(value, bool | Mapping | list) else str(value).strip()


_AXIS = BeforeValidator(_listed), AfterValidator(_each_once)
_Numbers = Annotated[list[Quantity], *_AXIS]
_Sizes = Annotated[list[Annotated[Quantity, Field(ge=0)]], *_AXIS]
_Counts = Annotated[list[WholeNumber], *_AXIS]
_Texts = Annotated[list[Annotated[str, BeforeValidator(_text), Field(min_length=1)]], *_AXIS]


class Sweep(Settings):
    """Every combination is a point. The keys stand here from the slowest to the fastest.

    That order troubles a person least often, and then retunes the radios least often.
    """

    manual: _Texts | None = None
    attenuation_db: _Sizes | None = None
    carrier_hz: _Numbers | None = None
    modulation: Annotated[list[Modulation], *_AXIS] | None = None
    pilot_count: _Counts | None = None
    pilot_spacing: _Counts | None = None
    ptrs_frequency_density: _Counts | None = None
    ptrs_time_density: _Counts | None = None
    oscillator: _Texts | None = None
    linewidth_hz: _Sizes | None = None
    fm_deviation_hz: _Sizes | None = None
    rx_gain_db: _Numbers | None = None
    tx_gain_db: _Numbers | None = None
    snr_db: _Numbers | None = None

    @property
    def axes(self) -> dict[str, list[Value]]:
        """The values of each key that is given."""
        return {axis: values for axis, values in self if values is not None}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for rivals in (("pilot_count", "pilot_spacing"), ("oscillator", "linewidth_hz")):
            if all(key in self.axes for key in rivals):
                raise InputError(f"{' and '.join(rivals)} set the same thing; keep one of them")
        if (count := math.prod(map(len, self.axes.values()))) > MAX_POINTS:
            raise InputError(
                f"this makes {count:,} points, and the limit is {MAX_POINTS:,}; use fewer values"
            )
        return self
