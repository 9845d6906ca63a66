"""The emulated Pluto without its network: buffers, registers, signals and faults."""

import errno
import math
import re
import time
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
    TX,
    TX_LO,
    AttributeOwner,
)
from instruments.emulators.pluto.chip import TX_GAINS_DB, Chip
from instruments.emulators.pluto.firmware import Firmware
from instruments.emulators.pluto.signals import generated_tones, iq_corrected, self_test_signal
from instruments.emulators.pluto.values import Refusal
from instruments.emulators.radiated import Kind, Radiated, RadiatedLog
from testbed.arrays import Complexes, power
from testbed.link import Link
from testbed.link.filters_pluto import PlutoFilter

FAULTS = {
    "rx": ("overflow", "short read", "timeout", "stall", "lost lock", "lost connection", "busy"),
    "tx": ("underflow", "lost lock", "lost connection", "busy"),
}
NOMINAL_TX_GAIN_DB, NOMINAL_RX_GAIN_DB = -20.0, 30.0
MAX_BUFFER_SAMPLES = 2**24

_STATUS, _UNDERFLOW, _OVERFLOW = 0x80000088, 1, 4
_LOCK_REGISTERS = {0x247: RX_LO, 0x287: TX_LO}
_AGC_DBFS = -15.0
_DIRECTIONS = {ADC: "rx", DAC: "tx"}
_MOST_KERNEL_BUFFERS = 64
_FREEING_S = 0.01  # The server answers CLOSE at once, and frees the buffer in another thread.


class Stall(Exception):
    """The radio leaves this request unanswered."""


class KernelBlock(NamedTuple):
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
    blocks: deque[KernelBlock] = field(default_factory=deque)
    fault: str | None = None  # Of the block at the head; empty once known to have none.
    samples: Complexes | None = None


