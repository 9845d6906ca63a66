"""What a frame says about the link when nothing is known of its data: the pilots' part.

The channel and the offsets are the receiver's. The taps of the inter-carrier interference (ICI)
on the pilots are the Fourier series of the phase within each symbol, so they give L(f) from half a
subcarrier spacing up. The noise is what the held-out pilots have beyond the ICI. The front ends are
not fitted, and whatever they add counts as noise.
"""

import numpy as np
from scipy import fft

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

_RINGING = 8  # Taps on each side of the cyclic prefix.


def fit_pilots(frame: ReceivedFrame, waveform: Waveform) -> FrameFit:
    """Fit a frame that is scored against held-out pilots."""
    symbols, layout, reception = frame.symbols, waveform.format, frame.reception
    held, common = waveform.payload.expected, estimate("cpe", symbols.observation)
    left = ici.fit_taps(symbols, held, estimate("smoother", symbols.observation))
    floor = max(left.floor(layout).sum(), 0.01 * left.scored_errors.sum()) / left.known.sum()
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
        sidebands=_sidebands(ici.fit_taps(symbols, held, common, on_pilots=True), layout),
        leftovers=Leftovers(0, 0.0, 0.0, (), 0.0),
        sent=_at_its_load(waveform, symbols, floor * symbols.scale**2),
    )


def _channel(response: Complexes, layout: FrameFormat, noise: float) -> Channel:
    """Return taps a sample apart that have `response` (U,), whose relative `noise` is given."""
    delays = np.arange(-_RINGING, min(layout.cyclic_prefix, 1000) + _RINGING)
    basis = np.exp(-2j * np.pi / layout.fft_size * np.outer(layout.used_bins, delays))
    gram = basis.conj().T @ basis + (1e-4 + 1e-2 * noise) * len(basis) * np.eye(len(delays))
    return Channel(tuple(np.linalg.solve(gram, basis.conj().T @ response)))


def _sidebands(found: ici.IciTaps, layout: FrameFormat) -> Sidebands:
    """Return the spectra of the phase and the amplitude that the taps describe.

    Cosine modes, half a subcarrier apart, are independent for white and for 1/f^2 noise alike.
    """
    size, fitted = layout.fft_size, ici.offsets(layout)
    count = 2 * int(np.abs(layout.bins[fitted]).max() * 0.9)
    weights = found.sources[:, fitted].mean(axis=1) ** 2 + 1e-300
    weights /= weights.sum()
    modes = fft.dct(size * fft.ifft(found.taps), norm="ortho")[:, 1 : count + 1]
    phase, floor = (weights @ part**2 / layout.sample_rate_hz for part in (modes.imag, modes.real))
    # What each tap has taken from all the others is in the phase part alone.
    spacing_hz, used = layout.sample_rate_hz / size, len(layout.used_bins)
    spread = 1 / (
        used * np.interp(np.arange(1, count + 1) / 2, np.arange(size), ici.overlap(layout))
    )
    shared = max((phase - floor).sum(), 0) / (1 + spread.sum()) * spread
    return Sidebands(spacing_hz / 2, phase, floor + shared, 0.5 / float(weights @ weights))


def _at_its_load(waveform: Waveform, symbols: Symbols, noise: float) -> Waveform:
    """Return `waveform` with stand-in data as strong as each symbol's own, which cause the ICI."""
    payload, equalised = waveform.payload, symbols.equalise("none")
    unknown = waveform.format.data_mask & (payload.expected == 0)
    heard = ((power(equalised.symbols) * equalised.weights - noise) * unknown).sum(axis=1)
    loads = np.maximum(heard, 0) / ((equalised.weights * unknown).sum(axis=1) + 1e-30)
    return refilled(waveform, payload.symbols * np.where(unknown, np.sqrt(loads)[:, None], 1))
