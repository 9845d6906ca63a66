"""The bench: tune, transmit, level, receive, check, and always fall silent again."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import numpy as np

from instruments.bench import gain_ranging, tuning
from instruments.bench.acquisition import Acquisition, CaptureRequest
from instruments.bench.capture import Capture
from instruments.bench.checks import check_settings
from instruments.bench.ends import RadioSpec
from instruments.bench.interrupts import Interrupts
from instruments.bench.makes import MAKES
from instruments.bench.rig import Station
from instruments.bench.settings import BenchSettings
from instruments.bench.stimulus import Stimulus, rate_of
from instruments.generator import Generator
from instruments.radio import Direction, Identity, Radio, RadioError, RadioFault
from testbed.errors import InputError

Result = TypeVar("Result")

_OVERCOME = "faults were met and overcome"
_REMEDIES = {
    "lost lock": "check the reference and its cable",
    "lost connection": "check the cable and the power supply",
    "standby": "end other programs that use the radio, or replug it",
    "timeout": "check the cable, and that no other program uses the radio",
}


class Bench:
    """The radios and the generator of `settings`, open inside a `with` block.

    The transmitter is on only while `capture` or `watch` runs. Inside the block, SIGTERM and
    SIGHUP raise `SystemExit`, and no signal can interrupt the silencing.
    """

    def __init__(self, settings: BenchSettings) -> None:
        self.settings = settings.bench_settings().resolved()
        self._stack: ExitStack | None = None

    def __enter__(self) -> Self:
        if self._stack is not None:
            raise InputError("the bench is open already")
        self._interrupts = Interrupts().__enter__()
        self._stack = ExitStack()
        self._stations: dict[RadioSpec, Station] = {}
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

        No samples are sent. A radio that calibrates itself as it is tuned says so first.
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
        captures: list[Capture] = []
        self.watch(
            stimulus, captures.append, frames=frames, count=count, seed=seed, settings=settings
        )
        return captures[0]

    def watch(
        self,
        stimulus: Stimulus,
        look: Callable[[Capture], bool | None],
        *,
        frames: int = 4,
        count: int | None = None,
        seed: int | None = None,
        settings: BenchSettings | None = None,
    ) -> None:
        """Transmit without a break, and hand `look` capture after capture while it returns True.

        The captures' seeds count up from `seed`. Each names the faults met since the one before,
        and only faults in a row use up the retries.
        """
        seed = secrets.randbits(48) if seed is None else seed
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
        request = CaptureRequest(
            self._point(settings, stimulus, frames, count), stimulus, frames, count
        )
        faults: list[dict[str, Any]] = []
        next_seed = int(seed)

        def attempt() -> Capture:
            nonlocal next_seed
            tuned, tx_gain_db = self._prepare(request.settings, stimulus)
            link = Acquisition(
                request, self._radios(), tuned, self._generator, self._generator_notes
            )
            link.start(tx_gain_db, next_seed)
            while True:
                capture = link.take(next_seed, self._rx_gain_db)
                if request.settings.rx.gain_db == "auto":
                    self._rx_gain_db = capture.notes["radios"]["receiver"]["gain_db"]
                _note(capture, faults)
                next_seed += 1
                if not look(capture):
                    return capture

        _note(self._persist(attempt, faults), faults)  # The silencing too may have met one.

    def _open(self, stack: ExitStack) -> None:
        """The generator comes first and goes last, as the radios may run on its output."""
        settings = self.settings
        if settings.generator:
            self._generator = stack.enter_context(Generator(settings.generator))
            self._generator.apply(settings.fed_lo_hz)
        for direction, device in settings.devices.items():
            if device not in self._stations:
                station = Station(device, self._open_radio, direction == "tx", settings.reconnect_s)
                self._stations[device] = station
                stack.callback(station.close)

    def _open_radio(self, device: RadioSpec) -> Radio:
        """Open a radio. One that calibrates itself on its external LO gets a clean one for it."""
        own, fed = self.settings.generator, map(self.settings.devices.get, self.settings.fed_ends)
        lo_hz = MAKES[device.make].opening_lo_hz(device.address)
        if self._generator and own and own.role == "lo" and device in fed and lo_hz:
            self._tuned_to = None
            clean = {"lo_multiple": None, "fm_deviation_hz": 0.0, "pm_deviation_rad": 0.0}
            self._generator.settings = own.model_copy(update=clean | {"frequency_hz": lo_hz})
            self._generator.apply()
        return device.open()

    def _require_open(self) -> None:
        if self._stack is None:
            raise InputError("the bench is not open; use it as in `with Bench(settings) as bench`")

    def _point(
        self, settings: BenchSettings | None, stimulus: Stimulus, frames: int, count: int | None
    ) -> BenchSettings:
        self._require_open()
        point = self.settings if settings is None else settings.bench_settings().resolved()
        if _wiring(point) != _wiring(self.settings):
            raise InputError("these settings are for other instruments; open another bench")
        check_settings(point, stimulus, frames, count=count)
        return point

    def _persist(self, attempt: Callable[[], Result], faults: list[dict[str, Any]]) -> Result:
        """Try until it works or the retries run out, silencing the radios after each try.

        An attempt that empties `faults` has made progress, and earns all its retries anew.
        """
        while len(faults) <= self.settings.retries:
            with self._interrupts.held():
                fault = None
                try:
                    with self._interrupts.allowed():
                        return attempt()
                except RadioFault as error:
                    fault = RadioFault(error.kind, error.detail)  # Without its traceback.
                    self._tuned_to = None
                finally:
                    trouble = self._silence()
                    if trouble and not fault:
                        fault = RadioFault("lost connection", f"while silencing: {trouble}")
                    if fault:
                        number = len(faults) + 1
                        faults.append(
                            {"attempt": number, "kind": fault.kind, "detail": fault.detail}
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
        radios = self._radios()  # Opening one again may retune the generator.
        if self._tuned_to != (wanted, point.generator):
            self._tuned_to, self._generator_notes = None, None
            if self._generator and point.generator:
                self._generator.settings = point.generator
                self._generator_notes = self._generator.apply(point.fed_lo_hz)
            self._readbacks = tuning.tune(radios, point, rate_hz)
            self._tuned_to = (wanted, point.generator)
        tuned = tuning.reconcile(self._readbacks, point, stimulus)
        if isinstance(gain_db := point.rx.gain_db, float):
            what = f"this {point.rx.radio} radio's receive gain"
            tuned.readbacks["rx"].gain_range_db.check(gain_db, what, "dB")
        if point.tx is None or self.settings.tx is None:
            return tuned, -np.inf
        limit_db = self.settings.tx.max_gain_db
        return tuned, gain_ranging.transmit_gain_db(
            point.tx, tuned.readbacks["tx"].gain_range_db, limit_db
        )


def _wiring(settings: BenchSettings) -> object:
    """Return what cannot change while the bench is open."""
    fixed = {"resource", "role", "backend", "commands", "dialect"}
    return settings.devices, settings.generator and settings.generator.model_dump(include=fixed)


def _note(capture: Capture, faults: list[dict[str, Any]]) -> None:
    """Move `faults` into the capture's notes."""
    noted, warnings = capture.notes.setdefault("faults", []), capture.notes["warnings"]
    noted += faults
    if faults:
        kinds = ", ".join(dict.fromkeys(fault["kind"] for fault in noted))
        warnings[:] = [text for text in warnings if not text.startswith(_OVERCOME)]
        warnings.append(f"{_OVERCOME}: {kinds}")
    faults.clear()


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
