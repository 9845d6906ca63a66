"""`testbed monitor`."""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import click
from rich.console import Console
from rich.live import Live

from analysis.scoring import Options
from experiments import monitoring
from experiments.cli import monitor_view
from experiments.cli.capture_options import CapturePlan, capture_options
from experiments.cli.options import QUANTITY
from experiments.cli.scores import json_option, scoring_options
from experiments.cli.terminal import json_line, warn
from instruments.bench import Capture
from testbed.errors import InputError

_PERIOD_S = 0.25

Show = Callable[[monitoring.Reading], None]


@click.command("monitor")
@capture_options
@scoring_options
@click.option("--seconds", type=QUANTITY, metavar="S", help="End after this long.")
@json_option
def command(plan: CapturePlan, options: Options, seconds: float | None, as_json: bool) -> None:
    """Transmit without a break, and show what is received a few times a second until Ctrl-C.

    It shows level, clipping, SNR, carrier and sampling frequency offsets (CFO, SFO), each
    estimator's EVM, lost frames and a constellation. Nothing is stored, and the transmitter is
    silenced afterwards. Read docs/bench.md before you connect a radio.
    """
    if seconds is not None and seconds <= 0:
        raise InputError(f"--seconds cannot be {seconds:g}; give a time above 0, or leave it out")
    with suppress(KeyboardInterrupt):  # That is how it ends well.
        options = monitoring.prepare(plan.stimulus, options)
        with plan.bench() as bench, _display(as_json) as show:
            look = _Watcher(options, show, seconds or math.inf)
            bench.watch(plan.stimulus, look, frames=plan.frames, count=plan.count, seed=plan.seed)


class _Watcher:
    """Shows each capture, paces the next, and says whether to go on. Time starts at the first."""

    def __init__(self, options: Options, show: Show, seconds: float) -> None:
        self._options, self._show, self._seconds = options, show, seconds
        self._first_s: float | None = None
        self._due_s = 0.0

    def __call__(self, capture: Capture) -> bool:
        now_s = time.monotonic()
        self._first_s = first_s = now_s if self._first_s is None else self._first_s
        reading = monitoring.read(capture, self._options)
        self._show(replace(reading, facts={"time_s": round(now_s - first_s, 3)} | reading.facts))
        elapsed_s = time.monotonic() - first_s
        self._due_s = max(self._due_s + _PERIOD_S, elapsed_s)
        if self._due_s >= self._seconds:
            return False
        time.sleep(self._due_s - elapsed_s)
        return True


@contextmanager
def _display(as_json: bool) -> Iterator[Show]:
    if as_json or not sys.stdout.isatty():
        yield _lines(as_json)
        return
    console, totals = Console(), Counter[str]()
    with Live(console=console, auto_refresh=False) as live:

        def show(reading: monitoring.Reading) -> None:
            totals.update({key: reading.facts[key] or 0 for key in monitor_view.COUNTED})
            totals["faults"] += len(reading.facts["faults"])
            unicode = not console.options.ascii_only
            live.update(monitor_view.panel(reading, totals, unicode), refresh=True)

        yield show


def _lines(as_json: bool) -> Show:
    """A line for each reading. Labels and warnings go to standard error, once each."""
    told: set[str] = set()

    def show(reading: monitoring.Reading) -> None:
        facts = reading.facts
        for text in (*facts["impairments"], *facts["warnings"]):
            gist = "".join(filter(str.isalpha, text))  # The numbers in it change.
            if gist not in told:
                told.add(gist)
                warn(text) if text in facts["warnings"] else click.echo(text, err=True)
        click.echo(json_line(facts) if as_json else monitor_view.line(facts))

    return show
