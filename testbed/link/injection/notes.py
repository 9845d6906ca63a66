"""Read injections back from a recording's notes, which anyone may have edited."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from testbed.errors import InputError
from testbed.link.injection.plan import MAX_PERIOD_SAMPLES, VERSION, End, Injection
from testbed.link.injection.track import PhaseTrack
from testbed.text import Settings, shown, validate

_Hertz = Annotated[float, Field(gt=0, le=1e15)]
_Pair = tuple[_Hertz, Annotated[float, Field(ge=-400, le=400)]]


class _Stored(Settings):
    version: int
    label: str
    oscillator: dict[str, Any]
    stream: str = Field(max_length=4096)
    rate_hz: _Hertz
    linewidth_hz: float = Field(ge=0, le=1e15)
    spurs: tuple[_Pair, ...] = Field(max_length=4096)
    table: tuple[_Pair, ...] = Field(max_length=100_000)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.table)):
            raise InputError("the table's offsets must rise")
        return self


class _Sent(_Stored):
    period_samples: int = Field(ge=1, le=MAX_PERIOD_SAMPLES)
    closing_rad: float = Field(ge=-4, le=4)
    scale: float = Field(gt=0, le=1)


class _Received(_Stored):
    applied: bool


class _Ends(Settings):
    tx: _Sent | None = None
    rx: _Received | None = None


def injections_in(
    notes: Mapping[str, Any], source: object = "the recording"
) -> dict[End, Injection]:
    """Return the injections that a recording's notes describe, by end: "tx", "rx" or both."""
    stored = notes.get("injection")
    if not stored:
        return {}
    for table in stored.values() if isinstance(stored, Mapping) else ():
        if isinstance(table, Mapping) and table.get("version", VERSION) != VERSION:
            raise InputError(
                f"{source} has injection notes of version {shown(table['version'])}, "
                f"and this release reads version {VERSION}; upgrade ofdm-testbed"
            )
    ends = validate(_Ends, stored, f"{source}, in testbed:injection")
    found: dict[End, _Stored | None] = {"tx": ends.tx, "rx": ends.rx}
    return {end: _injection(end, table) for end, table in found.items() if table is not None}


def _injection(end: End, table: _Stored) -> Injection:
    track = PhaseTrack(table.stream, table.rate_hz, table.linewidth_hz, table.spurs, table.table)
    own = {key: value for key, value in table if key not in _Stored.model_fields}
    return Injection(end, table.oscillator, track, table.label, **own)
