"""One direction of one channel. UHD coerces silently, so all is checked first and read back."""

import math
from dataclasses import replace
from typing import Any

from instruments.notices import megahertz
from instruments.radio import Direction, RadioError, RadioFault, Range, Readback, Tuning
from instruments.usrp.arguments import opening_lo_hz
from instruments.usrp.device import Handle, UsrpDevice, wait_until
from instruments.usrp.families import AD9371_CALIBRATION_HZ, B2XX
from instruments.usrp.rates import RATE_TOLERANCE, rate_warnings
from testbed.errors import InputError

_HIGHEST_ADVISED_CLOCK_HZ = 56e6
_LARGEST_DECIMATION = 512
_USABLE_BAND = 0.8  # Of the master clock; the converters' filters spoil the rest.
_RECALIBRATION_STEP_HZ = 250e6  # A B2xx recalibrates its DC offset on a step of over 100 MHz.
_LO_LOCK_TIMEOUT_S = 1.0


class Frontend:
    """A channel with its one streamer, which is kept: UHD does not survive many being made."""

    def __init__(self, device: UsrpDevice, direction: Direction, channel: int) -> None:
        self.device, self.direction = device, direction
        self.name = f"the {device.model}'s {'transmit' if direction == 'tx' else 'receive'}"
        count = device.call(f"get_{direction}_num_channels")
        if channel not in range(count):
            choice = f"choose from 0 to {count - 1}" if count else "it has none"
            raise InputError(f"{self.name} channel cannot be {channel}; {choice}")
        self.channel = int(channel)
        self.rate_hz: float | None = None  # None until a tuning has succeeded.
        self._tracking = True if device.family.ad936x and direction == "rx" else None
        self.antenna = ""
        self._watch_lo = False
        self._dc_calibrated = direction == "tx" or device.family is not B2XX
        self.streamer = Handle(None, device.explain)
        self._has_streamer = False

    def tune(self, tuning: Tuning) -> Readback:
        """Apply `tuning` and read it back."""
        self.rate_hz = None
        if self.direction == "rx":
            self._make_streamer()
        self._set_antenna(tuning.antenna)
        rate_hz = self._set_rate(tuning.rate_hz)
        self._set_bandwidth(tuning.bandwidth_hz)
        lo_sources = self._set_lo_source(tuning.lo_source)
        warnings = self._set_corrections(tuning.tracking)
        result = self._set_carrier(tuning, rate_hz)
        self._make_streamer()  # An AD936x calibrates its transmitter at this, on whatever carrier.
        fed = [stage for stage, source in lo_sources.items() if source != "internal"]
        # The sensor watches the internal synthesiser, which an external LO replaces.
        self._watch_lo = not fed and "lo_locked" in self._get("sensor_names")
        self._await_lock()
        clock = self.device.describe_clock()
        details = {
            "channel": self.channel,
            "antenna": self._get("antenna"),
            "daughterboard": self._get("subdev_name"),
            "rf_hz": result.actual_rf_freq,
            "dsp_shift_hz": result.actual_dsp_freq,
            "lo_sources": lo_sources,
            "external_lo_hz": {stage: self._get("lo_freq", stage) for stage in fed},
            "lo_lock_checked": self._watch_lo,
            "tracking": self._tracking,
            **clock,
            "warnings": warnings
            + self.device.clock_warnings()
            + rate_warnings(self.device.family, tuning.rate_hz, rate_hz, clock["master_clock_hz"]),
        }
        readback = Readback(
            self._get("freq"), rate_hz, self._get("bandwidth"), self._range("gain_range"), details
        )
        self._tuning = replace(tuning, bandwidth_hz=readback.bandwidth_hz)
        self.rate_hz, self._tuned_in = rate_hz, self._shared_state()
        self.antenna = str(details["antenna"])
        return readback

    def set_gain(self, gain_db: float) -> float:
        """Set the highest gain not above `gain_db`, and return it as read back."""
        gains = self._range("gain_range")
        gains.check(gain_db, f"{self.name} gain", "dB")
        self._set("gain", float(gains.floor(gain_db)))
        actual = self.gain_db()
        if self.direction == "tx" and actual > gain_db + 1e-6:
            self.lower_gain()
            raise RadioError(
                f"{self.name} gain went to {actual:g} dB when asked for {gain_db:g} dB, and has "
                "been turned down; ask for a gain that the radio has"
            )
        return actual

    def gain_db(self) -> float:
        """Read the gain back."""
        return float(self._get("gain"))

    def lower_gain(self) -> None:
        """Go to the lowest gain."""
        self._set("gain", self._range("gain_range").low)

    def tuned_rate_hz(self) -> float:
        """Return the sample rate that the last tuning gave."""
        if self.rate_hz is None:
            raise RadioError(f"{self.name} side is not tuned; call tune({self.direction!r}, ...)")
        return self.rate_hz

    def prepare(self) -> None:
        """Before streaming, put back what tuning the other direction has undone, or refuse.

        UHD would go on reading back the old values: a new bandwidth sends both LOs of an N310 to
        2.5 GHz, and a new master clock resets both filters of a B2xx.
        """
        rate_hz = self.tuned_rate_hz()
        actual = self._get("rate")
        if not math.isclose(actual, rate_hz, rel_tol=RATE_TOLERANCE):
            raise RadioError(
                f"{self.name} rate moved from {rate_hz:.10g} to {actual:.10g} S/s with the "
                "master clock; tune both directions to the same rate"
            )
        if self._tuned_in != (state := self._shared_state()):
            if self.device.family.ad936x:
                self._set_bandwidth(self._tuning.bandwidth_hz)
            self._set_carrier(self._tuning, rate_hz)
            self._await_lock()
            self._tuned_in = state

    def check_lock(self) -> None:
        """Raise `RadioFault` on lost lock, having given it a moment to return for the retry."""
        for what, locked in (
            (f"the {self.device.model}'s reference", self.device.reference_locked),
            (f"{self.name} LO", self._lo_locked),
        ):
            if not locked():
                wait_until(locked, min(_LO_LOCK_TIMEOUT_S, self.device.lock_timeout_s))
                raise RadioFault(
                    "lost lock",
                    f"{what} came unlocked; check the reference's cable and level, "
                    "and lower any noise modulation",
                )

    def _make_streamer(self) -> None:
        if not self._has_streamer:
            stream = self.device.uhd.usrp.StreamArgs("fc32", "sc16")
            stream.channels = [self.channel]  # Appending would change a copy.
            call = self.device.call
            self.streamer = Handle(
                call(f"get_{self.direction}_stream", stream), self.device.explain
            )
            self._has_streamer = True

    def _set_antenna(self, antenna: str | None) -> None:
        if antenna is None:
            return
        offered = self._get("antennas")
        wanted = self.device.family.antenna_aliases.get(antenna.upper(), antenna)
        matches = [name for name in offered if name.lower() == wanted.lower()]
        if not matches:
            raise InputError(
                f"{self.name} antenna cannot be {antenna!r}; choose from {', '.join(offered)}"
            )
        self._set("antenna", matches[0])

    def _set_rate(self, rate_hz: float) -> float:
        """Set the rate, moving the master clock to a multiple of it where that can be done."""
        movable = self.device.family.ad936x and "master_clock_rate" not in self.device.arguments
        rates = self._range("rates")  # On the present master clock only.
        if movable:
            clocks = self.device.call("get_master_clock_rate_range", 0)
            decimation = min(rates.high / rates.low, _LARGEST_DECIMATION)
            rates = Range(clocks.start() / decimation, clocks.stop())
        slack = Range(rates.low * (1 - RATE_TOLERANCE), rates.high * (1 + RATE_TOLERANCE))
        if not slack.low <= rate_hz <= slack.high:
            rates.check(rate_hz, f"{self.name} sample rate", "S/s")
        self._set("rate", float(rate_hz))
        if movable and not math.isclose(self._get("rate"), rate_hz, rel_tol=RATE_TOLERANCE):
            highest_hz = min(rates.high, _HIGHEST_ADVISED_CLOCK_HZ)
            halvings = max(0, math.floor(math.log2(min(highest_hz / rate_hz, decimation))))
            self.device.call("set_master_clock_rate", float(rate_hz * 2**halvings), 0)
            self._set("rate", float(rate_hz))
        return float(self._get("rate"))

    def _set_bandwidth(self, bandwidth_hz: float | None) -> None:
        if bandwidth_hz is None and self.device.family is not B2XX:
            return
        span = self._range("bandwidth_range")
        if bandwidth_hz is None:  # What the filter is after a change of clock, unknown to UHD.
            bandwidth_hz = span.floor(self._clock_hz())
        span.check(bandwidth_hz, f"{self.name} bandwidth", "Hz")
        if self.device.family.ad9371 and bandwidth_hz != self._get("bandwidth"):
            if lo_hz := opening_lo_hz(self.device.address):
                raise InputError(
                    f"a new bandwidth makes the {self.device.model} calibrate itself, which needs "
                    f"{megahertz(lo_hz)} at its LO input; leave out bandwidth_hz"
                )
            self.device.announce(
                f"the {self.device.model} may send a calibration tone at "
                f"{megahertz(AD9371_CALIBRATION_HZ)} as it changes bandwidth"
            )
            self.device.restarts += 1
        self._set("bandwidth", float(bandwidth_hz))

    def _set_lo_source(self, source: str | None) -> dict[str, str]:
        """Select the source of each LO stage that offers it. An N310 fails on the name "all"."""
        stages = [stage for stage in self._get("lo_names") if stage != "all"]
        if source is not None:
            offers = {stage: self._get("lo_sources", stage) for stage in stages}
            inputs = offers.values() if self.device.family.has_lo_inputs else ()
            offered = sorted({"internal"}.union(*inputs))
            if source not in offered:
                raise InputError(
                    f"{self.name} LO source cannot be {source!r}; it has {', '.join(offered)}. "
                    "LO inputs are on the N310, N320, N321 and TwinRX"
                )
            for stage in stages:
                if source in offers[stage] and self._get("lo_source", stage) != source:
                    self._switch_lo(stage, source)
        return {stage: self._get("lo_source", stage) for stage in stages}

    def _switch_lo(self, stage: str, source: str) -> None:
        if self.device.family.ad9371:
            raise InputError(
                f"the {self.device.model} chooses its LO as it starts; put "
                f"{self.direction}_lo_source={source} in the device arguments"
            )
        self._set("lo_source", source, stage)
        if self._get("lo_source", stage) != source:
            raise RadioError(f"{self.name} LO {stage} did not switch to {source}")

    def _set_corrections(self, tracking: bool | None) -> list[str]:
        """Return a warning if they cannot be switched."""
        family = self.device.family
        if self.direction == "rx" and family.ad936x:  # The others have no AGC, and raise.
            self._set("agc", False)
        if tracking is None:
            return []
        if self.direction == "tx":
            raise InputError("a USRP's transmitter has no tracking; set it on the receiver only")
        if not family.has_tracking_switch:  # UHD would accept False, and do nothing.
            remedy = "; use tracking_cals=OFF in the device arguments" * family.ad9371
            return [
                f"the {self.device.model} has no switch for tracking, so it is unchanged{remedy}"
            ]
        self._set("dc_offset", bool(tracking))
        if family.ad936x:  # The others correct IQ imbalance from a stored table.
            self._set("iq_balance", bool(tracking))
        self._tracking = tracking
        return []

    def _set_carrier(self, tuning: Tuning, rate_hz: float) -> Any:
        carrier_hz, offset_hz = float(tuning.carrier_hz), float(tuning.lo_offset_hz)
        # The overall range also counts what the digital shift reaches, beyond the analogue band.
        span = self.device.call(f"get_fe_{self.direction}_freq_range", self.channel)
        carriers = Range(span.start(), span.stop())
        carriers.check(carrier_hz, f"{self.name} carrier", "Hz")
        request = self.device.uhd.types.TuneRequest
        if offset_hz:
            band_hz = min(_USABLE_BAND * self._clock_hz(), self._get("bandwidth") or math.inf)
            room_hz = max(0.0, (band_hz - rate_hz) / 2)
            Range(-room_hz, room_hz).check(
                offset_hz, f"at this master clock and bandwidth, {self.name} LO offset", "Hz"
            )
            carriers.check(carrier_hz + offset_hz, f"{self.name} LO", "Hz")
        if self.direction == "tx" and self.device.family.ad936x:
            self.device.announce(
                f"the {self.device.model} may send a calibration tone at "
                f"{megahertz(carrier_hz + offset_hz)} as it is tuned"
            )
        if not self._dc_calibrated:  # The first calibration ran before there was a streamer.
            step_hz = math.copysign(
                _RECALIBRATION_STEP_HZ, span.start() + span.stop() - 2 * carrier_hz
            )
            self._set("freq", request(carrier_hz + step_hz))
            self._dc_calibrated = True
        result = self._set(
            "freq", request(carrier_hz, offset_hz) if offset_hz else request(carrier_hz)
        )
        actual_hz = self._get("freq")
        if abs(actual_hz - carrier_hz) > 0.01 * rate_hz:  # No rounding goes this far.
            raise RadioError(
                f"{self.name} carrier went to {actual_hz:.10g} Hz when asked for "
                f"{carrier_hz:.10g} Hz; try another carrier, or no LO offset"
            )
        return result

    def _await_lock(self) -> None:
        if not wait_until(self._lo_locked, min(_LO_LOCK_TIMEOUT_S, self.device.lock_timeout_s)):
            raise RadioFault("lost lock", f"{self.name} LO did not lock; check the reference")

    def _shared_state(self) -> tuple[float, int]:
        return self._clock_hz(), self.device.restarts

    def _clock_hz(self) -> float:
        return float(self.device.call("get_master_clock_rate", 0))

    def _lo_locked(self) -> bool:
        return not self._watch_lo or bool(self._get("sensor", "lo_locked").to_bool())

    def _get(self, what: str, *arguments: Any) -> Any:
        return self.device.call(f"get_{self.direction}_{what}", *arguments, self.channel)

    def _set(self, what: str, *arguments: Any) -> Any:
        return self.device.call(f"set_{self.direction}_{what}", *arguments, self.channel)

    def _range(self, what: str) -> Range:
        span = self._get(what)
        return Range(span.start(), span.stop(), span.step())
