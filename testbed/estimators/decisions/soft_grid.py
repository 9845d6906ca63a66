"""What each element of a frame probably holds, given its spectra Y = H X + an error of variance v.

A data element's posterior comes from its constellation, and a pilot's is exact. Any other gets a
Gaussian prior, of the power that its subcarrier shows beyond v. Shapes are (S, Nc), in FFT order.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Reals, energy, power
from testbed.estimators.decisions.soft_points import soft_points
from testbed.estimators.observation import Observation

_POOLED = 20  # The subcarriers that the frame's v counts for in each symbol's.
_LEAST_NOISE = 1e-7  # Of the signal's power.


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
        bits, self.is_pilot = np.zeros(shape, np.uint8), np.zeros(shape, bool)
        own = data.response != 0
        where = np.nonzero(own)[0], data.bins[own]
        self.response[where], self.sent[where] = data.response[own], data.sent[own]
        bits[where] = data.bits[own]
        own = observation.pilots != 0
        where = np.nonzero(own)[0], observation.pilot_indices()[own]
        self.response[where], self.is_pilot[where] = observation.pilots[own], True
        if observation.sent_pilots is not None:
            self.sent[where] = observation.sent_pilots[own]
        self.places = {one: bits == one.bits_per_symbol for one in data.constellations}
        self.known = np.any([self.is_pilot, *self.places.values()], axis=0)
        self.sent *= self.known
        self.is_data = self.known & ~self.is_pilot
        self.level = energy(self.response * self.known) / max(self.known.sum(), 1) + 1e-30
        self.channel = data.channel
        self.image, self.mirrored = data.image, np.zeros(shape, np.complex64)

    def first_noises(self, spectra: Complexes) -> Reals:
        """Return v (S, 1) from the pilots, whose errors the smoother has fitted in part."""
        seen = energy((spectra - self.response)[self.is_pilot]) / max(self.is_pilot.sum(), 1)
        return np.full((len(spectra), 1), 1.5 * seen + _LEAST_NOISE * self.level, np.float32)

    def decide(self, spectra: Complexes, noises: Reals, change: Complexes) -> SoftDecisions:
        """Take soft decisions, with the mean channel moved by `change` (Nc,)."""
        response, known = self.response + self.sent * change, self.known
        ratios = noises / (power(response) + np.float32(1e-12 * self.level))
        points, doubts = np.ones_like(spectra), np.zeros(spectra.shape, np.float32)
        for one, own in self.places.items():
            seen = spectra[own] / response[own] - self.mirrored[own]
            points[own], doubts[own] = soft_points(one, seen, ratios[own])
        if self.image is not None:  # The transmitter's IQ image of the data, as now decided.
            data = points * self.is_data
            self.mirrored = self.image * np.roll(data[:, ::-1], 1, axis=1).conj()
            points += self.mirrored
        others = np.sum(power(spectra) * ~known, axis=0) / np.maximum(np.sum(~known, axis=0), 1)
        others = np.maximum(others - noises.mean(), 0).astype(np.float32)
        shares = np.where(known, doubts / ratios, others / (others + noises))
        means = np.where(known, response * points, shares * spectra)
        # The phase shows where the signal is, so a guard band or a fade counts for little.
        levels = power(response) + others * ~known
        levels /= levels.sum(axis=1, keepdims=True) + np.float32(1e-30)
        share, errors = np.sum(shares * levels, axis=1, keepdims=True), (spectra - means) * known

        # At the likeliest v, the errors from the means hold the share 1 - `shares` of it.
        freedom = np.sum((1 - shares) * known, axis=1, keepdims=True).clip(1)
        misfits = power(errors).sum(axis=1, keepdims=True)
        better = (misfits + _POOLED * misfits.sum() / freedom.sum()) / (freedom + _POOLED)
        better = (better + _LEAST_NOISE * self.level).astype(np.float32)
        # Too low a curvature would overshoot, as on the strong subcarriers of a fading channel.
        firm = np.maximum(1 - share, 1 - shares.mean(axis=0)).clip(0.05)
        curvatures = power(self.sent * points) * firm / better
        gradients = self.sent.conj() * (points.conj() * errors - response * doubts) / better
        sums = np.stack([curvatures.sum(axis=0), gradients.sum(axis=0)]).astype(complex)
        sureness = np.sum((1 - shares) * levels * self.is_data, axis=1, keepdims=True)
        return SoftDecisions(means, errors, share, sureness, better, sums)
