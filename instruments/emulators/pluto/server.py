"""The emulated Pluto on a port of 127.0.0.1, and the handles that a test has on it."""

import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from instruments.emulators.air import Air, load_kernels
from instruments.emulators.pluto import device
from instruments.emulators.pluto.attributes import CHIP, DAC, TONES, TX_LO
from instruments.emulators.pluto.firmware import Firmware
from instruments.emulators.pluto.protocol import IiodSession
from instruments.emulators.radiated import Radiated
from instruments.radio import Direction, Range
from testbed.errors import InputError, TestbedError
from testbed.link import Link
from testbed.text import shown, suggestion

_MOST_CONNECTIONS = 64


class PlutoEmulator:
    """A Pluto that serves at `uri` until it is closed; also a context manager.

    Radios on the same `air` hear each other, and themselves. `clock_ppm` is how fast this one's
    crystal runs. It rounds sample rates down to a multiple of `rate_step_hz`. `firmware` is from
    "v0.29" to "v0.39", by default the newest.
    """

    # With these gains, what is sent is received at the same fraction of full scale.
    NOMINAL_TX_GAIN_DB = device.NOMINAL_TX_GAIN_DB
    NOMINAL_RX_GAIN_DB = device.NOMINAL_RX_GAIN_DB

    def __init__(
        self,
        air: Air | None = None,
        *,
        port: int = 0,
        clock_ppm: float = 0,
        rate_step_hz: int = 1,
        firmware: str | None = None,
    ) -> None:
        Range(-1000, 1000).check(clock_ppm, "an emulated Pluto's clock error", "ppm")
        Range(1, 500_000).check(rate_step_hz, "an emulated Pluto's rate step", "Hz")
        Range(0, 65535).check(port, "the port", "")
        self.air = Air() if air is None else air
        self.plugged_in = True
        release = Firmware.named(firmware)
        self._device = device.EmulatedPluto(
            self.air, clock_ppm, rate_step_hz, self.disconnect, release
        )
        load_kernels()
        self._clients: dict[socket.socket, threading.Thread] = {}
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise TestbedError(
                f"cannot listen on port {port}: {error.strerror}. Choose another, or 0 for any"
            ) from None
        self.port: int = self._listener.getsockname()[1]
        self.uri = f"ip:127.0.0.1:{self.port}"
        self.serial = f"emulated-{self.port}"
        self._stop, self._stopped = socket.socketpair()
        self._thread = threading.Thread(target=self._accept, name=self.serial, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def radiating(self) -> bool:
        """Whether it sends a buffer or a tone, at whatever gain."""
        return self._device.radiating

    @property
    def radiated(self) -> list[Radiated]:
        """All that it has sent, oldest first, calibration bursts included."""
        return self._device.log.entries

    @property
    def silent(self) -> bool:
        """Whether it is off in every way: lowest gain, no buffer, no tones and no LO."""
        chip = self._device.chip
        with self.air.lock:
            tones = any(chip.number(tone, "scale") for tone in TONES)
            sources = tones or DAC in self._device.buffers or chip.running(TX_LO)
            return not sources and chip.tx_gain_db == -89.75

    @property
    def highest_gain_db(self) -> float:
        """The highest gain at which it has sent a buffer or a tone; minus infinity if never."""
        return self._device.highest_gain_db

    @property
    def xo_correction_hz(self) -> float:
        """The reference frequency that it assumes."""
        return self._device.chip.number(CHIP, "xo_correction")

    @property
    def connections(self) -> int:
        """How many connections are open: one for each context and one for each buffer."""
        return len(self._clients)

    def inject(
        self, kind: str, times: int = 1, *, after: int = 0, direction: Direction | None = None
    ) -> None:
        """Let `after` more blocks pass, then spoil the next `times` with one of `FAULTS`.

        A fault of the receiver counts the blocks read from this radio. One of the transmitter,
        which is the default only for "underflow", counts the blocks in which any radio hears it.
        "busy" refuses the next requests for a buffer instead, by default in both directions.
        """
        if kind == "busy" and direction is None:
            self.inject(kind, times, after=after, direction="tx")
        direction = direction or ("tx" if kind == "underflow" else "rx")
        if kind not in device.FAULTS[direction]:
            choices = suggestion(kind, device.FAULTS[direction])
            raise InputError(f"there is no {direction} fault {shown(kind)}; {choices}")
        for count in (times, after):
            Range(0, 1e6).check(count, "a fault's count", "blocks")
        with self.air.lock:
            self._device.faults[direction].extend([""] * after + [kind] * times)

    def disconnect(self) -> None:
        """Cut every connection now. Clear `plugged_in` first to keep new ones out too."""
        with self.air.lock:
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Stop serving, and leave the air."""
        self._stop.close()
        self._thread.join()
        self._listener.close()
        self._stopped.close()
        with self.air.lock:
            threads = list(self._clients.values())
        self.disconnect()
        for thread in threads:
            thread.join()
        self.air.send(self._device, None)

    def _accept(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._stopped, selectors.EVENT_READ)
            while all(key.fileobj is self._listener for key, _ in selector.select()):
                with suppress(OSError):
                    self._admit(self._listener.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        with self.air.lock:
            if not self.plugged_in or len(self._clients) >= _MOST_CONNECTIONS:
                client.close()
                return
            self._clients[client] = threading.Thread(target=self._serve, args=[client], daemon=True)
            self._clients[client].start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), client.makefile("rb") as reader:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                IiodSession(self._device, self.serial, reader, client.sendall).run()
        finally:
            with self.air.lock:
                del self._clients[client]
                client.close()


@contextmanager
def pluto_pair(
    link: Link | None = None, *, seed: int = 0, clock_ppm: float = 10, port: int = 0
) -> Iterator[tuple[PlutoEmulator, PlutoEmulator]]:
    """Serve two Plutos that hear each other. The first one's crystal is `clock_ppm` fast."""
    air = Air(link, seed)
    with (
        PlutoEmulator(air, port=port, clock_ppm=clock_ppm) as first,
        PlutoEmulator(air, port=port and port + 1) as second,
    ):
        yield first, second
