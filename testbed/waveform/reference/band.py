"""Which subcarriers of a reference carry its signal, and which only images or distortion."""

import numpy as np

from testbed.arrays import Complexes, Flags, Reals, power
from testbed.waveform.reference.plain import EMPTY


def signal_band(grid: Complexes, known: Flags) -> tuple[Flags, Flags, Reals]:
    """Return the used columns of `grid` (ascending), the images, and each symbol's distortion."""
    images, levels = _images(grid[:64]), power(grid)
    means = levels.mean(axis=0) * ~images
    unknown = means * ~known.all(axis=0)
    ordered = np.sort(unknown if unknown.sum() > 1e-6 * means.sum() else means)
    typical = ordered[np.searchsorted(np.cumsum(np.sqrt(ordered)), np.sqrt(ordered).sum() / 3)]
    used = means > 0.1 * typical
    # Distortion fills every column near the band, so the weak ones are judged by their neighbours.
    inside = np.flatnonzero(used)
    distance = abs(np.arange(len(used)) - np.clip(np.arange(len(used)), *inside[[0, -1]]))
    near = ~used & ~images & (distance <= 4 + len(inside) // 4)
    floor = np.quantile(means[near], 0.25) if near.sum() > 2 else 0.0
    weak = ~used & (means > max(EMPTY * typical, 25 * floor))
    weak[len(weak) // 2] = False  # Rounding leaves an offset at DC.
    # A filter's skirt joins the band. What stands apart is leakage, as at a sharp filter's edge.
    gaps = np.cumsum(~(used | weak))
    used |= weak & (((gaps >= gaps[inside[0]]) & (gaps <= gaps[inside[-1]])) | known.all(axis=0))
    quiet = levels[:, near & ~used]
    noise = np.quantile(quiet, 0.75, axis=1) if quiet.shape[1] > 2 else np.zeros(len(grid))
    return used, images, noise


def _images(grid: Complexes) -> Flags:
    """Find what interpolation left of the band's copies, the first FFT's size D away.

    An image is its subcarrier times a constant. So the turns from one symbol to the next repeat
    after D columns, and the columns beyond D / 2 are weaker multiples of those within.
    """
    size, levels = grid.shape[1], power(grid).sum(axis=0)
    bins = np.arange(size) - size // 2
    if len(grid) < 2:
        return np.zeros(size, bool)
    turns = np.exp(1j * np.angle(grid[1:] * grid[:-1].conj())) * (levels > 1e-4 * levels.max())
    repeats = np.fft.ifft(power(np.fft.fft(turns, 2 * size)).sum(axis=0))[:size].real
    for period in sorted((np.argsort(-repeats[12:])[:3] + 12).tolist()):
        origins = (bins + period // 2) % period - period // 2 + size // 2
        outer = origins != np.arange(size)
        seen = outer & (levels > 1e-4 * levels.max()) & (levels[origins] > levels / 2)
        shared = power((grid * grid[:, origins].conj()).sum(axis=0)) / (levels[origins] + 1e-30)
        if (
            seen.sum() >= 4
            and shared[seen].sum() > 0.9 * levels[outer].sum()
            and levels[seen].sum() < 0.6 * levels[origins][seen].sum()
        ):
            return outer
    return np.zeros(size, bool)
