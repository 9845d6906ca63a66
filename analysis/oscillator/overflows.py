"""Finding overflows in a tone: where samples were lost, repeated, or filled in.

Losing k samples of a tone of f cycles a sample steps its phase by 2 pi f k, which adds a 1/f^2
skirt to L(f). In the phase's increments the step is an impulse, in Gaussian noise of some spectrum
S(f). Its matched filter is 1 / S(f), and S is taken from the tone itself, so the test suits any
oscillator and SNR. A step too small for it adds little to the bands. Dropouts show in the
amplitude instead.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, special

from testbed.arrays import Complexes, Flags, Reals

Span = tuple[int, int]  # The first sample, and one past the last.

_FALSE_ALARMS = 1e-7  # For all of a search's independent values; its peaks are more.
_MOST_SCATTER = 0.1  # Of a block's amplitude: an SNR of 17 dB, at which the phase never slips.
_DROPOUT_SIGMAS = 6.5
_DROPOUT_LEVEL = 0.7  # A dip that stays above this share of the amplitude is mere AM.
_FEWEST_HELD = 8
_FEWEST_BLOCKS = 48
_GUARD_BLOCKS = 2
_TAPER_SHARE = 1 / 16
_NARROWEST_BAND = 12  # Bins from which one level of S(f) is taken.
_BAND_GROWTH = 1.2
_LINE_RATIO = 15  # A bin so far above its band's median is a spur.
_LEAST_STEP_RAD = 1e-5  # Below this lies the rounding of single precision.
_MAD_TO_SIGMA = 1.4826
_MAD_EFFICIENCY = 0.37


def spans_of(flags: Flags) -> list[Span]:
    """Return the stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [(first, last) for first, last in edges.reshape(-1, 2).tolist()]


def held_samples(samples: Complexes, cycles: float) -> Flags:
    """Flag zero fill, or one sample held for as long as the tone takes to turn a radian."""
    held = np.zeros(len(samples), bool)
    for first, last in spans_of(samples[1:] == samples[:-1]):
        if last - first >= _FEWEST_HELD and 2 * np.pi * abs(cycles) * (last - first) > 1:
            held[first : last + 1] = True
    return held


def broken_samples(mixed: Complexes, on: Flags) -> Flags | None:
    """Flag the dropouts and phase steps of a tone at 0 Hz, or return None if it is too weak.

    `on` is false where the tone is known to be absent.
    """
    block = 1
    while True:
        count = len(mixed) // block
        means = mixed[: count * block].reshape(count, block).mean(axis=1)
        present = on[: count * block].reshape(count, block).all(axis=1)
        if present.sum() < _FEWEST_BLOCKS:
            return None
        amplitudes = np.abs(means)
        level = float(np.median(amplitudes[present]))
        scatter = _sigma(amplitudes[present] - level)
        if scatter < _MOST_SCATTER * level:
            break
        block *= 2
    broken = ~present | (
        amplitudes < min(_DROPOUT_LEVEL * level, level - _DROPOUT_SIGMAS * scatter)
    )
    increments_rad = np.angle(means[1:] * means[:-1].conj()).astype(float)
    unsearched = spans_of(~broken)
    while unsearched:
        first, last = unsearched.pop()
        if (step := _any_step(increments_rad[first : last - 1])) is not None:
            after = first + step + 1
            low, high = max(after - _GUARD_BLOCKS, first), min(after + _GUARD_BLOCKS, last)
            broken[low:high] = True
            unsearched += [(first, low), (high, last)] if low > first else [(high, last)]
    return np.pad(np.repeat(broken, block), (0, len(mixed) - count * block), "edge")


def _any_step(increments_rad: Reals) -> int | None:
    """Search the whole, and then ever shorter pieces at its ends, which the taper hides."""
    count = length = len(increments_rad)
    while length >= _FEWEST_BLOCKS:
        for first in sorted({0, count - length}):
            if (step := _largest_step(increments_rad[first : first + length])) is not None:
                return first + step
        length = int(2 * _TAPER_SHARE * length)
    return None


def _largest_step(increments_rad: Reals) -> int | None:
    """Return the increment that holds the clearest step, if noise cannot explain it."""
    count = len(increments_rad)
    places = (np.arange(count) + 0.5) / count - 0.5
    taper = np.sin(np.pi / 2 * np.minimum((0.5 - np.abs(places)) / _TAPER_SHARE, 1)) ** 2
    centred = increments_rad - np.average(increments_rad, weights=taper)  # Less the CFO.
    centred -= places * (taper * places @ centred) / (taper * places @ places)  # Less the drift.
    size = fft.next_fast_len(count, real=True)
    spectrum = fft.rfft(centred * taper, size)
    powers = np.abs(spectrum) ** 2
    smooth = _band_medians(powers)
    notched = np.where(powers > _LINE_RATIO * smooth, powers, smooth)
    # Notching spurs uncovers small steps, but hides overflows that come at a steady rate. When
    # they come thick and fast, they show best with no filter at all.
    for density in (np.ones(len(powers)), smooth, notched):
        gains = 1 / density
        steps_rad = fft.irfft(spectrum * gains, size)[:count] / gains.mean()
        independent = 2 * gains.sum() ** 2 / (gains @ gains)
        # Student's t, because the scatter is itself estimated.
        sigmas = -special.stdtrit(_MAD_EFFICIENCY * independent, _FALSE_ALARMS / independent)
        peak = int(np.argmax(np.abs(steps_rad)))
        if abs(steps_rad[peak]) > max(sigmas * _sigma(steps_rad[taper == 1]), _LEAST_STEP_RAD):
            return peak
    return None


def _band_medians(powers: Reals) -> Reals:
    """Smooth a periodogram over bands that widen with frequency."""
    edges = [0]
    while edges[-1] + _NARROWEST_BAND <= len(powers):
        wider = max(edges[-1] + _NARROWEST_BAND, round(edges[-1] * _BAND_GROWTH))
        edges.append(min(wider, len(powers)))
    centres = [(low + high) / 2 for low, high in pairwise(edges)]
    medians = [np.median(powers[low:high]) for low, high in pairwise(edges)]
    return np.interp(np.arange(len(powers)), centres, medians) + 1e-30


def _sigma(values: Reals) -> float:
    """Return the standard deviation about zero, unmoved by a few outliers."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(values)))
