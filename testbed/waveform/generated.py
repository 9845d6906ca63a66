"""Waveforms that we generate: a preamble, training symbols, then data symbols with pilots."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers
from testbed.coding import constellation
from testbed.coding.codes import CODES, DEFAULT_CODE
from testbed.dsp.prng import stream_bits
from testbed.errors import InputError, blaming
from testbed.text import validate
from testbed.waveform.format import FrameFormat
from testbed.waveform.frame import DESCRIPTION_VERSION, ModulatedWaveform
from testbed.waveform.grid import from_grid
from testbed.waveform.payload import DECISIONS, PAYLOAD, make_payload
from testbed.waveform.settings import (
    GeneratedSettings,
    SeededSettings,
    check_bins,
    check_frame_length,
)

_PILOT_KEYS = ("pilot_spacing", "pilot_count", "pilot_carriers")


@dataclass(frozen=True, eq=False, repr=False)
class SeededWaveform(ModulatedWaveform):
    """A waveform that follows wholly from its settings."""

    settings: SeededSettings

    @classmethod
    def of(cls, name: str, layout: FrameFormat, settings: SeededSettings) -> Self:
        against = DECISIONS if settings.payload == "unknown" else PAYLOAD
        payload = make_payload(settings.payload_seed, layout, against)
        return cls(name, layout, payload, settings, backoff_db=settings.backoff_db)

    @property
    def seeded(self) -> bool:
        return True

    def with_payload(self, seed: int) -> Self:
        settings = self.settings.model_copy(update={"payload_seed": int(seed)})
        return self.of(self.name, self.format, settings)


class GeneratedWaveform(SeededWaveform):
    """The waveform of `GeneratedSettings`."""

    def with_settings(self, **changes: Any) -> "GeneratedWaveform":
        kept = self.settings.model_dump(exclude_none=True)
        return generate(self.name, overlay(kept, changes), f"waveform {self.name}")

    def describe(self) -> dict[str, Any]:
        # Nothing is left to a default, which a later release might choose differently.
        settings = self.settings.model_dump(exclude_none=True)
        settings.setdefault("cyclic_prefix", self.format.cyclic_prefix)
        settings.setdefault("used_carriers", len(self.format.used_bins))
        if not any(key in settings for key in _PILOT_KEYS):
            settings["pilot_carriers"] = self.format.pilot_bins[0].tolist()
        newer = (
            settings.keys() & {"payload", "code", "pilot_symbol_spacing"}
            or settings["modulation"] in ("8psk", "1024qam")
            or isinstance(settings["cyclic_prefix"], list)
            or not (self.format.pilot_count and settings["training_symbols"])
        )
        version = DESCRIPTION_VERSION if newer else 1
        return {"version": version, "name": self.name, "settings": settings}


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
        return GeneratedWaveform.of(name, _format(settings), settings)


def _format(settings: GeneratedSettings) -> FrameFormat:
    size, symbols, training = settings.fft_size, settings.symbols, settings.training_symbols
    prefix = settings.cyclic_prefix
    if prefix is None:
        prefix = max(round(size * 36 / 512), min(16, size // 4))
    prefixes = np.resize(prefix, 1 + training + symbols)  # The preamble is a symbol too.
    check_frame_length(size, prefixes)
    used = _used_bins(settings)
    places = _pilot_places(settings, used)
    rows = np.arange(0, symbols, settings.pilot_symbol_spacing or 1)
    shifted = (places + settings.pilot_shift * np.arange(len(rows))[:, None]) % len(used)
    known = np.zeros((1 + training + symbols, size), np.complex64)
    known[:1, used] = _qpsk("preamble", (1, len(used)))
    known[1 : 1 + training, used] = _qpsk("training", (training, len(used)))
    boost = np.float32(10 ** (settings.pilot_boost_db / 20))
    pilots = _qpsk("pilots", shifted.shape) * boost
    known[1 + training + rows[:, None], used[np.sort(shifted)]] = pilots
    bits = np.zeros((training + symbols, size), np.uint8)
    bits[training:, used] = constellation(settings.modulation).bits_per_symbol
    bits[known[1:] != 0] = 0
    first = scipy.fft.ifft(known[0])
    return from_grid(
        settings.sample_rate_hz,
        known[1:],
        bits,
        prefixes[1:],
        preamble=np.r_[first[size - prefixes[0] :], first],
        code=_code(settings, bits[training:].sum(axis=1, dtype=np.int64)),
    )


def _code(settings: GeneratedSettings, raw_bits: Integers) -> str | None:
    """Return the name of the code, which must fit each symbol's `raw_bits`."""
    name = settings.code or DEFAULT_CODE
    if not settings.coded:
        return None
    if name not in CODES:
        raise InputError(f"there is no code {name!r}. Give {', '.join(CODES)}, or coded = false.")
    if np.ptp(raw_bits):
        raise InputError(
            "a codeword fills one symbol, so all must hold as many data subcarriers. With "
            "pilot_symbol_spacing, set coded = false."
        )
    if CODES[name].info_bit_count(int(raw_bits[0])) < 1:
        subcarriers = raw_bits[0] // constellation(settings.modulation).bits_per_symbol
        raise InputError(
            f"{subcarriers} data subcarriers of {settings.modulation} are too few for a codeword. "
            "Use more subcarriers, or set coded = false."
        )
    return name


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
    if settings.pilot_carriers == [] or settings.pilot_count == 0:
        return np.zeros(0, np.int64)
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
            f"that makes {len(places)} pilots on {len(used)} used subcarriers. Change "
            f"{(given or ['used_carriers'])[0]}, or for no pilots set pilot_count = 0."
        )
    return places


def _qpsk(label: str, shape: tuple[int, ...]) -> Complexes:
    """Return unit-power QPSK from a stream: bit pairs are I and Q, and a 0 is positive."""
    signs = 1 - 2 * stream_bits(label, 2 * math.prod(shape)).astype(np.float32)
    return (signs * np.float32(math.sqrt(0.5))).view(np.complex64).reshape(shape)
