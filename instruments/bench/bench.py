"""The bench: tune, transmit, level, receive, check, and always fall silent again."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from instruments.bench import gains, tuning
from instruments.bench.capture import Capture, describe
from instruments.bench.checks import check_settings, injection_for
from instruments.bench.interrupts import Interrupts
from instruments.bench.rig import Station
from instruments.bench.settings import BenchSettings, Device
from instruments.bench.stimulus import Stimulus, Tone, capture_samples, rate_of
from instruments.generator import Generator
from instruments.radio import Direction, Identity, Radio, RadioError, RadioFault, Readback
from instruments.simulated import SimulatedRadio
from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.link import link_from_description

Result = TypeVar("Result")

# A loop shows its peak soon; an unknown signal may come in bursts.
_PROBE_SAMPLES, _LISTENING_PROBE_SAMPLES = 2**16, 2**20
_REMEDIES = {
    "lost lock": "check the reference and its cable",
    "lost connection": "check the cable and the power supply",
    "timeout": "check the cable, and that no other program uses the radio",
}


class Bench:
    """The radios and the generator of `settings`, open inside a `with` block.

    The transmitter is on only while `capture` runs. Inside the block, SIGTERM and SIGHUP raise
    `SystemExit`, and no signal can interrupt the silencing.
    """

    def __init__(self, settings: BenchSettings) -> None:
        self.settings = settings.bench_settings().resolved()
        self._stack: ExitStack | None = None

    def __enter__(self) -> Self:
        if self._stack is not None:
            raise InputError("the bench is open already")
        self._interrupts = Interrupts().__enter__()
        self._stack = ExitStack()
        self._stations: dict[Device, Station] = {}
        self._generator: Generator | None = None
        self._tuned_to: object = None
        self._rx_gain_db: float | None = None
        try:
            with self._interrupts.held():
                self._open(self._stack)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, error_type: object, *details: object) -> None:
        try:
            with self._interrupts.held():
                stack, self._stack = self._stack, None
                if stack is not None:
                    stack.close()
                if error_type:
                    self._interrupts.forget()
        finally:
            self._interrupts.__exit__()

    @property
    def identities(self) -> dict[Direction, Identity]:
        """Which radio is at each end."""
        self._require_open()
        return {key: self._stations[item].identity for key, item in self.settings.devices.items()}

    def check(
        self,
        stimulus: Stimulus,
        *,
        frames: int = 4,
        count: int | None = None,
        settings: BenchSettings | None = None,
    ) -> list[str]:
        """Tune, and check every setting against the radios' ranges. Return the warnings.

        No samples are sent, but a transmitter may emit a burst when it calibrates itself.
        """
        point = self._point(settings, stimulus, frames, count)
        return self._persist(lambda: self._prepare(point, stimulus)[0].warnings, [])

    def capture(
        self,
        stimulus: Stimulus,
        *,
        frames: int = 4,
        count: int | None = None,
        seed: int | None = None,
        settings: BenchSettings | None = None,
    ) -> Capture:
        """Send a waveform or a tone; receive at least `frames` whole frames, or `count` samples.

        `seed` decides injected and simulated noise, so each capture needs its own; None draws one.
        `settings` may differ from the bench's in all but the radios and how they are opened.
        """
        seed = secrets.randbits(48) if seed is None else seed
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
        point = self._point(settings, stimulus, frames, count)
        faults: list[dict[str, Any]] = []
        attempt = partial(self._attempt, point, stimulus, frames, count, int(seed))
        capture = self._persist(attempt, faults)
        capture.notes["faults"] = faults
        if faults:
            kinds = ", ".join(dict.fromkeys(fault["kind"] for fault in faults))
            capture.notes["warnings"].append(f"faults were met and overcome: {kinds}")
        return capture

    def _open(self, stack: ExitStack) -> None:
        """The generator comes first and goes last, as the radios may run on its output."""
        settings = self.settings
        if settings.generator:
            self._generator = stack.enter_context(Generator(settings.generator))
            self._generator.apply(settings.fed_lo_hz)
        for direction, device in settings.devices.items():
            if device not in self._stations:
                self._stations[device] = Station(device, direction == "tx", settings.reconnect_s)
                stack.callback(self._stations[device].close)

    def _require_open(self) -> None:
        if self._stack is None:
            raise InputError("the bench is not open; use it as in `with Bench(settings) as bench`")

    def _point(
        self, settings: BenchSettings | None, stimulus: Stimulus, frames: int, count: int | None
    ) -> BenchSettings:
        self._require_open()
        point = self.settings if settings is None else settings.bench_settings().resolved()
        wiring = [
            (item.devices, (g := item.generator) and (g.resource, g.role, g.backend, g.commands))
            for item in (point, self.settings)
        ]
        if wiring[0] != wiring[1]:
            raise InputError("these settings are for other instruments; open another bench")
        check_settings(point, stimulus, frames, count=count)
        return point

    def _persist(self, attempt: Callable[[], Result], faults: list[dict[str, Any]]) -> Result:
        """Try until it works or the retries run out, silencing the radios after each try."""
        for number in range(1, self.settings.retries + 2):
            with self._interrupts.held():
                fault = None
                try:
                    with self._interrupts.allowed():
                        return attempt()
                except RadioFault as error:
                    fault = {"attempt": number, "kind": error.kind, "detail": error.detail}
                    faults.append(fault)
                    self._tuned_to = None
                finally:
                    trouble = self._silence()
                    if trouble and not fault:
                        detail = f"while silencing: {trouble}"
                        faults.append(
                            {"attempt": number, "kind": "lost connection", "detail": detail}
                        )
        raise _given_up(faults)

    def _silence(self) -> RadioError | None:
        """Silence every radio, the transmitter first. Return any error that was overcome."""
        troubles: list[RadioError | None] = []
        tuned_to, self._tuned_to = self._tuned_to, None
        with ExitStack() as stack:
            for station in reversed(self._stations.values()):
                stack.callback(lambda station: troubles.append(station.silence()), station)
        trouble = next(filter(None, troubles), None)
        self._tuned_to = None if trouble else tuned_to
        return trouble

    def _radios(self) -> dict[Direction, Radio]:
        return {key: self._stations[device].radio for key, device in self.settings.devices.items()}

    def _prepare(self, point: BenchSettings, stimulus: Stimulus) -> tuple[tuning.Tuned, float]:
        """Tune if anything has changed, check the gains, and return the transmit gain to use."""
        rate_hz = rate_of(stimulus)
        wanted = [end.tuning(point.centre_hz, rate_hz) for end in point.ends.values()]
        if self._tuned_to != (wanted, point.generator):
            self._tuned_to, self._generator_notes = None, None
            if self._generator and point.generator:
                self._generator.settings = point.generator
                self._generator_notes = self._generator.apply(point.fed_lo_hz)
            self._readbacks = tuning.tune(self._radios(), point, rate_hz)
            self._tuned_to = (wanted, point.generator)
        tuned = tuning.reconcile(self._readbacks, point, stimulus)
        if isinstance(gain_db := point.rx.gain_db, float):
            what = f"this {point.rx.radio} radio's receive gain"
            tuned.readbacks["rx"].gain_range_db.check(gain_db, what, "dB")
        if point.tx is None or self.settings.tx is None:
            return tuned, -np.inf
        limit_db = self.settings.tx.max_gain_db
        return tuned, gains.transmit_gain_db(
            point.tx, tuned.readbacks["tx"].gain_range_db, limit_db
        )

    def _attempt(
        self, point: BenchSettings, asked: Stimulus, frames: int, count: int | None, seed: int
    ) -> Capture:
        tuned, tx_gain_db = self._prepare(point, asked)
        radios, stimulus, readback = self._radios(), tuned.stimulus, tuned.readbacks["rx"]
        if count is None:
            count = round(capture_samples(stimulus, frames) * readback.rate_hz / rate_of(stimulus))
        injection = injection_for(point, stimulus, readback.rate_hz, count, seed)
        gains_db: dict[Direction, float] = {}
        if tx := radios.get("tx"):
            loop = stimulus.samples
            tx.transmit(injection.apply(loop) if injection and injection.end == "tx" else loop)
            gains_db["tx"] = tx.set_gain("tx", tx_gain_db)
            if gains_db["tx"] > tx_gain_db + 1e-6:
                raise RadioError(
                    f"the transmitter went to {gains_db['tx']:g} dB when asked for "
                    f"{tx_gain_db:g} dB, and was silenced; ask for a gain that it has"
                )
        receive = partial(_receive, radios["rx"], point, stimulus, seed)
        probe = partial(receive, min(count, _PROBE_SAMPLES if tx else _LISTENING_PROBE_SAMPLES))
        gains_db["rx"] = self._set_rx_gain(radios["rx"], point, readback, probe)
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        samples = receive(count)
        if tx:
            tx.check_transmitter()
        if self._generator:
            self._generator.check()
        notes = describe(
            point, self.identities, tuned, gains_db, samples, rate_of(asked), self._generator_notes
        )
        notes["radios"]["seed"] = seed
        return Capture(
            samples,
            readback.rate_hz,
            readback.carrier_hz,
            None if isinstance(stimulus, Tone) else stimulus,
            injection.noted(notes) if injection else notes,
            time="" if point.simulated else now,
        )

    def _set_rx_gain(
        self, radio: Radio, point: BenchSettings, readback: Readback, probe: Callable[[], Complexes]
    ) -> float:
        if isinstance(point.rx.gain_db, float):
            return radio.set_gain("rx", point.rx.gain_db)
        span, start_db = readback.gain_range_db, self._rx_gain_db
        if start_db is None or point.simulated:  # A simulated capture owes nothing to the last.
            start_db = round((span.low + span.high) / 2)
        set_gain = partial(radio.set_gain, "rx")
        self._rx_gain_db = gains.level(set_gain, probe, span, start_db, point.rx.peak_dbfs)
        return self._rx_gain_db


def _receive(
    radio: Radio, point: BenchSettings, stimulus: Stimulus, seed: int, count: int
) -> Complexes:
    if isinstance(radio, SimulatedRadio):  # Probes meet the same channel as the capture.
        occupancy = 1.0 if isinstance(stimulus, Tone) else stimulus.format.occupancy
        radio.restart(link_from_description(point.link or {}), seed, occupancy)
    return radio.receive(count)


def _given_up(faults: Sequence[dict[str, Any]]) -> RadioError:
    last = faults[-1]
    remedy = _REMEDIES.get(
        last["kind"], "lower the sample rate, or free the computer of other work"
    )
    kinds = ", ".join(fault["kind"] for fault in faults)
    return RadioError(
        f"gave up after {last['attempt']} attempt{'s' * (last['attempt'] > 1)} ({kinds}): "
        f"{last['detail']}. Nothing is transmitting; {remedy}"
    )
