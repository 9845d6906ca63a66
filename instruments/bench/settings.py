"""The bench as people write it: the tables of a campaign file. Checking them needs no radio."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from instruments.bench.ends import EndSettings, RadioSpec, ReceiverSettings, TransmitterSettings
from instruments.generator import GeneratorSettings
from instruments.make import Positive
from instruments.radio import Direction
from testbed.errors import InputError
from testbed.link import link_from_description, oscillator_from_description
from testbed.text import Quantity, Settings, WholeNumber, validate

_SIMULATED_CARRIER_HZ = 2.4e9


class InjectionSettings(Settings):
    """Phase noise added digitally. `oscillator` is a linewidth, a text or a table."""

    at: Literal["receiver", "transmitter"] = "receiver"
    oscillator: Any


class BenchSettings(Settings):
    """The whole bench. With neither end given, it is the simulated radio in loopback.

    With only a transmitter it is that radio in loopback; with only a receiver, nothing is sent.
    """

    carrier_hz: Positive | None = None
    transmitter: TransmitterSettings | None = None
    receiver: ReceiverSettings | None = None
    link: dict[str, Any] | None = None
    injection: InjectionSettings | None = None
    generator: GeneratorSettings | None = None
    retries: Annotated[WholeNumber, Field(ge=0, le=100)] = 3
    reconnect_s: Annotated[Quantity, Field(ge=0, le=3600)] = 10.0

    @property
    def tx(self) -> TransmitterSettings | None:
        """The transmitter, with defaults filled in, or None if the bench only receives."""
        if self.transmitter is None and (self.receiver is None or self.receiver.radio is None):
            return TransmitterSettings(radio="simulated")
        return self.transmitter

    @property
    def rx(self) -> ReceiverSettings:
        """The receiver, with defaults filled in."""
        rx, tx = self.receiver or ReceiverSettings(), self.tx
        if rx.radio is None and tx:
            address = tx.address if rx.address is None else rx.address
            rx = rx.model_copy(update={"radio": tx.radio, "address": address})
        if rx.gain_db is None:
            rx = rx.model_copy(update={"gain_db": 0.0 if rx.radio == "simulated" else "auto"})
        return rx

    @property
    def ends(self) -> dict[Direction, EndSettings]:
        """The transmitter, if there is one, and then the receiver."""
        return {"tx": tx, "rx": self.rx} if (tx := self.tx) else {"rx": self.rx}

    @property
    def simulated(self) -> bool:
        """Whether the radio is the simulated one."""
        return self.rx.radio == "simulated"

    @property
    def centre_hz(self) -> float:
        """The carrier, which only the simulated radio may leave out."""
        return self.carrier_hz or _SIMULATED_CARRIER_HZ

    @property
    def devices(self) -> dict[Direction, RadioSpec]:
        """The radio at each end. In loopback the two are equal."""
        ends, devices = self.ends, {}
        for direction, end in ends.items():
            sides = [e for e in ends.values() if (e.radio, e.address) == (end.radio, end.address)]
            options = sorted({pair for side in sides for pair in side.options.items()})
            for (key, _), (other, _) in pairwise(options):
                if key == other:
                    raise InputError(f"one radio cannot have two values of {key}; give it once")
            devices[direction] = RadioSpec(str(end.radio), end.address or "", tuple(options))
        return devices

    @property
    def fed_ends(self) -> list[Direction]:
        """The ends that are set to take the generator's output, or else that may be wired to it."""
        if self.generator is None:
            return []
        if self.generator.role == "lo":
            return [key for key, end in self.ends.items() if end.lo_source == "external"]
        takes = {key: device.settings.takes_reference() for key, device in self.devices.items()}
        return [key for key in takes if takes[key]] or [key for key in takes if takes[key] is None]

    @property
    def fed_lo_hz(self) -> float:
        """Where the LO that the generator feeds must be, before any `lo_multiple`."""
        tunings = [self.ends[key].tuning(self.centre_hz, 1) for key in self.fed_ends]
        places = {tuning.carrier_hz + tuning.lo_offset_hz for tuning in tunings}
        if self.generator and self.generator.role == "lo" and len(places) > 1:
            raise InputError("one generator cannot feed two LOs at different frequencies")
        return min(places, default=self.centre_hz)

    def bench_settings(self) -> "BenchSettings":
        """Return these settings without the keys that a subclass adds."""
        return BenchSettings(**{key: getattr(self, key) for key in BenchSettings.model_fields})

    def resolved(self, folder: str | Path | None = None) -> Self:
        """Check the link and the injected oscillator, and embed the files in `folder` they name."""
        changes: dict[str, Any] = {}
        if self.link is not None:
            changes["link"] = link_from_description(self.link, folder).describe()
        if injection := self.injection:
            model = oscillator_from_description(
                injection.oscillator, folder, "injection.oscillator"
            )
            changes["injection"] = injection.model_copy(update={"oscillator": model.describe()})
        return self.model_copy(update=changes)

    def with_values(
        self,
        *,
        tx_gain_db: float | None = None,
        rx_gain_db: float | str | None = None,
        carrier_hz: float | None = None,
        linewidth_hz: float | None = None,
        snr_db: float | None = None,
        fm_deviation_hz: float | None = None,
        tx_address: str | None = None,
        rx_address: str | None = None,
    ) -> "BenchSettings":
        """Return checked settings for one point of a sweep.

        A linewidth goes to the injection if there is one, else to the simulated receiver's
        oscillator, else to a new injection at the receiver. A deviation is the generator's.
        """
        data = self.bench_settings().model_dump(exclude_defaults=True)
        if tx_gain_db is not None or tx_address is not None:
            if self.tx is None:
                raise InputError("this bench only receives, so it has no transmitter to set")
            data.setdefault("transmitter", {"radio": self.tx.radio})
        if linewidth_hz is not None and self.generator and not self.injection:
            raise InputError(
                "a generator cannot be set to a linewidth; vary its fm_deviation_hz, or add an "
                "[injection] table to inject the linewidth on top"
            )
        if fm_deviation_hz is not None and not self.generator:
            raise InputError("fm_deviation_hz is a generator's, and this bench has none")
        in_link = self.simulated and not self.injection
        noisy = ("link", "rx_oscillator") if in_link else ("injection", "oscillator")
        changes = {
            ("transmitter", "gain_db"): tx_gain_db,
            ("transmitter", "address"): tx_address,
            ("receiver", "gain_db"): rx_gain_db,
            ("receiver", "address"): rx_address,
            ("link", "snr_db"): snr_db,
            ("generator", "fm_deviation_hz"): fm_deviation_hz,
            noisy: linewidth_hz,
        }
        for (table, key), value in changes.items():
            if value is not None:
                others = data.get(table, {}).items()
                data[table] = {k: v for k, v in others if k.lower() != key} | {key: value}
        if carrier_hz is not None:
            data["carrier_hz"] = carrier_hz
        return validate(BenchSettings, data, "the bench")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for direction, end in self.ends.items():
            end.check("transmitter" if direction == "tx" else "receiver")
        if len({device.make == "simulated" for device in self.devices.values()}) > 1:
            raise InputError(
                "the simulated radio hears only itself; use it at both ends or neither"
            )
        if self.simulated and self.generator:
            raise InputError("the simulated radio has no generator; give its link an oscillator")
        if not self.simulated and self.link is not None:
            raise InputError(
                "a link, and so snr_db, can be set only for the simulated radio; with real ones, "
                "change the transmit gain or an attenuator"
            )
        if not self.simulated and self.carrier_hz is None:
            raise InputError("a real radio needs carrier_hz; choose one on which you may transmit")
        if self.generator and not (self.fed_ends and self.fed_lo_hz):
            key = "lo_source" if self.generator.role == "lo" else "clock_source"
            raise InputError(f'no radio would use the generator; give one {key} = "external"')
        if self.injection and self.injection.at == "transmitter" and not self.tx:
            raise InputError('this bench only receives, so injection must be at = "receiver"')
        return self
