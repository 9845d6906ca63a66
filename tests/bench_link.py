"""A bench with many faults, and a receiver that is told the truth, in plain numpy and scipy.

It shares no code with the product, and its amplifier, filters and fading are of other forms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

RATE = 7.68e6
LEAD = 1000


@dataclass(frozen=True)
class Conditions:
    """Each defaults to none. Paths are (delay in samples, gain)."""

    snr_db: float = 200
    cfo_hz: float = 0
    sfo_ppm: float = 0
    drift_hz_per_s: float = 0
    linewidth_hz: float = 0
    loop_hz: float = 0
    oscillator_at_tx: bool = False
    paths: tuple = ((0, 1),)
    doppler_hz: float = 0
    steady_share: float = 0
    cutoff_hz: float = 0
    tx_skew_s: float = 0
    rx_skew_s: float = 0
    rx_image: complex = 0
    rx_dc: complex = 0
    backoff_db: float | None = None
    memory: float = 0
    corner_hz: float = 0
    gain_step_db: float = 0
    bursts: tuple = ()  # How many, samples in each, and dB over the signal.
    lost: tuple = ()  # The first sample, and how many.


def filtered(x, response):
    size = fft.next_fast_len(len(x) + 2000)
    return fft.ifft(fft.fft(x, size) * response(fft.fftfreq(size, 1 / RATE)))[: len(x)]


def low_pass(cutoff_hz):
    """A fifth-order Chebyshev, less its delay."""
    b, a = signal.cheby1(5, 0.5, 1, analog=True)
    return lambda f: signal.freqs(b, a, f / cutoff_hz)[1] * np.exp(4j * f / cutoff_hz)


def skewed(x, skew_s):
    return x.real + 1j * filtered(x.imag, lambda f: np.exp(-2j * np.pi * f * skew_s)).real


def gaussian(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def fading(rng, count, doppler_hz):
    """Gaussian, with a flat Doppler spectrum."""
    size, step = 4096, 64
    keep = abs(fft.fftfreq(size * 16, step / RATE)) < doppler_hz
    slow = fft.ifft(gaussian(rng, size * 16) * keep)[: count // step + 2]
    return np.interp(
        np.arange(count) / step, np.arange(len(slow)), slow / np.sqrt(np.mean(abs(slow) ** 2))
    )


def resampled(x, ppm):
    """Read a signal that is oversampled by two with a cubic spline."""
    from scipy.ndimage import map_coordinates

    size = fft.next_fast_len(len(x) + 100)
    fine = signal.resample(np.pad(x, (0, size - len(x))), 4 * size)
    return map_coordinates(
        fine, [4 * np.arange(len(x)) * (1 + ppm * 1e-6)], order=3, prefilter=True
    )


def received(frame, occupancy, frames, c, seed):
    """Return the capture; and the same before CFO, SFO and any loss, for `genie`."""
    rngs = [np.random.default_rng([seed, part]) for part in range(5)]
    x = (frame / frame.std()).astype(np.complex64)
    x = np.tile(x, 3)
    x = filtered(x, low_pass(c.cutoff_hz)) if c.cutoff_hz else x
    x = skewed(x, c.tx_skew_s) if c.tx_skew_s else x
    if c.backoff_db is not None:  # Saleh's form, on an envelope that lingers.
        drive = abs(x) ** 2 / 10 ** (c.backoff_db / 10)
        drive = (1 - c.memory) * drive + c.memory * np.convolve(drive, np.ones(4) / 4)[: len(x)]
        x = x * np.exp(0.25j * drive / (1 + drive)) / (1 + drive / 4)
        x = x / x.std()
    x = x[len(frame) : 2 * len(frame)]
    x = np.r_[x[-LEAD:], np.tile(x, frames), x[:LEAD]]
    count, times = len(x), np.arange(len(x)) / RATE

    steps = rngs[0].standard_normal(count) * np.sqrt(2 * np.pi * c.linewidth_hz / RATE)
    phase = np.exp(1j * signal.lfilter([1], [1, 2 * np.pi * c.loop_hz / RATE - 1], steps))
    x = x * phase if c.oscillator_at_tx else x
    y = 0
    for delay, gain in c.paths:
        if c.doppler_hz:
            steady = c.steady_share**0.5
            gain = gain * (steady + (1 - steady**2) ** 0.5 * fading(rngs[1], count, c.doppler_hz))
        late = np.roll(x, int(delay))
        if delay % 1:
            late = filtered(late, lambda f, d=delay % 1: np.exp(-2j * np.pi * f * d / RATE))
        y = y + gain * late
    y = y / np.sqrt(sum(abs(gain) ** 2 for _, gain in c.paths))
    y = y if c.oscillator_at_tx else y * phase

    noise = gaussian(rngs[2], count) * np.sqrt(10 ** (-c.snr_db / 10) / occupancy)
    if c.corner_hz:
        noise = filtered(noise, lambda f: np.sqrt(1 + c.corner_hz / np.maximum(abs(f), 150)))
    if c.bursts:
        number, length, level_db = c.bursts
        for first in rngs[3].integers(0, count - length, number):
            noise[first : first + length] += gaussian(rngs[4], length) * 10 ** (level_db / 20)
    gains = np.ones(count)
    for first in range(LEAD + len(frame) // 2, count, 5 * len(frame)):
        gains[first : first + len(frame) // 2] = 10 ** (c.gain_step_db / 20)
    turn = np.exp(2j * np.pi * (c.cfo_hz + c.drift_hz_per_s * times / 2) * times)

    def front_end(z):
        z = z * turn + noise
        z = filtered(z, low_pass(c.cutoff_hz)) if c.cutoff_hz else z
        z = skewed(z, c.rx_skew_s) if c.rx_skew_s else z
        return (z + c.rx_image * z.conj()) * gains

    on_time = front_end(y)
    heard = front_end(resampled(y, c.sfo_ppm)) if c.sfo_ppm else on_time
    if c.lost:
        heard = np.delete(heard, c.lost[0] + np.arange(c.lost[1]))
    return (0.1 * (heard + c.rx_dc)).astype(np.complex64), on_time * turn.conj()


def genie(y, frame, frames, size, prefix, pilots, levels):
    """Return each frame's raw bit errors, with a least-squares channel and a common phase.

    A frame is three known symbols and then data, of `levels` on each axis. The better of two
    places for the window is taken.
    """
    sent = fft.fft(frame.reshape(-1, size + prefix)[:, prefix:])
    used, bins = abs(sent[0]) > 0.3 * abs(sent[0]).max(), fft.fftfreq(size, 1 / size)
    sent, is_pilot = sent[:, used] / abs(sent[0, used]).mean(), np.isin(bins[used], pilots)

    def labels(z):
        axes = np.stack([z.real, z.imag]) / np.sqrt(1.5 / (levels**2 - 1))
        ranks = np.rint((axes + levels - 1) / 2).clip(0, levels - 1).astype(np.uint8)
        return (ranks ^ (ranks >> 1))[..., ~is_pilot]

    results = []
    for early in (prefix // 3, 2):
        windows = y[LEAD - early :][: frames * len(frame)].reshape(frames, -1, size + prefix)
        seen = fft.fft(windows[..., prefix:])[..., used]
        h = seen[:, :3] / sent[:3]
        h = (h * np.exp(-1j * np.angle((h * h[:, :1].conj()).sum(2, keepdims=True)))).mean(1)[
            :, None
        ]
        common = (seen * (sent * h).conj())[..., is_pilot].sum(2, keepdims=True)
        wrong = labels((seen * np.exp(-1j * np.angle(common)) / h)[:, 3:]) ^ labels(sent[None, 3:])
        results.append(np.unpackbits(wrong, axis=3).sum(axis=(0, 2, 3)))
    return min(results, key=sum)
