"""From the primary and secondary synchronisation signals (PSS, SSS) to cells.

1. Correlate with each PSS at each carrier frequency offset (CFO), and add the powers of the half
   frames at each sampling frequency offset (SFO). A PSS that is whole subcarriers off correlates
   nearly as well at another time, so a peak is only a guess.
2. With the PSS as the channel estimate, correlate every SSS at each place where it may lie.
3. Believe only the cell-specific reference signals (CRS), and refine the timing and CFO by them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.waveform.standards.lte.measures import (
    BODIES,
    FRAME,
    HALF,
    RATE_HZ,
    SLOT,
    Sync,
    crs_channel,
    crs_evidence,
    crs_power,
    lagged,
    limited,
    ratio,
    spectra_at,
)
from testbed.waveform.standards.lte.signals import (
    CELL_IDS,
    SPACING_HZ,
    SYNC_BINS,
    crs,
    pss,
    sss,
)

CFOS_HZ = np.arange(-40, 41) * SPACING_HZ / 2
_MAX_SFO = 110e-6
_PSS_SYMBOL = {"FDD": 6, "TDD": 16}
_SSS_LEADS = {("FDD", False): 137, ("TDD", False): 412, ("FDD", True): 160, ("TDD", True): 480}

# Noise exceeds a `significance` of x with probability exp(-x).
_SSS_GUESS, SSS_ALONE = 9, 35
_CRS_GUESS, _CRS_CERTAIN = 18, 36  # For a sum over the six lags: 3e-4 and 1e-10.
_MAX_PEAKS, _MAX_GUESSES = 100, 24


def sync_guesses(samples: Complexes, mirrored: bool, cfos_hz: Reals, each: int) -> Iterator[Sync]:
    """Yield the cells whose SSS lies before one of the `each` best peaks of a PSS and a CFO."""
    samples = samples.conj() if mirrored else samples
    peaks = sorted(_pss_peaks(samples, cfos_hz, each), reverse=True)[:_MAX_PEAKS]
    for _, n_id_2, cfo_hz, time, sfo in peaks:
        folded = _equalised_sss(samples, n_id_2, cfo_hz, time, sfo)
        scores = ratio(power(folded @ _sss_table(n_id_2)), power(folded).sum(1, keepdims=True))
        for place, column in np.argwhere(scores > _SSS_GUESS).tolist():
            (duplex, extended), (n_id_1, half) = list(_SSS_LEADS)[place], divmod(column, 2)
            start = time - (BODIES[_PSS_SYMBOL[duplex]] + half * HALF) * (1 + sfo)
            start -= FRAME * (1 + sfo) * (start > 0)
            score = scores[place, column]
            yield Sync(3 * n_id_1 + n_id_2, duplex, extended, mirrored, cfo_hz, start, sfo, score)


def _equalised_sss(
    samples: Complexes, n_id_2: int, cfo_hz: float, time: float, sfo: float
) -> Complexes:
    """Equalise by the PSS at `time` what lies at each of `_SSS_LEADS`, and add the frames.

    The shape is (4, 124): the half frame of `time`, then the other.
    """
    halves = np.arange(math.ceil((len(samples) - time) / HALF))
    times = time + halves * HALF * (1 + sfo) - np.array([0, *_SSS_LEADS.values()])[:, None]
    spectra = limited(spectra_at(samples, times, cfo_hz, SYNC_BINS))
    channel = (spectra[0] * pss(n_id_2).conj()) @ (np.abs(SYNC_BINS - SYNC_BINS[:, None]) <= 5)
    equalised = spectra[1:] * channel.conj()
    return np.hstack([equalised[:, half::2].sum(axis=1) for half in (0, 1)])


@cache
def _sss_table(n_id_2: int) -> Complexes:
    """Both halves' SSS for each N_ID1, from subframe 0 and then from 5: shape (124, 2 x 168)."""
    signals = map(sss, range(n_id_2, CELL_IDS, 3))
    return np.array([both[::step].ravel() for both in signals for step in (1, -1)], complex).T


