"""An OFDM link in plain numpy, which shares no code with the product's link or receiver."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from testbed.estimators import Observation

PAPER = {"size": 512, "prefix": 36, "bins": np.rint(512 * np.arange(41) / 41).astype(int)}
_BENCH_USED = np.r_[-192:0, 1:193]
BENCH = {"size": 512, "prefix": 36, "bins": _BENCH_USED[6::12], "used": _BENCH_USED}
WIFI = {"size": 64, "prefix": 16, "bins": np.array([-21, -7, 7, 21]), "used": np.r_[-26:0, 1:27]}


def free(rho, size=512):
    """Wiener phase whose linewidth is `rho` carrier spacings."""
    return lambda count, rng: np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * rho / size), count))


def locked(rms_rad, time_constant, order=1):
    """White noise through `order` poles, each with a time constant in samples."""

    def draw(count, rng):
        phase = rng.normal(size=count + 10 * time_constant)
        for _ in range(order):
            phase = lfilter([1], [1, -np.exp(-1 / time_constant)], phase)
        return phase[-count:] * rms_rad / phase[-count:].std()

    return draw


@dataclass
class Received:
    observation: Observation
    phase_rad: np.ndarray
    grid: np.ndarray
    channel: np.ndarray
    noise_power: float

    def error(self, estimate):
        return np.mean(np.abs(estimate.correction - np.exp(-1j * self.phase_rad)) ** 2)


def receive(
    seed,
    count,
    snr_db,
    oscillator,
    *,
    size,
    prefix,
    bins,
    used=None,
    fading=True,
    levels=4,
    paths=(1,),
):
    """Send QAM of `levels` an axis, and QPSK pilots, through the paper's four taps.

    They are drawn anew for each symbol. Without `fading` they are `paths`.
    """
    rng = np.random.default_rng(seed)
    used = np.arange(size) if used is None else used
    grid = np.zeros((count, size), complex)
    axes = rng.choice(np.arange(1 - levels, levels, 2), (count, len(used), 2))
    grid[:, used] = axes @ [1, 1j] / np.sqrt((levels**2 - 1) / 1.5)
    at_pilots = np.arange(count)[:, None], bins
    grid[at_pilots] = np.exp(0.5j * np.pi * (rng.integers(4, size=(count, bins.shape[-1])) + 0.5))
    powers = np.exp(-np.arange(4) / 0.873)
    taps = rng.normal(size=(count, 4, 2)) @ [1, 1j] * np.sqrt(powers / powers.sum() / 2)
    taps = taps if fading else np.tile(np.pad(paths, (0, 4 - len(paths))), (count, 1))
    channel = np.fft.fft(taps, size)
    # Each symbol is convolved with its own taps, and its tail runs into the next prefix.
    sent = np.fft.ifft(grid)[:, np.arange(-prefix, size)]
    clean = np.zeros(sent.size + 3, complex)
    for delay in range(4):
        clean[delay : delay + sent.size] += (taps[:, delay, None] * sent).ravel()
    phase_rad = oscillator(sent.size, rng) + rng.uniform(-np.pi, np.pi)
    noise_power = 10 ** (-snr_db / 10)
    noise = rng.normal(0, np.sqrt(noise_power / size / 2), 2 * sent.size).view(complex)
    samples = (clean[:-3] * np.exp(1j * phase_rad) + noise).reshape(count, -1).astype(np.complex64)
    observation = Observation(
        np.ascontiguousarray(samples[:, prefix:]),
        bins,
        (grid * channel)[at_pilots].astype(np.complex64),
        np.arange(count) * (size + prefix),
        prefix=samples[:, :prefix],
        empty_bins=np.setdiff1d(np.arange(size) - size // 2, (used + size // 2) % size - size // 2),
    )
    return Received(
        observation, phase_rad.reshape(count, -1)[:, prefix:], grid, channel, noise_power
    )
