"""Other people's waveforms and a plain link, written without any of the product's code."""

import numpy as np

USED = np.r_[-26:0, 1:27]
PILOTS = [-21, -7, 7, 21]


def complex_noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def qam(rng, order, *shape):
    if order == 2:
        return rng.choice([-1.0, 1.0], shape) + 0j
    levels = np.arange(1 - np.sqrt(order), np.sqrt(order), 2)
    return (rng.choice(levels, shape) + 1j * rng.choice(levels, shape)) / np.sqrt(
        2 * (order - 1) / 3
    )


def foreign_frame(
    rng, preamble=(), order=16, symbols=20, size=64, prefix=16, used=USED, pilots=PILOTS
):
    """Return a frame whose symbols have unit power a sample, and its grid."""
    grid = np.zeros((symbols, size), complex)
    grid[:, used] = qam(rng, order, symbols, len(used))
    grid[:, pilots] = qam(np.random.default_rng(1), 2, symbols, len(pilots))
    return modulate(grid, preamble, prefix), grid


def modulate(grid, preamble, prefix):
    size = grid.shape[1]
    bodies = np.fft.ifft(grid) * size / np.sqrt(np.count_nonzero(grid.any(axis=0)))
    return np.r_[preamble, np.c_[bodies[:, size - prefix :], bodies].ravel()]


def describe(folder, frame, first, symbols=20, training=(), **keys):
    """Write the frame and its TOML file, and return the latter's path."""
    np.save(folder / "sent.npy", frame)
    keys = {
        "sample_rate_hz": 1e6,
        "fft_size": 64,
        "cyclic_prefix": 16,
        "modulation": "16qam",
        "pilot_carriers": PILOTS,
    } | keys
    path = folder / "theirs.toml"
    path.write_text(
        "".join(f"{key} = {value!r}\n" for key, value in keys.items())
        + f"[reference]\nfile = 'sent.npy'\nfirst_symbol_sample = {first}\nsymbols = {symbols}\n"
        + f"training_symbols = {list(training)}\n"
    )
    return path


def lay_out(frame, gaps):
    """Return frames with `gaps` before, between and after them, and where they start."""
    parts = [part for gap in gaps[:-1] for part in (np.zeros(gap), frame)]
    starts = np.cumsum(gaps[:-1]) + len(frame) * np.arange(len(gaps) - 1)
    return np.concatenate([*parts, np.zeros(gaps[-1])]).astype(complex), starts.tolist()


def impair(sent, rng, snr_db, occupancy, cycles=0.0, taps=(1,), step_variance=0.0):
    """Multipath, a carrier offset in cycles a sample, Wiener phase and noise."""
    level = np.mean(np.abs(sent[sent != 0]) ** 2)
    received = np.convolve(sent, taps)[: len(sent)]
    phase = np.cumsum(rng.normal(2 * np.pi * cycles, np.sqrt(step_variance), len(sent)))
    noise = complex_noise(rng, len(sent)) * np.sqrt(level / occupancy / 10 ** (snr_db / 10))
    return (received * np.exp(1j * phase) + noise).astype(np.complex64)


def on_faster_clock(frame, ppm, count):
    """Sample a looping frame with the sender's clock `ppm` fast, by its Fourier series."""
    from scipy.signal import czt

    length, step = len(frame), 1 + ppm * 1e-6
    spectrum = np.fft.fftshift(np.fft.fft(frame)) / length
    series = czt(spectrum, count, np.exp(2j * np.pi * step / length))
    return series * np.exp(-2j * np.pi * (length // 2) * step * np.arange(count) / length)