def _pss_peaks(
    samples: Complexes, cfos_hz: Reals, each: int
) -> Iterator[tuple[float, int, float, float, float]]:
    """Yield each peak's height, N_ID2, CFO, time within the first half frame, and SFO."""
    from scipy import fft, ndimage

    count = math.ceil(len(samples) / HALF)
    # Level the power, or a burst of uplink outshines the PSS.
    level = ndimage.uniform_filter1d(power(samples).astype(float), 128)
    gains = ratio(1.0, np.sqrt(np.maximum(level, 1e-2 * level.mean()))).astype(np.float32)
    # The drift over the excerpt goes in steps of two samples, so each end errs by half a one.
    steps = round(_MAX_SFO * HALF * (count - 1) / 2)
    drifts = 2 * np.arange(-steps, steps + 1) / max(count - 1, 1)
    middle, margin, size = (count - 1) / 2, steps + 1, 10240
    shifts = margin + np.rint(np.outer(drifts, np.arange(count) - middle)).astype(int)
    padded = np.pad(samples * gains, (margin, size))
    spectra = fft.fft([padded[half * HALF :][:size] for half in range(count)])
    for n_id_2 in range(3):
        symbol = np.exp(2j * np.pi * np.outer(np.arange(128), SYNC_BINS) / 128) @ pss(n_id_2)
        matched = fft.fft(symbol, size).conj().astype(np.complex64)
        for cfo_hz in cfos_hz:
            shifted = np.roll(matched, round(cfo_hz / RATE_HZ * size))
            powers = np.abs(fft.ifft(spectra * shifted, overwrite_x=True)) ** 2
            sums = np.zeros((len(drifts), HALF), np.float32)
            for total, row in zip(sums, shifts.tolist(), strict=True):
                for half, shift in zip(powers, row, strict=True):
                    total += half[shift : shift + HALF]
            heights = sums.max(axis=0)
            for _ in range(each):
                time = int(heights.argmax())
                drift = drifts[sums[:, time].argmax()]
                yield heights[time], n_id_2, cfo_hz, time - middle * drift, drift / HALF
                heights[max(time - 4, 0) : time + 5] = 0


def confirmed(
    samples: Complexes, guesses: list[Sync], wanted: int | None, known: list[Sync]
) -> list[Sync]:
    """Add to `known` the guesses that their CRS bear out; return them all, strongest first."""
    cells, tested = list(known), 0
    for guess in sorted(guesses, key=lambda guess: (guess.cell_id != wanted, -guess.score)):
        is_known = any((c.cell_id, c.mirrored) == (guess.cell_id, guess.mirrored) for c in cells)
        if is_known or guess.extended_prefix or (tested := tested + 1) > _MAX_GUESSES:
            continue
        if crs_evidence(samples, guess) > _CRS_GUESS:
            # A neighbour with a weak SSS keeps the strongest cell's CFO, to within 1 kHz.
            reaches = (0,) if known and guess.score < SSS_ALONE else (5, 1)
            cell = _retuned(samples, _retimed(samples, guess), reaches)
            if crs_evidence(samples, cell) > _CRS_CERTAIN:
                cells.append(replace(cell, score=crs_power(crs_channel(samples, cell))))
    cells.sort(key=lambda cell: -cell.score)
    return [cell for cell in cells if cell.mirrored == cells[0].mirrored]  # Not IQ images.


def _retimed(samples: Complexes, sync: Sync) -> Sync:
    """Correct the timing and the SFO: find the strongest line in the delay profile over time."""
    h, delays = limited(crs_channel(samples, sync)), np.linspace(-3, 3, 121)
    steering = np.exp(2j * np.pi * crs(sync.cell_id, 6)[0][..., None] * delays / 128)
    profiles = power(h.swapaxes(0, 1) @ steering).swapaxes(0, 1).reshape(-1, 4, 121).sum(axis=1)
    times = sync.start + (np.arange(len(profiles)) + 0.5) * FRAME / 10
    shares = (times / len(samples)).clip(0, 1)[:, None, None]
    ends = np.arange(20, 101)  # The line's places among `delays` at the excerpt's two ends.
    lines = np.rint((1 - shares) * ends[:, None] + shares * ends).astype(int)
    sums = sum(profile[line] for profile, line in zip(profiles, lines, strict=True))
    first, last = delays[ends[list(np.unravel_index(np.argmax(sums), lines.shape[1:]))]]
    sfo = (last - first) / len(samples)
    return replace(sync, start=sync.start * (1 + sfo) + first, sfo=sync.sfo + sfo)


def _retuned(samples: Complexes, sync: Sync, reaches: tuple[int, ...]) -> Sync:
    """Correct the CFO. Successive slots give it modulo 2 kHz, and the SSS's phase the rest.

    Each pass tries so many `reaches` of 2 kHz either way.
    """
    period_hz, cfo_hz = RATE_HZ / SLOT, sync.cfo_hz
    upright = samples.conj() if sync.mirrored else samples
    time = sync.start + BODIES[_PSS_SYMBOL[sync.duplex]] * (1 + sync.sfo)
    place = list(_SSS_LEADS).index((sync.duplex, False))
    for reach in reaches:
        h = limited(crs_channel(samples, replace(sync, cfo_hz=cfo_hz)))
        turns = np.angle(lagged(h, 2, 0).sum()) / (2 * np.pi) + np.arange(-reach, reach + 1)
        cfos_hz = cfo_hz + turns * period_hz
        heard = [_equalised_sss(upright, sync.cell_id % 3, f, time, sync.sfo) for f in cfos_hz]
        cfo_hz = float(cfos_hz[np.argmax(np.real(heard)[:, place] @ sss(sync.cell_id).ravel())])
    return replace(sync, cfo_hz=cfo_hz)
