"""When a frame is set aside: it was not received as sent, rather than received badly.

Noise, interference and phase noise add to a symbol, and what was sent is still in it. After lost
samples, or with another payload, it is gone. Counting bit errors then would measure nothing.
But a fade or a blocked link takes the signal away too. So a poor match only raises the suspicion,
and samples count as lost on evidence alone: the signal at another time, or a run of one value.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from analysis.scoring.delay_steps import has_delay_step
from analysis.scoring.error_kernels import match_symbols
from analysis.scoring.slips import Slips, is_filled, mean_response
from analysis.scoring.varying import all_on_points
from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.phasors import delayed
from testbed.receiver import ReceivedFrame, Symbols
from testbed.waveform import Waveform
from testbed.waveform.payload import PAYLOAD

LOST_SAMPLES = "samples were lost within it"
OTHER_PAYLOAD = "its pilots match the waveform but its data do not"
OTHER_WAVEFORM = "its preamble matches the waveform but its symbols do not"
NOT_FINITE = "it holds NaN or infinite samples"
_GONE = "its signal is gone before its end"  # No reason by itself: a blocked link does that too.

_SUBCARRIERS = 96  # So many tell as much as all.
_SLIPPED = 0.03  # The least share of a symbol that a slip leaves unexplained.
_ENDS = (32, 64, 128)  # The stretches of the last symbol that are tested, in samples.


@dataclass(frozen=True)
class _Match:
    """How well each of S symbols matches what was sent; shapes (S,)."""

    rows: Integers  # among the data symbols
    subcarriers: Integers
    gains: Reals  # of the sent signal, 1 when all is well
    gain_variances: Reals
    totals: Reals  # received over expected power

    def of_unit_power(self) -> "_Match":
        """Return the match that symbols of just the expected power would have."""
        totals = self.totals + 1e-30
        return replace(
            self, gains=self.gains / np.sqrt(totals), gain_variances=self.gain_variances / totals
        )

    def strengths(self, few: bool) -> tuple[Reals, Reals]:
        """Return the gains and their variances; of `few` subcarriers, the squares less chance's."""
        if not few:
            return self.gains, self.gain_variances
        chance = 2 * self.gain_variances * self.subcarriers / np.maximum(self.subcarriers - 1, 1)
        squares, chance = self.gains**2 - chance, np.maximum(chance, _median(chance))
        return squares, chance * (2 * np.maximum(squares, 0) + chance)


