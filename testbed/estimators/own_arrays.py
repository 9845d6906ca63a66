"""The estimators on a user's own arrays, checked first."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Complexes, Flags, Integers, energy, signed_bins
from testbed.coding.mapping import constellation
from testbed.errors import InputError
from testbed.estimators.data_elements import DataElements
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.table import (
    EstimatorLike,
    Unknowns,
    check_modulation,
    estimate,
    estimator_names,
)

# The commonest slip, a unitary FFT, is a factor of 8 at FFT size 64.
_MOST_GAIN_ERROR = 4.0


def estimate_phase_noise(
    name: EstimatorLike,
    symbols: ArrayLike,
    pilot_bins: ArrayLike,
    pilots: ArrayLike,
    *,
    n: Unknowns | None = None,
    cyclic_prefix: int = 0,
    prefix: ArrayLike | None = None,
    empty_bins: ArrayLike | None = None,
    starts: ArrayLike | None = None,
    modulation: str | None = None,
    channel: ArrayLike | None = None,
) -> Estimate:
    """Estimate the phase noise on OFDM symbols.

    Args:
        name: an estimator's name, or your own function.
        symbols: (S, Nc) time samples without their prefixes; (Nc,) is taken as one symbol.
        pilot_bins: FFT bins, from -Nc/2 or from 0: (K,) for all symbols, or a row for each. Rows
            may differ in length, and be empty.
        pilots: the pilots times the channel, laid out alike: what `numpy.fft.fft(symbols)`
            would hold at those bins without noise and phase noise.
        n: unknowns a symbol, for the paper's estimators and `dd`; or "auto".
        cyclic_prefix: how many samples were dropped between one symbol and the next.
        prefix: (S, P) those samples, or the last P of them, for `smoother`.
        empty_bins: bins on which nothing is sent, for `smoother`: (E,), or a row for each symbol.
        starts: (S,) each symbol's first sample after its prefix, where prefixes differ or
            symbols are left out.
        modulation: such as "64qam", of all bins but the pilots and `empty_bins`. With `channel`,
            for `dd` and `soft-dd`.
        channel: (Nc,) or (S, Nc) what `numpy.fft.fft(symbols)` would hold if every bin carried 1.
            The constellation has unit mean power.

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
    listed, mask = _rows("pilot_bins", pilot_bins, count)
    bins = _bins("pilot_bins", listed, size)
    is_pilot = _marked(bins, mask, size)
    if np.count_nonzero(is_pilot) < np.count_nonzero(mask):
        raise InputError(f"pilot_bins names a bin twice (k and k - {size} are the same bin).")
    expected, given = _rows("pilots", pilots, count)
    if len(odd := np.flatnonzero(given.sum(axis=1) != mask.sum(axis=1))):
        raise InputError(
            f"pilots has {given[odd[0]].sum()} values for symbol {odd[0]}, and pilot_bins has "
            f"{mask[odd[0]].sum()}. They must have one shape."
        )
    empty = _empty(() if empty_bins is None else empty_bins, is_pilot)
    everywhere = empty.all(axis=0)
    spare = np.resize(np.flatnonzero(everywhere), bins.shape[1])
    bins = np.where(mask, bins, signed_bins(size)[spare])
    times, room = _starts(starts, count, size, cyclic_prefix)
    scale = float(np.abs(samples).max()) or 1.0  # Brings any units within single precision.
    samples, expected = (samples / scale).astype(np.complex64), expected / scale
    _check_gain(np.take_along_axis(np.fft.fft(samples), bins % size, axis=1) * mask, expected)
    data = _data(modulation, channel, ~(is_pilot | empty), scale)
    check_modulation(estimator_names([name]), data is not None, "Give modulation and channel")
    observation = Observation(
        samples,
        bins,
        expected.astype(np.complex64),
        times,
        prefix=None if prefix is None else _prefix(prefix, count, room, scale),
        empty_bins=None if empty_bins is None else np.sort(signed_bins(size)[everywhere]),
        pilot_mask=None if mask.all() else mask,
        empty_mask=None if (empty == everywhere).all() else empty,
        data=data,
    )
    return estimate(name, observation, n)


