"""The channel from the pilots alone, for waveforms with no known samples.

With y_s the pilots received in symbol s, A_s the taps' effect on them and h the taps, the misfit is

    sum |y_s exp(-j phi_s) - A_s h|^2 = |y|^2 - 2 sum |h^H m_s| + h^H G h

at the best common phases phi_s. So the fit needs only the matched filters' outputs m_s = A_s^H y_s
and G = sum A_s^H A_s. They are in double precision, as the terms nearly cancel.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.phasors import delayed, picked
from testbed.estimators import ChannelEstimate
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_estimation import inverse_diagonal, posterior
from testbed.receiver.channel_taps import TapModel, kept_with_model, kept_with_taps, pilot_taps
from testbed.receiver.pilot_match import first_pilot_rows
from testbed.receiver.sfo_correction import cut_roughly
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_FIRST_MISFIT = 0.03  # Of the pilots' level, until it has been measured.
_FEWEST_ALIKE = 8  # Subcarriers that are worth a matrix product of their own.


def response_from_pilots(rough: Alignment, model: TapModel) -> tuple[Complexes, float]:
    """Return a first channel (Nc,), and the share of the pilots' power that it leaves."""
    layout = rough.layout
    first = slice(first_pilot_rows(layout)[-1] + 1)
    starts, timing_offset = rough.place(layout.body_starts[layout.data_rows[first]])
    spectra = scipy.fft.fft(cut_roughly(rough, starts), overwrite_x=True)
    bins = layout.pilot_bins[first]
    received = delayed(picked(spectra, bins), bins, -timing_offset, layout.fft_size)
    received *= layout.pilot_mask[first]
    channel, misfit = _fitted(layout, model, received, layout.pilots[first], 1)
    return model.response(channel.coefficients), misfit


def channel_from_pilots(
    layout: FrameFormat, model: TapModel, received: Complexes, sent: Complexes, rounds: int = 3
) -> ChannelEstimate:
    """Return the channel from the first rows' pilots alone, for waveforms with no known samples.

    Between the pilots the prior decides. Each of the `rounds`, of which there is at least one,
    draws it towards the delay profile that the pilots show, by MacKay's rule.
    """
    return _fitted(layout, model, received, sent, rounds)[0]


def _fitted(
    layout: FrameFormat, model: TapModel, received: Complexes, sent: Complexes, rounds: int
) -> tuple[ChannelEstimate, float]:
    fit = _PilotFit(_design(layout, model, len(sent)), model, received, sent)
    level, design = fit.level, fit.design
    pull, misfit = fit.pull_and_misfit(fit.first_taps)
    taps, resolved = design.first_posterior(pull, misfit / level)
    prior, least = level * design.prior, level * (1e-4 * design.shape + 1e-7 * model.prior)
    for number in range(1, rounds + 1):
        powers, shares = (
            np.convolve(x, [0.25, 0.5, 0.25], "same") for x in (power(taps), resolved)
        )
        prior = np.maximum((powers + 0.02 * prior) / (shares + 0.02), least)
        pull, misfit = fit.pull_and_misfit(taps)
        estimate = posterior(
            layout, model, 0 * taps, design.gram * (1 / misfit), pull / misfit, prior
        )
        taps = estimate.coefficients
        if number < rounds:
            resolved = np.maximum(1 - _variances(estimate) / prior, 0)
    return estimate, misfit / level


@dataclass(frozen=True, eq=False)
class _Design:
    """What the fit of L taps to the pilots of R symbols can work out before a frame arrives."""

    gram: Complexes  # (L, L) G
    # For subcarriers that hold pilots in the same symbols: those symbols, each pilot's place in
    # the flattened (R, K) or just past it for none, and the taps' conjugate responses there.
    parts: Sequence[tuple[Integers, Integers, Complexes]]
    freedom: float  # the pilots, less the common phases
    shape: Reals  # (L,) of the delay profile that is expected
    prior: Reals  # (L,) the first, for pilots of unit level
    strengths: Reals  # (L,) with `modes` (L, L), they diagonalise G and that prior together
    modes: Complexes
    mode_shares: Reals  # (L, L) of each tap's prior variance

    def first_taps(self, pull: Complexes, misfit: float) -> Complexes:
        """Return the posterior mean under the first prior, for a `misfit` relative to the level."""
        return self.modes @ ((pull.conj() @ self.modes).conj() / (self.strengths + misfit))

    def first_posterior(self, pull: Complexes, misfit: float) -> tuple[Complexes, Reals]:
        """Return also the share of each tap that the pilots resolve."""
        resolved = self.mode_shares @ (self.strengths / (self.strengths + misfit))
        return self.first_taps(pull, misfit), resolved


