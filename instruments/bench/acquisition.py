"""One transmission on a tuned bench, and the captures that are taken of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from instruments.bench import gain_ranging
from instruments.bench.capture import Capture, describe
from instruments.bench.checks import injection_for
from instruments.bench.settings import BenchSettings
from instruments.bench.stimulus import Stimulus, Tone, capture_samples, rate_of
from instruments.bench.tuning import Tuned
from instruments.generator import Generator
from instruments.radio import Direction, Radio, RadioError, RadioFault
from instruments.simulated import SimulatedRadio
from testbed.arrays import Complexes
from testbed.link import link_from_description
from testbed.link.injection import Injection

# A loop shows its peak soon; an unknown signal may come in bursts.
_PROBE_SAMPLES, _LISTENING_PROBE_SAMPLES = 2**16, 2**20


@dataclass(frozen=True)
class CaptureRequest:
    """What to send and how much to receive: `count` samples, or else `frames` whole frames."""

    settings: BenchSettings
    stimulus: Stimulus
    frames: int
    count: int | None


@dataclass
class Acquisition:
    """`start` puts the stimulus on the air, and leaves it there. The bench silences it."""

    request: CaptureRequest
    radios: Mapping[Direction, Radio]
    tuned: Tuned
    generator: Generator | None
    generator_notes: Mapping[str, Any] | None

    def start(self, tx_gain_db: float, seed: int) -> None:
        """Transmit, unless the bench only receives. `seed` decides any noise injected there."""
        self._gains_db: dict[Direction, float] = {}
        self._sent_injection: Injection | None = None
        if (tx := self.radios.get("tx")) is None:
            return
        loop, asked = self.tuned.stimulus.samples, self.request.settings.injection
        if asked and asked.at == "transmitter":
            self._sent_injection = self._injection(seed)
        tx.transmit(self._sent_injection.apply(loop) if self._sent_injection else loop)
        self._gains_db["tx"] = gain_db = tx.set_gain("tx", tx_gain_db)
        if gain_db > tx_gain_db + 1e-6:
            raise RadioError(
                f"the transmitter went to {gain_db:g} dB when asked for {tx_gain_db:g} dB, and "
                "was silenced; ask for a gain that it has"
            )

    def take(self, seed: int, last_rx_gain_db: float | None) -> Capture:
        """Set the receive gain, ranging it from the last one if it is "auto", and capture."""
        settings, stimulus = self.request.settings, self.tuned.stimulus
        readback = self.tuned.readbacks["rx"]
        injection = self._sent_injection or self._injection(seed)
        self._gains_db["rx"] = self._set_rx_gain(seed, last_rx_gain_db)
        self._forget_underflows()
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        samples = self._receive(seed, self._count)
        if tx := self.radios.get("tx"):
            tx.check_transmitter()
        if self.generator:
            self.generator.check()
        identities = {direction: radio.identity for direction, radio in self.radios.items()}
        asked_hz = rate_of(self.request.stimulus)
        notes = describe(
            settings,
            identities,
            self.tuned,
            self._gains_db,
            samples,
            asked_hz,
            self.generator_notes,
        )
        notes["radios"]["seed"] = seed
        return Capture(
            samples,
            readback.rate_hz,
            readback.carrier_hz,
            None if isinstance(stimulus, Tone) else stimulus,
            injection.noted(notes) if injection else notes,
            time="" if settings.simulated else now,
        )

    @property
    def _count(self) -> int:
        if self.request.count is not None:
            return self.request.count
        stimulus, rate_hz = self.tuned.stimulus, self.tuned.readbacks["rx"].rate_hz
        return round(capture_samples(stimulus, self.request.frames) * rate_hz / rate_of(stimulus))

    def _injection(self, seed: int) -> Injection | None:
        rate_hz = self.tuned.readbacks["rx"].rate_hz
        return injection_for(self.request.settings, self.tuned.stimulus, rate_hz, self._count, seed)

    def _set_rx_gain(self, seed: int, start_db: float | None) -> float:
        settings, set_gain = self.request.settings, partial(self.radios["rx"].set_gain, "rx")
        if isinstance(settings.rx.gain_db, float):
            return set_gain(settings.rx.gain_db)
        span = self.tuned.readbacks["rx"].gain_range_db
        if start_db is None or settings.simulated:  # A simulated capture owes nothing to the last.
            start_db = round((span.low + span.high) / 2)
        length = _PROBE_SAMPLES if "tx" in self.radios else _LISTENING_PROBE_SAMPLES
        probe = partial(self._receive, seed, min(self._count, length))
        return gain_ranging.range_gain(set_gain, probe, span, start_db, settings.rx.peak_dbfs)

    def _forget_underflows(self) -> None:
        """What broke off while the gain was ranged, or between captures, spoils no capture."""
        try:
            if tx := self.radios.get("tx"):
                tx.check_transmitter()
        except RadioFault as fault:
            if fault.kind != "underflow":
                raise

    def _receive(self, seed: int, count: int) -> Complexes:
        radio, stimulus = self.radios["rx"], self.tuned.stimulus
        if isinstance(radio, SimulatedRadio):  # Probes meet the same channel as the capture.
            occupancy = 1.0 if isinstance(stimulus, Tone) else stimulus.format.occupancy
            radio.restart(link_from_description(self.request.settings.link or {}), seed, occupancy)
        return radio.receive(count)
