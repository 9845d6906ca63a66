"""`testbed emulate`."""

import inspect
import re
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from experiments.cli.options import QUANTITY
from instruments.bench.interrupts import Interrupts
from instruments.bench.makes import MAKES
from instruments.emulators.air import Air
from instruments.emulators.generator import MODELS, GeneratorEmulator
from instruments.make import Emulation, Emulator
from testbed.errors import InputError
from testbed.link import Link, channel_named, link_from_description, parse_oscillator
from testbed.text import read_toml, shown

_port_option = click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default a free one."
)


class _Servers(click.Group):
    """A command for each make whose emulator can serve other programs, beside the generator's."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in MAKES if self.get_command(ctx, name)] + list(self.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        emulator = MAKES[cmd_name].emulator if cmd_name in MAKES else None
        if not emulator or not emulator.server_help:
            return super().get_command(ctx, cmd_name)
        assert _radio.callback is not None
        callback = partial(_radio.callback, emulator)
        text = f"{emulator.server_help}\n{inspect.cleandoc(_radio.help or '')}"
        return click.Command(cmd_name, params=_radio.params, callback=callback, help=text)


@click.group("emulate", cls=_Servers)
def command() -> None:
    """Serve an emulated instrument on 127.0.0.1 until Ctrl-C. The first line is its address."""


@click.command()
@_port_option
@click.option("--firmware", metavar="VERSION", help="By default the newest.")
@click.option("--pair", is_flag=True, help="Serve a second radio, whose address is the next line.")
@click.option(
    "--clock-ppm",
    type=QUANTITY,
    metavar="PPM",
    help="How fast the first one's crystal runs. By default 10 in a pair, else 0.",
)
@click.option("--link", "link_file", type=Path, metavar="FILE", help="A TOML table of the link.")
@click.option("--snr-db", type=QUANTITY, metavar="DB", help="By default 40.")
@click.option("--channel", metavar="NAME", help="flat, rayleigh or paper.")
@click.option(
    "--oscillator",
    "--linewidth-hz",
    metavar="OSCILLATOR",
    help="The receiver's: a linewidth in Hz, locked:-85:100k, a table file, ...",
)
@click.option(
    "--generator",
    is_flag=True,
    help="Also serve a SCPI generator as the receiver's reference; its address is the last line.",
)
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[@N]",
    help="Strike after N good blocks. Repeat it for one fault after another.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="K", help="Of the noise.")
def _radio(
    emulator: Emulator,
    port: int,
    firmware: str | None,
    pair: bool,
    clock_ppm: float | None,
    link_file: Path | None,
    snr_db: float | None,
    channel: str | None,
    oscillator: str | None,
    generator: bool,
    faults: tuple[str, ...],
    seed: int,
) -> None:
    """By default the link adds only noise. In a pair, an underflow strikes the first radio and
    other faults the second.
    """
    link = Air().link if link_file is None else _read_link(link_file)
    link = replace(
        link,
        snr_db=link.snr_db if snr_db is None else snr_db,
        channel=link.channel if channel is None else channel_named(channel),
        rx_oscillator=link.rx_oscillator if oscillator is None else parse_oscillator(oscillator),
    )
    air = Air(link, seed)
    first = Emulation(air, "", 10.0 * pair if clock_ppm is None else clock_ppm, port, firmware)
    second = replace(first, clock_ppm=0.0, port=port and port + 1)
    with ExitStack() as stack:
        radios = [stack.enter_context(emulator.start(one)) for one in (first, second)[: 1 + pair]]
        for fault in faults:
            if not (found := re.fullmatch(r"([^@]*)(?:@([0-9]{1,6}))?", fault)):
                raise InputError(f"{shown(fault)} is not a fault; write overflow or overflow@3")
            kind = re.sub("[-_]", " ", found[1].lower())
            radios[0 if kind == "underflow" else -1].inject(kind, after=int(found[2] or 0))
        addresses = [emulator.address_of(radio) for radio in radios]
        if generator:
            addresses.append(stack.enter_context(GeneratorEmulator(air, role="reference")).resource)
        _serve(addresses)


@command.command("generator")
@_port_option
@click.option(
    "--model",
    type=click.Choice(MODELS, case_sensitive=False),
    default="generic",
    help="Whose commands it takes.",
)
def signal_generator(port: int, model: str) -> None:
    """Serve a SCPI signal generator by itself, for pyvisa. It feeds no radio."""
    with GeneratorEmulator(port=port, model=model) as served:
        _serve([served.resource])


def _read_link(path: Path) -> Link:
    table = read_toml(path)
    return link_from_description(table.get("link", table), path.parent, str(path))


def _serve(addresses: list[str]) -> None:
    """Print the addresses and wait. Being told to stop is how a server ends well."""
    with Interrupts(), suppress(KeyboardInterrupt, SystemExit):
        click.echo("\n".join(addresses))
        click.echo("Serving an emulation, not hardware. Press Ctrl-C to stop.", err=True)
        while True:
            time.sleep(1)
