"""Figures as files."""

import glob
import io
import os
import re
import time
import unicodedata
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from analysis.figures.style import paper_style

PRINT_DPI = 300


def save_figure(figure: Figure, folder: Path, name: str, dpi: int = PRINT_DPI) -> tuple[Path, Path]:
    """Write `name`.pdf and `name`.png in `folder`, each whole or not at all, and return them.

    The same figure gives the same bytes. Its layout is fixed from then on.
    """
    folder.mkdir(parents=True, exist_ok=True)
    pdf, png = (folder / f"{file_stem(name)}.{kind}" for kind in ("pdf", "png"))
    replace_file(png, png_bytes(figure, dpi))
    replace_file(pdf, _rendered(figure, "pdf", dpi, metadata={"CreationDate": None}))
    return pdf, png


def png_bytes(figure: Figure, dpi: int = PRINT_DPI) -> bytes:
    """Return the figure as PNG."""
    return _rendered(figure, "png", dpi)


def file_stem(text: str) -> str:
    """Return a file name, without extension, that is harmless on any system.

    >>> file_stem("../Café: 16-QAM $x$"), file_stem("nul"), file_stem("..")
    ('cafe-16-qam-x', 'nul-figure', 'figure')
    """
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9_]+", letters))[:80].strip("-") or "figure"
    return f"{stem}-figure" if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem) else stem


def replace_file(path: Path, content: bytes) -> None:
    """Write a file so that readers see the old content or the new, and never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
    # A killed writer leaves its draft. A recent one may belong to a writer still at work.
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with suppress(OSError):
            if draft.stat().st_mtime < time.time() - 60:
                draft.unlink()


@paper_style()
def _rendered(figure: Figure, kind: str, dpi: int, **options: object) -> bytes:
    # Left to itself, matplotlib would draw everything twice for each file.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, **options)  # type: ignore[arg-type]
    return buffer.getvalue()
