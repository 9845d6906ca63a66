"""The open bench of a campaign, real or emulated, with what a person has set on it."""

from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from analysis.campaigns import CampaignFolder, Point
from analysis.campaigns.folder import Value, value_text
from analysis.tasks.resumable import refusal
from experiments.campaign.operator import Operator
from experiments.campaign.plan import Campaign, Step
from instruments.bench import Bench, BenchSettings, Capture
from testbed.errors import InputError
from testbed.text import read_json

if TYPE_CHECKING:
    from instruments.emulators.bench import EmulatedBench

_INSTRUCTIONS = {"manual": "{}", "attenuation_db": "Set the attenuator to {} dB"}


@dataclass
class Rig:
    """`open_rig` gives one."""

    campaign: Campaign
    bench: Bench
    emulators: "EmulatedBench | None"
    operator: Operator
    _arranged: dict[str, Value] = field(default_factory=dict)

    def check(self, pending: Container[int]) -> None:
        """Try the settings of the pending points against the radios' ranges, sending nothing."""
        frames, warned = self.campaign.definition.frames_per_capture, set()
        for step in self.campaign.steps():
            if step.point.index not in pending:
                continue
            try:
                warnings = self.bench.check(step.waveform, frames=frames, settings=self._at(step))
            except InputError as error:
                place = f"at {step.point.label}: " if step.point.values else ""
                raise InputError(f"{self.campaign.source}: {place}{error}") from None
            for warning in warnings:
                if warning not in warned:
                    warned.add(warning)
                    self.operator.warn(warning)

    def arrange(self, point: Point) -> None:
        """Ask for what only a person can set. After a resume nothing is taken for granted."""
        for axis, wording in _INSTRUCTIONS.items():
            if (value := point.values.get(axis)) == self._arranged.get(axis) or value is None:
                continue
            instruction = wording.format(value_text(value))
            if self.emulators is None:
                self.operator.ask(instruction)
            else:
                self.operator.tell(f"Emulated, so no one is asked: {instruction}")
                if axis == "attenuation_db":
                    self._attenuate(self.emulators, float(value))
            self._arranged[axis] = value

    def capture(self, step: Step, seed: int) -> Capture:
        """Make one capture. The transmitter is silent before and after."""
        frames = self.campaign.definition.frames_per_capture
        return self.bench.capture(step.waveform, frames=frames, seed=seed, settings=self._at(step))

    def _at(self, step: Step) -> BenchSettings:
        return self.emulators.readdress(step.bench) if self.emulators else step.bench

    def _attenuate(self, emulators: "EmulatedBench", attenuation_db: float) -> None:
        """The emulated cable is at its nominal level with the sweep's least attenuation."""
        least_db = min(map(float, self.campaign.definition.sweep["attenuation_db"]))
        link, gain_db = emulators.air.link, least_db - attenuation_db
        snr_db = None if link.snr_db is None else link.snr_db + gain_db - link.gain_db
        emulators.air.link = replace(link, gain_db=gain_db, snr_db=snr_db)


@contextmanager
def open_rig(campaign: Campaign, folder: CampaignFolder, operator: Operator) -> Iterator[Rig]:
    """Open the instruments, and make sure that they are the ones the campaign began with."""
    settings, emulators = next(campaign.steps()).bench, None
    with ExitStack() as stack:
        if folder.definition.emulated:
            from instruments.emulators.bench import emulated_bench

            # Seeded by how far the run has come, so that a resume does not hear the same noise.
            seed = campaign.seed_of(folder.points[0], sum(map(folder.capture_count, folder.points)))
            emulators = stack.enter_context(emulated_bench(settings, seed=seed))
            settings = emulators.settings
        bench = stack.enter_context(Bench(settings))
        _check_same_radios(folder, bench)
        yield Rig(campaign, bench, emulators, operator)


def _check_same_radios(folder: CampaignFolder, bench: Bench) -> None:
    first = next((path for point in folder.points for path in folder.recordings(point)), None)
    if first is None:
        return
    for direction, identity in bench.identities.items():
        end = "transmitter" if direction == "tx" else "receiver"
        try:
            before = _called(read_json(first)["global"]["testbed:radios"][end])
        except (LookupError, TypeError):
            raise InputError(f"{first} does not say which radios made it. Restore it.") from None
        if before != (now := _called(vars(identity))):
            raise refusal(
                f"the {end} of {folder.path} was {before}, and is now {now}",
                "Give the first one's address, or",
            )


def _called(radio: dict[str, Any]) -> str:
    """An emulator's serial changes from one start to the next."""
    make = radio["make"]
    return f"an emulated {make}" if radio["emulated"] else f"the {make} {radio['serial']}"
