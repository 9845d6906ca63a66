"""The channel from the pilots alone, for waveforms with no known samples."""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Reals, energy, power
from testbed.dsp.phasors import delayed, picked
from testbed.estimators import ChannelEstimate
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_estimation import inverse_diagonal, pilots_pull, posterior
from testbed.receiver.channel_taps import TapModel, pilot_taps
from testbed.receiver.pilot_match import first_pilot_rows
from testbed.receiver.sfo_correction import cut_roughly
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat


def response_from_pilots(rough: Alignment, model: TapModel) -> Complexes:
    layout = rough.layout
    first = slice(first_pilot_rows(layout)[-1] + 1)
    starts, timing_offset = rough.place(layout.body_starts[layout.data_rows[first]])
    spectra, bins = scipy.fft.fft(cut_roughly(rough, starts)), layout.pilot_bins[first]
    received = delayed(picked(spectra, bins), bins, -timing_offset, layout.fft_size)
    received *= layout.pilot_mask[first]
    channel = channel_from_pilots(layout, model, received, layout.pilots[first], rounds=1)
    return model.response(channel.coefficients)


def channel_from_pilots(
    layout: FrameFormat, model: TapModel, received: Complexes, sent: Complexes, rounds: int = 3
) -> ChannelEstimate:
    """Return the channel from the first rows' pilots alone, for waveforms with no known samples.

    Between the pilots the prior decides. Each of the `rounds` but the first draws it towards the
    delay profile that the pilots show, by MacKay's rule.
    """
    seen = pilot_taps(layout, model, len(sent))
    level = energy(received) / energy(sent) + 1e-20
    products = np.zeros((len(sent), len(seen.basis)), np.complex64)
    np.put_along_axis(products, seen.columns, received.conj() * sent, axis=1)
    matched = (products @ seen.basis).conj()
    # Symbols that share no pilot are turned to one phase by the strong taps that they share.
    strong = (power(matched / np.abs(matched).max(initial=1e-20)).sum(axis=0) * model.prior) ** 2
    commons = matched @ (strong * matched[np.argmax(power(matched) @ strong)]).conj()
    shape = level * model.prior**2 / (model.prior @ model.prior)
    prior, misfit = shape + 1e-4 * level * model.prior, 0.03 * level
    pull = np.exp(-1j * np.angle(commons)) @ matched
    taps = posterior(layout, model, 0 * pull, seen.gram, pull, prior / misfit).coefficients
    for number in range(rounds + 1):
        pull, misfit = pilots_pull(layout, received, sent, seen, taps, False)
        misfit = max(misfit, 1e3 * NOISE_FLOOR * level)
        estimate = posterior(layout, model, taps, seen.gram * (1 / misfit), pull / misfit, prior)
        taps = estimate.coefficients
        if number < rounds:
            resolved = np.maximum(1 - _variances(estimate) / prior, 0)
            powers, shares = (
                np.convolve(x, [0.25, 0.5, 0.25], "same") for x in (power(taps), resolved)
            )
            prior = np.maximum(
                (powers + 0.02 * prior) / (shares + 0.02), 1e-4 * shape + 1e-7 * level * model.prior
            )
    return estimate


def _variances(estimate: ChannelEstimate) -> Reals:
    """Return the diagonal of the taps' posterior covariance."""
    if estimate.factor is None:
        return estimate.covariance.diagonal().real
    return inverse_diagonal(estimate.factor)
