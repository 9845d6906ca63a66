"""The text protocol of libiio 0.x, for one connection.

A command is a line. An answer starts with a number on a line, negative for minus an errno.
"""

import errno
import re
from collections.abc import Callable
from io import BufferedIOBase

from instruments.emulators.pluto.attributes import ADC, DAC, DEVICE_NAMES, AttributeOwner
from instruments.emulators.pluto.description import context_xml
from instruments.emulators.pluto.device import Buffer, EmulatedPluto, Stall
from instruments.emulators.pluto.values import Refusal

_LONGEST_LINE = 1024
_LONGEST_VALUE = 16384
_VERSION = b"0.24.emulate\n"  # Clients refuse a tag of fewer than seven characters.
_DEVICES = {key: key for key in DEVICE_NAMES} | {name: key for key, name in DEVICE_NAMES.items()}


class IiodSession:
    """One client's conversation with a device. Its buffers close when it ends."""

    def __init__(
        self,
        device: EmulatedPluto,
        serial: str,
        reader: BufferedIOBase,
        send: Callable[[bytes], object],
    ) -> None:
        self._device, self._serial, self._reader, self._send = device, serial, reader, send
        self._buffers: dict[str, Buffer] = {}

    def run(self) -> None:
        """Answer until the client leaves, or says something after which we cannot keep step."""
        try:
            while (line := self._reader.readline(_LONGEST_LINE)).endswith(b"\n"):
                words = line.decode("ascii", "replace").split()
                try:
                    if words:
                        self._send(self._answer(words))
                except Refusal as refusal:
                    self._send(_number(-refusal.number))
                except Stall:
                    pass
        except EOFError:
            pass
        finally:
            with self._device.air.lock:
                for name in self._buffers:
                    self._device.close(name)

    def _answer(self, words: list[str]) -> bytes:
        device, lock = self._device, self._device.air.lock
        match [words[0].upper(), *words[1:]]:
            case ["EXIT"]:
                raise EOFError
            case ["VERSION"]:
                return _VERSION
            case ["PRINT"]:
                return _counted(context_xml(device.chip, self._serial))
            case ["TIMEOUT", milliseconds]:
                _count(milliseconds)
            case ["GETTRIG", _]:
                raise Refusal(errno.ENOENT)
            case ["READ", *place, name] if place:
                with lock:
                    return _counted(device.read(_place(place), name).encode() + b"\0")
            case ["WRITE", *place, name, length] if place:
                value = self._payload(_count(length), _LONGEST_VALUE)
                text = value.decode("ascii", "replace").rstrip("\0").strip()
                with lock:
                    device.write(_place(place), name, text)
                return _number(len(value))
            case ["SET", name, "BUFFERS_COUNT", count]:
                with lock:
                    device.set_kernel_buffers(_named(name), _count(count))
            case ["OPEN", name, size, mask, *flags] if flags in ([], ["CYCLIC"]):
                if not re.fullmatch(r"[0-9A-Fa-f]{8}", mask):
                    raise Refusal
                with lock:
                    buffer = device.open(_named(name), _count(size), int(mask, 16), bool(flags))
                self._buffers[_named(name)] = buffer
            case ["CLOSE", name]:
                self._own(name, _named(name))
                del self._buffers[_named(name)]
                with lock:
                    device.close(_named(name))
            case ["READBUF", name, length]:
                return self._read_buffer(self._own(name, ADC), _count(length))
            case ["WRITEBUF", name, length]:
                return self._write_buffer(self._own(name, DAC), _count(length))
            case _:
                raise Refusal  # Newer clients take this as their cue to speak the old protocol.
        return _number(0)

    def _read_buffer(self, buffer: Buffer, length: int) -> bytes:
        if not length or length % (2 * len(buffer.columns)):
            raise Refusal
        data = self._device.capture(buffer)[:length]
        mask = sum(1 << column for column in buffer.columns)
        chunk = _number(len(data)) + b"%08x\n" % mask + data if data else b""
        # After a full answer, the client would take a closing 0 for the answer to its next call.
        return chunk + _number(0) if len(data) < length else chunk

    def _write_buffer(self, buffer: Buffer, length: int) -> bytes:
        step = 2 * len(buffer.columns)
        if not 0 < length <= buffer.size * step or length % step:
            raise Refusal
        self._send(_number(0))
        data = self._payload(length, length)
        with self._device.air.lock:
            self._device.play(buffer, data)
        return _number(length)

    def _own(self, name: str, expected: str) -> Buffer:
        if _named(name) != expected or expected not in self._buffers:
            raise Refusal(errno.EBADF)
        return self._buffers[expected]

    def _payload(self, length: int, limit: int) -> bytes:
        if length > limit:
            self._send(_number(-errno.EFBIG))
            raise EOFError
        data = self._reader.read(length)
        if len(data) < length:
            raise EOFError
        return data


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _counted(data: bytes) -> bytes:
    return _number(len(data)) + data + b"\n"


def _count(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", word):
        raise Refusal
    return int(word)


def _named(word: str) -> str:
    if word not in _DEVICES:
        raise Refusal(errno.ENODEV)
    return _DEVICES[word]


def _place(words: list[str]) -> AttributeOwner:
    if len(words) > 3:
        raise Refusal
    return AttributeOwner(_named(words[0]), *words[1:])
