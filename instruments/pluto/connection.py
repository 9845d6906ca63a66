"""One connection to a Pluto: its attributes by name, and the vendor's errors as ours."""

import errno
import re
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from instruments.pluto.library import check_resolves, check_uri, load_adi
from instruments.radio import ConnectionLost, RadioError, RadioFault, Range
from testbed.errors import TestbedError


class IioChannel(NamedTuple):
    """Where attributes are: a device as pyadi-iio names it, and perhaps one of its channels."""

    device: str
    channel: str | None = None
    output: bool = False


PHY, ADC, DAC = IioChannel("_ctrl"), IioChannel("_rxadc"), IioChannel("_txdac")
PATH = {"rx": IioChannel("_ctrl", "voltage0", False), "tx": IioChannel("_ctrl", "voltage0", True)}
LO = {
    "rx": IioChannel("_ctrl", "altvoltage0", True),
    "tx": IioChannel("_ctrl", "altvoltage1", True),
}

BUSY_PATIENCE_S = 5.0

# Errors with which a radio that is still there says no.
_REFUSALS = {
    errno.EINVAL: "check the settings against its firmware",
    errno.ERANGE: "check the settings against its firmware",
    errno.EFAULT: "check the settings against its firmware",
    errno.EOPNOTSUPP: "update its firmware",
    errno.ENOSYS: "update its firmware",
    errno.ENOENT: "update its firmware",
    errno.EPERM: "end other programs that use it, or replug it",
    errno.EACCES: "end other programs that use it, or replug it",
    errno.EBUSY: "end other programs that use it, or replug it",
    errno.ENOMEM: "use a shorter capture or frame",
}


class IioConnection:
    """An `adi.Pluto`, used only within `doing`.

    Attributes are reached through libiio, because pyadi-iio accepts misspelt properties and
    drops some writes without a word.
    """

    def __init__(self, uri: str, timeout_s: float) -> None:
        host = check_uri(uri)
        adi, iio = load_adi()
        if host:
            check_resolves(host)
        self.uri = uri
        self.lost = False
        self.sdr: Any = None
        try:
            # Given a URI, pyadi-iio would report every failure as "No device found".
            self.sdr = adi.Pluto(iio.Context(uri))
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, OSError):
                cause = error.strerror if error.errno else "no IIO server answered"
                raise RadioError(
                    f"cannot open the Pluto at {uri}: {cause}. Check the cable and the address, "
                    "and that no other program holds it"
                ) from None
            raise RadioError(f"the device at {uri} is not a Pluto: {error}") from None
        with self.doing("opening"):
            self.set_timeout(timeout_s)

    @contextmanager
    def doing(self, what: str, *, streaming: bool = False) -> Iterator[None]:
        """Turn whatever the vendor's code raises into an error that says `what` was going on."""
        name = f"the Pluto at {self.uri}"
        if self.sdr is None:
            raise RadioError(f"{name} has been closed; open it again")
        if self.lost:
            raise ConnectionLost(f"{name} no longer answers")
        try:
            yield
        except BaseException as error:
            # A buffer that a traceback keeps alive keeps transmitting.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, TestbedError) or not isinstance(error, Exception):
                raise
            if not isinstance(error, OSError):
                raise RadioError(
                    f"{name} did not behave as stock firmware does while {what}: {error!r}"
                ) from None
            if error.errno in _REFUSALS:
                raise RadioError(
                    f"{name} refused while {what} ({error.strerror}); {_REFUSALS[error.errno]}"
                ) from None
            if streaming and error.errno == errno.ETIMEDOUT:
                raise RadioFault("timeout", f"{name} moved no samples while {what}") from None
            # A radio that falls silent looks like a dropped link, and leaves us as out of step.
            self.lost = True
            raise ConnectionLost(
                f"{name} stopped answering while {what} ({error.strerror})"
            ) from None

    def set_timeout(self, seconds: float) -> None:
        """Wait this long for an answer. The radio itself waits half as long for samples."""
        self.sdr.ctx.set_timeout(round(seconds * 1000))

    def has(self, place: IioChannel, name: str) -> bool:
        """Say whether this firmware has the attribute."""
        return name in self._attributes(place)

    def read(self, place: IioChannel, name: str) -> str:
        """Return an attribute's text."""
        return str(self._attributes(place)[name].value).strip()

    def number(self, place: IioChannel, name: str) -> float:
        """Return an attribute's value, without the unit that some carry."""
        return float(self.read(place, name).split()[0])

    def range(self, place: IioChannel, name: str) -> Range:
        """Return the values that the radio says an attribute accepts."""
        low, step, high = map(float, re.findall(r"-?[\d.]+", self.read(place, f"{name}_available")))
        return Range(low, high, step)

    def write(self, place: IioChannel, name: str, value: object) -> None:
        """Set an attribute."""
        self._attributes(place)[name].value = str(value)

    def write_debug(self, name: str, text: str) -> None:
        """Set one of the transceiver's debug attributes, if this firmware has it."""
        if name in (attributes := self.sdr._ctrl.debug_attrs):
            attributes[name].value = text

    def channels_with(self, device: IioChannel, name: str, *, output: bool) -> list[IioChannel]:
        """Return the output or input channels of a device that have an attribute."""
        return [
            IioChannel(device.device, channel.id, output)
            for channel in getattr(self.sdr, device.device).channels
            if channel.output == output and name in channel.attrs
        ]

    def set_kernel_buffers(self, device: IioChannel, count: int) -> None:
        """Set how many blocks a device's next buffer has."""
        when_free(lambda: getattr(self.sdr, device.device).set_kernel_buffers_count(count))

    def register(self, device: IioChannel, address: int) -> int:
        """Read a register."""
        return int(getattr(self.sdr, device.device).reg_read(address))

    def set_register(self, device: IioChannel, address: int, value: int) -> None:
        """Write a register."""
        getattr(self.sdr, device.device).reg_write(address, value)

    def close(self) -> None:
        """Let go of the buffers and then of the context, into which they point."""
        if self.sdr is None:
            return
        for name in ("_txbuf", "_rxbuf"):
            if self.lost:
                with suppress(AttributeError):
                    getattr(self.sdr, name).cancel()  # Else it waits out another timeout.
            setattr(self.sdr, name, None)
        self.sdr.close()
        self.sdr = None

    def _attributes(self, place: IioChannel) -> Any:
        device = getattr(self.sdr, place.device)
        if place.channel is None:
            return device.attrs
        return device.find_channel(place.channel, place.output).attrs


def when_free(request: Callable[[], object]) -> None:
    """Ask for a buffer, again and again while the last one is still being freed.

    The radio confirms that a buffer is closed before it has freed it, and takes longer still to
    notice that a connection was cut.
    """
    deadline, pause_s = time.monotonic() + BUSY_PATIENCE_S, 0.001
    while True:
        late = time.monotonic() > deadline  # One more try, however long this process was held up.
        try:
            request()
            return
        except OSError as error:
            if error.errno != errno.EBUSY or late:
                raise
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.1)
