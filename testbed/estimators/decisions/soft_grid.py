"""What each element of a frame probably holds, given its spectra Y = H X + an error of variance v.

A data element's posterior comes from its constellation, and a pilot's is exact. Any other gets a
Gaussian prior, of the power that its subcarrier shows beyond v. Shapes are (S, Nc), in FFT order.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.estimators.decisions.soft_points import soft_points
from testbed.estimators.observation import Observation

_POOLED = 20  # The subcarriers that the frame's v counts for in each symbol's.
_LEAST_NOISE = 1e-7  # Of the signal's power.
_LEAST_FIRM = np.float32(0.05)


@dataclass(frozen=True)
class SoftDecisions:
    """The posteriors, and what they say of the noise and the channel."""

    means: Complexes
    """Of H X."""
    errors: Complexes
    """Y less those, where the modulation is known."""
    shares: Reals
    """(S, 1) each symbol's variance of H X over v, averaged by the signal's power."""
    sureness: Reals
    """(S, 1) what the data tell of the phase, as a share of what a known symbol would."""
    noises: Reals
    """(S, 1) a better v."""
    channel_sums: Complexes
    """(2, Nc) the curvature and the gradient of the likelihood in each subcarrier's channel."""


class SoftGrid:
    """A frame's elements. A pilot counts as a point of 1, sent with the pilot as its gain."""

    def __init__(self, observation: Observation) -> None:
        data, shape = observation.data, observation.samples.shape
        assert data is not None
        self.response, self.sent = np.zeros((2, *shape), np.complex64)
        self.is_pilot, self.known = np.zeros((2, *shape), bool)
        response, sent = self.response.ravel(), self.sent.ravel()
        own = data.response != 0
        places, bits = _flat(data.bins, shape[1])[own], data.bits[own]
        response[places], sent[places] = data.response[own], data.sent[own]
        self.places = {one: places[bits == one.bits_per_symbol] for one in data.constellations}
        own = observation.pilots != 0
        places = _flat(observation.pilot_indices(), shape[1])[own]
        response[places], self.is_pilot.ravel()[places] = observation.pilots[own], True
        if observation.sent_pilots is not None:
            sent[places] = observation.sent_pilots[own]
        self.known.ravel()[np.concatenate([places, *self.places.values()])] = True
        self.sent *= self.known
        self.is_data = self.known & ~self.is_pilot
        self.level = (
            energy(self.response * self.known) / max(np.count_nonzero(self.known), 1) + 1e-30
        )
        # Masks as factors, which numpy applies several times faster than it selects.
        self._masks = [one.astype(np.float32) for one in (self.known, ~self.known, self.is_data)]
        self._complex_known = self.known.astype(np.complex64)
        self._unknown_counts = np.maximum(self._masks[1].sum(axis=0), 1)
        self.channel = data.channel
        self.image, self.mirrored = data.image, np.zeros(shape, np.complex64)

    def first_noises(self, spectra: Complexes) -> Reals:
        """Return v (S, 1) from the pilots, whose errors the smoother has fitted in part."""
        errors = spectra[self.is_pilot] - self.response[self.is_pilot]
        seen = energy(errors) / max(len(errors), 1)
        return np.full((len(spectra), 1), 1.5 * seen + _LEAST_NOISE * self.level, np.float32)

    def decide(self, spectra: Complexes, noises: Reals, change: Complexes) -> SoftDecisions:
        """Take soft decisions, with the mean channel moved by `change` (Nc,)."""
        response, (known, unknown, is_data) = self.response + self.sent * change, self._masks
        points, doubts = np.ones_like(spectra), np.zeros(spectra.shape, np.float32)
        levels = power(response)
        inverse = 1 / (levels + np.float32(1e-12 * self.level))
        seen, ratios = response.conj() * spectra * inverse, noises * inverse
        if self.image is not None:
            seen -= self.mirrored
        for one, places in self.places.items():
            found = soft_points(one, seen.take(places), ratios.take(places))
            points.ravel()[places], doubts.ravel()[places] = found
        if self.image is not None:  # The transmitter's IQ image of the data, as now decided.
            data = points * self.is_data
            self.mirrored = self.image * np.roll(data[:, ::-1], 1, axis=1).conj()
            points += self.mirrored
        others = np.einsum("sk,sk->k", power(spectra), unknown) / self._unknown_counts
        others = np.maximum(others - noises.mean(), 0).astype(np.float32) * unknown
        guesses = others / (others + noises)
        shares = doubts / ratios + guesses  # Each is zero where the other applies.
        errors = (spectra - response * points) * self._complex_known
        means = spectra * (known + guesses) - errors
        # The phase shows where the signal is, so a guard band or a fade counts for little.
        levels += others
        total, sure = _row_sums(levels) + np.float32(1e-30), (1 - shares) * known
        share, sureness = (
            _row_sums(shares, levels) / total,
            _row_sums(sure * is_data, levels) / total,
        )

        # At the likeliest v, the errors from the means hold the share 1 - `shares` of it.
        freedom, parts = _row_sums(sure).clip(1), errors.view(np.float32)
        misfits = _row_sums(parts, parts)
        better = (misfits + _POOLED * misfits.sum() / freedom.sum()) / (freedom + _POOLED)
        better = (better + _LEAST_NOISE * self.level).astype(np.float32)
        # Too low a curvature would overshoot, as on the strong subcarriers of a fading channel.
        firm = np.maximum(1 - share, np.maximum(1 - shares.mean(axis=0), _LEAST_FIRM))
        weights = 1 / better[:, 0]
        curvatures = weights @ (power(self.sent * points) * firm)
        gradients = weights @ (self.sent.conj() * (points.conj() * errors - response * doubts))
        slopes = np.array([curvatures, gradients], complex)
        return SoftDecisions(means, errors, share, sureness, better, slopes)


def _row_sums(*factors: Reals) -> Reals:
    """Return the sums of the factors' product over each row, shape (S, 1)."""
    return np.einsum(",".join(["sk"] * len(factors)) + "->s", *factors)[:, None]


def _flat(bins: Integers, size: int) -> Integers:
    """Return the places of signed `bins` (S, K) in a flattened grid."""
    return bins + size * ((bins < 0) + np.arange(len(bins))[:, None])
