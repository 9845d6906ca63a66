"""Finding what the link model lacks, so that the fit can leave it out and name it."""

import numpy as np
from scipy import fft, special

from testbed.arrays import Complexes, Flags, Integers, Reals, phasor, power

# Below this share of the signal's power, a residual is the fit's own imperfection.
NEGLIGIBLE = 1e-5

_BLOCKS = ((32, 4.0), (512, 1.7))  # Samples, and the ratio to quiet blocks that marks a burst.
_IMPULSE_RATIO = 45
_LINE_RATIO = 30


def find_bursts(errors: Reals) -> Flags:
    """Mark the stretches in which the squared real `errors` (N,) stand above the quiet ones."""
    found = np.zeros(len(errors), bool)
    for size, ratio in _BLOCKS:
        if (count := len(errors) // size) < 8:
            continue
        blocks, flags = (row[: count * size].reshape(count, size) for row in (errors, found))
        left = np.count_nonzero(~flags, axis=1)
        means = np.sum(blocks * ~flags, axis=1) / np.maximum(left, 1)
        if not (usable := left > size // 2).any():
            continue
        # The lower quartile is quiet even when bursts fill more than half of the time.
        quiet = np.quantile(means[usable], 0.25) / (1 - 0.7 * np.sqrt(2 / size))
        loud = usable & (means > ratio * max(quiet, NEGLIGIBLE))
        flags[np.convolve(loud, [1, 1, 1], "same") > 0] = True
        found[count * size :] |= found[count * size - 1]
    return found if found.mean() < 0.9 else np.zeros_like(found)


def find_impulses(errors: Reals, quiet: float) -> Flags:
    """Mark single samples that Gaussian noise of variance `quiet` would never reach."""
    return errors > _IMPULSE_RATIO * max(quiet, NEGLIGIBLE)


def find_symbol_edges(errors: Reals, typical: float, places: Integers, in_prefix: Flags) -> Flags:
    """Mark the places within a symbol at which every symbol is wrong, shape (symbol_length,).

    Many transmitters blend one symbol into the next, which no receiver's window sees.
    """
    counts = np.maximum(np.bincount(places, minlength=len(in_prefix)), 1)
    means = (
        np.bincount(places, np.minimum(errors, 20 * max(typical, NEGLIGIBLE)), len(in_prefix))
        / counts
    )
    chance = special.gammainccinv(np.median(counts) / 2, 1e-4) / (np.median(counts) / 2)
    return in_prefix & (means > max(chance, 2) * max(float(np.median(means)), NEGLIGIBLE))


def find_tone(residual: Complexes) -> float | None:
    """Return the frequency, in cycles a sample, of the strongest line in `residual`, if any."""
    spectrum = power(fft.fft(residual, fft.next_fast_len(len(residual))))
    peak = int(np.argmax(spectrum))
    around = spectrum.take(np.arange(peak - 100, peak + 101), mode="wrap")
    if spectrum[peak] < _LINE_RATIO * max(
        np.median(around) / np.log(2), NEGLIGIBLE * len(residual)
    ):
        return None
    times = np.arange(len(residual))
    frequency = float(fft.fftfreq(len(spectrum))[peak])
    for _ in range(2):  # The phase gained from the first half to the second shows the error.
        halves = np.array_split(residual * phasor(-2 * np.pi * frequency * times), 2)
        frequency += float(np.angle(halves[1].sum() * halves[0].sum().conj())) / (
            np.pi * len(times)
        )
    return frequency


def find_clipping(samples: Complexes) -> float | None:
    """Return the level at which I and Q were clipped, if many of them sit on it."""
    parts = np.abs(samples.view(np.float32))
    peak = float(parts.max())
    on_it = np.count_nonzero(parts > 0.999 * peak)
    return peak if on_it >= 4 and on_it > np.count_nonzero(parts > 0.97 * peak) / 2 + 2 else None
