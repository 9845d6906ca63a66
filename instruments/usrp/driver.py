"""A USRP behind the radio interface."""

import atexit
import contextlib
from collections.abc import Callable, Iterator
from typing import Self

from instruments.radio import Direction, Identity, RadioError, Readback, Tuning, checked_samples
from instruments.usrp.device import UsrpDevice
from instruments.usrp.frontend import Frontend
from instruments.usrp.receiver import Receiver
from instruments.usrp.transmitter import Transmission, pausing
from testbed.arrays import Complexes
from testbed.errors import InputError


class Usrp:
    """One USRP, with one channel each way. `instruments.radio.Radio` describes the methods.

    `args` are UHD device arguments that name one radio, such as "type=b200,serial=31A2B3C" or
    "addr=192.168.10.2". `clock_source` is "internal", "external" or "gpsdo"; opening fails
    unless the radio locks to it within `lock_timeout_s`.
    """

    def __init__(
        self, args: str, *, clock_source: str | None = None, lock_timeout_s: float = 10.0
    ) -> None:
        self._device = UsrpDevice(args, clock_source, lock_timeout_s)
        self._frontends: dict[Direction, Frontend] = {}
        self._receiver: Receiver | None = None
        self._transmission: Transmission | None = None
        self._closed = False
        try:
            self._device.call("clear_command_time")  # Else an earlier user's would delay ours.
            self._lower_gains()
            self._identity = self._device.identify()
            self._device.select_clock()
        except BaseException:
            self._device.call.release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def identity(self) -> Identity:
        return self._identity

    def tune(self, direction: Direction, tuning: Tuning) -> Readback:
        if direction not in ("tx", "rx"):
            raise InputError(f"a direction is 'tx' or 'rx', not {direction!r}")
        if direction == "tx":
            self.silence()
        with self._interrupting(), pausing():
            frontend = self._frontends.get(direction)
            if frontend is None or frontend.channel != tuning.channel:
                self._release(direction)
                frontend = Frontend(self._device, direction, tuning.channel)
                self._frontends[direction] = frontend
                if direction == "rx":
                    self._receiver = Receiver(frontend)
            readback = frontend.tune(tuning)
            if direction == "tx":
                frontend.lower_gain()  # The range may differ at the new carrier.
        readback.details["warnings"].extend(self._port_warnings())
        return readback

    def set_gain(self, direction: Direction, gain_db: float) -> float:
        frontend = self._tuned(direction)
        with pausing():
            return frontend.set_gain(gain_db)

    def transmit(self, samples: Complexes) -> None:
        samples = checked_samples(samples)
        frontend = self._tuned("tx")
        self.silence()
        self._start(Transmission(frontend, samples))

    def receive(self, count: int) -> Complexes:
        self._tuned("rx")
        assert self._receiver is not None
        return self._receiver.receive(count)

    def check_transmitter(self) -> None:
        if self._transmission is not None:
            self._transmission.check()

    def silence(self) -> None:
        if not self._closed:
            _try_all(self._lower_gains, self._stop_transmission)

    def close(self) -> None:
        if self._closed:
            return
        try:
            self.silence()
        finally:
            self._closed = True
            _try_all(
                lambda: self._release("tx"), lambda: self._release("rx"), self._device.call.release
            )

    def _tuned(self, direction: Direction) -> Frontend:
        if self._closed:
            raise RadioError("the USRP is closed; open it again")
        frontend = self._frontends.get(direction)
        if frontend is None or frontend.rate_hz is None:
            raise RadioError(f"the USRP is not tuned; call tune({direction!r}, ...) first")
        return frontend

    def _start(self, transmission: Transmission) -> None:
        self._transmission = transmission
        atexit.register(self.close)  # The thread must not be inside UHD as Python shuts down.
        try:
            transmission.start()
        except BaseException:
            with contextlib.suppress(RadioError):
                self.silence()
            raise

    @contextlib.contextmanager
    def _interrupting(self) -> Iterator[None]:
        """Keep a running transmission off the air inside the block, and for good if that fails.

        Tuning the receiver can move the transmitter's LO or clock, or have it calibrated.
        """
        transmission = self._transmission
        if transmission is None:
            yield
            return
        try:
            with pausing():  # Also takes the reports so far, for the next check.
                gain_db = self._frontends["tx"].gain_db()
        finally:
            self.silence()
        yield
        self._start(transmission)
        self.set_gain("tx", gain_db)

    def _port_warnings(self) -> list[str]:
        ports = [(frontend.channel, frontend.antenna) for frontend in self._frontends.values()]
        if len(ports) < 2 or ports[0] != ports[1] or not ports[0][1].startswith("TX/RX"):
            return []
        return [
            f"the {self._device.model} cannot receive on {ports[0][1]} while it transmits there, "
            "whatever it reads back; set the receiver's antenna to RX2"
        ]

    def _lower_gains(self) -> None:
        call = self._device.call
        for channel in range(call("get_tx_num_channels")):
            call("set_tx_gain", call("get_tx_gain_range", channel).start(), channel)

    def _stop_transmission(self) -> None:
        if self._transmission is not None:
            self._transmission.stop()
            self._transmission = None
            atexit.unregister(self.close)

    def _release(self, direction: Direction) -> None:
        if direction == "rx" and self._receiver is not None:
            self._receiver.stop()
            self._receiver = None
        if frontend := self._frontends.pop(direction, None):
            frontend.streamer.release()


def _try_all(*steps: Callable[[], None]) -> None:
    """Run the steps in order, each whatever became of those before it."""
    with contextlib.ExitStack() as stack:
        for step in reversed(steps):
            stack.callback(step)
