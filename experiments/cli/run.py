"""`testbed run`."""

import shutil
import sys
from contextlib import AbstractContextManager
from pathlib import Path

import click

from analysis.campaigns import is_campaign
from analysis.campaigns.folder import claim, value_text
from analysis.tasks import Progress, open_executor
from experiments.campaign import Addresses, Campaign, Operator, load_campaign, run_campaign
from experiments.campaign.cost import cost_of
from experiments.campaign.plan import edition_begun, find_campaign, shipped_campaigns
from experiments.campaign.runner import KEPT_COPY
from experiments.cli.campaign_output import show_results
from experiments.cli.scores import executor_options
from experiments.cli.terminal import progress, warn
from testbed.errors import InputError

_VALUES_SHOWN = 12


class _Terminal(Operator):
    """Whoever typed the command."""

    def tell(self, text: str) -> None:
        click.echo(text, err=True)

    def warn(self, text: str) -> None:
        warn(text)

    def stages(self, title: str) -> AbstractContextManager[Progress]:
        return progress(title)

    def ask(self, instruction: str) -> None:
        if sys.stdin and sys.stdin.isatty() and sys.platform != "win32":
            import termios

            termios.tcflush(sys.stdin, termios.TCIFLUSH)  # A stray Enter is no answer.
        click.echo(f"{instruction.rstrip('.')}, then press Enter. Nothing is being sent.", err=True)
        if not (sys.stdin and sys.stdin.readline()):
            super().ask(instruction)


@click.command("run", epilog=f"\b\nShipped campaigns: {', '.join(shipped_campaigns())}.")
@click.argument("name", metavar="CAMPAIGN")
@click.option("--out", type=Path, metavar="DIR", help="The folder to fill, or to resume.")
@click.option("--address", help="Of the transmitter, or of the only radio. Overrides the file.")
@click.option("--rx-address", help="Of the receiver, where that is a second radio.")
@click.option("--generator", metavar="RESOURCE", help="The signal generator's VISA address.")
@click.option("--emulate", is_flag=True, help="Rehearse on emulators. No address is opened.")
@click.option("--dry-run", is_flag=True, help="Check the file, and give points, time and disk.")
@click.option(
    "--copy-to", type=Path, metavar="FILE", help="Copy the campaign for editing, and end."
)
@executor_options
def command(
    name: str,
    out: Path | None,
    address: str | None,
    rx_address: str | None,
    generator: str | None,
    emulate: bool,
    dry_run: bool,
    copy_to: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run a CAMPAIGN, a TOML file or a shipped name, and leave recordings, table and report.

    However a run ends, the same command resumes it.
    """
    if copy_to is not None:
        _copy(find_campaign(name), copy_to)
        return
    source = find_campaign(name)
    if out is not None and (begun := edition_begun(source, out / KEPT_COPY)) != source:
        click.echo(f"{out} was begun with an earlier edition of {name}, and keeps to it.", err=True)
        source = begun
    campaign = load_campaign(source, Addresses(address, rx_address, generator))
    if dry_run:
        _print_plan(campaign, out, emulate)
    elif out is None:
        raise InputError("give --out a folder for the results, or check the file with --dry-run.")
    else:
        run_and_show(campaign, out, workers, scheduler, emulate=emulate)


def run_and_show(
    campaign: Campaign, out: Path, workers: int | None, scheduler: str | None, *, emulate: bool
) -> None:
    """Run or resume a campaign, print its results, and end the command."""
    if not is_campaign(out):
        _warn_of_disk(cost_of(campaign).disk_bytes[1], out)
    with open_executor(workers, scheduler) as executor:
        try:
            folder, results = run_campaign(
                campaign, out, emulate=emulate, executor=executor, operator=_Terminal()
            )
        except KeyboardInterrupt:
            click.echo("\nInterrupted. The same command resumes.", err=True)
            raise SystemExit(130) from None
    click.get_current_context().exit(show_results(folder, results, written=True))


def _copy(source: Path, target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists. Give --copy-to the name of a new file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    click.echo(f"Wrote {target}. Edit it, and check it with `testbed run FILE --dry-run`.")


def _print_plan(campaign: Campaign, out: Path | None, emulate: bool) -> None:
    definition, cost = campaign.definition, cost_of(campaign)
    done = None
    if out is not None:
        folder = claim(out, campaign.definition_when(emulate))
        done = sum(folder.ending(point) is not None for point in folder.points)
    ends = " to ".join(str(end.radio) for end in campaign.bench.ends.values())
    if len(set(campaign.bench.devices.values())) < len(campaign.bench.devices):
        ends = f"{campaign.bench.rx.radio}, in loopback"
    lines = {
        "Radios": ends if campaign.bench.tx else f"{ends}, receiving only",
        "Waveform": definition.waveform["name"],
        "Estimators": ", ".join(definition.estimators),
        "Points": f"{cost.points}" + (f", of which {done} are measured" if done else ""),
    }
    for axis, values in definition.sweep.items():
        texts = [value_text(value) for value in values]
        if len(texts) > _VALUES_SHOWN:
            texts[_VALUES_SHOWN - 2 : -1] = ["..."]
        lines[f"  {axis}"] = ", ".join(texts)
    lines["Captures"] = _span(*(f"{count:,}" for count in cost.captures))
    lines["Captures"] += f", of {definition.frames_per_capture} frames each"
    lines["Time"] = f"roughly {_span(*map(_duration, cost.seconds))} on one core"
    lines["Disk"] = _span(*map(_size, cost.disk_bytes))
    if cost.prompts:
        lines["Manual steps"] = str(cost.prompts)
    if campaign.lacking and not emulate:
        lines["Still needs"] = " and ".join(campaign.lacking)
    click.echo(f"{definition.name} is valid. Nothing was opened, sent or written.")
    for title, text in lines.items():
        click.echo(f"{title + ':':{max(map(len, lines)) + 2}} {text}")
    if out is not None:
        _warn_of_disk(cost.disk_bytes[1], out)


def _warn_of_disk(most_bytes: int, out: Path) -> None:
    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if most_bytes > (free := shutil.disk_usage(existing).free):
        warn(f"the campaign may need {_size(most_bytes)}, and {existing} has {_size(free)} free.")


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _size(count: int) -> str:
    return f"{count / 1e6:.1f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"
