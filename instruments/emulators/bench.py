"""Emulators in place of all the instruments that a bench's settings name."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from instruments.bench import BenchSettings
from instruments.bench.ends import RadioSpec
from instruments.bench.makes import MAKES
from instruments.emulators.air import Air
from instruments.emulators.generator import GeneratorEmulator
from instruments.generator import Commands
from instruments.make import Emulation, Emulator
from instruments.radio import Direction
from testbed.errors import InputError
from testbed.link import Link

__all__ = ["EmulatedBench", "emulated_bench"]


@dataclass(frozen=True)
class EmulatedBench:
    """Running emulators. In loopback both of `radios` are one; the simulated radio needs none."""

    original: BenchSettings
    air: Air
    radios: Mapping[Direction, Any]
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
                address = _emulator_of(str(end.radio)).address_of(self.radios[direction])
                name = "transmitter" if direction == "tx" else "receiver"
                changes[name] = end.model_copy(update={"address": address})
        if settings.generator:
            assert self.generator is not None, "the emulators were started without a generator"
            own: dict[str, Any] = {"resource": self.generator.resource, "backend": "py"}
            own |= {"commands": Commands(), "dialect": None}
            changes["generator"] = settings.generator.model_copy(update=own)
        return settings.model_copy(update=changes)


@contextmanager
def emulated_bench(
    settings: BenchSettings, link: Link | None = None, seed: int = 0
) -> Iterator[EmulatedBench]:
    """Start emulators for `settings`, joined by `link`. The addresses given are never opened.

    A second radio has a clock of its own. An address may say which model is emulated.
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
        started: dict[RadioSpec, Any] = {}
        devices = {} if settings.simulated else settings.devices
        for device in dict.fromkeys(devices.values()):
            emulator = _emulator_of(device.make)
            feeds = {
                f"{end}_lo" if generator.role == "lo" else "reference": generator
                for end in settings.fed_ends
                if generator and devices[end] == device
            }
            clock_ppm = emulator.second_clock_ppm if started else 0.0
            emulation = Emulation(air, device.address, clock_ppm, feeds=feeds)
            started[device] = stack.enter_context(emulator.start(emulation))
        radios = {direction: started[device] for direction, device in devices.items()}
        yield EmulatedBench(settings, air, radios, generator)


def _emulator_of(make: str) -> Emulator:
    if (emulator := MAKES[make].emulator) is None:
        raise InputError(f"a {make} radio has no emulator; rehearse on the simulated radio")
    return emulator
