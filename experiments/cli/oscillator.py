"""`testbed oscillator`."""

from pathlib import Path
from typing import Any

import click

from analysis.api.oscillator import measure_oscillator
from analysis.oscillator import table_text
from experiments.cli.options import QUANTITY, reading_options, waveform_option
from experiments.cli.scores import executor_options, json_option
from experiments.cli.terminal import progress, show
from testbed.errors import InputError
from testbed.files import write_whole

_FIGURES = ("png", "pdf", "svg")


@click.command("oscillator")
@click.argument("capture", type=Path)
@waveform_option
@click.option("--tone", is_flag=True, help="Measure a plain tone; the default with no waveform.")
@click.option(
    "--tone-hz", type=QUANTITY, help="Which tone, from the centre. By default the strongest."
)
@reading_options
@click.option("--out", type=Path, metavar="FILE.csv", help="Write L(f) as an oscillator's table.")
@click.option("--figure", type=Path, metavar="FILE.png", help="Draw L(f); also .pdf or .svg.")
@click.option(
    "--effort", type=float, default=1.0, show_default=True, help="Scales how much is measured."
)
@executor_options
@json_option
def command(
    capture: Path,
    reading: dict[str, Any],
    out: Path | None,
    figure: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the phase noise in CAPTURE, which holds OFDM frames or a plain tone.

    The result is that of the transmitter and the receiver together, less any that they share.
    """
    _check_outputs(out, figure)
    with progress("Measuring") as advance:
        result = measure_oscillator(capture, progress=advance, **reading, **choices)
    show(result, as_json, [{"path": str(capture)} | result.summary()])
    if figure is not None:
        from analysis.figures.saving import PRINT_DPI, rendered

        picture = rendered(result.plot(), figure.suffix[1:].lower(), PRINT_DPI)
        click.echo(f"Wrote {write_whole(figure, picture)}", err=as_json)
    if out is not None:
        click.echo(f"Wrote {write_whole(out, table_text(result).encode())}", err=as_json)


def _check_outputs(out: Path | None, figure: Path | None) -> None:
    if figure is not None and figure.suffix[1:].lower() not in _FIGURES:
        raise InputError(f"--figure must end in .png, .pdf or .svg, which {figure} does not.")
    if out is not None and out.suffix.lower() in (".toml", *(f".{kind}" for kind in _FIGURES)):
        raise InputError("--out writes a CSV table, so name it .csv. For a picture give --figure.")
    for path in (out, figure):
        if path is not None and path.exists():
            raise InputError(f"{path} exists. Move it, or give another name.")
