"""When a frame is set aside: it was not received as sent, rather than received badly.

Noise, interference and phase noise add to a symbol, and what was sent is still in it. After lost
samples, or with another payload, it is gone. Counting bit errors then would measure nothing.
But a fade or a blocked link takes the signal away too. So a poor match only raises the suspicion,
and samples count as lost on evidence alone: the signal at another time, or a run of one value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from analysis.scoring.delay_steps import has_delay_step
from analysis.scoring.error_kernels import match_symbols
from analysis.scoring.slips import Slips, are_filled, mean_response
from analysis.scoring.varying import all_on_points
from testbed.arrays import Complexes, Flags, Integers, Reals, energy, power
from testbed.batches import PerFrame, column, dots, energies
from testbed.dsp.phasors import delayed
from testbed.receiver import ReceivedFrame, Symbols
from testbed.waveform import Waveform
from testbed.waveform.grid import grid_rows
from testbed.waveform.payload import PAYLOAD

LOST_SAMPLES = "samples were lost within it"
OTHER_PAYLOAD = "its pilots match the waveform but its data do not"
OTHER_WAVEFORM = "its preamble matches the waveform but its symbols do not"
NOT_FINITE = "it holds NaN or infinite samples"
_GONE = "its signal is gone before its end"  # No reason by itself: a blocked link does that too.

_SUBCARRIERS = 96  # So many tell as much as all.
_FADED = 0.6  # A gain below which the signal may be gone.
_SLIPPED = 0.03  # The least share of a symbol that a slip leaves unexplained.
_ENDS = (32, 64, 128)  # The stretches of the last symbol that are tested, in samples.


@dataclass(frozen=True)
class _Match:
    """How well each of S symbols matches what was sent; shapes (..., S)."""

    rows: Integers  # (S,) among the data symbols
    subcarriers: Integers  # (S,)
    gains: Reals  # of the sent signal, 1 when all is well
    gain_variances: Reals
    totals: Reals  # received over expected power

    def __getitem__(self, frame: int) -> "_Match":
        own = self.gains[frame], self.gain_variances[frame], self.totals[frame]
        return _Match(self.rows, self.subcarriers, *own)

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
        squares, chance = self.gains**2 - chance, np.maximum(chance, column(_median(chance)))
        return squares, chance * (2 * np.maximum(squares, 0) + chance)


def reasons_to_set_aside(
    frames: Sequence[ReceivedFrame], sent: Sequence[Waveform]
) -> list[str | None]:
    """Return why each frame's symbols cannot be scored, or None if they can.

    The waveforms `sent` differ in their payload's data at most. Only the frames that raise a doubt
    are looked at one by one.
    """
    if not frames:
        return []
    every, few = [one.symbols for one in frames], sent[0].payload.scored_against != PAYLOAD
    reasons = [LOST_SAMPLES if filled else None for filled in are_filled(every).tolist()]
    if few and not sent[0].format.pilot_count:
        return reasons
    match = _match(every, [one.response for one in every], sent)
    ends = np.zeros(len(frames), int) if few else _short_ends(every, sent)
    misfits = 1 - match.of_unit_power().gains ** 2
    doubtful = (ends > 0) | _absent(match) | (match.strengths(few)[0].min(axis=1) < _FADED)
    doubtful |= _stand_out(misfits).any(axis=1) | (_median(misfits) > _SLIPPED)
    for n, (frame, doubt) in enumerate(zip(frames, doubtful.tolist(), strict=True)):
        if not reasons[n] and (doubt or not frame.whole_start or frame.symbols.response.ndim > 1):
            reasons[n] = _reason(frame, sent[n], match[n], int(ends[n]))
    return reasons


def _reason(frame: ReceivedFrame, waveform: Waveform, match: _Match, short_end: int) -> str | None:
    symbols, layout, still = frame.symbols, waveform.format, match
    few = waveform.payload.scored_against != PAYLOAD
    if symbols.response.ndim > 1:
        # A tracked channel follows a signal that is gone too, but then explains none of its power.
        still = _match([symbols], [mean_response(symbols)], [waveform])[0]
    reason = _suspicion(symbols, match, still, few)
    if reason == LOST_SAMPLES or _has_slipped(frame, waveform, still):
        return LOST_SAMPLES
    if few:
        return None if reason == _GONE else reason
    if not (reason or short_end):
        return None
    if reason in (_GONE, None) and not waveform.seeded and all_on_points(symbols):
        # Nothing was lost, then: the last symbols carry other data than the reference's.
        return None if _median(match.gains) > 0.6 else OTHER_PAYLOAD
    slips, rows = Slips(symbols, waveform), np.flatnonzero(_known(waveform)[1].any(axis=1))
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
    bad, margin = _stand_out(misfits), 4 * max(layout.symbol_length, 128)
    from_start = _median(misfits) > _SLIPPED or not frame.whole_start
    if frame.symbols.response.ndim > 1:
        part = slice(0, layout.frame_length)
    elif bad.any():
        times = layout.body_starts[layout.data_rows[still.rows[bad]]]
        part = slice(0 if from_start else max(times[0] - margin, 0), times[-1] + 2 * margin)
    elif from_start:
        part = slice(0, layout.body_starts[layout.data_rows[0]] + margin)
    else:
        return False
    return has_delay_step(frame, *_sent_samples(waveform), part)


def _stand_out(misfits: Reals) -> Flags:
    return misfits > column(np.maximum(8 * _median(misfits), _SLIPPED))


@lru_cache(maxsize=2)
def _sent_samples(waveform: Waveform) -> tuple[Complexes, float]:
    """Return as much of the frame as is known to have been sent, and a whole symbol's power."""
    layout = waveform.format
    if waveform.payload.scored_against != PAYLOAD:
        return layout.modulate(layout.known_grid), layout.data_power
    return layout.shifted(waveform.samples, -1), waveform.data_power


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


