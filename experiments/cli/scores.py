"""The options that choose how frames are scored, and the table that shows the result."""

import math
from collections.abc import Callable

import click

from analysis.counts import Counts
from analysis.intervals import Interval
from analysis.scoring import Options
from experiments.cli.options import Command, option_group
from experiments.cli.terminal import print_table
from testbed.estimators import ESTIMATORS

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, one object a line, instead of tables."
)


_SCORING = {
    "estimators": click.option(
        "--estimators",
        metavar="A,B",
        help=f"Any of {', '.join(ESTIMATORS)}, or your own as FILE.py:FUNCTION. "
        "By default those that suit the waveform.",
    ),
    "n": click.option(
        "-n",
        "--n",
        "n",
        type=int,
        metavar="N",
        help="Unknowns a symbol for uls, nls and gls. By default 8, or fewer with few pilots.",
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


def _scoring(
    estimators: str | None, n: int | None, correct_iq: bool, traceback_depth: int | None
) -> Options:
    names = None
    if estimators is not None:
        names = tuple(name.strip() for name in estimators.split(",") if name.strip())
    return Options(names, n, correct_iq, traceback_depth)


# The receiver's options. The command gets them as one argument, `options`.
scoring_options = option_group("options", _SCORING, _scoring)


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


def print_counts(counts: dict[str, Counts]) -> None:
    """Print a row for each estimator. Columns that apply to none are left out."""
    columns: dict[str, Callable[[Counts], str | None]] = {
        "raw errors": lambda c: f"{c.total('raw_bit_errors')}/{c.total('raw_bits')}",
        "raw BER (95%)": lambda c: format_rate(c.raw_ber),
        "coded BER (95%)": lambda c: format_rate(ber) if (ber := c.coded_ber) else None,
        "EVM dB": lambda c: f"{c.evm_db.value:.1f}",
        "phase MSE": lambda c: f"{mse.value:.3g}" if (mse := c.phase_mse) else None,
        "certified": lambda c: None if c.certified_share is None else f"{c.certified_share:.1%}",
    }
    cells = {title: [cell(row) for row in counts.values()] for title, cell in columns.items()}
    shown = {
        title: [cell or "" for cell in column] for title, column in cells.items() if any(column)
    }
    print_table(["estimator", *shown], zip(counts, *shown.values(), strict=True))


def format_rate(rate: Interval) -> str:
    """Return "1.2e-3 (9.0e-4 to 1.6e-3)", or an upper bound where there were no errors."""
    value, low, high = (
        f"{number:.1e}".replace("e-0", "e-") for number in (rate.value, rate.low, rate.high)
    )
    if rate.value == 0:
        return f"< {high}"
    return value if math.isnan(rate.high) else f"{value} ({low} to {high})"
