"""Finding OFDM of unknown shape by its cyclic prefix.

The prefix repeats one FFT length later, so the autocorrelation peaks at that lag; and it does so
once a symbol, so the lag's products come and go with the symbol's period.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Reals, power

_MAX_LAG = 1 << 15
_CANDIDATES = 24
_SYMBOLS_A_SEGMENT = 24


@dataclass(frozen=True)
class OfdmLengths:
    """The lengths of the FFT and of a whole symbol, in samples of the recording."""

    fft_samples: float
    symbol_samples: float


def find_ofdm(samples: Complexes) -> OfdmLengths | None:
    """Look for OFDM with a prefix of 1% to 55%, in samples of zero mean, shape (count,)."""
    count = len(samples)
    lags = min(_MAX_LAG, count // 6)
    spectrum = power(np.fft.fft(samples, 1 << (count + lags).bit_length()))
    correlation = np.abs(np.fft.ifft(spectrum))[: lags + 2]
    correlation /= correlation[0]
    middle = correlation[1:-1]
    peaks = 1 + np.flatnonzero((middle >= correlation[:-2]) & (middle > correlation[2:]))
    peaks = peaks[(peaks >= 12) & (correlation[peaks] > 3.5 / np.sqrt(count))]
    # A repeated frame makes many strong peaks at long lags, so favour the short ones.
    ranked = peaks[np.argsort(-correlation[peaks] * peaks**-0.25)[: 8 * _CANDIDATES]].tolist()
    # A band-limited spectrum makes rows of like peaks; a prefix makes one that stands alone.
    alone = [lag for lag in ranked if correlation[lag] > 3 * _surroundings(correlation, lag)]
    for lag in alone[:_CANDIDATES]:
        period = _period(samples[lag:] * samples[:-lag].conj(), lag)
        # A prefix cannot correlate more than its share of the symbol; a repeated burst does.
        if period and correlation[lag] < 2 * (1 - lag / period) + 2 / np.sqrt(count):
            return OfdmLengths(lag + _vertex(*correlation[lag - 1 : lag + 2]), period)
    return None


def _surroundings(correlation: Reals, lag: int) -> float:
    reach = min(lag // 2, 200)
    return float(np.median(correlation[lag - reach : lag + reach + 1]))


def _vertex(before: float, peak: float, after: float) -> float:
    """Return how far the top of the parabola through three points is from the middle one."""
    return float(0.5 * (before - after) / (before - 2 * peak + after))


def _period(products: Complexes, lag: int) -> float | None:
    """Return the period, a little above `lag`, with which the products' mean comes and goes."""
    mean = products.mean()
    along = (products * mean.conjugate() / abs(mean)).real
    # Symbols of different frames need not keep step, so add the powers of short segments.
    length = min(_SYMBOLS_A_SEGMENT * lag, len(along))
    segments = along[: len(along) // length * length].reshape(-1, length)
    segments = segments - segments.mean(axis=1, keepdims=True)
    size = 2 << length.bit_length()
    lines = power(np.fft.rfft(segments, size)).mean(axis=0)
    low, high = int(size / (1.55 * lag)), int(size / lag) + 1
    best = low + int(np.argmax(lines[low:high]))
    floor = np.median(lines[low // 2 : 3 * high])
    is_clear = lines[best] > floor * (1 + 6 / np.sqrt(len(segments)) + 20 / len(segments))
    # A prefix makes a line about as strong as the mean itself.
    if not is_clear or lines[best] - floor < (0.3 * abs(mean) * length) ** 2:
        return None
    before, peak, after = np.sqrt(lines[best - 1 : best + 2])
    if peak <= max(before, after):
        return None
    period = size / (best + _vertex(before, peak, after))
    return period if period > 1.01 * lag + 1 else None
