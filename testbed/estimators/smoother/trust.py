"""How far to believe each measurement. Real signals hold spurs, splatter, bursts and echoes,
so every weight is set by the scatter that was seen, and none exceeds that of white noise."""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, phasor, power

_TINY = 1e-30


def pilot_weights(misfits: Reals, bins: Integers) -> Reals:
    """Return weights of at most 1, shape (S, K), for pilots with squared errors `misfits`.

    They are below 1 on carriers, and in symbols, whose errors stand out beyond chance.
    """
    by_symbol = _excess_weights(misfits.sum(axis=1), misfits.shape[1])[:, None]
    counts = np.bincount(bins.ravel())
    used = counts.nonzero()
    means = np.bincount(bins.ravel(), (misfits * by_symbol).ravel())[used] / counts[used]
    by_carrier = np.ones(len(counts))
    by_carrier[used] = _excess_weights(means, counts[used])
    return by_symbol * by_carrier[bins]


def training_weights(misfits: Reals, noise_power: float) -> Reals:
    """Return weights (T, U) that discount a training symbol which fits worse than the pilots."""
    means = misfits.sum(axis=1, keepdims=True) / misfits.shape[1]
    return np.ones(misfits.shape) * (1.5 * noise_power / np.maximum(means, 1.5 * noise_power))


def _excess_weights(means: Reals, counts: Integers | int) -> Reals:
    """Weigh down those `means` of `counts` squared errors each that are far above their median."""
    usual = float(np.sort(means)[len(means) // 2]) + _TINY
    # The cube root of such a mean is nearly normal; this is 4.5 of its deviations.
    limit = usual * (1 + 1.5 / np.sqrt(counts)) ** 3
    return np.where(means > limit, usual / (means + _TINY), 1.0)


def useful_empty_bins(empty_bins: Integers, fft_size: int, reach: int) -> Integers:
    """Return the empty carriers within `reach` of a used one, counted from 0, without DC."""
    used = np.ones(fft_size, bool)
    used[empty_bins] = False
    # Leakage of the LO sits at DC, and receivers cut a notch for it.
    empty = empty_bins[empty_bins != 0] % fft_size
    return empty[used.take(empty[:, None] + np.arange(-reach, reach + 1), mode="wrap").any(axis=1)]


def empty_weights(before: Reals, after: Reals, noise_power: float) -> Reals:
    """Weigh empty carriers by their mean powers (E,) before and after the pilots' correction.

    Where the correction added power, the carrier lacks the leakage that the phase noise should
    have put there: a filter has taken it out, and the carrier would deny the phase noise.
    """
    return np.where(after < before, noise_power / np.maximum(after, noise_power), 0.0)


def prefix_evidence(
    prefix: Complexes, copy: Complexes, edges: Integers, noise_power: float
) -> tuple[Reals, Reals]:
    """Return the phase gained from each group of prefix samples to its copy, and its precision.

    `prefix` and `copy` are (S, P), the results (S, G); `noise_power` is one sample's.
    """
    products = copy * prefix.conj()
    weights = np.ones(prefix.shape[1], np.float32)
    for _ in range(2):  # Echoes spoil the first phases, but not the second.
        turns = phasor(np.angle(products @ weights))[:, None]
        scatter = power(copy - prefix * turns).sum(axis=0) / len(prefix)
        weights = 1 / np.maximum(scatter, np.float32(2 * noise_power))
    sums = np.add.reduceat(products * weights, edges[:-1], axis=1)
    precisions = 2 * np.abs(sums)
    # The magnitudes differ as much as the phases err, also where errors are correlated.
    along = np.add.reduceat((power(copy) - power(prefix)) * weights, edges[:-1], axis=1)
    excess = np.sum(along**2, axis=0) / (precisions.sum(axis=0) + _TINY)
    return np.angle(sums), precisions / np.maximum(excess, 1)
