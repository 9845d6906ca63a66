"""`testbed doctor`."""

import textwrap
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import asdict, replace

import click

from experiments.cli.bench_options import bench_options
from experiments.cli.terminal import json_line
from experiments.doctor import Finding, Setup, check_bench, check_libraries, check_setups
from instruments.bench import BenchSettings
from testbed.errors import InputError
from testbed.waveform import load_waveform

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red"}


@click.command("doctor")
@click.argument("campaign", required=False)
@click.option("--address", help="Of a campaign's transmitter, or of its only radio.")
@click.option("--rx-address", help="Of a campaign's receiver, where that is a second radio.")
@click.option("--generator", metavar="RESOURCE", help="Of a campaign's signal generator.")
@bench_options
@click.option("--waveform", "source", metavar="W", help="A preset (bench by default) or a file.")
@click.option("--transmit", is_flag=True, help="Also send a few frames, and decode them.")
@click.option("--emulate", is_flag=True, help="Rehearse on emulators; no address is opened.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, one object a check.")
def command(
    campaign: str | None,
    address: str | None,
    rx_address: str | None,
    generator: str | None,
    settings: BenchSettings | None,
    source: str | None,
    transmit: bool,
    emulate: bool,
    as_json: bool,
) -> None:
    """Check the libraries, and the radios of a CAMPAIGN or of the options, and say what to mend.

    No samples are sent without --transmit, and no radio is searched for. With --transmit, a
    campaign is tuned to all its points and sends at its first.
    """
    setups: list[Setup] = []
    lacking = "a campaign, or a radio with --radio"
    if campaign is not None:
        if settings or source:
            raise InputError("a campaign has its own bench and waveform; give only its --address")
        setups, lacking = _setups_of(campaign, address, rx_address, generator)
        lacking = "" if emulate else lacking
    elif (address, rx_address, generator) != (None, None, None):
        raise InputError("--address, --rx-address and --generator are for a campaign; use --radio")
    elif settings is not None:
        setups = [Setup(settings, load_waveform("bench" if source is None else source))]
        lacking = ""
    if lacking and (transmit or emulate or source):
        raise InputError(f"there is no bench to try; give {lacking}")
    failed = False
    with closing(_findings(setups, lacking, transmit, emulate)) as findings:
        for finding in findings:
            failed |= finding.status == "failed"
            _print(finding, as_json)
    if failed:
        click.get_current_context().exit(1)


def _setups_of(name: str, *addresses: str | None) -> tuple[list[Setup], str]:
    """Return a campaign's points, and the options for the addresses that it still lacks."""
    from experiments.campaign import Addresses, load_campaign

    campaign = load_campaign(name, Addresses(*addresses))
    frames = campaign.definition.frames_per_capture
    setups = [Setup(step.bench, step.waveform, frames) for step in campaign.steps()]
    return setups, " and ".join(campaign.lacking)


def _findings(
    setups: list[Setup], lacking: str, transmit: bool, emulate: bool
) -> Generator[Finding, None, None]:
    libraries = list(check_libraries(setups[0].settings if setups else None))
    yield from libraries
    if setups:
        yield check_setups(setups)
    if lacking:
        yield Finding("radios", "skipped", f"give {lacking}")
    elif all(finding.status != "failed" for finding in libraries):
        with ExitStack() as stack:
            if emulate:
                from instruments.emulators.bench import emulated_bench

                served = stack.enter_context(emulated_bench(setups[0].settings))
                setups = [replace(s, settings=served.readdress(s.settings)) for s in setups]
            yield from check_bench(setups, transmit=transmit)


def _print(finding: Finding, as_json: bool) -> None:
    if as_json:
        click.echo(json_line(asdict(finding)))
        return
    status = click.style(finding.status.ljust(8), fg=_COLOURS.get(finding.status))
    detail = textwrap.indent(finding.detail, " " * 29).lstrip()
    click.echo(f"{status} {finding.check:<19} {detail}")
