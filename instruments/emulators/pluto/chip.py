"""The transceiver's settings: what it accepts, refuses, rounds and clamps, and when it calibrates.

Its transmit quadrature calibration sends a tone. That runs whenever the analogue filters are set
again, which any new rate, FIR filter or bandwidth does, the receiver's too, unless `calib_mode` is
`manual_tx_quad`. In mode `auto` it also runs when the LO is 100 MHz from where it last did so.
"""

import errno
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from instruments.emulators.pluto.attributes import (
    ADC,
    CHIP,
    CHIP_DEBUG,
    DAC,
    FIR,
    MANAGED_LO,
    PHY,
    RX,
    RX_LO,
    TONES,
    TX,
    TX_LO,
    AttributeOwner,
    layout_of,
)
from instruments.emulators.pluto.clocks import FASTEST_HZ, SLOWEST_HZ, path_rates_hz
from instruments.emulators.pluto.firmware import Firmware
from instruments.emulators.pluto.values import Refusal, decimal, switch, whole, within

NOMINAL_XO_HZ = 40_000_000
TX_GAINS_DB = (-89.75, 0.0)
_WIDEST_HZ = 20_000_000
_RECALIBRATION_STEP_HZ = 100e6
_FIR_SWITCHES = ((FIR, "voltage_filter_fir_en"), (RX, "filter_fir_en"), (TX, "filter_fir_en"))
# What each `ensm_mode` reads back as. No pin is driven, so pin control leaves the chip idle.
_STATES = {"wait": "sleep", "pinctrl": "alert", "pinctrl_fdd_indep": "alert"}


class SelfTest(NamedTuple):
    """A test signal in place of one direction's samples. With no frequency it is pseudorandom."""

    device: str
    cycles_per_sample: float | None
    level_db: float


