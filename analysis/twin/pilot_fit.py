"""What a frame says about the link when nothing is known of its data: the pilots' part.

The channel and the offsets are the receiver's. The taps of the inter-carrier interference (ICI)
on the pilots are the Fourier series of the phase within each symbol, so they give L(f) from one
subcarrier spacing up. The noise is what the held-out pilots have beyond the ICI. The front ends are
not fitted, and whatever they add counts as noise.
"""

from dataclasses import replace

import numpy as np

from analysis.oscillator.linewidth import Shape
from analysis.oscillator.phase_noise_psd import PhaseNoise
from analysis.oscillator.sidebands import Sidebands
from analysis.scoring import ici
from analysis.twin.alignment import FrameSync
from analysis.twin.frame_fit import FrameFit, Leftovers, NormalEquations
from analysis.twin.sent_frame import refilled
from analysis.twin.solver import FRONT_END
from testbed.arrays import Complexes, energy, power
from testbed.estimators import estimate
from testbed.link import Channel
from testbed.receiver import ReceivedFrame, Symbols
from testbed.waveform import FrameFormat, Waveform

_LEAST_LOAD = 0.1  # Of the pilots' power. A tap that draws on less is not measured.
_RINGING = 8  # Taps on each side of the cyclic prefix.


def fit_pilots(frame: ReceivedFrame, waveform: Waveform) -> FrameFit:
    """Fit a frame that is scored against held-out pilots."""
    symbols, layout, reception = frame.symbols, waveform.format, frame.reception
    held = waveform.payload.expected
    found = ici.fit_taps(symbols, held, estimate("cpe", symbols.observation), on_pilots=True)
    left = ici.fit_taps(symbols, held, estimate("smoother", symbols.observation))
    errors = left.scored_errors.sum()
    floor = float(np.clip(left.floor(layout).sum(), 0.5 * errors, 1.5 * errors)) / left.known.sum()
    every = np.atleast_2d(symbols.response)
    response = every[len(every) // 2, layout.used_bins] / (symbols.scale * waveform.scale)
    noise = floor / layout.fft_size

    def unfitted(count: int) -> NormalEquations:
        return NormalEquations(np.zeros((count, count), complex), np.zeros(count, complex))

    return FrameFit(
        place=FrameSync(reception.start_sample, reception.cfo_hz, reception.sfo_ppm),
        sfo_error_ppm=min(reception.sfo_error_ppm, 1e3),
        channel=_channel(response, layout, floor / energy(every) * every.size * symbols.scale**2),
        lead_samples=frame.advance + _RINGING,
        response=response.astype(np.complex128),
        signal_power=float(power(response).mean()) * waveform.data_power,
        noise_power=noise,
        noise_shape=np.full(layout.fft_size, noise),
        sample_count=layout.frame_length,
        clip_level=None,
        front_end=unfitted(len(FRONT_END)),
        am_am_am_pm=unfitted(0),
        tx_share=unfitted(1),
        sidebands=_sidebands(found, layout),
        leftovers=Leftovers(0, 0.0, 0.0, (), 0.0),
        sent=_at_its_load(waveform, symbols, floor * symbols.scale**2),
    )


def falling(phase_noise: PhaseNoise) -> PhaseNoise:
    """Let L(f) fall beyond the offsets at which the pilots show it. The rest is in the noise."""
    sloped = phase_noise.measured.sum() > 1
    corner_hz = min(phase_noise.shape.corner_hz if sloped else np.inf, phase_noise.top_hz)
    return replace(phase_noise, shape=Shape(phase_noise.shape.kind, 1.0, corner_hz, 0.0))


def _channel(response: Complexes, layout: FrameFormat, noise: float) -> Channel:
    """Return taps a sample apart that have `response` (U,), whose relative `noise` is given."""
    delays = np.arange(-_RINGING, min(layout.cyclic_prefix, 1000) + _RINGING)
    basis = np.exp(-2j * np.pi / layout.fft_size * np.outer(layout.used_bins, delays))
    gram = basis.conj().T @ basis + (1e-4 + 1e-2 * noise) * len(basis) * np.eye(len(delays))
    return Channel(tuple(np.linalg.solve(gram, basis.conj().T @ response)))


def _sidebands(found: ici.IciTaps, layout: FrameFormat) -> Sidebands:
    """Return the power of the taps' phase and amplitude parts, as densities.

    A tap counts by how much its symbol sends at that distance from the pilots, and by how little
    interference it meets. In an idle cell, that leaves the distances between the pilots themselves.
    """
    count, spacing_hz = (
        int(layout.bins[found.fitted].max()),
        layout.sample_rate_hz / layout.fft_size,
    )
    m, noises = np.arange(1, count + 1), found.errors / found.known
    noises = np.maximum(noises / 4, np.median(noises))[:, None] + 1e-300
    above, below = found.sources[:, m], found.sources[:, -m]
    weights = (
        above * below / noises**2 * (np.minimum(above, below) > _LEAST_LOAD * found.sources[:, :1])
    )
    precisions = weights.sum(axis=0) + 1e-6
    products = weights * found.taps[:, m] * found.taps[:, -m]
    levels = -products.real.sum(axis=0) / precisions
    # What each tap has taken from all the others is in the phase part alone.
    spread = 2 / (len(layout.used_bins) * ici.overlap(layout)[m])
    total = max(np.average(levels, weights=np.sqrt(precisions)) * count, 0)
    levels -= total / (1 + spread.sum()) * spread
    # The products' imaginary parts are chance alone. The noise bounds them where they are few.
    averages, chance = len(noises) / 2, np.maximum((products.imag**2).sum(axis=0), precisions / 2)
    floor = np.sqrt(chance * averages / 2) / precisions
    return Sidebands(
        spacing_hz, (levels + floor) / spacing_hz, floor / spacing_hz, averages, precisions
    )


def without_leakage(sidebands: Sidebands) -> Sidebands:
    """Take out what a steep spectrum's slow part adds to every tap, by not being periodic.

    That falls as 1 / m^2. It is as much again for 1/f^2 noise, and next to nothing for flat noise.
    """
    first, second = np.maximum(
        (sidebands.phase - sidebands.floor)[[0, min(1, len(sidebands.phase) - 1)]], 1e-40
    )
    steepness = np.clip((first / second - 1) / 2, 0, 1)
    leakage = steepness * first / 2 / np.arange(1, len(sidebands.phase) + 1) ** 2
    return replace(sidebands, phase=sidebands.phase - leakage)


def _at_its_load(waveform: Waveform, symbols: Symbols, noise: float) -> Waveform:
    """Return `waveform` with stand-in data as strong as each symbol's own, which cause the ICI."""
    payload, equalised = waveform.payload, symbols.equalise("none")
    unknown = waveform.format.data_mask & (payload.expected == 0)
    heard = ((power(equalised.symbols) * equalised.weights - noise) * unknown).sum(axis=1)
    loads = np.maximum(heard, 0) / ((equalised.weights * unknown).sum(axis=1) + 1e-30)
    return refilled(waveform, payload.symbols * np.where(unknown, np.sqrt(loads)[:, None], 1))
