"""Tones with random mixtures of faults, in plain numpy, and how the measurement fares on them.

The figures of docs/measuring-oscillators.md: python -m tests.analysis.oscillator.mixtures
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from analysis.oscillator import measure_oscillator
from testbed.recordings import from_array

RATE = 7.68e6
SIGMAS = 4  # One band in 16,000 lies further out by chance.
SLACK_DB = 0.3  # For a curved L(f) read at one offset of a band.


def shaped(count, density, rng):
    """Phase of two-sided `density`, cut from a longer draw so that it is not periodic."""
    size = 1 << (2 * count - 1).bit_length()
    offsets_hz = np.fft.rfftfreq(size, 1 / RATE)
    gains = np.r_[0, np.sqrt(density(offsets_hz[1:]) * RATE)]
    return np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * gains)[:count]


def free(linewidth_hz):
    return lambda f: linewidth_hz / (2 * np.pi * f**2)


def locked(level, bandwidth_hz):
    return lambda f: level / (1 + (f / bandwidth_hz) ** 2)


def wandering(linewidth_hz, corner_hz, exponent):
    """Free-running, with flicker FM (exponent 1) or random-walk FM (2) below the corner."""
    return lambda f: free(linewidth_hz)(f) * (1 + (corner_hz / f) ** exponent)


def received(phase_rad, tone_hz, snr_db, rng, lines=()):
    """`lines` holds (harmonic, complex amplitude): 0 is DC and -1 the IQ image."""
    theta = phase_rad + 2 * np.pi * tone_hz / RATE * np.arange(len(phase_rad))
    samples = np.exp(1j * theta) + sum(size * np.exp(1j * k * theta) for k, size in lines)
    noise = rng.normal(size=len(theta)) + 1j * rng.normal(size=len(theta))
    return 0.1 * (samples + noise * np.sqrt(10 ** (-snr_db / 10) / 2))


def warm_up_rad(count, change_hz, time_constant_s):
    times = np.arange(count) / RATE
    return 2 * np.pi * change_hz * (times + time_constant_s * np.exp(-times / time_constant_s))


def ramp_rad(count, hz_per_s):
    return np.pi * hz_per_s * (np.arange(count) / RATE) ** 2


def broken(samples, kind, place, length):
    before, after = samples[:place], samples[place + length :]
    fill = {
        "dropped": [],
        "zeros": np.zeros(length),
        "held": np.full(length, samples[place - 1]),
        "faded": samples[place : place + length] * 0.02,
        "repeated": samples[place - length : place + length],
    }[kind]
    return np.r_[before, fill, after]


def measure(samples):
    return measure_oscillator(from_array(samples, RATE)).summary()


def wrong_bands(summary, density):
    """Return the offsets at which a level, or an upper bound, is beyond its stated error."""
    offsets, levels, errors, measured = (
        np.array(summary[key]) for key in ("offsets_hz", "level_dbc_hz", "error_db", "measured")
    )
    misses_db = levels - 10 * np.log10(density(offsets))
    misses_db = np.where(measured, np.abs(misses_db), -misses_db)
    return offsets[misses_db > SIGMAS * errors + SLACK_DB]


@dataclass
class Mixture:
    samples: np.ndarray
    density: object
    breaks: int
    drifts: bool
    spur_hz: float | None


def mixture(seed, count):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    density = [
        free(between(0.1, 5e3)),
        locked(between(1e-10, 1e-8), between(2e4, 2e5)),
        wandering(between(0.1, 100), between(100, 3e3), 1),
        wandering(between(0.1, 100), between(30, 300), 2),
    ][rng.choice(4, p=[0.35, 0.35, 0.15, 0.15])]
    phase_rad, seconds = shaped(count, density, rng), count / RATE
    change_hz = between(10, 2e3) * rng.choice([-1, 1])
    if (drift := rng.choice(["none", "ramp", "warm-up"])) == "ramp":
        phase_rad += ramp_rad(count, change_hz / seconds)
    elif drift == "warm-up":
        phase_rad += warm_up_rad(count, change_hz, between(0.1, 2) * seconds)
    if spur_hz := between(2e4, 3e5) if rng.random() < 0.4 else None:
        phase_rad += between(3e-3, 3e-2) * np.sin(2 * np.pi * spur_hz / RATE * np.arange(count))
    harmonics = [0, -1, 2, 3, -3, 5] if rng.random() < 0.5 else []
    lines = [(k, between(1e-3, 3e-2) * np.exp(2j * np.pi * rng.random())) for k in harmonics]
    tone_hz = between(1e5, 2e6) * rng.choice([-1, 1])
    samples = received(phase_rad, tone_hz, rng.uniform(3, 60), rng, lines)
    breaks = int(rng.choice([0, 0, 1, 2, 5]))
    for place in sorted(rng.integers(count // 20, count * 9 // 10, breaks), reverse=True):
        kind = rng.choice(["dropped", "whole turns", "zeros", "held", "faded", "repeated"])
        length = round(between(1, count / 50))
        if kind == "whole turns":
            lengths = length + np.arange(40)
            kind, length = (
                "dropped",
                lengths[np.argmax(np.cos(2 * np.pi * tone_hz / RATE * lengths))],
            )
        samples = broken(samples, kind, place, length)
    return Mixture(samples, density, breaks, drift != "none", spur_hz)


def sweep(seeds, counts):
    """Count the mixtures by outcome. A warning of overflows that were cut excuses nothing."""
    tally = Counter()
    for seed in seeds:
        made = mixture(seed, counts[seed % len(counts)])
        summary = measure(made.samples)
        wrong = wrong_bands(summary, made.density).tolist()
        said = " ".join(summary["warnings"])
        warned = "too weak" in said or (
            "lowest band" in said and wrong == summary["offsets_hz"][:1]
        )
        spurs_hz = np.array([spur["offset_hz"] for spur in summary["spurs"]])
        tally["bands"] += len(summary["offsets_hz"])
        tally["right" if not wrong else "warned" if warned else "wrong"] += 1
        tally["breaks"] += made.breaks
        tally["breaks found"] += min(len(summary["overflows"]), made.breaks)
        tally["false overflows"] += max(len(summary["overflows"]) - made.breaks, 0)
        tally["drifts"] += made.drifts
        shown = summary["drift_hz_per_s"] is not None
        tally["drifts found" if made.drifts else "false drifts"] += shown
        tally["false spurs"] += int(np.sum(np.abs(spurs_hz - (made.spur_hz or 0)) > 500))
    return tally


if __name__ == "__main__":
    print(dict(sweep(range(100), (2**17, 2**18, 2**19, 2**20))))