def reason_to_set_aside(frame: ReceivedFrame, waveform: Waveform) -> str | None:
    """Return why a frame's symbols cannot be scored, or None if they can."""
    symbols, layout, payload = frame.symbols, waveform.format, waveform.payload
    if is_filled(symbols):
        return LOST_SAMPLES
    few = payload.scored_against != PAYLOAD
    if few and not layout.pilot_count:
        return None
    match = still = _match(symbols, symbols.response, waveform)
    if symbols.response.ndim > 1:
        # A tracked channel follows a signal that is gone too, but then explains none of its power.
        still = _match(symbols, mean_response(symbols), waveform)
    reason = _suspicion(symbols, match, still, few)
    if reason == LOST_SAMPLES or _has_slipped(frame, waveform, still):
        return LOST_SAMPLES
    if few:
        return None if reason == _GONE else reason
    short_end = _short_end(symbols, waveform) if reason in (_GONE, None) else 0
    if not (reason or short_end):
        return None
    if reason in (_GONE, None) and not waveform.seeded and all_on_points(symbols):
        # Nothing was lost, then: the last symbols carry other data than the reference's.
        return None if _median(match.gains) > 0.6 else OTHER_PAYLOAD
    slips, rows = Slips(symbols, waveform), np.flatnonzero(_compared(waveform)[1].any(axis=1))
    if reason in (OTHER_PAYLOAD, OTHER_WAVEFORM):
        return {"in place": None, "elsewhere": LOST_SAMPLES}.get(slips.verdict(rows), reason)
    # The last symbols may lie past the frame's end, and the first that fail are then the witness.
    likeness, count = _best_from_here(still.of_unit_power().gains), max(256 // layout.fft_size, 1)
    failing = rows[np.argmax(likeness < 0.5) :] if reason else rows[:0]
    witnesses = [(one, 0) for one in (failing[-count:], failing[1:][:count]) if len(one)]
    if short_end:  # The window as a whole may still be in place.
        witnesses.append((rows[-1:], short_end))
    moved = any(slips.verdict(one, last) == "elsewhere" for one, last in witnesses)
    return LOST_SAMPLES if moved else None


def _has_slipped(frame: ReceivedFrame, waveform: Waveform, still: _Match) -> bool:
    """Look for a step in delay, in as much of the frame as matches badly enough to hold one."""
    layout, misfits = waveform.format, 1 - still.of_unit_power().gains ** 2
    usual = _median(misfits)
    bad, margin = misfits > max(8 * usual, _SLIPPED), 4 * max(layout.symbol_length, 128)
    from_start = usual > _SLIPPED or not frame.whole_start
    if frame.symbols.response.ndim > 1:
        part = slice(0, layout.frame_length)
    elif bad.any():
        times = layout.body_starts[layout.data_rows[still.rows[bad]]]
        part = slice(0 if from_start else max(times[0] - margin, 0), times[-1] + 2 * margin)
    elif from_start:
        part = slice(0, layout.body_starts[layout.data_rows[0]] + margin)
    else:
        return False
    return has_delay_step(frame, _sent_samples(waveform), part)


@lru_cache(maxsize=2)
def _sent_samples(waveform: Waveform) -> Complexes:
    """Return as much of the frame as is known to have been sent."""
    layout = waveform.format
    if waveform.payload.scored_against != PAYLOAD:
        return layout.modulate(layout.known_grid)
    return layout.shifted(waveform.samples, -1) / waveform.scale


def _best_from_here(values: Reals) -> Reals:
    """Return the greatest of each value and all after it, but for the last, which counts as 0."""
    return np.maximum.accumulate(np.r_[0, values[-2::-1]])[::-1]


def _suspicion(symbols: Symbols, match: _Match, still: _Match, few: bool) -> str | None:
    """Judge by the `match` with the tracked channel, and with the one that holds `still`.

    They may rest on so `few` subcarriers that chance matches.
    """
    if _fades_for_good(*still.strengths(few)) and (
        still is match
        or _fades_for_good(*match.of_unit_power().strengths(few))
        or (not few and _falls_at_once(still))
    ):
        # Pilots that are gone while the power stays were neither faded nor drowned.
        return LOST_SAMPLES if few and _keeps_its_power(still) else _GONE
    if _absent(match):
        return OTHER_PAYLOAD if not few and _pilots_match(symbols) else OTHER_WAVEFORM
    return None


def _keeps_its_power(match: _Match) -> bool:
    count = max(len(match.totals) // 8, 1)
    return 0.4 < match.totals[-count:].mean() / match.totals[:count].mean() < 2.5


def _match(symbols: Symbols, response: Complexes, waveform: Waveform) -> _Match:
    spectra, late = symbols.glimpse or (scipy.fft.fft(symbols.observation.samples), symbols.late)
    bins, sent, step, rows, counts = _compared(waveform)
    table = match_symbols(spectra, np.atleast_2d(response), late, bins, sent, step)
    return _Match(rows, counts, *(table if len(rows) == len(sent) else table[:, rows]))


@lru_cache(maxsize=2)
def _compared(waveform: Waveform) -> tuple[Integers, Complexes, int, Integers, Integers]:
    """Return the bins and what they hold (S, D), and the step at which they are compared.

    Return also the symbols that then hold anything, and how many subcarriers each has.
    """
    layout, payload = waveform.format, waveform.payload
    bins, sent = layout.pilot_bins, layout.pilots
    if payload.scored_against == PAYLOAD:
        bins = layout.data_bins
        sent = payload.expected if layout.gains is None else payload.expected * layout.gains
    counts = np.count_nonzero(sent[:, : _SUBCARRIERS * 2], axis=1)
    is_wide = counts.min(where=counts > 0, initial=2**30) > _SUBCARRIERS
    step = -(-sent.shape[1] // _SUBCARRIERS) if is_wide else 1
    counts = np.count_nonzero(sent[:, ::step], axis=1)
    return bins, sent, step, np.flatnonzero(counts), counts[counts > 0]


def _absent(match: _Match) -> bool:
    """Say whether the payload is clearly not there, or shows no more than chance would."""
    count = len(match.gains)
    if match.gains.sum() + 3 * math.sqrt(match.gain_variances.sum()) < 0.4 * count:
        return True
    # By chance, each symbol's likeness is exponential with mean 1.
    likeness = (match.subcarriers * match.gains) @ (match.gains / match.totals) / count
    return bool(likeness - 1 < min(6 / math.sqrt(count), (match.subcarriers.mean() - 1) / 8))


def _short_end(symbols: Symbols, waveform: Waveform) -> int:
    """Return how many of the last samples are another signal, which the subcarriers barely show."""
    layout = symbols.layout
    if (
        waveform.payload.scored is not None
        and (layout.data_mask & ~waveform.payload.scored)[-1].any()
    ):
        return 0
    last = waveform.grid[layout.data_rows[-1]] * mean_response(symbols)[None]
    last = delayed(last, layout.bins[None], symbols.late[-1:], layout.fft_size)
    expected = scipy.fft.ifft(last[0])
    window, head = symbols.observation.samples[-1], expected[: layout.fft_size // 2]
    if symbols.response.ndim > 1:  # The mean channel explains less of the whole symbol then.
        expected = expected * min(
            abs(np.vdot(head, window[: len(head)])) / (energy(head) + 1e-30), 1
        )
    ends = (n for n in _ENDS if _missing(window[-n:], expected[-n:], layout.occupancy))
    return next(ends, 0)


def _missing(received: Complexes, expected: Complexes, occupancy: float) -> bool:
    level = energy(expected) + 1e-30
    gain = abs(complex(np.vdot(expected, received))) / level
    variance = (energy(received) / level - gain**2) / (2 * len(received) * occupancy)
    return gain < 0.7 and (1 - gain) ** 2 > 36 * variance


def _fades_for_good(gains: Reals, spreads: Reals) -> bool:
    """Say whether the sent signal is absent from some symbol to the frame's end."""
    if gains.min() >= 0.6:
        return False
    lengths = np.arange(1, len(gains))
    tails = np.cumsum(gains[:0:-1]) / lengths
    errors = np.sqrt(np.cumsum(spreads[:0:-1])) / lengths
    heads = np.cumsum(gains[:-1])[::-1] / lengths[::-1]
    # Violent phase noise also makes the gain wander, but from the start.
    wander = _median(np.abs(np.diff(gains))) if len(gains) > 4 else 0
    margins = np.maximum(3 * errors, 4 * wander / np.sqrt(lengths))
    return bool(np.any(tails + margins < 0.6 * np.minimum(heads, 1)))


def _falls_at_once(match: _Match) -> bool:
    """Say whether the symbols cease to match faster than a channel moves, and for some time.

    The frame's end may cut that time short, unless the power falls there as in a fade.
    """
    if len(match.gains) < 7:
        return False
    is_steady = match.totals[-1] > 0.7 * match.totals[-4:].max()
    threes = sliding_window_view(np.pad(match.of_unit_power().gains, (0, 2 * is_steady), "edge"), 3)
    before, after = threes.min(axis=1)[:-4], threes.max(axis=1)[4:]
    return bool(np.any((before > 0.7) & (after < 0.6 * before)))


def _pilots_match(symbols: Symbols) -> bool:
    observation = symbols.observation
    received = observation.pilot_spectrum() * symbols.layout.pilot_mask
    match = power((received * observation.pilots.conj()).sum(axis=1)).sum()
    return bool(match >= 0.6 * power(received).sum(axis=1) @ power(observation.pilots).sum(axis=1))


def _median(values: Reals) -> float:
    return float(np.sort(values)[len(values) // 2])
