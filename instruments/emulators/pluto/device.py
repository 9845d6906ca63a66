"""The emulated Pluto without its network: buffers, registers, signals and faults."""

import errno
import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from instruments.emulators.air import Air, Emission, Listener, Scene
from instruments.emulators.pluto.attributes import (
    ADC,
    CHIP_DEBUG,
    DAC,
    PHY,
    RX,
    RX_LO,
    TONES,
    TX_LO,
    Place,
)
from instruments.emulators.pluto.chip import Chip, Refusal
from testbed.arrays import Complexes, power
from testbed.link import Link

FAULTS = {
    "rx": ("overflow", "short read", "timeout", "stall", "lost lock", "lost connection"),
    "tx": ("underflow", "lost lock", "lost connection"),
}
NOMINAL_TX_GAIN_DB, NOMINAL_RX_GAIN_DB = -20.0, 30.0
MAX_BUFFER_SAMPLES = 2**24

_STATUS, _UNDERFLOW, _OVERFLOW = 0x80000088, 1, 4
_LOCK_REGISTERS = {0x247: RX_LO, 0x287: TX_LO}
_AGC_DBFS = -15.0
_TONE_SAMPLES = 2**16  # The tone generators count phase in 16 bits.


class Stall(Exception):
    """The radio leaves this request unanswered."""


class Block(NamedTuple):
    """A kernel buffer, filled under the settings of its time. No gain means the AGC's."""

    scene: Scene
    gain_db: float | None


@dataclass
class Buffer:
    """An open buffer. `columns` are the enabled channels: 0 for I, 1 for Q."""

    size: int
    columns: list[int]
    cyclic: bool
    listener: Listener
    blocks: deque[Block] = field(default_factory=deque)
    fault: str | None = None  # Of the block at the head; empty once known to have none.
    samples: Complexes | None = None