class EmulatedPluto:
    """What an IIO server serves. Callers hold `air.lock`, except around `capture`."""

    def __init__(
        self,
        air: Air,
        clock_ppm: float,
        rate_step_hz: int,
        hang_up: Callable[[], None],
        firmware: Firmware,
    ) -> None:
        self.air, self.log = air, RadiatedLog()
        self.chip = Chip(firmware, rate_step_hz, self._burst)
        self.buffers: dict[str, Buffer] = {}
        self.faults: dict[str, deque[str]] = {"rx": deque(), "tx": deque()}
        self.kernel_buffers = {ADC: 4, DAC: 4}
        self.radiating = False
        self.highest_gain_db = -math.inf
        self._clock_ppm, self._hang_up = clock_ppm, hang_up
        self._status = {ADC: 0, DAC: 0}
        self._address = {PHY: 0, ADC: 0, DAC: 0}
        self._unlocked: set[AttributeOwner] = set()
        self._freed_at_s = {ADC: -math.inf, DAC: -math.inf}

    def read(self, place: AttributeOwner, name: str) -> str:
        """Return an attribute's text."""
        text = self.chip.read(place, name)
        return hex(self._register(place.device)) if name == "direct_reg_access" else text

    def write(self, place: AttributeOwner, name: str, text: str) -> None:
        """Set an attribute."""
        if name == "direct_reg_access":
            self.chip.read(place, name)
            self._access_register(place.device, text)
            return
        before = {lo: self.chip.read(lo, "frequency") for lo in self._unlocked}
        try:
            self.chip.write(place, name, text)
        finally:  # A refused write may have stopped the chip.
            # The kernel does nothing for the frequency that a synthesiser already has.
            self._unlocked = {lo for lo in before if before[lo] == self.chip.read(lo, "frequency")}
            self._radiate()

    def set_kernel_buffers(self, device: str, count: int) -> None:
        """Choose how many blocks the next buffer will have."""
        if device not in (ADC, DAC) or not count:
            raise Refusal
        self._require_free(device)
        freeing = time.monotonic() < self._freed_at_s[device]
        if freeing and not self.chip.firmware.waits_for_closed_buffers:
            raise Refusal(errno.EBUSY)
        self.kernel_buffers[device] = min(count, _MOST_KERNEL_BUFFERS)

    def open(self, device: str, size: int, mask: int, cyclic: bool) -> Buffer:
        """Open a buffer. A receiver fills all its kernel buffers at once, and they go stale."""
        if device not in (ADC, DAC) or not size or mask not in (1, 2, 3):
            raise Refusal
        if size > MAX_BUFFER_SAMPLES:
            raise Refusal(errno.ENOMEM)
        self._require_free(device)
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
        self._freed_at_s[device] = time.monotonic() + _FREEING_S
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
        parts = samples.view(np.float32) * 10 ** ((gain_db - NOMINAL_RX_GAIN_DB) / 20)
        codes = 2048 * iq_corrected(self.chip, ADC, parts.reshape(-1, 2))
        return np.clip(np.rint(codes), -2048, 2047).astype("<i2")[:, buffer.columns].tobytes()

    def _require_free(self, device: str) -> None:
        faults = self.faults[_DIRECTIONS[device]]
        if device in self.buffers or (faults and faults[0] == "busy" and faults.popleft()):
            raise Refusal(errno.EBUSY)

    def _next_fault(self, direction: str) -> str:
        """Return the fault of the next block. "busy" waits for a buffer to be asked for."""
        faults = self.faults[direction]
        return faults.popleft() if faults and faults[0] != "busy" else ""

    def _automatic_gain_db(self, samples: Complexes) -> float:
        level_db = 10 * math.log10(float(power(samples).sum()) / max(samples.size, 1) + 1e-30)
        with self.air.lock:
            if self.chip.read(RX, "gain_control_mode") != "manual":
                self.chip.set_rx_gain(NOMINAL_RX_GAIN_DB + _AGC_DBFS - level_db)
            return self.chip.number(RX, "hardwaregain")

    def _block(self) -> KernelBlock:
        chip, rate_hz = self.chip, self.chip.rate_hz(ADC)
        if chip.self_test and chip.self_test.device == ADC:
            return self._digital_block(Emission(self_test_signal(chip.self_test), rate_hz, 0))
        if chip.read(CHIP_DEBUG, "loopback") == "1":
            return self._digital_block(self._emission()[1])
        scene = self.air.scene(rate_hz, chip.number(RX_LO, "frequency"), self._ppm())
        if scene.link.rx_filter is None:
            own = PlutoFilter("rx", chip.number(RX, "rf_bandwidth"))
            scene = replace(scene, link=replace(scene.link, rx_filter=own))
        manual = chip.read(RX, "gain_control_mode") == "manual"
        return KernelBlock(
            scene if chip.running(RX_LO) else replace(scene, emissions=()),
            chip.number(RX, "hardwaregain") if manual else None,
        )

    def _digital_block(self, source: Emission | None) -> KernelBlock:
        """A block that never passed through the analogue parts."""
        heard = (
            (replace(source, carrier_hz=0, gain_db=0, clock_ppm=0, tx_filter=None),)
            if source
            else ()
        )
        return KernelBlock(Scene(Link(), heard, self.chip.rate_hz(ADC), 0, 0), NOMINAL_RX_GAIN_DB)

    def _ppm(self) -> float:
        return ((1 + self._clock_ppm * 1e-6) * self.chip.reference_error - 1) * 1e6

    def _burst(self, carrier_hz: float) -> None:
        self.log.burst(carrier_hz, TX_GAINS_DB[1])

    def _radiate(self) -> None:
        kind, emission = self._emission()
        emission, gain_db = emission if self.chip.running(TX_LO) else None, self.chip.tx_gain_db
        self.radiating = emission is not None
        if emission:
            self.highest_gain_db = max(self.highest_gain_db, gain_db)
        self.log.steady(Radiated(kind, emission.carrier_hz, gain_db) if emission else None)
        self.air.send(self, emission)

    def _emission(self) -> tuple[Kind, Emission | None]:
        """Return what the transmitter would send. A self test overrides buffer and tones."""
        chip, buffer = self.chip, self.buffers.get(DAC)
        if chip.self_test and chip.self_test.device == DAC:
            samples, buffer = self_test_signal(chip.self_test), None
        elif (source := buffer.samples if buffer else generated_tones(chip)) is not None:
            parts = iq_corrected(chip, DAC, source.view(np.float32).reshape(-1, 2))
            samples = parts.view(np.complex64)[:, 0]
        else:
            return "samples", None
        return "samples" if buffer else "tone", Emission(
            samples,
            chip.rate_hz(DAC),
            chip.number(TX_LO, "frequency"),
            chip.tx_gain_db - NOMINAL_TX_GAIN_DB,
            self._ppm(),
            cyclic=buffer is None or buffer.cyclic,
            broken=self._transmit_fault,
            tx_filter=PlutoFilter("tx", chip.number(TX, "rf_bandwidth")),
        )

    def _transmit_fault(self) -> bool:
        with self.air.lock:
            fault = self._next_fault("tx")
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
            buffer.fault = self._next_fault("rx")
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