@kept_with_taps
def _parts(
    layout: FrameFormat, model: TapModel, rows: int
) -> Sequence[tuple[Integers, Integers, Complexes]]:
    seen, mask = pilot_taps(layout, model, rows), layout.pilot_mask[:rows]
    places = np.full((rows, len(seen.basis)), mask.size)
    places[mask.nonzero()[0], seen.columns[mask]] = np.flatnonzero(mask)
    held, alike = places < mask.size, defaultdict(list)
    for column in np.flatnonzero(held.any(axis=0)):
        alike[held[:, column].tobytes()].append(column)
    sets = [own for own in alike.values() if len(own) >= _FEWEST_ALIKE]
    sets.append([column for own in alike.values() if len(own) < _FEWEST_ALIKE for column in own])
    parts = []
    for own in filter(None, sets):
        users = np.flatnonzero(held[:, own].any(axis=1))
        conjugates = _conjugates(layout, model, tuple(seen.bins[own].tolist()))
        parts.append((users, places[np.ix_(users, own)], conjugates))
    return parts


@kept_with_taps
def _conjugates(layout: FrameFormat, model: TapModel, bins: tuple[int, ...]) -> Complexes:
    return model.table[model.table_rows[list(bins)]].conj().astype(complex)


@kept_with_model
def _design(layout: FrameFormat, model: TapModel, rows: int) -> _Design:
    seen, parts = pilot_taps(layout, model, rows), _parts(layout, model, rows)
    shape = model.prior**2 / (model.prior @ model.prior)
    prior = shape + 1e-4 * model.prior
    ridge = 1e-7 * seen.gram.trace().real / len(prior) * np.eye(len(prior))  # As `posterior` has.
    root = np.sqrt(prior)[:, None]
    strengths, vectors = np.linalg.eigh(root * (seen.gram + ridge) * root.T)
    freedom = np.count_nonzero(layout.pilots[:rows]) - np.searchsorted(layout.pilot_rows, rows) / 2
    return _Design(
        seen.gram, parts, float(freedom), shape, prior, strengths, root * vectors, power(vectors)
    )


class _PilotFit:
    """One frame's pilots, as the m_s."""

    def __init__(
        self, design: _Design, model: TapModel, received: Complexes, sent: Complexes
    ) -> None:
        self.design, self._energy = design, energy(received.astype(complex))
        self.level = self._energy / energy(sent) + 1e-20
        products = np.append(received * sent.conj(), 0)
        self._matched = matched = np.zeros((len(sent), len(model.prior)), complex)
        for rows, places, conjugates in design.parts:
            matched[rows] += products[places] @ conjugates
        # Symbols that share no pilot are turned to one phase by the strong taps that they share.
        powers = power(matched)
        strong = (powers.sum(axis=0) / powers.max(initial=1e-40) * model.prior) ** 2
        commons = matched @ (strong * matched[np.argmax(powers @ strong)]).conj()
        pull = np.exp(-1j * np.angle(commons)) @ matched
        self.first_taps = design.first_taps(pull, _FIRST_MISFIT)

    def pull_and_misfit(self, taps: Complexes) -> tuple[Complexes, float]:
        """Return the sum of the m_s, turned to the phase of `taps`, and the misfit of a pilot."""
        pull = np.exp(-1j * np.angle(self._matched @ taps.conj())) @ self._matched
        misfit = self._energy + np.vdot(taps, self.design.gram @ taps - 2 * pull).real
        return pull, max(misfit / self.design.freedom, 1e3 * NOISE_FLOOR * self.level)


def _variances(estimate: ChannelEstimate) -> Reals:
    """Return the diagonal of the taps' posterior covariance."""
    if estimate.factor is None:
        return estimate.covariance.diagonal().real
    return inverse_diagonal(estimate.factor)
