"""The options that choose how frames are scored, where that is done and where it is kept."""

from pathlib import Path

import click

from analysis.api.result import check_destination
from analysis.scoring import Options
from experiments.cli.options import Command, option_group
from testbed.estimators.table import AUTO, BUILT_IN, Unknowns

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, one object a line, instead of tables."
)


def _unused_folder(
    context: click.Context, option: click.Parameter, out: Path | None
) -> Path | None:
    if out is not None:
        check_destination(out)
    return out


out_option = click.option(
    "--out",
    type=Path,
    metavar="DIR",
    callback=_unused_folder,
    help="Also save the numbers and a report with figures in this folder.",
)


def _unknowns(context: click.Context, option: click.Parameter, text: str | None) -> Unknowns | None:
    if text is None:
        return None
    try:
        return AUTO if text.strip().lower() == AUTO else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a whole number nor auto.") from None


_SCORING = {
    "estimators": click.option(
        "--estimators",
        metavar="A,B",
        help=f"Any of {', '.join(BUILT_IN)}, or your own as FILE.py:FUNCTION. "
        "By default those that suit the waveform.",
    ),
    "n": click.option(
        "-n",
        "--n",
        "n",
        callback=_unknowns,
        metavar="N|auto",
        help="Unknowns a symbol for uls, nls, gls and dd. By default 8, or fewer with few pilots. "
        "auto chooses it for the first three, from each frame's pilots.",
    ),
    "correct_iq": click.option(
        "--correct-iq", is_flag=True, help="Estimate and remove IQ imbalance."
    ),
    "traceback_depth": click.option(
        "--traceback-depth",
        type=click.IntRange(min=1),
        metavar="BITS",
        help="Limit the decoder's traceback; the paper uses 35.",
    ),
}


# The receiver's options. The command gets them as one argument, `options`.
scoring_options = option_group("options", _SCORING, Options)


def executor_options(command: Command) -> Command:
    """Add `workers` and `scheduler`, for `open_executor`."""
    workers = click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="COUNT",
        help="Processes to use. By default one a core.",
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    return workers(scheduler(command))
