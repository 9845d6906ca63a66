"""Numbers, lists and tables as people read them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape


def hertz(value_hz: float, unit: str = "Hz", figures: int = 10) -> str:
    """Write a frequency or a rate for people.

    >>> hertz(7.68e6, "S/s"), hertz(-1503.2, figures=3)
    ('7.68 MS/s', '-1.5 kHz')
    """
    rounded = float(f"{value_hz:.{figures}g}")
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(rounded) >= size:
            return f"{rounded / size:.10g} {prefix}{unit}"
    return f"{rounded:.10g} {unit}"


def printable(text: object, instead: str = "?") -> str:
    """Keep someone's text from steering a terminal or forging a line."""
    return "".join(letter if letter.isprintable() else instead for letter in str(text))


def counted(count: int, noun: str) -> str:
    """Return "1 point" or "1,200 points"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(words: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


@dataclass(frozen=True)
class TextTable:
    """Rows of text under a header. Without one they are facts: a name, and what is said of it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""

    def lines(self) -> Iterator[tuple[str, bool]]:
        """Yield aligned lines, each with whether it is the header. Numbers stand to the right."""
        rows = [list(map(printable, row)) for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if self.caption:
            yield self.caption, False
        for number, (first, *rest) in enumerate(rows):
            others = map(str.rjust if self.header else str.ljust, rest, widths[1:])
            yield (
                "  ".join([first.ljust(widths[0]), *others]).rstrip(),
                bool(self.header) and not number,
            )

    def html(self) -> str:
        """Return the table as HTML, with its text escaped."""

        def row(cells: Sequence[str], tag: str) -> str:
            style = "" if self.header else ' style="text-align: left; white-space: normal"'
            return f"<tr>{''.join(f'<{tag}{style}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head = f"<caption>{escape(self.caption)}</caption>" * bool(self.caption)
        head += f"<thead>{row(self.header, 'th')}</thead>" * bool(self.header)
        body = "".join(row(cells, "td") for cells in self.rows)
        return f'<div class="scroll"><table>{head}<tbody>{body}</tbody></table></div>'
