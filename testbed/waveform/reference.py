"""Someone else's waveform, worked out from its transmitted IQ."""

import base64
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np

from testbed.arrays import Complexes, energy, power
from testbed.coding import Constellation, constellation
from testbed.errors import InputError
from testbed.waveform.format import FrameFormat
from testbed.waveform.frame import Waveform
from testbed.waveform.payload import Payload
from testbed.waveform.settings import (
    Modulation,
    ReferenceSettings,
    check_bins,
    check_frame_length,
)

# 256-QAM's weakest point is 19 dB under its mean power. A subcarrier 27 dB under it is empty.
_EMPTY = 2e-3


@dataclass(frozen=True, eq=False)
class ReferenceWaveform(Waveform):
    """A waveform whose payload is whatever its reference holds. It is scored uncoded."""

    settings: ReferenceSettings
    reference: Complexes
    reference_scale: complex

    @cached_property
    def _peak(self) -> float:
        """A reference beyond full scale, such as one in a converter's counts, is scaled down."""
        return max(float(np.abs(self.reference.view(np.float32)).max()), 1.0)

    @cached_property
    def samples(self) -> Complexes:
        return (self.reference.view(np.float32) / np.float32(self._peak)).view(np.complex64)

    @property
    def scale(self) -> complex:
        return self.reference_scale / self._peak

    def with_payload(self, seed: int) -> "ReferenceWaveform":
        return self

    def with_settings(self, **changes: Any) -> "ReferenceWaveform":
        if changes:
            raise InputError(
                f"waveform {self.name} is fixed by its reference file, so {', '.join(changes)} "
                "cannot be changed. Use a preset, or a waveform file with no [reference]."
            )
        return self

    def describe(self) -> dict[str, Any]:
        return {
            "version": 1,
            "name": self.name,
            "settings": self.settings.model_dump(exclude_none=True),
            "cf32_le_base64": base64.b64encode(self.reference.astype("<c8").tobytes()).decode(),
        }


def reference_length(settings: ReferenceSettings) -> int:
    """Return how many of the reference's samples make the frame."""
    place = settings.reference
    prefixes = np.full(place.symbols, settings.cyclic_prefix)
    return check_frame_length(settings.fft_size, prefixes, place.first_symbol_sample)


def from_reference(name: str, settings: ReferenceSettings, samples: Complexes) -> ReferenceWaveform:
    """Find the used subcarriers, the constellation's scale and the payload in `samples`."""
    place, size = settings.reference, settings.fft_size
    if len(samples) != (length := reference_length(settings)):
        raise InputError(
            f"{place.file} has {len(samples)} samples, but first_symbol_sample and symbols "
            f"need {length}. Correct them, or fft_size or cyclic_prefix."
        )
    if not np.isfinite(samples).all():
        raise InputError(f"{place.file} holds NaN or infinite samples. Save the reference again.")
    check_bins("pilot_carriers", settings.pilot_carriers, size)
    training_rows = np.unique(place.training_symbols).astype(np.int64)
    data_rows = np.setdiff1d(np.arange(place.symbols), training_rows)
    if not len(data_rows) or training_rows.max(initial=0) >= place.symbols:
        raise InputError(
            f"training_symbols must lie in 0 to {place.symbols - 1} and leave a symbol to score."
        )

    symbols = samples[place.first_symbol_sample :].reshape(place.symbols, -1)
    grid = np.fft.fft(symbols[:, settings.cyclic_prefix :].astype(np.complex128))
    sent = _sent_subcarriers(grid[data_rows], settings.pilot_carriers)
    bins = np.arange(size) - size // 2
    used = bins[sent.any(axis=0)[bins]]
    if silent := np.setdiff1d(settings.pilot_carriers, used).tolist():
        raise InputError(
            f"{place.file} sends nothing on pilot subcarrier {silent[0]}. Count pilot_carriers "
            "from DC, with negative numbers below it."
        )
    data_bins = np.setdiff1d(used, settings.pilot_carriers)
    if not len(data_bins):
        raise InputError("every subcarrier is a pilot, so nothing is left to score. List fewer.")

    points = constellation(settings.modulation)
    data, present = grid[data_rows][:, data_bins], sent[:, data_bins]
    scale = _scale(data[present], settings)
    grid = (grid / scale).astype(np.complex64)
    labels = points.decide((data / scale).astype(np.complex64))
    pilot_bins = np.sort(settings.pilot_carriers)
    layout = FrameFormat(
        sample_rate_hz=settings.sample_rate_hz,
        fft_size=size,
        cyclic_prefix=settings.cyclic_prefix,
        preamble=(samples[: place.first_symbol_sample] / scale).astype(np.complex64),
        used_bins=used,
        training_rows=training_rows,
        training=grid[training_rows],
        data_rows=data_rows,
        pilot_bins=np.tile(pilot_bins, (len(data_rows), 1)),
        pilots=np.ascontiguousarray(grid[data_rows][:, pilot_bins]),
        data_bins=np.tile(data_bins, (len(data_rows), 1)),
        bits=(present * points.bits_per_symbol).astype(np.uint8),
    )
    ideal = np.ascontiguousarray(np.where(present, points.points[labels], 0), np.complex64)
    payload = Payload(points, np.ascontiguousarray(labels), ideal, None)
    return ReferenceWaveform(name, layout, payload, settings, samples, scale)


def _sent_subcarriers(grid: Complexes, pilot_carriers: list[int]) -> Any:
    """Return where `grid` holds a signal. Pilots, which may be boosted, do not set the level."""
    levels = power(grid)
    others = np.delete(levels, pilot_carriers, axis=1)
    if not others.sum() > 1e-6 * levels.sum():
        others = levels
    typical = np.sum(others**2) / max(float(others.sum()), 1e-300)
    return levels > _EMPTY * typical / 1.4  # That weighted mean is 1.4 times dense QAM's mean.


def _scale(values: Complexes, settings: ReferenceSettings) -> complex:
    """Return the factor between the constellation and `values`, checking the modulation named."""
    for name in get_args(get_args(Modulation)[0]):  # Sparsest first: QPSK also fits 16-QAM.
        scale = _fit(values, constellation(name))
        if name == settings.modulation and scale is not None:
            return scale
        if scale is not None and len(values) >= 64:
            raise InputError(
                f"the data subcarriers of {settings.reference.file} hold {name}, not "
                f"{settings.modulation}. Correct modulation, or list the symbols and subcarriers "
                "that differ from the data in training_symbols and pilot_carriers."
            )
    raise InputError(
        f"the data subcarriers of {settings.reference.file} do not lie on {settings.modulation}. "
        "Check first_symbol_sample, fft_size, cyclic_prefix and symbols; list every symbol with "
        "another modulation in training_symbols, and every pilot in pilot_carriers."
    )


def _fit(values: Complexes, points: Constellation) -> complex | None:
    """Return the complex scale that puts every value clearly on a point, if there is one."""
    ideal = points.points
    half_step = np.abs(ideal.real).min()
    corner = values[np.argmax(power(values))] / ideal[np.argmax(power(ideal))]
    rms = np.sqrt(energy(values) / len(values))
    for scale in (np.abs(values.real).max() / ideal.real.max(), rms, corner):
        if abs(scale) < rms / 4:
            continue
        for _ in range(3):
            nearest = ideal[points.decide((values / scale).astype(np.complex64)[None])[0]]
            scale = np.vdot(nearest, values) / energy(nearest)
        error = np.abs(values / scale - nearest)
        if error.max() < 0.7 * half_step and np.mean(error**2) < (0.25 * half_step) ** 2:
            return complex(scale)
    return None
