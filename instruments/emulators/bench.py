"""Emulators in place of all the instruments that a bench's settings name."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from instruments.bench import BenchSettings
from instruments.bench.settings import Device
from instruments.emulators.air import Air
from instruments.emulators.generator import GeneratorEmulator
from instruments.emulators.pluto import PlutoEmulator
from instruments.emulators.usrp import UsrpStandIn
from instruments.generator import Commands
from instruments.radio import Direction
from instruments.usrp import check_arguments
from testbed.link import Link

__all__ = ["EmulatedBench", "emulated_bench"]

_SECOND_CLOCK_PPM = {"pluto": -10.0, "usrp": -1.0}


@dataclass(frozen=True)
class EmulatedBench:
    """Running emulators. In loopback both of `radios` are one; the simulated radio needs none."""

    original: BenchSettings
    air: Air
    radios: Mapping[Direction, PlutoEmulator | UsrpStandIn]
    generator: GeneratorEmulator | None

    @property
    def settings(self) -> BenchSettings:
        """The settings that reach the emulators."""
        return self.readdress(self.original)

    def readdress(self, settings: BenchSettings) -> BenchSettings:
        """Return one point's settings with every address replaced by its emulator's."""
        changes: dict[str, Any] = {}
        for direction, end in settings.ends.items():
            if not settings.simulated:
                radio = self.radios[direction]
                address = radio.uri if isinstance(radio, PlutoEmulator) else radio.args
                name = "transmitter" if direction == "tx" else "receiver"
                changes[name] = end.model_copy(update={"address": address})
        if settings.generator:
            assert self.generator is not None, "the emulators were started without a generator"
            own = {"resource": self.generator.resource, "backend": "py", "commands": Commands()}
            changes["generator"] = settings.generator.model_copy(update=own)
        return settings.model_copy(update=changes)


@contextmanager
def emulated_bench(
    settings: BenchSettings, link: Link | None = None, seed: int = 0
) -> Iterator[EmulatedBench]:
    """Start emulators for `settings`, joined by `link`. The addresses given are never opened.

    A second radio has a clock of its own. A USRP is a B210 if its arguments say so, else an N310.
    """
    air = Air(link, seed)
    with ExitStack() as stack:
        generator = None
        if asked := settings.generator:
            multiple = asked.output_hz(settings.fed_lo_hz) / settings.fed_lo_hz
            generator = stack.enter_context(
                GeneratorEmulator(
                    air,
                    settings.fed_ends[-1],
                    asked.role,
                    lo_multiple=multiple,
                    carrier_hz=settings.centre_hz,
                )
            )
        started: dict[Device, PlutoEmulator | UsrpStandIn] = {}
        devices = {} if settings.simulated else settings.devices
        for device in dict.fromkeys(devices.values()):
            clock_ppm = _SECOND_CLOCK_PPM[device.make] if started else 0.0
            if device.make == "pluto":
                started[device] = stack.enter_context(PlutoEmulator(air, clock_ppm=clock_ppm))
                continue
            feeds: dict[str, Any] = {
                f"{end}_lo" if generator.role == "lo" else "reference": generator
                for end in settings.fed_ends
                if generator and devices[end] == device
            }
            model = "B210" if check_arguments(device.address).get("type") == "b200" else "N310"
            started[device] = stack.enter_context(
                UsrpStandIn(air, model=model, args=device.address, clock_ppm=clock_ppm, **feeds)
            )
        radios = {direction: started[device] for direction, device in devices.items()}
        yield EmulatedBench(settings, air, radios, generator)
