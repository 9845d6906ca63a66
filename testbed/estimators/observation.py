"""What an estimator is given, and what it gives back.

Shapes: S symbols of Nc samples, K pilots a symbol, U used subcarriers, T training symbols.
Bins are signed, negative below DC. Without noise and phase noise,
`numpy.fft.fft(samples[s])[pilot_bins[s]] == pilots[s]`.

Where symbols differ in their number of pilots, K is the most, and `pilot_mask` tells pilots from
padding. Padding is a pilot of zero, on an empty subcarrier as far as there are any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Complexes, Flags, Integers, Reals
from testbed.batches import in_parts
from testbed.errors import InputError
from testbed.estimators.data_elements import DataElements


@dataclass(frozen=True)
class Training:
    """Wholly known symbols, cut and corrected as the data symbols are."""

    samples: Complexes
    """(T, Nc)."""
    starts: Integers
    """(T,) index of each window's first sample, on the same axis as `Observation.starts`."""
    sent: Complexes
    """(T, U) what was sent on `ChannelEstimate.bins`, times each symbol's timing ramp."""


@dataclass(frozen=True)
class ChannelEstimate:
    """A frame's mean channel, `basis @ coefficients`, without the symbols' timing ramps."""

    bins: Integers
    """(U,) the used subcarriers."""
    basis: Complexes
    """(U, L)."""
    coefficients: Complexes
    """(L,) posterior mean."""
    precision: Complexes
    """(L, L) inverse of the coefficients' posterior covariance."""
    prior_variance: Reals | None = None
    """(L,) their variances before any symbol was seen; None for no prior."""
    factor: Complexes | None = None
    """(L, L) what `cholesky` returns, if it is already at hand. It must match `precision`."""

    def cholesky(self) -> Complexes | None:
        """Return a matrix whose upper triangle R has R^H R = `precision`, if there is one."""
        from scipy.linalg.lapack import zpotrf

        factor, failed = zpotrf(self.precision) if self.factor is None else (self.factor, False)
        return None if failed else factor

    @cached_property
    def covariance(self) -> Complexes:
        """(L, L) posterior covariance of the coefficients."""
        return np.linalg.inv(self.precision)

    @cached_property
    def response(self) -> Complexes:
        """(U,) the channel on each used subcarrier."""
        return self.basis @ self.coefficients.astype(np.result_type(self.basis, np.complex64))


@dataclass(frozen=True)
class Observation:
    """The symbols of one frame, in order of time, and all that a receiver knows of them.

    Only the first four fields are needed; the others let an estimator do better.
    """

    samples: Complexes
    """(S, Nc) each symbol's FFT window."""
    pilot_bins: Integers
    """(S, K), or (K,) where every symbol has the same."""
    pilots: Complexes
    """(S, K) the pilots times the channel."""
    starts: Integers
    """(S,) index of each window's first sample, ascending."""
    prefix: Complexes | None = None
    """(S, P) the samples just before each window, which repeat its last P but for echoes."""
    empty_bins: Integers | None = None
    """(E,) subcarriers on which no symbol sends anything."""
    sent_pilots: Complexes | None = None
    """(S, K) the pilots as sent, times the timing ramp and the gain's change within the frame:
    `pilots` without `channel.response`, unless that changes too."""
    channel: ChannelEstimate | None = None
    """The estimate behind `pilots`; None where the channel is known exactly."""
    training: Training | None = None
    pilot_mask: Flags | None = None
    """(S, K) false for padding; None where there is none."""
    empty_mask: Flags | None = None
    """(S, Nc) in FFT order, each symbol's empty subcarriers, if it has more than `empty_bins`."""
    data: DataElements | None = None
    """For estimators that use decisions."""
    noise_power: float | None = None
    """On one subcarrier of `numpy.fft.fft(samples)`, as the receiver measured it."""

    def __post_init__(self) -> None:
        if np.ndim(self.samples) != 2 or np.ndim(self.pilot_bins) not in (1, 2):
            raise InputError("An Observation needs samples (S, Nc) and pilot_bins (K,) or (S, K).")
        count = len(self.samples)
        pilots = count, self.pilot_count
        shapes = {
            "pilot_bins": pilots[-self.pilot_bins.ndim :],
            "pilots": pilots,
            "sent_pilots": pilots,
            "pilot_mask": pilots,
            "empty_mask": self.samples.shape,
            "starts": (count,),
            "prefix": (count, *np.shape(self.samples if self.prefix is None else self.prefix)[-1:]),
        }
        for field, shape in shapes.items():
            value = getattr(self, field)
            if value is not None and np.shape(value) != shape:
                raise InputError(
                    f"An Observation's {field} has shape {np.shape(value)}; it must be {shape}."
                )
        if np.count_nonzero(self.starts[1:] <= self.starts[:-1]):
            raise InputError("An Observation's starts must ascend. Put its symbols in order.")
        if self.pilot_mask is not None and self.pilots[~self.pilot_mask].any():
            raise InputError("An Observation's pilots must be zero where pilot_mask is false.")

    @property
    def constellation(self) -> Complexes | None:
        """The points, of unit mean power, that most data elements take; None if unknown."""
        known = self.data.constellations if self.data else ()
        return known[0].points if known else None

    @property
    def fft_size(self) -> int:
        return int(self.samples.shape[1])

    @property
    def pilot_count(self) -> int:
        return int(self.pilot_bins.shape[-1])

    @cached_property
    def pilot_counts(self) -> Integers:
        """(S,) how many of its K are pilots in each symbol."""
        if self.pilot_mask is None:
            return np.full(len(self.samples), self.pilot_count)
        return np.count_nonzero(self.pilot_mask, axis=1)

    @property
    def usual_pilot_count(self) -> int:
        """The median of `pilot_counts` over the symbols that have any."""
        if self.pilot_mask is None:
            return self.pilot_count
        counts = np.sort(self.pilot_counts[self.pilot_counts > 0])
        return int(counts[(len(counts) - 1) // 2]) if len(counts) else 0

    def pilot_indices(self) -> Integers:
        """Return the pilots' places in the output of `numpy.fft.fft`, shape (S, K)."""
        return np.broadcast_to(self.pilot_bins % self.fft_size, self.pilots.shape)

    def pilot_spectrum(self) -> Complexes:
        """Return what was received on the pilot subcarriers, shape (S, K)."""
        received, places = np.empty(self.pilots.shape, np.complex128), self.pilot_indices()
        for rows in in_parts(*self.samples.shape):
            received[rows] = np.take_along_axis(np.fft.fft(self.samples[rows]), places[rows], 1)
        return received


@dataclass(frozen=True)
class Estimate:
    """An estimator's answer. The receiver goes on with `fft(correction * samples)`."""

    correction: Complexes
    """(S, Nc) complex64, an estimate of exp(-j theta)."""
    certified: Flags | None = None
    """(S,) from `gls` and `gls-sdp`: whether each answer is proved the global optimum."""
    channel: Complexes | None = None
    """(U,) a refined channel, to be used in place of `ChannelEstimate.response`."""
    n: int | None = None
    """The N that was chosen, if it was left to the pilots."""
    ici: Complexes | None = None
    """(S, Nc) to be taken from that FFT: interference that no correction could remove."""


Estimator = Callable[[Observation, int], Estimate]
"""Takes a frame and N, the number of unknowns a symbol, which it may ignore."""
