"""The inter-carrier interference (ICI) that a correction leaves of the transmitter's phase noise.

That phase noise passes through the channel, so its ICI fades with the subcarrier that it lands on.
A correction at the receiver takes it to come after the channel, and spills ICI into the fades. Had
all of the estimated phase theta been the transmitter's, that would leave, to first order,

    D = j H FFT(theta IFFT(X)) - j FFT(theta IFFT(H X)),

where H is without its mean delay. The residual's regression on D gives the transmitter's share.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Reals, energy, phasor, power

_DOUBT = 3.0  # Standard errors that the share must reach.


def transmitter_ici(
    correction: Complexes, channel: Complexes, means: Complexes, errors: Complexes, kept: Reals
) -> Complexes | None:
    """Return the ICI (S, Nc) to take from the corrected spectra, if they show any.

    `means` are the posterior means of H X, and `errors` what the spectra hold beyond them, which is
    the share `kept` of their true errors. `channel` is (S, Nc) or (1, Nc).
    """
    size = means.shape[1]
    sines = (correction[:, :-1] * correction[:, 1:].conj()).imag
    steps_rad = sines * (1 + sines * sines / 6)  # From one sample to the next they are small.
    # Without its ramp the phase is cyclic, as the channel's convolution is.
    phase_rad = np.pad(np.cumsum(steps_rad - steps_rad.mean(axis=1)[:, None], 1), ((0, 0), (1, 0)))
    slope_rad = np.angle(np.vdot(np.roll(channel, 1, axis=1), channel))
    channel = channel * phasor(-slope_rad * size * np.fft.fftfreq(size))
    sent = means * (channel.conj() / (power(channel) + np.float32(1e-30)))
    before, after = (scipy.fft.fft(phase_rad * scipy.fft.ifft(one)) for one in (sent, means))
    left = 1j * (channel * before - after)
    pulls = (left.conj() * errors).real
    if not pulls.sum() > _DOUBT * np.sqrt(energy(pulls)):
        return None
    return left * np.float32(min(pulls.sum() / np.sum(power(left) * kept), 1))
