"""References as people save them, with their truth, written without any of the product's code."""

import json
from dataclasses import dataclass

import numpy as np
from scipy import signal

from tests.foreign import qam

KINDS = (
    *("resampled", "imaged", "filtered", "delayed", "windowed", "clipped", "int16"),
    *("header", "bit loading", "power loading", "holes", "scattered", "no pilots"),
    *("unequal", "gap", "zeros before", "zeros after", "shift", "restarting shift"),
)
OPTIONAL = ("cyclic_prefix", "modulation", "pilot_carriers", "first_symbol_sample", "symbols")
NAMES = {1: "bpsk", 2: "qpsk", 3: "8psk", 4: "16qam", 6: "64qam", 8: "256qam", 10: "1024qam"}
_PLACE = ("first_symbol_sample", "symbols", "training_symbols", "known", "transposed")


@dataclass
class Sent:
    """Grids are (symbols, fft_size), in FFT order."""

    samples: np.ndarray
    keys: dict
    bits: np.ndarray
    points: np.ndarray
    pilots: np.ndarray
    starts: np.ndarray
    prefixes: np.ndarray

    def save(self, folder, without=(), **changes):
        np.save(folder / "tx.npy", self.samples)
        keys = {key: value for key, value in (self.keys | changes).items() if key not in without}
        lines = {key: f"{key} = {json.dumps(value)}\n" for key, value in keys.items()}
        top = "".join(line for key, line in lines.items() if key not in _PLACE)
        below = "".join(line for key, line in lines.items() if key in _PLACE)
        (folder / "w.toml").write_text(f"{top}[reference]\nfile = 'tx.npy'\n{below}")
        return folder / "w.toml"


def points(rng, bits, *shape):
    if bits == 3:
        return np.exp(0.25j * np.pi * rng.integers(8, size=shape))
    return qam(rng, 2**bits, *shape)


