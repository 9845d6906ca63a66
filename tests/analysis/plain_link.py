"""A link in plain numpy, which shares no code and few formulas with the product's."""

import numpy as np
from scipy import signal


def wiener(linewidth_hz):
    return lambda count, rate, rng: np.cumsum(
        rng.normal(0, np.sqrt(2 * np.pi * linewidth_hz / rate), count)
    )


def wiener_dbc_hz(linewidth_hz, offsets_hz, rate):
    return 10 * np.log10(
        2 * np.pi * linewidth_hz / (2 * rate * np.sin(np.pi * offsets_hz / rate)) ** 2
    )


def loop_filter(bandwidth_hz, rate, order):
    return signal.butter(order, bandwidth_hz, fs=rate)


def locked(level_dbc_hz, bandwidth_hz, order=1):
    """White phase noise through a Butterworth filter."""

    def draw(count, rate, rng):
        white = rng.normal(0, np.sqrt(10 ** (level_dbc_hz / 10) * rate), count + 20_000)
        return signal.lfilter(*loop_filter(bandwidth_hz, rate, order), white)[-count:]

    return draw


def locked_dbc_hz(level_dbc_hz, bandwidth_hz, offsets_hz, rate, order=1):
    response = signal.freqz(*loop_filter(bandwidth_hz, rate, order), offsets_hz, fs=rate)[1]
    return level_dbc_hz + 20 * np.log10(np.abs(response))


def soft_limiter(backoff_db):
    """A tanh curve, which is not among the product's amplifiers."""

    def bend(samples):
        limit = np.sqrt(np.mean(np.abs(samples) ** 2)) * 10 ** (backoff_db / 20)
        return limit * np.tanh(np.abs(samples) / limit) * np.exp(1j * np.angle(samples))

    return bend


def bursts(power_db, length, period):
    def draw(count, rng):
        on = (np.arange(count) + rng.integers(period)) % period < length
        return on * gaussian(count, rng) * 10 ** (power_db / 20)

    return draw


def gaussian(count, rng):
    return rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)


def receive(
    waveform,
    frames,
    seed,
    *,
    snr_db,
    taps=(1,),
    rx_phase=None,
    tx_phase=None,
    cfo_hz=0.0,
    extra_samples=0,
    amplifier=None,
    tx_image=0,
    rx_image=0,
    dc=0,
    interferer=None,
    gain=None,
    lead=300,
):
    """Return `frames` frames between `lead` samples of silence, with a signal of rms 0.1.

    A clock offset is made by resampling the capture to `extra_samples` more.
    """
    rng, layout = np.random.default_rng(seed), waveform.format
    rate = layout.sample_rate_hz
    x = np.tile(waveform.samples.astype(complex), frames)
    x = x + tx_image * x.conj()
    x = np.pad(amplifier(x) if amplifier else x, (lead, 600))
    if tx_phase:
        x = x * np.exp(1j * tx_phase(len(x), rate, rng))
    y = np.convolve(x, taps)[: len(x)]
    y /= np.sqrt(np.sum(np.abs(y) ** 2) / (frames * layout.frame_length))
    if extra_samples:
        y = signal.resample(y, len(y) + extra_samples)
    phase = 2 * np.pi * cfo_hz / rate * np.arange(len(y)) + rng.uniform(0, 2 * np.pi)
    y = y * np.exp(1j * (phase + (rx_phase(len(y), rate, rng) if rx_phase else 0)))
    if gain:
        y *= gain(np.arange(len(y)))
    y += gaussian(len(y), rng) / np.sqrt(10 ** (snr_db / 10) * layout.occupancy)
    if interferer:
        y += interferer(len(y), rng)
    return (0.1 * (y + rx_image * y.conj() + dc)).astype(np.complex64)