class Device:
    """What an IIO server serves. Callers hold `air.lock`, except around `capture`."""

    def __init__(
        self, air: Air, clock_ppm: float, rate_step_hz: int, hang_up: Callable[[], None]
    ) -> None:
        self.air, self.chip = air, Chip(rate_step_hz)
        self.buffers: dict[str, Buffer] = {}
        self.faults: dict[str, deque[str]] = {"rx": deque(), "tx": deque()}
        self.kernel_buffers = {ADC: 4, DAC: 4}
        self.radiating = False
        self.highest_gain_db = -math.inf
        self._clock_ppm, self._hang_up = clock_ppm, hang_up
        self._status = {ADC: 0, DAC: 0}
        self._address = {PHY: 0, ADC: 0, DAC: 0}
        self._unlocked: set[Place] = set()

    def read(self, place: Place, name: str) -> str:
        """Return an attribute's text."""
        text = self.chip.read(place, name)
        return hex(self._register(place.device)) if name == "direct_reg_access" else text

    def write(self, place: Place, name: str, text: str) -> None:
        """Set an attribute."""
        if name == "direct_reg_access":
            self.chip.read(place, name)
            self._access_register(place.device, text)
            return
        self.chip.write(place, name, text)
        if name == "frequency":
            self._unlocked.discard(place)
        self._radiate()

    def open(self, device: str, size: int, mask: int, cyclic: bool) -> Buffer:
        """Open a buffer. A receiver fills all its kernel buffers at once, and they go stale."""
        if device not in (ADC, DAC) or not size or mask not in (1, 2, 3):
            raise Refusal
        if size > MAX_BUFFER_SAMPLES:
            raise Refusal(errno.ENOMEM)
        if device in self.buffers:
            raise Refusal(errno.EBUSY)
        columns = [column for column in (0, 1) if mask >> column & 1]
        buffer = self.buffers[device] = Buffer(size, columns, cyclic, self.air.listener())
        self._status[device] |= _OVERFLOW if device == ADC else _UNDERFLOW  # From lying idle.
        if device == ADC:
            buffer.blocks.extend(self._block() for _ in range(self.kernel_buffers[ADC]))
        self._radiate()
        return buffer

    def close(self, device: str) -> None:
        """Close a buffer. The transmitter falls back to its tone generators."""
        del self.buffers[device]
        self._radiate()

    def play(self, buffer: Buffer, data: bytes) -> None:
        """Transmit 16-bit words, of which the converter takes the top 12 bits."""
        if buffer.cyclic and buffer.samples is not None:
            raise Refusal(errno.EBUSY)
        words = np.frombuffer(data, "<i2").reshape(-1, len(buffer.columns))
        values = np.zeros((len(words), 2), np.float32)
        values[:, buffer.columns] = (words >> 4) / np.float32(2048)
        buffer.samples = values.view(np.complex64)[:, 0]
        self._radiate()
        if not buffer.cyclic:
            buffer.samples = None

    def capture(self, buffer: Buffer) -> bytes:
        """Return the oldest kernel buffer as 12-bit codes, and let the radio refill it."""
        with self.air.lock:
            fault, buffer.fault = self._fault_of(buffer), None
            block = buffer.blocks.popleft()
            buffer.blocks.append(self._block())
            if fault == "lost lock":
                self._unlocked.add(RX_LO)
        if fault == "lost connection":
            self._hang_up()
        if fault in ("stall", "lost connection"):
            raise Stall
        if fault == "timeout":
            raise Refusal(errno.ETIMEDOUT)
        size = buffer.size // 2 if fault == "short read" else buffer.size
        samples = buffer.listener.hear(block.scene, max(size, 1))[:size]
        if fault == "overflow":
            buffer.listener.skip(size // 3 + 1)
            samples[size // 2 :] = buffer.listener.hear(block.scene, size - size // 2)
        if RX_LO in self._unlocked:
            samples *= np.exp(1e-5j * np.arange(size) ** 2)
        gain_db = self._automatic_gain_db(samples) if block.gain_db is None else block.gain_db
        codes = samples.view(np.float32) * (2048 * 10 ** ((gain_db - NOMINAL_RX_GAIN_DB) / 20))
        words = np.clip(np.rint(codes), -2048, 2047).astype("<i2")
        return words.reshape(-1, 2)[:, buffer.columns].tobytes()

    def _automatic_gain_db(self, samples: Complexes) -> float:
        level_db = 10 * math.log10(float(power(samples).sum()) / max(samples.size, 1) + 1e-30)
        with self.air.lock:
            if self.chip.read(RX, "gain_control_mode") != "manual":
                self.chip.set_rx_gain(NOMINAL_RX_GAIN_DB + _AGC_DBFS - level_db)
            return self.chip.number(RX, "hardwaregain")

    def _block(self) -> Block:
        chip = self.chip
        if chip.read(CHIP_DEBUG, "loopback") == "1":
            own = self._emission()
            looped = (replace(own, carrier_hz=0, gain_db=0, clock_ppm=0),) if own else ()
            return Block(Scene(Link(), looped, chip.rate_hz(ADC), 0, 0), NOMINAL_RX_GAIN_DB)
        scene = self.air.scene(chip.rate_hz(ADC), chip.number(RX_LO, "frequency"), self._ppm())
        manual = chip.read(RX, "gain_control_mode") == "manual"
        return Block(
            scene if chip.running(RX_LO) else replace(scene, emissions=()),
            chip.number(RX, "hardwaregain") if manual else None,
        )

    def _ppm(self) -> float:
        return ((1 + self._clock_ppm * 1e-6) * self.chip.reference_error - 1) * 1e6

    def _radiate(self) -> None:
        emission = self._emission() if self.chip.running(TX_LO) else None
        self.radiating = emission is not None
        if emission:
            self.highest_gain_db = max(self.highest_gain_db, self.chip.tx_gain_db)
        self.air.send(self, emission)

    def _emission(self) -> Emission | None:
        buffer = self.buffers.get(DAC)
        samples = buffer.samples if buffer else self._tones()
        if samples is None:
            return None
        return Emission(
            samples,
            self.chip.rate_hz(DAC),
            self.chip.number(TX_LO, "frequency"),
            self.chip.tx_gain_db - NOMINAL_TX_GAIN_DB,
            self._ppm(),
            cyclic=buffer is None or buffer.cyclic,
            broken=self._transmit_fault,
        )

    def _tones(self) -> Complexes | None:
        number = self.chip.number
        playing = [tone for tone in TONES if number(tone, "raw") and number(tone, "scale")]
        if not playing:
            return None
        samples = np.zeros(_TONE_SAMPLES, np.complex64)
        for tone in playing:
            cycles = round(number(tone, "frequency") / self.chip.rate_hz(DAC) * _TONE_SAMPLES)
            turns = cycles * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES + number(tone, "phase") / 36e4
            axis = 1 if tone in TONES[:2] else 1j
            samples += axis * number(tone, "scale") * np.sin(2 * np.pi * turns)
        return samples

    def _transmit_fault(self) -> bool:
        with self.air.lock:
            fault = self.faults["tx"].popleft() if self.faults["tx"] else ""
            if fault == "underflow":
                self._status[DAC] |= _UNDERFLOW
            elif fault == "lost lock":
                self._unlocked.add(TX_LO)
        if fault == "lost connection":
            self._hang_up()
        return bool(fault)

    def _fault_of(self, buffer: Buffer) -> str:
        """Decide the fate of the block at the head, when a client first asks about it."""
        if buffer.fault is None:
            buffer.fault = self.faults["rx"].popleft() if self.faults["rx"] else ""
        if buffer.fault == "overflow":
            self._status[ADC] |= _OVERFLOW
        return buffer.fault

    def _register(self, device: str) -> int:
        address = self._address[device]
        if device == PHY:
            lo = _LOCK_REGISTERS.get(address)
            return 2 if lo and lo not in self._unlocked else 0
        if address != _STATUS:
            return 0
        if device not in self.buffers:
            return _OVERFLOW if device == ADC else _UNDERFLOW
        if device == ADC:
            self._fault_of(self.buffers[ADC])
        return self._status[device]

    def _access_register(self, device: str, text: str) -> None:
        """One number selects the register to read; two write it."""
        words = text.split()
        number = r"0[xX][0-9A-Fa-f]{1,8}|0|[1-9][0-9]{0,9}"
        if len(words) not in (1, 2) or not all(re.fullmatch(number, word) for word in words):
            raise Refusal
        self._address[device], *value = (int(word, 0) for word in words)
        if value and device != PHY and self._address[device] == _STATUS:
            self._status[device] &= ~value[0]
