"""`testbed report`: rebuild a campaign's report from what its folder holds."""

from pathlib import Path

import click

from analysis.campaigns import open_campaign, read_results
from analysis.report import build_report, conclusion_of
from experiments.cli.scores import json_option
from experiments.cli.terminal import json_line
from testbed.text.wording import printable


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--point",
    type=int,
    metavar="INDEX",
    help="Show this point's signals and error budget. By default the most telling point's.",
)
@json_option
def command(folder: Path, point: int | None, as_json: bool) -> None:
    """Rebuild report.html and figures/ in a campaign's folder, finished or not.

    It uses the stored scores and twins. No radio is opened, and no estimator of your own is run.
    """
    campaign = open_campaign(folder)
    results = read_results(campaign)
    path = build_report(campaign, results, point=point)
    conclusion = conclusion_of(campaign, results)
    if as_json:
        click.echo(json_line({"report": str(path), "conclusion": conclusion}))
    else:
        # The names in somebody else's folder must not drive the terminal.
        click.echo(printable(conclusion))
        click.echo(f"Report: {path}")
