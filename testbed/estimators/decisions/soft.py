"""Soft decisions, by expectation propagation from the smoother's posterior.

Each round corrects the phase and takes the FFT, Y = H X + an error of variance v. Then:

1. `soft_grid` gives each element a posterior mean M, which follows Y by the share 1 - c.
2. That share is removed, or the loop would only confirm itself. It leaves the extrinsic spectrum
   S = Y - (Y - M) / c, whose error is independent of Y's. Only the data count towards c and are
   scaled by it: the smoother has used the pilots, and they would swamp unsure decisions.
3. Its inverse FFT is a noisy pilot at every sample, from which `leftover_phase` finds the phase.
4. That fit has moved Y towards S by a share b, which is removed likewise: (Y - b S) / (1 - b).

v and the channel are refitted to the same posteriors, and at the end so is `transmitter_ici`.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.phasors import rotation
from testbed.estimators.decisions.leftover_phase import fit_gauss_markov
from testbed.estimators.decisions.soft_grid import SoftGrid
from testbed.estimators.decisions.transmitter_ici import transmitter_ici
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.smoother import smoother
from testbed.estimators.smoother.channel import for_equalising, refine

_MOST_ROUNDS = 16
_STEP = 0.9
_LEAST_SURENESS = 0.02
_SETTLED = 2e-3  # A round's change, in power, over v.


def soft_dd(observation: Observation, n: int) -> Estimate:
    """Return the phase and the channel that pilots and soft decisions give. N is not used."""
    start, grid, channel = smoother(observation, n), SoftGrid(observation), observation.channel
    samples = np.multiply(observation.samples, start.correction, dtype=np.complex64, order="C")
    refined = start.channel
    phase_rad, corrected = np.zeros(samples.shape, np.float32), samples
    spectra, change = scipy.fft.fft(samples), np.zeros(observation.fft_size, np.complex64)
    noises = grid.first_noises(spectra)
    for number in range(_MOST_ROUNDS):
        if channel is not None and refined is not None:
            change[channel.bins] = refined - channel.response
        found = grid.decide(spectra, noises, change)
        noises = found.noises
        if channel is not None and refined is not None:
            curvatures, gradients = found.channel_sums
            refined = refine(channel, np.stack([curvatures, gradients + curvatures * change]))

        stretch = np.where(grid.is_data, 1 / found.sureness.clip(_LEAST_SURENESS), np.float32(1))
        extrinsic = spectra - (spectra - found.means) * stretch
        better_rad, gains, fitted = _phase(corrected, extrinsic, phase_rad, observation.starts)
        step_rad = np.float32(_STEP) * (better_rad - phase_rad)
        phase_rad += step_rad
        if number and energy(step_rad) / step_rad.size < _SETTLED * noises.mean() / grid.level:
            break
        corrected, fitted = samples * rotation(-phase_rad), np.float32(_STEP) * fitted
        spectra = scipy.fft.fft(corrected)
        parts = spectra.view(np.float32)  # numpy would make real factors complex.
        parts -= fitted * gains * extrinsic.view(np.float32)
        parts /= 1 - fitted

    correction = start.correction * rotation(-phase_rad)
    kept = (1 - found.shares) * grid.known
    ici = transmitter_ici(
        correction, grid.channel + change, found.means * grid.known, found.errors, kept
    )
    if channel is None or refined is None:
        return Estimate(correction, ici=ici)
    return Estimate(correction, channel=for_equalising(channel.response, refined), ici=ici)


def _phase(
    corrected: Complexes, extrinsic: Complexes, phase_rad: Reals, starts: Integers
) -> tuple[Reals, Reals, Reals]:
    """Return the phase (S, Nc), of which `phase_rad` is already out of `corrected`.

    Also return, as (S, 1), the gain that makes `extrinsic` the best guess of the signal, and b.
    """
    signal = scipy.fft.ifft(extrinsic)
    products, levels = corrected * signal.conj(), power(signal)
    least = np.float32(1e-8 * levels.mean() + 1e-30)
    levels += least
    gains = (np.einsum("st->s", products).real / np.einsum("st->s", levels)).clip(0.01)[:, None]
    levels *= gains**2
    amplitudes, phases = products.real * gains - levels, products.imag * gains + levels * phase_rad
    spreads = np.einsum("st,st->s", amplitudes, amplitudes / levels) / levels.shape[1] + least
    if (prior := fit_gauss_markov(phases, amplitudes, levels, spreads)) is None:
        return np.zeros_like(phase_rad), gains, np.zeros_like(gains)
    found = prior.posterior_mean(phases, levels, spreads, starts)
    usual = (levels.mean(axis=1) / spreads)[:, None]
    fitted = usual * prior.posterior_variance(usual) / 2  # The phase is half of a sample.
    return found, gains, fitted.astype(np.float32)
