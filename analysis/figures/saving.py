"""Figures as files."""

import io
import re
import unicodedata
from pathlib import Path

from matplotlib.figure import Figure

from analysis.figures.style import paper_style
from testbed.files import write_whole

PRINT_DPI = 300


def save_figure(figure: Figure, folder: Path, name: str, dpi: int = PRINT_DPI) -> tuple[Path, Path]:
    """Write `name`.pdf and `name`.png in `folder`, each whole or not at all, and return them.

    The same figure gives the same bytes. Its layout is fixed from then on.
    """
    pdf, png = (folder / f"{file_stem(name)}.{kind}" for kind in ("pdf", "png"))
    write_whole(png, png_bytes(figure, dpi))
    write_whole(pdf, rendered(figure, "pdf", dpi, metadata={"CreationDate": None}))
    return pdf, png


def png_bytes(figure: Figure, dpi: int = PRINT_DPI) -> bytes:
    """Return the figure as PNG."""
    return rendered(figure, "png", dpi)


def file_stem(text: str) -> str:
    """Return a file name, without extension, that is harmless on any system.

    >>> file_stem("../Café: 16-QAM $x$"), file_stem("nul"), file_stem("..")
    ('cafe-16-qam-x', 'nul-figure', 'figure')
    """
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9_]+", letters))[:80].strip("-") or "figure"
    return f"{stem}-figure" if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem) else stem


@paper_style()
def rendered(figure: Figure, kind: str, dpi: int, **options: object) -> bytes:
    """Return the figure as a file of a `kind` such as "svg"."""
    # Left to itself, matplotlib would draw everything twice for each file.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, **options)  # type: ignore[arg-type]
    return buffer.getvalue()
