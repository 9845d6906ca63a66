"""Level, clipping and DC, measured so that the file's scale does not matter."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Flags, Reals, power
from testbed.recordings.opening import CaptureLike, as_recording

_EXCERPT_SAMPLES = 2048
_CLIPPED_SHARE = 1e-4
_FEW_BITS = 6  # A Gaussian signal that spans 6 bits has about 28 dB over quantisation noise.


@dataclass(frozen=True)
class Levels:
    """What `examined` samples showed, in the units of `Recording.read`.

    `peak` is the largest |I| or |Q|. `clipped_share` is the share of samples on a rail.
    `bits_used` is log2 of the converter steps spanned, or None if the values lie on no grid.
    """

    examined: int
    not_finite: int
    rms: float
    peak: float
    dc: complex
    clipped_share: float
    bits_used: float | None

    @property
    def warnings(self) -> list[str]:
        """Say which way to turn the gain, if it needs turning."""
        if self.clipped_share >= _CLIPPED_SHARE:
            return [
                f"{100 * self.clipped_share:.2g}% of the samples are clipped, which distorts the "
                "signal; lower the receive gain"
            ]
        if self.bits_used is not None and 0 < self.bits_used < _FEW_BITS:
            return [
                f"the signal uses only {self.bits_used:.1f} bits of the converter, so "
                "quantisation noise may limit the result; raise the receive gain"
            ]
        return []


def level_warnings(recording: CaptureLike) -> list[str]:
    """Warn of clipping or of too few bits. It looks at a bounded part of a long recording."""
    recording = as_recording(recording)
    original = recording.original or recording
    excerpts = min(max(original.sample_count // (32 * _EXCERPT_SAMPLES), 32), 256)
    return measure_levels(original, excerpts * _EXCERPT_SAMPLES).warnings


def measure_levels(recording: CaptureLike, limit: int = 1 << 22) -> Levels:
    """Measure the whole recording or, if it is longer, `limit` samples spread over it."""
    recording = as_recording(recording)
    pieces = recording.excerpts(max(limit // _EXCERPT_SAMPLES, 1), _EXCERPT_SAMPLES)
    samples = np.concatenate([np.empty(0, np.complex64), *pieces])
    examined = len(samples)
    if not np.isfinite(samples.view(np.float32)).all():
        samples = samples[np.isfinite(samples)]
    parts = samples.view(np.float32)
    peak = max(float(parts.max(initial=0)), -float(parts.min(initial=0)))
    if peak < 1e-30:
        return Levels(examined, examined - len(samples), 0.0, 0.0, 0j, 0.0, None)
    unit = parts / np.float32(peak)  # Its squares cannot overflow.
    step = _grid_step(unit)
    rail = 1 / peak if recording.stored_full_scale else None
    return Levels(
        examined=examined,
        not_finite=examined - len(samples),
        rms=peak * math.sqrt(2 * np.mean(unit * unit)),
        peak=peak,
        dc=peak * complex(unit.view(np.complex64).mean()),
        clipped_share=_clipped_share(unit.view(np.complex64), step or 0.0, rail),
        bits_used=None if step is None else math.log2(float(np.ptp(unit)) / step + 1),
    )


def _grid_step(parts: Reals) -> float | None:
    """Return the converter's step, from the values' own spacing."""
    # An odd stride sees both I and Q.
    values = np.unique(parts[:: len(parts) // 8192 | 1]).astype(np.float64)
    spacings = np.diff(values)
    if len(spacings) < 1 or spacings.min() < 1e-5:
        return None
    steps = spacings / spacings.min()
    on_grid = np.abs(steps - np.rint(steps))[steps < 20].max() < 0.1
    return float(spacings.min()) if on_grid else None


def _clipped_share(samples: Complexes, step: float, rail: float | None) -> float:
    """Return the share of samples at the known rail, or piled up at the extremes. Peak is 1."""
    parts = samples.view(np.float32)
    high, low = float(parts.max()), float(parts.min())
    # A converter's rails are a step apart in size: 2047 and -2048.
    near = 1 - min(1.5 * step, 0.01) - 1e-6
    at_top, at_bottom = parts >= high - 1e-6, parts <= low + 1e-6
    on_rail = (at_top & (high >= near)) | (at_bottom & (low <= -near))
    clipped = on_rail.view(np.uint16) > 0
    if rail is not None and abs(rail - 1) <= 1.5 * step + 1e-4 and _variety(samples[clipped]) > 2:
        return float(clipped.mean())
    if _piles_up(on_rail, np.abs(parts) > 0.98 - step, samples[clipped]):
        return float(clipped.mean())
    # An amplifier limits the envelope instead. A tone's is constant, and not limited.
    envelope = power(samples)
    limited = envelope >= envelope.max() * (1 - 1e-5)
    below = envelope > envelope.max() * (0.98 - step) ** 2
    is_limited = _piles_up(limited, below, samples[limited]) and _variety(samples[~below]) > 16
    return float(limited.mean()) if is_limited else 0.0


def _piles_up(at_limit: Flags, near_limit: Flags, samples: Complexes) -> bool:
    """Say whether more values sit on a limit than just under it.

    A repeated frame's peak does too, but it is the same few samples each time.
    """
    return 2 * np.count_nonzero(at_limit) > np.count_nonzero(near_limit) and _variety(samples) > 8


def _variety(samples: Complexes) -> int:
    return len(np.unique(samples[:: len(samples) // 512 | 1].round(3)))
