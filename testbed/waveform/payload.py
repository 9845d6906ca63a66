"""The data that a frame carries. Only scoring and the twin's fit may see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Bits, Complexes, Flags, Integers
from testbed.coding import Constellation, constellation, scramble
from testbed.coding.codes import CODES
from testbed.dsp.prng import stream_bits
from testbed.waveform.format import FrameFormat
from testbed.waveform.grid import data_of

PAYLOAD, DECISIONS, HELD_OUT = "payload", "decisions", "held-out pilots"
"""What a capture can be scored against."""


@dataclass(frozen=True, eq=False)
class Payload:
    """What the D data elements of S symbols hold.

    Where a capture is not `scored_against` the payload, this is only an example of one, but for
    any held-out pilots in it.
    """

    constellation: Constellation  # the commonest; the format has each element's
    labels: Integers  # (S, D), indices of the constellations' points
    symbols: Complexes  # (S, D), without the format's `gains`; zero where nothing is sent
    info_bits: Bits | None  # (S, B), before scrambling and coding; None when uncoded
    scored_against: str = PAYLOAD
    scored: Flags | None = None  # (S, D) the elements that count, if not all

    @cached_property
    def expected(self) -> Complexes:
        """`symbols`, with zero for those that do not count."""
        return self.symbols if self.scored is None else self.symbols * self.scored


def make_payload(seed: int, layout: FrameFormat, scored_against: str = PAYLOAD) -> Payload:
    """Return the payload that `seed` names. Each symbol holds one scrambled and coded block."""
    assert layout.bits is not None
    symbols, elements = layout.bits.shape
    labels, info = np.zeros((symbols, elements), np.uint8), None
    for points in layout.constellations:
        count = raw_count = elements * points.bits_per_symbol
        if layout.code:
            count = CODES[layout.code].info_bit_count(raw_count)
        bits = stream_bits(f"payload/{points.name}/{seed}", symbols * count).reshape(symbols, count)
        sent = scramble(bits)
        if layout.code:
            sent, info = CODES[layout.code].encode(sent, raw_count), bits
        labels = np.where(layout.bits == points.bits_per_symbol, points.labels(sent), labels)
    if layout.markers is not None:
        marks = data_of(layout, np.pad(layout.markers[0], ((0, layout.symbol_count), (0, 0))))
        labels = np.where(marks != 0, layout.decide(marks), labels)
    return Payload(layout.constellations[0], labels, layout.points(labels), info, scored_against)


def sent_payload(layout: FrameFormat, symbols: Complexes, scored_against: str = PAYLOAD) -> Payload:
    """Return the uncoded payload whose elements are `symbols` (S, D), on or near their points."""
    symbols = np.ascontiguousarray(symbols * layout.data_mask, np.complex64)
    return Payload(layout.constellations[0], layout.decide(symbols), symbols, None, scored_against)


def held_out_payload(layout: FrameFormat, held: Complexes) -> Payload:
    """Return the pilots that `hold_out` hid, among QPSK that stands in for the unknown data."""
    values, qpsk = data_of(layout, held), constellation("qpsk")
    labels = qpsk.labels(stream_bits("payload/unknown", 2 * values.size)).reshape(values.shape)
    symbols = np.where(values != 0, values, qpsk.points[labels] * layout.data_mask)
    return Payload(qpsk, labels, symbols.astype(np.complex64), None, HELD_OUT, values != 0)
