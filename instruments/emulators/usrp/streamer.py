"""What a stand-in's two kinds of streamer share."""

from typing import Any

import numpy as np

from instruments.emulators.usrp.session import UhdSession
from testbed.arrays import Complexes

PACKET = 2040
# An odd ratio leaves the fourth-order CIC filter without a halfband filter: sinc^4, as nine taps.
CIC_TAPS = np.fft.fftshift(np.fft.irfft(np.sinc(np.fft.rfftfreq(64)) ** 4))[28:37]
CIC_TAPS = (CIC_TAPS / CIC_TAPS.sum()).astype(np.float32)


class Streamer:
    """One channel of 32-bit complex samples."""

    side: str

    def __init__(self, session: UhdSession, stream_args: Any) -> None:
        channels = stream_args.channels or [0]
        if len(channels) > 1 or stream_args.cpu_format != "fc32":
            raise NotImplementedError("the USRP stand-in streams one channel, as fc32")
        self.session, self.hardware, self.channel = session, session.hardware, channels[0]
        self.chain = session.chain(self.side, self.channel)

    def get_max_num_samps(self) -> int:
        return PACKET

    def get_num_channels(self) -> int:
        return 1

    @property
    def rate_hz(self) -> float:
        """The sample rate, by the radio's own clock."""
        return self.session.get_rate(self.side, self.channel)

    @property
    def ratio(self) -> int:
        """The master clock over the sample rate."""
        return round(self.session.get_master_clock_rate(0) / self.rate_hz)

    @property
    def droops(self) -> bool:
        """Whether the samples pass through `CIC_TAPS`."""
        return self.ratio > 1 and self.ratio % 2 == 1

    @property
    def gain_db(self) -> float:
        """The gain over nominal."""
        return self.chain.gain_db - self.session.model.nominal_gains_db[self.side]


def as_row(array: Any) -> Complexes:
    """Return a view of shape (n,). Where the binding would move garbage in silence, raise."""
    usable = isinstance(array, np.ndarray) and array.dtype == np.complex64
    if not usable or not array.flags.c_contiguous or array.shape[:-1] not in ((), (1,)):
        raise TypeError(
            "UHD does not check this, and would move garbage: with fc32 the samples must be a "
            "contiguous complex64 array of shape (n,) or (1, n)"
        )
    return array.reshape(-1)


def converted(samples: Complexes) -> Complexes:
    """Return a copy, saturated and rounded as 16 bits on the wire would leave it."""
    parts = np.clip(np.ascontiguousarray(samples, np.complex64).view(np.float32), -1, 1)
    return (np.rint(parts * np.float32(32767)) / np.float32(32767)).view(np.complex64)


def report(metadata: Any, **values: Any) -> None:
    """Fill in metadata. An object of the binding's own, read-only class is left as it is."""
    if hasattr(metadata, "reported"):
        metadata.reported = values


def writable(real: type) -> type:
    """Return a subclass of a read-only metadata class, which `report` can fill in."""

    def overridable(name: str) -> property:
        return property(lambda self: self.reported.get(name, getattr(real, name).fget(self)))

    def strerror(self: Any) -> str:
        return f"ERROR_CODE_{self.error_code.name.upper()}"

    names = [name for name in dir(real) if isinstance(getattr(real, name), property)]
    members: dict[str, Any] = {name: overridable(name) for name in names}
    if hasattr(real, "strerror"):
        members["strerror"] = strerror
    return type(real.__name__, (real,), members | {"reported": {}})
