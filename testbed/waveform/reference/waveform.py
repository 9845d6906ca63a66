"""A waveform that is given by its transmitted IQ, from a file or from a stored description."""

import base64
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Flags
from testbed.errors import InputError, blaming, naming_options
from testbed.text import validate
from testbed.waveform.frame import DESCRIPTION_VERSION, Waveform
from testbed.waveform.grid_arrays import (
    damaged,
    embedded,
    extracted,
    read_grid_array,
    with_payload_key,
)
from testbed.waveform.payload import DECISIONS, PAYLOAD
from testbed.waveform.reference.plain import plain_length, read_plain
from testbed.waveform.reference.reading import ReferenceFrame, work_out
from testbed.waveform.reference.settings import KnownMask, ReferenceSettings
from testbed.waveform.settings import MAX_FFT_SIZE, MAX_FRAME_SAMPLES, check_frame_length

_NEWER = ("skip_bytes", "channels", "iq_order", "join")  # Keys that version 1 lacks.


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceWaveform(Waveform):
    """A waveform whose payload is whatever its reference holds. It is scored uncoded."""

    settings: ReferenceSettings
    reference: Complexes  # the frame, and as much after it as was looked at
    reference_scale: complex
    mask: Flags | None
    plain: bool

    @cached_property
    def _frame(self) -> Complexes:
        length = self.format.frame_length
        return np.pad(self.reference[:length], (0, max(length - len(self.reference), 0)))

    @cached_property
    def _peak(self) -> float:
        """A reference beyond full scale, such as one in a converter's counts, is scaled down."""
        return max(float(np.abs(self._frame.view(np.float32)).max()), 1.0)

    @cached_property
    def samples(self) -> Complexes:
        return (self._frame.view(np.float32) / np.float32(self._peak)).view(np.complex64)

    @property
    def scale(self) -> complex:
        return self.reference_scale / self._peak

    def with_payload(self, seed: int) -> "ReferenceWaveform":
        return self

    def with_settings(self, **changes: Any) -> "ReferenceWaveform":
        settings = with_payload_key(self.settings, changes, self.name, "reference")
        if settings == self.settings:
            return self
        exact = not self.plain
        return from_reference(self.name, settings, self.reference, self.mask, exact=exact)

    def describe(self) -> dict[str, Any]:
        settings = self.settings.model_dump(exclude_none=True)
        is_old = self.plain and self.settings.modulation not in ("8psk", "1024qam")
        is_old &= self.settings.payload is None and self.settings.reference.transposed is None
        is_old &= all(getattr(self.settings.reference, key) is None for key in _NEWER)
        description = {
            "version": 1 if is_old else DESCRIPTION_VERSION,
            "name": self.name,
            "settings": settings,
            "cf32_le_base64": base64.b64encode(self.reference.astype("<c8").tobytes()).decode(),
        }
        if self.plain and not is_old:
            description["plain"] = True
        return description if self.mask is None else description | {"known": embedded(self.mask)}


def from_reference(
    name: str,
    settings: ReferenceSettings,
    samples: Complexes,
    mask: Flags | None = None,
    *,
    exact: bool = True,
) -> ReferenceWaveform:
    """Work out the frame in `samples`. Unless it must be `exact`, a nearly plain one is plain."""
    place, length = settings.reference, plain_length(settings)
    if settings.cyclic_prefix is not None:
        given = np.array(settings.cyclic_prefix, object).ravel()
        check_frame_length(settings.fft_size or MAX_FFT_SIZE, given[[given.argmax()]])
        if settings.fft_size:
            prefixes = np.resize(given.astype(int), place.symbols or 1)
            check_frame_length(settings.fft_size, prefixes, place.first_symbol_sample or 0)
    if len(bad := np.flatnonzero(~np.isfinite(samples))):
        if length is None or bad[0] < length:
            raise InputError(f"{place.file} holds NaN or infinite samples. Save it again.")
        samples = samples[: bad[0]]
    if not np.any(abs(samples) > 1e-30):
        raise InputError(f"{place.file} sends nothing. Save the reference again.")
    if plain := read_plain(settings, samples, exact=exact):
        reading, samples = ReferenceFrame(*plain), samples[:length]
    else:
        reading = work_out(settings, samples, mask)
        # What a description keeps must give the same result as the whole file.
        if len(samples) > (kept := reading.layout.frame_length + 2 * reading.layout.fft_size):
            samples = samples[:kept]
            reading = work_out(settings, samples, mask)
    payload = reading.payload
    if settings.payload == "unknown" and payload.scored_against == PAYLOAD:
        payload = replace(payload, scored_against=DECISIONS)
    parts = settings, samples.copy(), reading.scale, mask, plain is not None
    return ReferenceWaveform(name, reading.layout, payload, *parts, findings=reading.findings)


def read_reference(path: Path, keys: dict[str, Any]) -> ReferenceWaveform:
    """Return the waveform of a TOML file with a [reference]."""
    from testbed.recordings import open_recording

    settings = validate(ReferenceSettings, keys, path)
    with blaming(path):
        place, mask = settings.reference, None
        # Its warnings are not passed on: a misread reference would not lie on a constellation.
        with naming_options(False):  # Advice names the keys of [reference], not the capture's.
            reading = {
                key: getattr(place, key) for key in ("format", "channel", "variable", *_NEWER)
            }
            recording = open_recording(path.parent / place.file, **reading)
        rate_hz = recording.sample_rate_hz
        if rate_hz and abs(rate_hz / settings.sample_rate_hz - 1) > 1e-6:
            raise InputError(
                f"{place.file} says that its rate is {rate_hz:g} Hz. Set sample_rate_hz to that."
            )
        if known := place.known:
            known = KnownMask(file=known) if isinstance(known, str) else known
            mask = read_grid_array(path.parent / known.file, known.variable, place.transposed) != 0
        # Gaps can make the frame longer than its keys say.
        most = min(4 * (plain_length(settings) or MAX_FRAME_SAMPLES) + 65536, MAX_FRAME_SAMPLES)
        if place.symbols is None and recording.sample_count > most:
            raise InputError(f"{place.file} has over {most:,} samples. Give the frame's symbols.")
        samples = recording.read(0, min(most, recording.sample_count))
        return from_reference(path.name, settings, samples, mask)


def stored_reference(name: str, description: dict[str, Any], source: str) -> ReferenceWaveform:
    """Rebuild a waveform from what its `describe` returned."""
    try:
        stored = np.frombuffer(base64.b64decode(description["cf32_le_base64"]), "<c8")
    except (KeyError, TypeError, ValueError):
        raise damaged(source) from None
    settings = validate(ReferenceSettings, description["settings"], source)
    mask = extracted(description.get("known"), source) != 0 if settings.reference.known else None
    exact = description["version"] > 1 and not description.get("plain")
    with blaming(source):
        samples = stored[:MAX_FRAME_SAMPLES].astype(np.complex64)
        return from_reference(name, settings, samples, mask, exact=exact)
