"""One colour and marker for each estimator, the same in every figure."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from analysis.figures.style import plain
from testbed.estimators.table import shown_name, uses_decisions

# Okabe and Ito's colours, which stay apart with every common colour blindness; the markers
# keep them apart in grey. Variants of one estimator share its colour. No marker points down,
# for that means an upper bound. Those that use decisions have dotted lines and thin markers.
_OURS = {
    "none": ("#7f7f7f", "X"),
    "cpe": ("#e69f00", "s"),
    "cis": ("#009e73", "D"),
    "uls": ("#56b4e9", "^"),
    "uls-lft": ("#56b4e9", "<"),
    "nls": ("#cc79a7", "P"),
    "nls-lft": ("#cc79a7", ">"),
    "gls": ("#0072b2", "o"),
    "gls-sdp": ("#0072b2", "h"),
    "smoother": ("#d55e00", "*"),
    "dd": ("#999933", "+"),
    "soft-dd": ("#501c00", "x"),
}
_VARIANTS = ("uls-lft", "nls-lft", "gls-sdp")
# For users' own: dark colours, mostly of Tol's muted scheme. Black is left for bounds and truth.
_COLOURS = ("#332288", "#882255", "#117733", "#663300", "#aa4499")
_MARKERS = ("p", "d", "H", "8")


@dataclass(frozen=True)
class Look:
    """How one estimator is drawn. `label` is safe to give to matplotlib."""

    label: str
    colour: str
    marker: str
    linestyle: str = "-"

    @property
    def curve(self) -> dict[str, Any]:
        """Keywords of `plot` for a line without markers or label."""
        return {"color": self.colour, "linestyle": self.linestyle}

    @property
    def points(self) -> dict[str, Any]:
        """Keywords of `plot` for markers without a line or label."""
        size = {"*": 6.0, "+": 5.5, "s": 3.5, "D": 3.2}.get(self.marker, 4.0)
        return {"color": self.colour, "marker": self.marker, "markersize": size, "linestyle": ""}

    @property
    def line(self) -> dict[str, Any]:
        """Keywords of `plot` for a labelled line with markers."""
        return self.points | self.curve | {"label": self.label}


def looks(names: Iterable[str]) -> dict[str, Look]:
    """Return each estimator's look.

    A user's own follows from its file's and function's names, so it is the same in every report,
    unless another of `names` has taken it.

    >>> looks(["gls", "/lab/mine.py:track"])["/lab/mine.py:track"].label
    'mine.py:track'
    """
    names = list(dict.fromkeys(names))
    short = {name: name.replace("\\", "/").rpartition("/")[2] for name in names}
    found: dict[str, Look] = {}
    taken: set[int] = set()
    for name in sorted(names):
        if name in _OURS:
            dashes = ":" if uses_decisions(name) else "--" if name in _VARIANTS else "-"
            found[name] = Look(shown_name(name), *_OURS[name], dashes)
            continue
        slots = len(_COLOURS) * len(_MARKERS)
        first = zlib.crc32(short[name].encode(errors="replace"))
        order = [(first + step) % slots for step in range(slots)]
        # A free colour if there is one, else a free pair of colour and marker.
        used = {slot % len(_COLOURS) for slot in taken}
        slot = min(order, key=lambda slot: (slot in taken, slot % len(_COLOURS) in used))
        taken.add(slot)
        unique = list(short.values()).count(short[name]) == 1
        label = plain(short[name] if unique else name, 28)
        found[name] = Look(label, _COLOURS[slot % len(_COLOURS)], _MARKERS[slot % len(_MARKERS)])
    return {name: found[name] for name in names}
