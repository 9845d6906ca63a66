"""The transceiver's settings: what it accepts, refuses, rounds and silently clamps."""

import errno
import math
import re

from instruments.emulators.pluto.attributes import (
    ADC,
    CHIP,
    DAC,
    FIR,
    PHY,
    RX,
    RX_LO,
    TONES,
    TX,
    TX_LO,
    Place,
    boot_values,
)

NOMINAL_XO_HZ = 40_000_000
_SLOWEST_HZ, _FASTEST_HZ = 2_083_333, 61_440_000
_WIDEST_HZ = 20_000_000


class Refusal(Exception):
    """The radio answers with minus this error number."""

    def __init__(self, number: int = errno.EINVAL) -> None:
        super().__init__(number)
        self.number = number


class Chip:
    """Every attribute but the registers. Sample rates are rounded down to `rate_step_hz`."""

    def __init__(self, rate_step_hz: int = 1) -> None:
        self.values = boot_values(NOMINAL_XO_HZ)
        self._rate_hz = 30_720_000
        self._rate_step_hz = rate_step_hz
        self._fpga_factor = {PHY: 1, ADC: 1, DAC: 1}
        self._fir_factor = 0

    def rate_hz(self, device: str) -> int:
        """Return the sample rate at one of the three devices."""
        return self._rate_hz // self._fpga_factor[device]

    def number(self, place: Place, name: str) -> float:
        """Return an attribute's value."""
        return float(self.read(place, name).split()[0])

    def limits(self, place: Place, name: str) -> tuple[float, float]:
        """Return the lowest and highest value that an attribute claims to take."""
        low, _, high = self.read(place, f"{name}_available").strip("[]").split()
        return float(low), float(high)

    def read(self, place: Place, name: str) -> str:
        """Return an attribute's text."""
        if name not in self.values.get(place, ()):
            raise Refusal(errno.ENOENT)
        rate = self._rate_hz
        if name == "sampling_frequency":
            return str(self.rate_hz(place.device))
        if name == "sampling_frequency_available":
            if place.device != PHY:
                return f"{rate} {rate // 8} "
            filtered = self._fir_factor if self.number(FIR, "voltage_filter_fir_en") else 1
            return f"[{_SLOWEST_HZ // filtered} 1 {_FASTEST_HZ}]"
        if name.endswith("_path_rates"):
            stages = "DAC T2 T1 TF TXSAMP" if name[0] == "t" else "ADC R2 R1 RF RXSAMP"
            pairs = zip(["BBPLL", *stages.split()], (32, 8, 4, 2, 1, 1), strict=True)
            return " ".join(f"{stage}:{rate * factor}" for stage, factor in pairs)
        if (place, name) == (RX, "hardwaregain_available"):
            low = self.number(RX_LO, "frequency") <= 1.3e9
            return "[-1 1 73]" if low else "[-3 1 71]"
        return self.values[place][name]

    def write(self, place: Place, name: str, text: str) -> None:
        """Set an attribute, or raise `Refusal`."""
        self.read(place, name)
        if name.endswith(("_available", "_path_rates")):
            raise Refusal(errno.EACCES)
        if name == "sampling_frequency":
            self._set_rate(place, int(_decimal(text)))
        elif name == "raw":  # One switch serves all four tone generators.
            for tone in TONES:
                self.values[tone][name] = str(int(_whole(text) != 0))
        else:
            self.values[place][name] = self._accepted(place, name, text)
        if place == RX_LO:
            self.set_rx_gain(self.number(RX, "hardwaregain"))

    def set_rx_gain(self, gain_db: float) -> None:
        """Go to the nearest gain that the table for this band holds."""
        low, high = self.limits(RX, "hardwaregain")
        self.values[RX]["hardwaregain"] = f"{int(min(max(gain_db, low), high)):.6f} dB"

    def _accepted(self, place: Place, name: str, text: str) -> str:
        if name == "hardwaregain":
            if place == RX and self.values[RX]["gain_control_mode"] != "manual":
                raise Refusal(errno.EOPNOTSUPP)
            step = 1 if place == RX else 0.25
            gain_db = _within(_decimal(text), *self.limits(place, name))
            return f"{math.trunc(gain_db / step) * step:.6f} dB"
        if name == "rf_bandwidth":
            return str(min(max(_whole(text), 200_000), _WIDEST_HZ))
        if name == "xo_correction":
            return str(int(_within(_whole(text), *self.limits(place, name))))
        if place in (RX_LO, TX_LO) and name == "frequency":
            return str(int(_within(_whole(text), *self.limits(place, name))) // 2 * 2)
        if place in TONES:
            highest = {"scale": 1, "phase": 360_000, "frequency": self.rate_hz(DAC) / 2}[name]
            value = _within(_decimal(text), 0 if name == "phase" else -highest, highest)
            return f"{value:.6f}" if name == "scale" else str(int(value))
        if name == "filter_fir_config":
            return self._load_filter(text)
        if f"{name}_available" in self.values[place]:
            if text not in self.values[place][f"{name}_available"].split():
                raise Refusal
            return text
        if text not in ("0", "1"):  # All that remain are switches.
            raise Refusal
        if place == FIR and (not self._fir_factor if text == "1" else self._rate_hz < _SLOWEST_HZ):
            raise Refusal
        return text

    def _set_rate(self, place: Place, rate_hz: int) -> None:
        if place.device == PHY:
            low, high = self.limits(place, "sampling_frequency")
            step = self._rate_step_hz
            self._rate_hz = max(int(_within(rate_hz, low, high)) // step * step, step)
        elif rate_hz in (self._rate_hz, self._rate_hz // 8):
            self._fpga_factor[place.device] = 1 if rate_hz == self._rate_hz else 8
        else:
            raise Refusal

    def _load_filter(self, text: str) -> str:
        factor = re.search(r"^RX \d GAIN -?\d+ DEC ([124])\s*$", text, re.MULTILINE)
        taps = len(re.findall(r"^-?\d+(?:,-?\d+)?\s*?$", text, re.MULTILINE))
        if not factor or taps not in range(16, 129, 16):
            raise Refusal
        self._fir_factor = int(factor[1])
        return f"FIR Rx: {taps},{factor[1]} Tx: {taps},{factor[1]}"

    @property
    def reference_error(self) -> float:
        """The factor by which `xo_correction` makes every clock run fast."""
        return NOMINAL_XO_HZ / self.number(CHIP, "xo_correction")

    def running(self, lo: Place) -> bool:
        """Say whether the direction with this LO is switched on."""
        return self.values[CHIP]["ensm_mode"] == "fdd" and not self.number(lo, "powerdown")

    @property
    def tx_gain_db(self) -> float:
        """The transmit gain."""
        return self.number(TX, "hardwaregain")


def _whole(text: str) -> int:
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        raise Refusal
    return int(text)


def _decimal(text: str) -> float:
    if not re.fullmatch(r"[-+]?[0-9]{1,18}(\.[0-9]*)?( ?dB)?", text):
        raise Refusal
    return float(text.removesuffix("dB"))


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise Refusal
    return value