def _data(
    modulation: str | None, channel: ArrayLike | None, is_data: Flags, scale: float
) -> DataElements | None:
    if modulation is None and channel is None:
        return None
    if modulation is None or channel is None:
        raise InputError("modulation and channel go together. Give both, or neither.")
    (count, size), response = is_data.shape, np.atleast_2d(_numbers("channel", channel))
    if response.shape not in ((1, size), (count, size)):
        raise InputError(
            f"channel has shape {np.shape(channel)}; it must be ({size},) or {(count, size)}."
        )
    return DataElements(
        np.tile(signed_bins(size), (count, 1)),
        (is_data * constellation(modulation).bits_per_symbol).astype(np.uint8),
        (response / scale).astype(np.complex64, order="C"),
        np.zeros(count),
    )


def _rows(what: str, values: Any, count: int) -> tuple[Complexes, Flags]:
    """Return a row for each of `count` symbols, padded with zeros, and where it is no padding."""
    listed = isinstance(values, list | tuple) or np.ndim(values) > 0
    nested = listed and all(isinstance(row, list | tuple | range | np.ndarray) for row in values)
    rows = [_numbers(what, row) for row in (values if nested and len(values) else [values])]
    if len(rows) not in (1, count) or any(row.ndim != 1 for row in rows):
        raise InputError(
            f"{what} has {len(rows)} rows of shape {rows[0].shape}. Give one flat row for all "
            f"symbols, or {count}, one each."
        )
    lengths = np.array([len(row) for row in rows])
    mask = np.arange(lengths.max()) < lengths[:, None]
    padded = np.zeros(mask.shape, complex)
    padded[mask] = np.concatenate(rows)
    return padded.repeat(count // len(rows), axis=0), mask.repeat(count // len(rows), axis=0)


def _marked(bins: Integers, mask: Flags, fft_size: int) -> Flags:
    """Return each symbol's `bins` as flags, shape (S, Nc)."""
    flags = np.zeros((len(bins), fft_size), bool)
    flags[np.nonzero(mask)[0], bins[mask]] = True
    return flags


def _starts(given: ArrayLike | None, count: int, size: int, prefix: int) -> tuple[Integers, int]:
    """Return where the symbols start, and how many samples at least lie between them."""
    if not isinstance(prefix, int | np.integer) or not 0 <= prefix <= size:
        raise InputError(
            f"cyclic_prefix must be a whole number of samples from 0 to {size}, not {prefix!r}. "
            "Where prefixes differ, give starts."
        )
    if given is None:
        return np.arange(count) * (size + int(prefix)), int(prefix)
    starts = _numbers("starts", given)
    if starts.shape != (count,) or (starts != np.rint(starts.real)).any():
        raise InputError(f"starts must be {count} whole numbers of samples, one for each symbol.")
    room = int(np.diff(starts.real).min(initial=2 * size)) - size
    if room < 0:
        raise InputError(f"starts must ascend by {size} samples or more, as symbols are so long.")
    return starts.real.astype(np.int64), room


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


def _prefix(values: ArrayLike, count: int, room: int, scale: float) -> Complexes:
    prefix = np.atleast_2d(_numbers("prefix", values))
    if prefix.shape[:-1] != (count,) or prefix.shape[1] > room:
        raise InputError(
            f"prefix has shape {prefix.shape}; it must be ({count}, P), with P at most "
            f"{room}, the samples that cyclic_prefix or starts leave between symbols."
        )
    return (prefix / scale).astype(np.complex64)


def _empty(values: ArrayLike, is_pilot: Flags) -> Flags:
    count, size = is_pilot.shape
    listed, mask = _rows("empty_bins", [values] if np.isscalar(values) else values, count)
    empty = _marked(_bins("empty_bins", listed, size), mask, size)
    if (empty & is_pilot).any():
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
