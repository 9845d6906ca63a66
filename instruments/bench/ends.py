"""The tables of the transmitter and the receiver, and the radio that each names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    model_validator,
)

from instruments.bench.makes import MAKES
from instruments.make import Make, Positive, RadioOptions
from instruments.radio import Radio, Tuning
from testbed.errors import InputError
from testbed.text import Quantity, Settings, WholeNumber, parse_quantity, shown


def _known_make(name: str) -> str:
    if name not in MAKES:
        raise InputError(f"should be one of {', '.join(MAKES)}, not {shown(name)}")
    return name


def _gain_or_auto(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    return None if value is None else parse_quantity(value, "gain_db")


def _option_types() -> dict[str, Any]:
    return {key: kind for make in MAKES.values() for key, kind in make.options.key_types().items()}


MakeName = Annotated[str, AfterValidator(_known_make)]


class EndSettings(Settings):
    """What either end of the link can be told. docs/bench.md explains each key.

    The keys of each make's `RadioOptions` may stand beside these, and read as None if left out.
    """

    model_config = ConfigDict(extra="allow")

    radio: MakeName | None = None
    address: str | None = None
    bandwidth_hz: Positive | None = None
    channel: Annotated[WholeNumber, Field(ge=0)] = 0
    antenna: str | None = None
    lo_offset_hz: Quantity = 0.0
    lo_source: Annotated[str, AfterValidator(str.lower)] | None = None
    tracking: bool | None = None

    @classmethod
    def key_types(cls) -> dict[str, Any]:
        return super().key_types() | {"radio": Literal[*MAKES]} | _option_types()

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in _option_types():
            return self.options.get(name)
        return super().__getattr__(name)  # type: ignore[misc]  # pydantic hides it from mypy.

    @property
    def make(self) -> Make:
        """The make of an end whose `radio` is known."""
        return MAKES[str(self.radio)]

    @property
    def options(self) -> dict[str, Any]:
        """The makes' own keys that were given."""
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    def tuning(self, carrier_hz: float, rate_hz: float) -> Tuning:
        """Return what to ask of the radio."""
        return Tuning(
            carrier_hz,
            rate_hz,
            bandwidth_hz=self.bandwidth_hz,
            channel=self.channel,
            antenna=self.antenna,
            lo_offset_hz=self.lo_offset_hz,
            lo_source=self.lo_source,
            tracking=self.tracking,
        )

    def check(self, name: str) -> None:
        """Refuse an address or a key that this end's make does not have."""
        if addressing := self.make.addressing:
            if self.address is None:
                raise InputError(f"the {name} needs an address; no radio is ever searched for")
            addressing.check(self.address)
        elif self.address is not None:
            others = " or ".join(f'"{key}"' for key, make in MAKES.items() if make.addressing)
            raise InputError(
                f"the {name} has an address but is {self.radio}; give it radio = {others}"
            )
        if key := next((k for k in self.options if k not in self.make.options.model_fields), None):
            raise InputError(
                f"the {name} is a {self.radio} radio, which has no {key}; leave it out"
            )

    @model_validator(mode="wrap")
    @classmethod
    def _read_options(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Have each further key read by a make that has it, the end's own if possible."""
        end = handler(data)
        if not isinstance(data, Mapping) or not (extra := end.model_extra):
            return end
        models = [make.options for make in ([end.make] if end.radio else []) + [*MAKES.values()]]
        for key, value in list(extra.items()):
            model = next((model for model in models if key in model.model_fields), RadioOptions)
            extra[key] = getattr(model.model_validate({key: value}), key)
            if extra[key] is None:
                del extra[key]
        return end


class TransmitterSettings(EndSettings):
    """The transmitter. Without `gain_db`, a real one stays at its lowest gain."""

    radio: MakeName
    gain_db: Quantity | None = None
    max_gain_db: Quantity | None = None

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        gain_db, limit_db = self.gain_db, self.max_gain_db
        if gain_db is not None and limit_db is not None and gain_db > limit_db:
            raise InputError(
                f"a transmit gain of {gain_db:g} dB is above the limit of {limit_db:g} dB; "
                "lower gain_db, or raise max_gain_db if the bench can take it"
            )
        return self


class ReceiverSettings(EndSettings):
    """The receiver. With no `radio` and no `address`, it is the transmitting radio's."""

    gain_db: Annotated[float | Literal["auto"] | None, BeforeValidator(_gain_or_auto)] = None
    peak_dbfs: Annotated[Quantity, Field(ge=-40, le=-4)] = -9.0
    carrier_offset_hz: Quantity = 0.0

    def tuning(self, carrier_hz: float, rate_hz: float) -> Tuning:
        """Return what to ask of the radio."""
        return super().tuning(carrier_hz + self.carrier_offset_hz, rate_hz)


@dataclass(frozen=True)
class RadioSpec:
    """One radio, and what holds for as long as it is open."""

    make: str
    address: str
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def settings(self) -> RadioOptions:
        """Its options, as its make's own table."""
        return MAKES[self.make].options.model_construct(**dict(self.options))

    def open(self) -> Radio:
        """Open it, which silences it."""
        return MAKES[self.make].open(self.address, **dict(self.options))
