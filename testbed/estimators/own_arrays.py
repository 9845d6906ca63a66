"""The estimators on a user's own arrays, checked first."""

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Complexes, Integers, energy
from testbed.errors import InputError
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.table import EstimatorLike, estimate

# The commonest slip, a unitary FFT, is a factor of 8 at FFT size 64.
_MOST_GAIN_ERROR = 4.0


def estimate_phase_noise(
    name: EstimatorLike,
    symbols: ArrayLike,
    pilot_bins: ArrayLike,
    pilots: ArrayLike,
    *,
    n: int | None = None,
    cyclic_prefix: int = 0,
    prefix: ArrayLike | None = None,
    empty_bins: ArrayLike | None = None,
) -> Estimate:
    """Estimate the phase noise on consecutive OFDM symbols.

    Args:
        name: an estimator's name, or your own function.
        symbols: (S, Nc) time samples without their prefixes; (Nc,) is taken as one symbol.
        pilot_bins: (K,) or (S, K) FFT bins, from -Nc/2 or from 0.
        pilots: (K,) or (S, K) the pilots times the channel: what `numpy.fft.fft(symbols)`
            would hold at those bins without noise and phase noise.
        n: unknowns a symbol, for the paper's estimators.
        cyclic_prefix: how many samples were dropped between one symbol and the next.
        prefix: (S, P) those samples, or the last P of them, for `smoother`.
        empty_bins: bins on which nothing is sent, for `smoother`.

    Returns:
        An estimate whose `correction`, shape (S, Nc), is to multiply the symbols.

    >>> grid = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 64)))
    >>> received, bins = np.fft.ifft(grid) * np.exp(0.3j), np.arange(0, 64, 4)
    >>> found = estimate_phase_noise("gls", received, bins, grid[:, bins])
    >>> np.allclose(found.correction, np.exp(-0.3j), atol=1e-5), found.certified.tolist()
    (True, [True, True, True])
    """
    samples = np.atleast_2d(_numbers("symbols", symbols))
    if samples.ndim != 2 or samples.size == 0:
        raise InputError(f"symbols has shape {samples.shape}; it must be (symbols, FFT size).")
    count, size = samples.shape
    bins = _bins("pilot_bins", pilot_bins, size)
    if bins.ndim == 0 or bins.shape[:-1] not in ((), (1,), (count,)):
        raise InputError(f"pilot_bins has shape {bins.shape}; it must be (K,) or ({count}, K).")
    shape = count, bins.shape[-1]
    bins = np.broadcast_to(bins, shape)
    if (np.diff(np.sort(bins), axis=1) == 0).any():
        raise InputError(f"pilot_bins names a bin twice (k and k - {size} are the same bin).")
    expected = _numbers("pilots", pilots)
    if expected.shape not in (shape, shape[1:], (1, shape[1])):
        raise InputError(
            f"pilots has shape {expected.shape}; for these symbols and pilot_bins it must be "
            f"{shape} or {shape[1:]}."
        )
    if not isinstance(cyclic_prefix, int | np.integer) or not 0 <= cyclic_prefix <= size:
        raise InputError(
            f"cyclic_prefix must be a whole number of samples from 0 to {size}, "
            f"not {cyclic_prefix!r}."
        )
    scale = float(np.abs(samples).max()) or 1.0  # Brings any units within single precision.
    expected = np.broadcast_to(expected / scale, shape)
    samples = (samples / scale).astype(np.complex64)
    _check_gain(np.take_along_axis(np.fft.fft(samples), bins % size, axis=1), expected)
    observation = Observation(
        samples,
        bins,
        expected.astype(np.complex64),
        np.arange(count) * (size + int(cyclic_prefix)),
        prefix=None if prefix is None else _prefix(prefix, count, cyclic_prefix, scale),
        empty_bins=None if empty_bins is None else _empty(empty_bins, bins, size),
    )
    return estimate(name, observation, n)


def _numbers(what: str, values: ArrayLike) -> Complexes:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must be an array whose rows have one length.") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{what} must hold numbers, not {array.dtype}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinite values. Drop those symbols.")
    return array.astype(np.complex128)


def _bins(what: str, values: ArrayLike, fft_size: int) -> Integers:
    """Return signed bins."""
    array = _numbers(what, values)
    if (array != np.rint(array.real)).any():
        raise InputError(f"{what} must be whole numbers: FFT bins, not frequencies or values.")
    half = fft_size // 2
    if (array.real < -half).any() or (array.real >= fft_size).any():
        raise InputError(
            f"{what} must lie from {-half} to {fft_size - 1}, as each row of symbols has "
            f"{fft_size} samples. Is symbols transposed?"
        )
    return (array.real.astype(np.int64) + half) % fft_size - half


def _prefix(values: ArrayLike, count: int, cyclic_prefix: int, scale: float) -> Complexes:
    prefix = np.atleast_2d(_numbers("prefix", values))
    if prefix.shape[:-1] != (count,) or prefix.shape[1] > cyclic_prefix:
        raise InputError(
            f"prefix has shape {prefix.shape}; it must be ({count}, P), with P at most "
            f"cyclic_prefix = {cyclic_prefix}."
        )
    return (prefix / scale).astype(np.complex64)


def _empty(values: ArrayLike, pilot_bins: Integers, fft_size: int) -> Integers:
    empty = np.unique(_bins("empty_bins", values, fft_size))
    if np.isin(empty, pilot_bins).any():
        raise InputError("A bin is in both empty_bins and pilot_bins. Take it out of one.")
    return empty


def _check_gain(received: Complexes, expected: Complexes) -> None:
    """Refuse pilots on another scale than the samples, which would quietly spoil `gls`."""
    if not received.any() or not expected.any():
        return
    peak = np.abs(expected).max()
    unit = expected / peak
    # Noise raises the first measure of the gain, and phase noise lowers the second.
    most = np.sqrt(energy(received) / energy(unit)) / peak
    least = np.abs(np.sum(received * unit.conj(), axis=1)).sum() / energy(unit) / peak
    if most < 1 / _MOST_GAIN_ERROR or least > _MOST_GAIN_ERROR:
        raise InputError(
            f"numpy.fft.fft(symbols) is {most:.3g} times as large as pilots at pilot_bins. "
            "Multiply the pilots by the channel and by your FFT's scale, and check the bins."
        )
