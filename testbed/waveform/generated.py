"""Waveforms that we generate: a preamble, training symbols, then data symbols with pilots."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.coding import constellation
from testbed.dsp.prng import stream_bits
from testbed.errors import InputError, blaming
from testbed.text import validate
from testbed.waveform.format import FrameFormat, with_prefix
from testbed.waveform.frame import DESCRIPTION_VERSION, Waveform
from testbed.waveform.payload import Payload, info_bit_count, make_payload
from testbed.waveform.settings import GeneratedSettings, check_bins, check_frame_length

_PILOT_KEYS = ("pilot_spacing", "pilot_count", "pilot_carriers")


@dataclass(frozen=True, eq=False)
class GeneratedWaveform(Waveform):
    """A waveform that follows wholly from its settings."""

    settings: GeneratedSettings

    @property
    def scale(self) -> float:
        return 10 ** (-self.settings.backoff_db / 20) / math.sqrt(self.format.data_power)

    def _unclipped(self) -> Reals:
        """Return I and Q, interleaved."""
        parts = self.format.modulate(self.grid).view(np.float32)
        parts *= np.float32(self.scale)
        return parts

    @cached_property
    def samples(self) -> Complexes:
        parts = self._unclipped()
        return parts.clip(-1, 1, out=parts).view(np.complex64)

    @property
    def warnings(self) -> tuple[str, ...]:
        clipped = np.count_nonzero(self.samples != self._unclipped().view(np.complex64))
        if not clipped:
            return ()
        return (
            f"{clipped} of the waveform's samples are clipped at full scale. Raise backoff_db "
            f"from {self.settings.backoff_db:g} unless that is meant.",
        )

    def with_payload(self, seed: int) -> "GeneratedWaveform":
        settings = self.settings.model_copy(update={"payload_seed": int(seed)})
        return replace(self, settings=settings, payload=_payload(settings, self.format))

    def with_settings(self, **changes: Any) -> "GeneratedWaveform":
        kept = self.settings.model_dump(exclude_none=True)
        return generate(self.name, overlay(kept, changes), f"waveform {self.name}")

    def describe(self) -> dict[str, Any]:
        # Nothing is left to a default, which a later release might choose differently.
        settings = self.settings.model_dump(exclude_none=True)
        settings["cyclic_prefix"] = self.format.cyclic_prefix
        settings.setdefault("used_carriers", len(self.format.used_bins))
        if not any(key in settings for key in _PILOT_KEYS):
            settings["pilot_carriers"] = self.format.pilot_bins[0].tolist()
        return {"version": DESCRIPTION_VERSION, "name": self.name, "settings": settings}


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes`. A new way to place the pilots displaces the old one."""
    changed = {key.lower() for key in changes}
    if changed.intersection(_PILOT_KEYS):
        changed.update(_PILOT_KEYS)
    return {key: value for key, value in base.items() if key not in changed} | changes


def generate(name: str, keys: dict[str, Any], source: object) -> GeneratedWaveform:
    """Build the waveform that TOML `keys` describe; errors name `source`."""
    settings = validate(GeneratedSettings, keys, source)
    with blaming(source):
        layout = _format(settings)
        return GeneratedWaveform(name, layout, _payload(settings, layout), settings)


def _format(settings: GeneratedSettings) -> FrameFormat:
    size, symbols, training = settings.fft_size, settings.symbols, settings.training_symbols
    prefix = settings.cyclic_prefix
    if prefix is None:
        prefix = max(round(size * 36 / 512), min(16, size // 4))
    check_frame_length(size, prefix, training + symbols, size + prefix)
    used = _used_bins(settings)
    places = _pilot_places(settings, used)
    shifted = (places + settings.pilot_shift * np.arange(symbols)[:, None]) % len(used)
    is_pilot = np.zeros((symbols, len(used)), bool)
    np.put_along_axis(is_pilot, shifted, True, axis=1)
    every = np.broadcast_to(used, is_pilot.shape)
    known = np.zeros((1 + training, size), np.complex64)
    known[:1, used] = _qpsk("preamble", (1, len(used)))
    known[1:, used] = _qpsk("training", (training, len(used)))
    return FrameFormat(
        sample_rate_hz=settings.sample_rate_hz,
        fft_size=size,
        cyclic_prefix=prefix,
        preamble=with_prefix(known[:1], prefix, np.empty((1, prefix + size), np.complex64))[0],
        used_bins=used,
        training_rows=np.arange(training),
        training=known[1:],
        data_rows=training + np.arange(symbols),
        pilot_bins=every[is_pilot].reshape(symbols, -1),
        pilots=_qpsk("pilots", shifted.shape) * np.float32(10 ** (settings.pilot_boost_db / 20)),
        data_bins=every[~is_pilot].reshape(symbols, -1),
    )


def _used_bins(settings: GeneratedSettings) -> Integers:
    """Return the listed subcarriers, or as many as asked around an empty DC, or all."""
    size, used = settings.fft_size, settings.used_carriers
    if isinstance(used, list):
        check_bins("used_carriers", used, size)
        return np.array(sorted(used))
    count = 2 * (3 * size // 8) if used is None else used
    if count > size:
        raise InputError(f"used_carriers = {count} is more than fft_size = {size}.")
    if count == size:
        return np.arange(size) - size // 2
    return np.r_[-((count + 1) // 2) : 0, 1 : count // 2 + 1]


def _pilot_places(settings: GeneratedSettings, used: Integers) -> Integers:
    """Return the first symbol's pilots, as indices into `used`."""
    given = [key for key in _PILOT_KEYS if getattr(settings, key) is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each place the pilots. Keep one of them.")
    if settings.pilot_carriers is not None:
        check_bins("pilot_carriers", settings.pilot_carriers, settings.fft_size)
        if unused := np.setdiff1d(settings.pilot_carriers, used).tolist():
            raise InputError(f"pilot_carriers holds {unused[0]}, which is not a used subcarrier.")
        places = np.searchsorted(used, settings.pilot_carriers)
    elif (count := settings.pilot_count) is not None:
        places = (2 * np.arange(count) + 1) * len(used) // (2 * count)
    else:
        spacing = settings.pilot_spacing or max(2, min(12, len(used) // 4))
        places = np.flatnonzero(used % spacing == spacing // 2)
    if not 0 < len(places) < len(used):
        raise InputError(
            f"that makes {len(places)} pilots on {len(used)} used subcarriers. A symbol needs at "
            f"least one pilot and one data subcarrier: change {(given or ['used_carriers'])[0]}."
        )
    return places


def _qpsk(label: str, shape: tuple[int, ...]) -> Complexes:
    """Return unit-power QPSK from a stream: bit pairs are I and Q, and a 0 is positive."""
    signs = 1 - 2 * stream_bits(label, 2 * math.prod(shape)).astype(np.float32)
    return (signs * np.float32(math.sqrt(0.5))).view(np.complex64).reshape(shape)


def _payload(settings: GeneratedSettings, layout: FrameFormat) -> Payload:
    points = constellation(settings.modulation)
    symbols, subcarriers = layout.data_bins.shape
    if settings.coded and info_bit_count(subcarriers * points.bits_per_symbol) < 1:
        raise InputError(
            f"{subcarriers} data subcarriers of {points.name} are too few for a codeword. "
            "Use more subcarriers, or set coded = false."
        )
    return make_payload(settings.payload_seed, points, (symbols, subcarriers), settings.coded)
