"""A reference that is just what its keys say: equal symbols, fixed pilots, one constellation.

This is all that a description of version 1 can hold, and those must keep their meaning.
"""

import numpy as np

from testbed.arrays import Complexes, Flags, energy, power
from testbed.coding import Constellation, constellation
from testbed.waveform.fitting.elements import CLEAN
from testbed.waveform.fitting.lattice import ORDERS, nearest
from testbed.waveform.format import FrameFormat
from testbed.waveform.payload import Payload
from testbed.waveform.reference.settings import ReferenceSettings
from testbed.waveform.settings import MAX_FRAME_SAMPLES

# 256-QAM's weakest point is 19 dB under its mean power. A subcarrier 27 dB under it is empty.
EMPTY = 2e-3


def plain_length(settings: ReferenceSettings) -> int | None:
    """Return the frame's samples, if the keys give all that a plain reference needs."""
    place, size, prefix = settings.reference, settings.fft_size, settings.cyclic_prefix
    if not (size and place.symbols and settings.modulation and settings.pilot_carriers):
        return None
    if place.first_symbol_sample is None or place.known or not isinstance(prefix, int):
        return None
    length = place.first_symbol_sample + place.symbols * (size + prefix)
    return length if prefix <= size and length <= MAX_FRAME_SAMPLES else None


def read_plain(
    settings: ReferenceSettings, samples: Complexes, *, exact: bool
) -> tuple[FrameFormat, Payload, complex] | None:
    """Return the format, payload and scale, if the reference is plain: nearly so, or `exact`ly."""
    place, size, prefix = settings.reference, settings.fft_size, settings.cyclic_prefix
    length, first = plain_length(settings), place.first_symbol_sample
    if length is None or length > len(samples):
        return None
    assert size
    assert isinstance(prefix, int)
    symbols = samples[first:length].reshape(-1, size + prefix)
    training_rows = np.unique(place.training_symbols).astype(np.int64)
    data_rows = np.setdiff1d(np.arange(len(symbols)), training_rows)
    pilot_bins, bins = np.sort(settings.pilot_carriers or []), np.arange(size) - size // 2
    if not len(data_rows) or training_rows.max(initial=0) >= len(symbols):
        return None
    if len(np.intersect1d(pilot_bins, bins)) < len(pilot_bins):
        return None
    grid = np.fft.fft(symbols[:, prefix:].astype(np.complex128))
    sent = _sent_subcarriers(grid[data_rows], pilot_bins.tolist())
    used = bins[sent.any(axis=0)[bins]]
    data_bins = np.setdiff1d(used, pilot_bins)
    if not len(data_bins) or not np.isin(pilot_bins, used).all():
        return None
    points = constellation(str(settings.modulation))
    data, present = grid[data_rows][:, data_bins], sent[:, data_bins]
    scale = _fit(data[present], points)
    if scale is None:
        return None
    grid, data = (grid / scale).astype(np.complex64), (data / scale).astype(np.complex64)
    labels = np.ascontiguousarray(points.decide(data))
    ideal = np.ascontiguousarray(np.where(present, points.points[labels], 0), np.complex64)
    if exact:
        errors = power(data - ideal)
        is_silent = energy(symbols[:, :prefix]) < energy(symbols[:, size:]) / 10
        # A gap of a quarter of a symbol leaves QAM on its points, but no copy in the prefix.
        misses = power(symbols[:, :prefix] - symbols[:, size:]).sum(axis=1)
        is_copy = misses <= power(symbols[:, size:]).sum(axis=1) / 2
        if is_silent or (misses.min() == 0 and not is_copy[data_rows].all()):
            return None
        if max(errors.mean(axis=axis).max() for axis in (0, 1)) > 2 * CLEAN:
            return None
        if errors.mean() > CLEAN or _holds_sparser(ideal, present, points):
            return None
    layout = FrameFormat(
        sample_rate_hz=settings.sample_rate_hz,
        fft_size=size,
        cyclic_prefix=prefix,
        preamble=(samples[:first] / scale).astype(np.complex64),
        used_bins=used,
        training_rows=training_rows,
        training=grid[training_rows],
        data_rows=data_rows,
        pilot_bins=np.tile(pilot_bins, (len(data_rows), 1)),
        pilots=np.ascontiguousarray(grid[data_rows][:, pilot_bins]),
        data_bins=np.tile(data_bins, (len(data_rows), 1)),
        bits=(present * points.bits_per_symbol).astype(np.uint8),
    )
    return layout, Payload(points, labels, ideal, None), scale


def _holds_sparser(ideal: Complexes, present: Flags, points: Constellation) -> bool:
    """Return whether a sparser constellation fits too, as QPSK does 16-QAM's corners.

    8PSK holds BPSK and QPSK at their own level, so there one symbol or subcarrier is enough.
    """
    values = ideal[present][:4096]
    for bits in ORDERS[: ORDERS.index(points.bits_per_symbol)]:
        unit = values / values[np.argmax(power(values))] * nearest(np.full(1, 9 + 9j), bits)
        if len(values) >= 64 and power(unit - nearest(unit, bits)).max() < CLEAN:
            return True
    return points.bits_per_symbol == 3 and any(
        np.any(abs(np.sum(ideal**4, axis=axis)) > np.maximum(present.sum(axis=axis), 16) - 0.5)
        for axis in (0, 1)
    )


def _sent_subcarriers(grid: Complexes, pilot_carriers: list[int]) -> Flags:
    """Return where `grid` holds a signal. Pilots, which may be boosted, do not set the level."""
    levels = power(grid)
    others = np.delete(levels, pilot_carriers, axis=1)
    if not others.sum() > 1e-6 * levels.sum():
        others = levels
    typical = np.sum(others**2) / max(float(others.sum()), 1e-300)
    return levels > EMPTY * typical / 1.4  # That weighted mean is 1.4 times dense QAM's mean.


def _fit(values: Complexes, points: Constellation) -> complex | None:
    """Return the complex scale that puts every value clearly on a point, if there is one."""
    ideal = points.points
    half_step = 0.38 if points.name == "8psk" else np.abs(ideal.real).min()
    corner = values[np.argmax(power(values))] / ideal[np.argmax(power(ideal))]
    rms = np.sqrt(energy(values) / len(values))
    for scale in (np.abs(values.real).max() / ideal.real.max(), rms, corner):
        if abs(scale) < rms / 4:
            continue
        for _ in range(3):
            found = ideal[points.decide((values / scale).astype(np.complex64)[None])[0]]
            scale = np.vdot(found, values) / energy(found)
        error = np.abs(values / scale - found)
        if error.max() < 0.7 * half_step and np.mean(error**2) < (0.25 * half_step) ** 2:
            return complex(scale)
    return None