class Chip:
    """Every attribute but the registers. Sample rates are rounded down to `rate_step_hz`.

    `burst` is called with the carrier of each calibration that radiates.
    """

    def __init__(
        self, firmware: Firmware, rate_step_hz: int, burst: Callable[[float], None]
    ) -> None:
        self.firmware, self.layout = firmware, layout_of(firmware, NOMINAL_XO_HZ)
        self._rate_step_hz, self._burst = rate_step_hz, burst
        self._files = {
            self._file(place, name): attribute.boot
            for place, attributes in self.layout.items()
            for name, attribute in attributes.items()
        }
        self.self_test: SelfTest | None = None
        self._rate_hz = 30_720_000
        self._fpga_factor = {PHY: 1, ADC: 1, DAC: 1}
        self._fir_factor = 0
        self._asleep = False
        self._auto_calibrated_hz = self.number(TX_LO, "frequency")

    def rate_hz(self, device: str) -> float:
        """Return the true sample rate at one of the three devices."""
        return self._rate_hz / self._fpga_factor[device]

    def number(self, place: AttributeOwner, name: str) -> float:
        """Return an attribute's value."""
        return float(self.read(place, name).split()[0])

    def limits(self, place: AttributeOwner, name: str) -> tuple[float, float]:
        """Return the lowest and highest value that an attribute claims to take."""
        low, _, high = self.read(place, f"{name}_available").strip("[]").split()
        return float(low), float(high)

    def read(self, place: AttributeOwner, name: str) -> str:
        """Return an attribute's text."""
        if isinstance(stored := self._files[self._file(place, name)], int):
            raise Refusal(stored)
        if stored or place.kind == "DEBUG":
            return stored
        if name == "hardwaregain_available":
            return "[-1 1 73]" if self.number(RX_LO, "frequency") <= 1.3e9 else "[-3 1 71]"
        fir_factor = self._fir_factor if self.number(*_FIR_SWITCHES[0]) else 1
        rates = path_rates_hz(self._rate_hz, fir_factor, int(self.number(CHIP, "xo_correction")))
        if name == "sampling_frequency":
            return str(rates[-1] // self._fpga_factor[place.device])
        if name == "sampling_frequency_available":
            if place.device != PHY:
                return f"{rates[-1]} {rates[-1] // 8} "
            return f"[{SLOWEST_HZ // fir_factor} 1 {FASTEST_HZ}]"
        stages = "BBPLL ADC R2 R1 RF RXSAMP"
        if name == "tx_path_rates":
            stages = "BBPLL DAC T2 T1 TF TXSAMP"
            rates[1] = rates[1] if rates[1] <= 160e6 else rates[2]
        return " ".join(map("{}:{}".format, stages.split(), rates))

    def write(self, place: AttributeOwner, name: str, text: str) -> None:
        """Set an attribute, or raise `Refusal`."""
        self._file(place, name)
        if name.endswith(("_available", "_path_rates")):
            raise Refusal(errno.EACCES)
        if self._asleep and place.device == PHY and place.kind != "DEBUG" and name != "ensm_mode":
            raise Refusal
        if name == "sampling_frequency" and place.device in self._fpga_factor:
            self._set_rate(place.device, int(decimal(text)))
        elif name.endswith("filter_fir_en"):
            self._switch_fir(switch(text))
        elif name == "rf_bandwidth":
            width = str(min(max(whole(text), 200_000), _WIDEST_HZ))
            if width != self.read(place, name):
                self._store(place, name, width)
                self._set_analogue_filters()
        elif place in TONES and name == "raw":  # One switch serves all four tone generators.
            for tone in TONES:
                self._store(tone, name, str(int(whole(text) != 0)))
        elif name == "calib_mode" and text.startswith(("tx_quad", "rf_dc_offs", "rssi_gain_step")):
            if text.startswith("tx_quad"):
                self._calibrate_quietly()
        else:
            self._store(place, name, self._accepted(place, name, text))
        if place == RX_LO:
            self.set_rx_gain(self.number(RX, "hardwaregain"))
        if (place, name) in ((TX_LO, "frequency"), (CHIP, "xo_correction")):
            self._follow_tx_lo()

    def set_rx_gain(self, gain_db: float) -> None:
        """Go to the nearest gain that the table for this band holds."""
        low, high = self.limits(RX, "hardwaregain")
        self._store(RX, "hardwaregain", f"{int(min(max(gain_db, low), high)):.6f} dB")

    @property
    def reference_error(self) -> float:
        """The factor by which `xo_correction` makes every clock run fast."""
        return NOMINAL_XO_HZ / self.number(CHIP, "xo_correction")

    def running(self, lo: AttributeOwner) -> bool:
        """Say whether the direction with this LO is switched on."""
        return self.read(CHIP, "ensm_mode") == "fdd" and not self.number(lo, "powerdown")

    @property
    def tx_gain_db(self) -> float:
        """The transmit gain."""
        return self.number(TX, "hardwaregain")

    def _file(self, place: AttributeOwner, name: str) -> tuple[str, str, str]:
        if name not in self.layout.get(place, ()):
            raise Refusal(errno.ENOENT)
        return place.device, place.kind, self.layout[place][name].filename

    def _store(self, place: AttributeOwner, name: str, text: str) -> None:
        self._files[self._file(place, name)] = text

    def _accepted(self, place: AttributeOwner, name: str, text: str) -> str:
        """Return what an attribute reads after `text` is written to it."""
        match name:
            case "hardwaregain" if place == TX:
                return f"{math.trunc(4 * within(decimal(text), *TX_GAINS_DB)) / 4:.6f} dB"
            case "hardwaregain":
                if self.read(RX, "gain_control_mode") != "manual":
                    raise Refusal(errno.EOPNOTSUPP)
                return f"{int(within(decimal(text), *self.limits(place, name))):.6f} dB"
            case "xo_correction":
                return str(within(whole(text), *self.limits(place, name)))
            case "frequency" if place not in TONES:
                return str(within(whole(text), *self.limits(place, name)) // 2 * 2)
            case "scale" | "phase" | "frequency" if place in TONES:
                highest = {"scale": 1, "phase": 360_000, "frequency": self.rate_hz(DAC) / 2}[name]
                value = within(decimal(text), 0 if name == "phase" else -highest, highest)
                return f"{value:.6f}" if name == "scale" else str(int(value))
            case "calibscale" | "calibphase":
                return f"{within(decimal(text), -1.999999, 1.999999):.6f}"
            case "calibbias":
                return str(within(whole(text), -(2**15), 2**15 - 1))
            case "filter_fir_config":
                return self._load_filter(text)
            case "bist_tone" | "bist_prbs":
                return self._start_self_test(name, [whole(word) for word in text.split()])
            case "loopback":
                return str(within(whole(text), 0, 2))
            case "rf_port_select":  # The board wires one port, and its device tree allows no other.
                if text != self.read(place, name):
                    raise Refusal
                return text
            case "calib_mode" | "ensm_mode" | "gain_control_mode" | "trx_rate_governor":
                if text not in self.read(place, f"{name}_available").split():
                    raise Refusal
                if name == "ensm_mode":
                    self._asleep = text == "sleep"
                # The phase offset that the last calibration used follows this mode's name.
                return f"{text} 21" if text == "manual_tx_quad" else _STATES.get(text, text)
            case _ if name == "powerdown" or name.endswith(("_tracking_en", "-enable")):
                return switch(text)
        raise Refusal(errno.EOPNOTSUPP)  # It is shown, but what it does is not modelled.

    def _set_rate(self, device: str, rate_hz: int) -> None:
        if device == PHY:
            low, high = self.limits(RX, "sampling_frequency")
            step = self._rate_step_hz
            self._rate_hz = max(int(within(rate_hz, low, high)) // step * step, step)
            self._set_analogue_filters()
            return
        full_hz = self.number(RX, "sampling_frequency")
        factors = [factor for factor in (1, 8) if abs(full_hz // factor - rate_hz) <= 1]
        if not factors:
            raise Refusal
        self._fpga_factor[device] = factors[0]

    def _switch_fir(self, state: str) -> None:
        """Both directions' filters are switched together, whichever was named."""
        if state == self.read(*_FIR_SWITCHES[0]):
            return
        if not self._fir_factor if state == "1" else self._rate_hz < SLOWEST_HZ:
            raise Refusal
        for place, name in _FIR_SWITCHES:
            self._store(place, name, state)
        self._set_analogue_filters()

    def _load_filter(self, text: str) -> str:
        factor = re.search(r"^RX \d GAIN -?\d+ DEC ([124])\s*$", text, re.MULTILINE)
        taps = len(re.findall(r"^-?\d+(?:,-?\d+)?\s*?$", text, re.MULTILINE))
        if not factor or taps not in range(16, 129, 16):
            raise Refusal
        self._fir_factor = int(factor[1])
        return f"FIR Rx: {taps},{factor[1]} Tx: {taps},{factor[1]}"

    def _start_self_test(self, name: str, numbers: list[int]) -> str:
        """The mode is 0, or 1 to transmit or 2 to receive. A tone adds frequency, level, mask."""
        if len(numbers) != (4 if name == "bist_tone" else 1) or min(numbers) < 0 or numbers[0] > 2:
            raise Refusal
        device, cycles, level_db = ADC if numbers[0] == 2 else DAC, None, 0
        if name == "bist_tone":  # At 1 to 4 thirty-seconds of the rate, in steps of 6 dB.
            step = numbers[1] if numbers[1] < 4 else round(32 * numbers[1] / self._rate_hz) - 1
            cycles, level_db = (step % 4 + 1) / 32, -6 * (numbers[2] // 6 % 4)
        self.self_test = SelfTest(device, cycles, level_db) if numbers[0] else None
        return str(numbers[0])

    def _set_analogue_filters(self) -> None:
        """The chip idles in ALERT meanwhile, and is left there if the calibration is refused."""
        if not self.read(CHIP, "calib_mode").startswith("manual_tx_quad"):
            try:
                self._calibrate()
            except Refusal:
                self._store(CHIP, "ensm_mode", "alert")
                raise

    def _follow_tx_lo(self) -> None:
        carrier_hz = self.number(TX_LO, "frequency")
        moved = abs(carrier_hz - self._auto_calibrated_hz) > _RECALIBRATION_STEP_HZ
        if moved and self.read(CHIP, "calib_mode") == "auto":
            self._auto_calibrated_hz = carrier_hz
            self._calibrate_quietly()

    def _calibrate_quietly(self) -> None:
        """Asked for by name, or by a new carrier, a calibration does not report its failure."""
        with suppress(Refusal):
            self._calibrate()

    def _calibrate(self) -> None:
        if self.number(TX_LO, "powerdown"):
            if not self.firmware.manages_tx_lo:
                return  # It runs with no signal to measure.
            if not self.number(CHIP_DEBUG, MANAGED_LO):
                raise Refusal(errno.EFAULT)
        self._burst(self.number(TX_LO, "frequency"))
