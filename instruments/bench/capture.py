"""One capture, with all that its recording must say about how it was made."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from instruments.bench.gain_ranging import CLIPPED_DBFS, TOLERANCE_DB, peak_dbfs
from instruments.bench.settings import BenchSettings
from instruments.bench.stimulus import Tone, rate_of
from instruments.bench.tuning import NAMES, Tuned
from instruments.radio import Direction, Identity
from testbed.arrays import Complexes
from testbed.recordings import Recording, from_array, write_recording
from testbed.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Capture:
    """Samples as the receiver gave them, shape (n,), at the rate and carrier it read back.

    `waveform` is what was sent, at the rate the transmitter really ran at; None for a tone.
    `time` is in UTC, and empty for the simulated radio, whose recordings repeat bit for bit.
    """

    samples: Complexes
    rate_hz: float
    carrier_hz: float
    waveform: Waveform | None
    notes: dict[str, Any]
    time: str = ""

    @property
    def warnings(self) -> list[str]:
        """What whoever uses the capture should know."""
        return list(self.notes["warnings"])

    def recording(self) -> Recording:
        """Return the capture as a recording in memory."""
        return from_array(self.samples, self.rate_hz, self.notes)

    def write(self, path: str | Path, **notes: Any) -> Path:
        """Write the capture as SigMF with any further `notes`, and return the metadata's path."""
        receiver = self.notes["radios"]["receiver"]
        hardware = f"{'emulated ' * receiver['emulated']}{receiver['make']}: {receiver['model']}"
        return write_recording(
            path,
            self.samples,
            self.rate_hz,
            carrier_hz=self.carrier_hz,
            notes=self.notes | notes,
            full_scale=None if receiver["make"] == "simulated" else 1,
            labels={"hw": hardware, "datetime": self.time},
        )


def describe(
    settings: BenchSettings,
    identities: Mapping[Direction, Identity],
    tuned: Tuned,
    gains_db: Mapping[Direction, float],
    samples: Complexes,
    asked_rate_hz: float,
    generator: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Return the notes on the radios and the stimulus, with their labels and warnings."""
    radios: dict[str, Any] = {"transmitter": None}
    for direction, end in settings.ends.items():
        readback = tuned.readbacks[direction]
        asked = end.model_dump(exclude_defaults=True, exclude={"radio", "address"})
        radios[NAMES[direction]] = {
            **asdict(identities[direction]),
            "carrier_hz": readback.carrier_hz,
            "rate_hz": readback.rate_hz,
            "bandwidth_hz": readback.bandwidth_hz,
            "gain_db": gains_db[direction],
            "details": dict(readback.details),
            "asked": {"carrier_hz": settings.centre_hz, "rate_hz": asked_rate_hz, **asked},
        }
    radios["receiver"]["peak_dbfs"] = peak = round(peak_dbfs(samples), 2)
    if settings.simulated:
        radios["link"] = settings.link or {}
    if generator:
        radios["generator"] = generator
    notes: dict[str, Any] = {
        "radios": radios,
        "impairments": _labels(settings, radios),
        "warnings": tuned.warnings + _warnings(settings, peak),
    }
    if not isinstance(stimulus := tuned.stimulus, Tone):
        notes["waveform"] = stimulus.describe()
        notes["warnings"] += stimulus.warnings if settings.tx else []
    elif settings.tx:
        radios["tone"] = {"offset_hz": stimulus.frequency_hz, "rate_hz": rate_of(stimulus)}
    return notes


def _labels(settings: BenchSettings, radios: Mapping[str, Any]) -> list[str]:
    if settings.simulated:
        parts = [
            f"{key} = {text}" if len(text := json.dumps(value)) <= 80 else key
            for key, value in radios["link"].items()
        ]
        return [
            f"Simulated radio, no hardware; its link has {', '.join(parts) or 'no impairment'}."
        ]
    labels = []
    for direction, end in settings.ends.items():
        radio = radios[name := NAMES[direction]]
        if radio["emulated"]:
            labels.append(f"The {name} is an emulated {radio['make']}, not a physical radio.")
        labels += end.make.labels(name, radio["details"])
    if generator := settings.generator:
        noise = radios["generator"]["modulation"]
        source = "An emulated" if radios["generator"]["emulated"] else "A"
        role = "LO" if generator.role == "lo" else "reference"
        labels.append(f"{source} signal generator with {noise} served as external {role}.")
    return labels


def _warnings(settings: BenchSettings, peak: float) -> list[str]:
    warnings, tx, rx, devices = [], settings.tx, settings.rx, settings.devices
    if tx and tx.gain_db is None and not settings.simulated:
        warnings.append("no transmit gain was given, so the transmitter stayed at its lowest")
    if devices.get("tx") == devices["rx"]:
        warnings += devices["rx"].settings.loopback_warnings()
    if peak >= CLIPPED_DBFS and not settings.simulated:
        warnings.append("the receiver clipped; lower the gains, or add attenuation")
    elif rx.gain_db == "auto" and peak < rx.peak_dbfs - 4 * TOLERANCE_DB:
        warnings.append(
            f"gain ranging left the signal's peak at {peak:.0f} dBFS; check the cable, or raise "
            "the transmit gain"
        )
    return warnings