def _match(frames: list[Symbols], responses: list[Complexes], sent: Sequence[Waveform]) -> _Match:
    step, rows, counts = _compared(sent[0])
    table = np.empty((3, len(frames), len(frames[0].late)))
    for n, (one, response, waveform) in enumerate(zip(frames, responses, sent, strict=True)):
        spectra, late = one.glimpse or (scipy.fft.fft(one.observation.samples), one.late)
        channel = response.reshape(-1, spectra.shape[1])
        table[:, n] = match_symbols(spectra, channel, late, *_known(waveform), step)
    return _Match(rows, counts, *table.take(rows, axis=2))


@lru_cache(maxsize=2)
def _known(waveform: Waveform) -> tuple[Integers, Complexes]:
    """Return the bins that are compared, and what they hold, both (S, D)."""
    layout, expected = waveform.format, waveform.payload.expected
    if waveform.payload.scored_against != PAYLOAD:
        return layout.pilot_bins, layout.pilots
    return layout.data_bins, expected if layout.gains is None else expected * layout.gains


@lru_cache(maxsize=2)
def _compared(waveform: Waveform) -> tuple[int, Integers, Integers]:
    """Return the step between the bins compared, the symbols that then have any, and how many."""
    sent = _known(waveform)[1]
    counts = np.count_nonzero(sent[:, : _SUBCARRIERS * 2], axis=1)
    is_wide = counts.min(where=counts > 0, initial=2**30) > _SUBCARRIERS
    step = -(-sent.shape[1] // _SUBCARRIERS) if is_wide else 1
    counts = np.count_nonzero(sent[:, ::step], axis=1)
    return step, np.flatnonzero(counts), counts[counts > 0]


def _absent(match: _Match) -> PerFrame:
    """Say whether the payload is clearly not there, or shows no more than chance would."""
    count = len(match.rows)
    faint = match.gains.sum(axis=-1) + 3 * np.sqrt(match.gain_variances.sum(axis=-1)) < 0.4 * count
    # By chance, each symbol's likeness is exponential with mean 1.
    likeness = dots(match.subcarriers * match.gains, match.gains / match.totals) / count
    return faint | (likeness - 1 < min(6 / math.sqrt(count), (match.subcarriers.mean() - 1) / 8))


def _short_ends(frames: list[Symbols], sent: Sequence[Waveform]) -> Integers:
    """Return how many of each one's last samples are another signal, as subcarriers barely show."""
    layout, scored, ends = sent[0].format, sent[0].payload.scored, np.zeros(len(frames), int)
    if scored is not None and (layout.data_mask & ~scored)[-1].any():
        return ends
    row = np.array([len(layout.data_rows) - 1])
    grids = {one: grid_rows(layout, row, one.payload.symbols)[0] for one in set(sent)}
    last = np.array([grids[one] for one in sent]) * np.array(list(map(mean_response, frames)))
    late, half = np.array([one.late[-1] for one in frames]), layout.fft_size // 2
    expected = scipy.fft.ifft(delayed(last, layout.bins[None], late, layout.fft_size))
    windows = np.array([one.observation.samples[-1] for one in frames])
    for n in (n for n, one in enumerate(frames) if one.response.ndim > 1):
        head = expected[n, :half]  # The mean channel explains less of the whole symbol then.
        expected[n] *= min(abs(np.vdot(head, windows[n, :half])) / (energy(head) + 1e-30), 1)
    for count in _ENDS[::-1]:
        ends[_missing(windows[:, -count:], expected[:, -count:], layout.occupancy)] = count
    return ends


def _missing(received: Complexes, expected: Complexes, occupancy: float) -> Flags:
    level = energies(expected) + 1e-30
    gain = np.abs(dots(expected.conj(), received)) / level
    variance = (energies(received) / level - gain**2) / (2 * received.shape[1] * occupancy)
    return (gain < 0.7) & ((1 - gain) ** 2 > 36 * variance)


def _fades_for_good(gains: Reals, spreads: Reals) -> bool:
    """Say whether the sent signal is absent from some symbol to the frame's end."""
    if gains.min() >= _FADED:
        return False
    lengths = np.arange(1, len(gains))
    tails = np.cumsum(gains[:0:-1]) / lengths
    errors = np.sqrt(np.cumsum(spreads[:0:-1])) / lengths
    heads = np.cumsum(gains[:-1])[::-1] / lengths[::-1]
    # Violent phase noise also makes the gain wander, but from the start.
    wander = _median(np.abs(np.diff(gains))) if len(gains) > 4 else 0
    margins = np.maximum(3 * errors, 4 * wander / np.sqrt(lengths))
    return bool(np.any(tails + margins < _FADED * np.minimum(heads, 1)))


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


def _median(values: Reals) -> PerFrame:
    return np.sort(values)[..., values.shape[-1] // 2]
