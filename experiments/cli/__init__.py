"""The `testbed` command. Each subcommand is the `command` of the module of its name."""

import atexit
import gc
import importlib
import logging
import os
import sys
from typing import Any

import click

from testbed.errors import TestbedError, naming_options

# The summaries stand here so that `testbed --help` imports no subcommand.
COMMANDS = {
    "demo": "Run a short campaign on the simulated radio.",
    "waveform": "Write one frame as SigMF, for any transmitter.",
    "capture": "Make one recording with a radio.",
    "monitor": "Watch a link live, to set gains or aim an antenna.",
    "process": "Find the frames in recordings and count their errors.",
    "simulate": "Run a Monte Carlo simulation of a link.",
    "run": "Run or resume a campaign.",
    "report": "Rebuild a campaign's report.",
    "twin": "Fit the link model to a capture and compare their BER.",
    "oscillator": "Measure phase noise from a capture.",
    "reproduce": "Redraw the paper's figures and check its claims.",
    "inspect": "Say what an IQ file holds.",
    "convert": "Turn any IQ file into SigMF.",
    "doctor": "Check libraries, radios, levels and locks.",
    "emulate": "Serve an emulated instrument on 127.0.0.1.",
}

_ESTIMATING = {"demo", "process", "simulate", "run", "twin", "monitor"}
_TABLES = "testbed.link.oscillator_tables"


class _Notices(logging.Handler):
    """Prints what a radio is about to radiate unasked, and once how each L(f) file was read."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.name != _TABLES or text not in self.said:
            click.echo(f"Note: {text}", err=True)
        self.said.add(text)


class _Compiling(logging.Handler):
    """Shows a terminal the progress of a first run, and puts a spare core to work on it."""

    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr.isatty() or record.levelno > logging.INFO:
            click.echo(record.getMessage(), err=True)
        if hasattr(record, "first_compilation") and set(sys.argv[1:2]) & _ESTIMATING:
            importlib.import_module("analysis.tasks.compiling").compile_ahead()


class _Commands(click.Group):
    """Loads subcommands on demand, and turns the user's errors into one line and a status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"{__name__}.{cmd_name}")
        if not gc.isenabled():
            gc.freeze()
            gc.enable()
        return module.command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        notices, handler = logging.getLogger("instruments.notices"), _Notices()
        notices.addHandler(handler)
        tables = logging.getLogger(_TABLES)
        before = tables.level, tables.propagate
        tables.addHandler(handler)
        tables.setLevel(logging.INFO)
        tables.propagate = False
        try:
            with naming_options():
                return super().invoke(ctx)
        except TestbedError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_status)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone.
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"Error: {place}{error.strerror or error}", err=True)
            ctx.exit(1)
        finally:
            notices.removeHandler(handler)
            tables.removeHandler(handler)
            tables.setLevel(before[0])
            tables.propagate = before[1]


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ofdm-testbed")
def cli() -> None:
    """Measure what an oscillator costs an OFDM link, on real radios and in simulation.

    Exit status: 0 done, 1 failed (no frame found, radio fault), 2 bad input.
    """


def main() -> None:
    """Run the command line."""
    # Work is spread over processes; threads inside each would only fight for the same cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    logging.getLogger("testbed").addHandler(_Compiling())
    logging.getLogger("testbed").setLevel(logging.INFO)
    # Imports make a million lasting objects, and searching them for garbage would take a fifth
    # of a short run. `get_command` switches the collector back on.
    gc.disable()
    atexit.register(gc.freeze)
    cli(prog_name="testbed")