def send(rng, kinds=(), size=64, prefix=16, count=20, order=4):
    """Return a frame with a preamble, which has each of `kinds`."""
    edge = int(size * 0.41)
    used = np.r_[-edge:0, 1 : edge + 1]
    bits, gains = np.zeros((count, size), int), np.ones((count, size), complex)
    bits[:, used] = order
    if "bit loading" in kinds:
        bits[:, used] = np.repeat(rng.choice([1, 2, 4, 6, order], len(used)), 3)[: len(used)]
        bits[:, used[:4]] = order
    if "power loading" in kinds:
        gains[:, used] = 10 ** rng.uniform(-0.2, 0.15, len(used))
    if "header" in kinds:
        for row in range(1 + (count > 8)):
            bits[row, used] = rng.choice([1, 2])
            gains[row] *= rng.choice([1, 1j, 1.4])
    if "holes" in kinds:
        bits[-1, used[len(used) // 2 :]] = 0
    pilots = np.zeros((count, size), complex)
    for row in range(count * ("no pilots" not in kinds)):
        at = used[3 * (row % 4) :: 12] if "scattered" in kinds else used[5::14]
        pilots[row, at] = qam(rng, 2, len(at)) * (4 / 3 if "scattered" in kinds else 1)
    bits[pilots != 0] = 0
    data = np.zeros((count, size), complex)
    for each in np.unique(bits[bits > 0]):
        data[bits == each] = points(rng, each, np.sum(bits == each))

    prefixes, gaps = np.full(count, prefix), np.zeros(count, int)
    if "unequal" in kinds:
        prefixes[::7] += max(prefix // 8, 1)
    if "gap" in kinds:
        gaps[rng.integers(1, count)] = rng.integers(5, 2 * size)
    training = np.zeros(size, complex)
    training[used] = qam(rng, 2, len(used))
    long = np.fft.ifft(training)
    short = np.fft.ifft(training * 2j * (np.arange(size) % 4 == 0))
    parts = [np.tile(short, 3)[: 5 * size // 2], long[size // 2 :], long, long]
    first, starts, fade = sum(map(len, parts)), [], max(prefix // 4, 2)
    bodies, end = np.fft.ifft(data * gains + pilots), first
    for body, length, gap in zip(bodies, prefixes, gaps, strict=True):
        symbol = np.r_[body[size - length :] * ("zeros before" not in kinds), body]
        starts.append(end + gap + length * ("zeros after" not in kinds))
        end += gap + length + size
        if "zeros after" in kinds:
            symbol = np.r_[body, np.zeros(length)]
        if "restarting shift" in kinds:
            symbol = symbol * np.exp(1j * np.pi * np.arange(-length, size) / size)
        parts += [np.zeros(gap), symbol]
    x, starts = np.concatenate(parts), np.array(starts)
    if "windowed" in kinds:  # Each symbol fades out under the next one's prefix.
        x, rise = np.r_[x, np.zeros(fade)], np.sin(np.pi / 2 * (np.arange(fade) + 0.5) / fade) ** 2
        sign = -1 if "restarting shift" in kinds else 1
        for start, length in zip(starts, prefixes, strict=True):
            x[start - length : start - length + fade] *= rise
        for start in starts:
            x[start + size : start + size + fade] += sign * x[start : start + fade] * rise[::-1]
    if "shift" in kinds:
        x = x * np.exp(1j * np.pi * np.arange(len(x)) / size)
    up = int(rng.choice([2, 4])) if {"resampled", "imaged"} & set(kinds) else 1
    if "resampled" in kinds:
        x = signal.resample_poly(x, up, 1)
    elif "imaged" in kinds:
        x = signal.resample_poly(x, up, 1, window=signal.firwin(4 * up + 1, 1.1 / up))
    if "filtered" in kinds:
        x = np.convolve(x, [0.15 * np.exp(6j * rng.random()), 1, 0.2 * np.exp(6j * rng.random())])[
            1:
        ]
    if "delayed" in kinds:
        taps = np.sinc(np.arange(-4, 5) - rng.uniform(-0.45, 0.45)) * np.hamming(9)
        x = np.convolve(x, taps)[4:]
    if "clipped" in kinds:
        ratio_db = rng.uniform(0, 2) + {1: 3, 2: 4, 3: 5.5, 4: 6, 6: 7.5}.get(bits.max(), 9)
        limit = np.sqrt(np.mean(abs(x[x != 0]) ** 2)) * 10 ** (ratio_db / 20)
        x = x * np.minimum(1, limit / (abs(x) + 1e-30))
    x = x / abs(x).max() * np.exp(2j * np.pi * rng.random()) * 10 ** rng.uniform(-3, 0)
    if "int16" in kinds:
        x = np.round(x / abs(x).max() * 8000)
    keys = {
        "sample_rate_hz": 1e6,
        "fft_size": size * up,
        "cyclic_prefix": prefix * up,
        "modulation": NAMES[order],
        "pilot_carriers": [int(k) for k in used if pilots[0, k]],
        "first_symbol_sample": first * up,
        "symbols": count,
    }
    wide = [np.insert(a, [size // 2] * (size * (up - 1)), 0, axis=1) for a in (bits, data, pilots)]
    return Sent(x, keys, *wide, starts * up, prefixes * up)


def mixture(seed):
    """Return a random reference, its kinds, and the keys that its owner leaves out."""
    rng = np.random.default_rng(seed)
    groups = (
        ("resampled", "imaged", "filtered", "delayed", "windowed"),
        ("clipped", "int16"),
        ("header", "holes"),
        ("bit loading", "power loading"),
        ("scattered", "no pilots"),
        ("unequal", "gap", "zeros before", "zeros after", "shift", "restarting shift"),
    )
    kinds = [str(rng.choice(group)) for group in groups if rng.random() < 0.4]
    if "windowed" in kinds and kinds[-1].startswith("zeros"):
        kinds.pop()
    size = int(rng.choice([64, 64, 128, 256, 512]))
    shape = {
        "size": size,
        "prefix": size // int(rng.choice([4, 8] if size > 64 else [4])),
        "count": int(rng.choice([4, 8, 14, 20, 50])),
        "order": int(rng.choice([1, 2, 2, 3, 4, 4, 4, 6, 6, 8, 10])),
    }
    without = [key for key in (*OPTIONAL, "fft_size") if rng.random() < 0.5] * (seed % 3 == 0)
    if (shape["order"] == 1 or "bit loading" in kinds) and "scattered" not in kinds:
        without = [key for key in without if key != "pilot_carriers"]  # They would not show.
    return send(rng, kinds, **shape), (kinds, shape), without


def faults(waveform, sent):
    """Return in what the waveform differs from the truth."""
    layout, found = waveform.format, []
    if (layout.symbol_count, layout.fft_size) != sent.bits.shape:
        return [f"shape {layout.symbol_count} x {layout.fft_size}"]
    if abs(layout.body_starts - sent.starts).max() > 0:
        found.append(f"starts {set(layout.body_starts - sent.starts)}")
    if (layout.prefix_lengths != sent.prefixes).any():
        found.append(f"prefixes {set(layout.prefix_lengths - sent.prefixes)}")
    if wrong := np.sum((layout.known_grid != 0) != (sent.pilots != 0)):
        found.append(f"{wrong} pilots")
    bits, decided = np.zeros_like(sent.bits), np.zeros_like(sent.points)
    bits.ravel()[layout.data_places] = layout.bits.ravel()
    decided.ravel()[layout.data_places] = layout.points(waveform.payload.labels).ravel()
    if wrong := np.sum(bits != sent.bits):
        return [*found, f"{wrong} modulations"]
    for order in np.unique(bits[bits > 0]):  # A constellation's symmetry cannot be seen.
        ratios = np.where(bits == order, decided / np.where(bits > 0, sent.points, 1), 0)
        turns = np.exp(0.25j * np.pi * np.arange(8))[:, None, None]
        agree = (abs(ratios - turns) < 1e-3).sum(axis=2).max(axis=0).sum()
        if agree < 0.98 * np.sum(bits == order):
            found.append(f"{np.sum(bits == order) - agree} labels of {NAMES[order]}")
    rebuilt = layout.shifted(layout.modulate(waveform.grid)) * waveform.scale
    if np.sum(abs(rebuilt - waveform.samples) ** 2) > 0.05 * np.sum(abs(rebuilt) ** 2):
        found.append("samples")
    return found
