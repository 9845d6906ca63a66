"""The options with which `capture` and `monitor` say what to send and how much to receive."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Literal

import click

from experiments.cli.bench_options import bench_options
from experiments.cli.options import QUANTITY, WHOLE_NUMBER, Decorator, option_group
from instruments.bench import Bench, BenchSettings, InjectionSettings, Tone, check_settings
from instruments.bench.stimulus import Stimulus, at_rate
from testbed.errors import InputError
from testbed.link import parse_oscillator
from testbed.waveform import load_waveform

_OPTIONS: dict[str, Decorator] = {
    "settings": bench_options,
    "source": click.option(
        "--waveform", "source", metavar="W", help="A preset (bench by default) or a file."
    ),
    "tone": click.option(
        "--tone", is_flag=True, help="Send a plain tone, or listen for no waveform."
    ),
    "rate_hz": click.option(
        "--rate", "rate_hz", type=QUANTITY, metavar="HZ", help="Another sample rate."
    ),
    "frames": click.option(
        "--frames", type=WHOLE_NUMBER, metavar="N", help="Whole frames; by default 4."
    ),
    "count": click.option(
        "--samples", "count", type=WHOLE_NUMBER, metavar="N", help="A length instead."
    ),
    "inject": click.option(
        "--inject",
        metavar="OSCILLATOR",
        help="Add phase noise: a linewidth in Hz, locked:-85:100k, a table file, ...",
    ),
    "inject_at": click.option(
        "--inject-at",
        type=click.Choice(["receiver", "transmitter"], case_sensitive=False),
        help="By default the receiver, which leaves the stored samples untouched.",
    ),
    "snr_db": click.option(
        "--snr-db", type=QUANTITY, metavar="DB", help="For the simulated radio."
    ),
    "seed": click.option(
        "--seed", type=click.IntRange(min=0), metavar="K", help="By default a new one."
    ),
    "emulate": click.option(
        "--emulate", is_flag=True, help="Rehearse on emulators; no address is opened."
    ),
}


@dataclass(frozen=True)
class CapturePlan:
    """The options, checked as far as they can be without a radio."""

    settings: BenchSettings
    stimulus: Stimulus
    frames: int
    count: int | None
    seed: int | None
    emulate: bool

    @contextmanager
    def bench(self) -> Iterator[Bench]:
        """Open the bench, or emulators in its place."""
        settings = self.settings
        with ExitStack() as stack:
            if self.emulate:
                from instruments.emulators.bench import emulated_bench

                emulators = emulated_bench(settings, seed=self.seed or 0)
                settings = stack.enter_context(emulators).settings
            yield stack.enter_context(Bench(settings))


def _plan(
    settings: BenchSettings | None,
    source: str | None,
    tone: bool,
    rate_hz: float | None,
    frames: int | None,
    count: int | None,
    inject: str | None,
    inject_at: Literal["receiver", "transmitter"] | None,
    snr_db: float | None,
    seed: int | None,
    emulate: bool,
) -> CapturePlan:
    if settings is None:
        raise InputError("name a radio with --radio, --rx or --bench; --radio simulated needs none")
    if frames is not None and count is not None:
        raise InputError("give --frames or --samples, not both")
    if inject is not None:
        oscillator = parse_oscillator(inject).describe()
        injection = InjectionSettings(at=inject_at or "receiver", oscillator=oscillator)
        settings = settings.model_copy(update={"injection": injection})
    elif inject_at:
        raise InputError("--inject-at needs --inject")
    settings = settings.with_values(snr_db=snr_db)
    stimulus, frames = _stimulus(source, tone, rate_hz), 4 if frames is None else frames
    check_settings(settings, stimulus, frames, count=count)
    return CapturePlan(settings, stimulus, frames, count, seed, emulate)


def _stimulus(source: str | None, tone: bool, rate_hz: float | None) -> Stimulus:
    if tone and source is not None:
        raise InputError("give --waveform or --tone, not both")
    if tone:
        return Tone(7.68e6 if rate_hz is None else rate_hz)
    waveform = load_waveform("bench" if source is None else source)
    return waveform if rate_hz is None else at_rate(waveform, rate_hz)


capture_options = option_group("plan", _OPTIONS, _plan)
