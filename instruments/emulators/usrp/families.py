"""What each family of USRP does that the others do not: above all, when it calibrates itself."""

import math
from typing import Any

from instruments.emulators.usrp.session import UhdSession
from instruments.emulators.usrp.streamer import PACKET, Streamer

_B2XX_START_HZ, _B2XX_DEFAULT_HZ = 850e6, 100e6
_B2XX_CALIBRATION_WINDOW_HZ = 100e6
_N310_CALIBRATION_HZ = 2.5e9
_N3XX_SOURCES = {  # Of clock and time.
    ("internal", "internal"),
    ("internal", "sfp0"),
    ("external", "external"),
    ("external", "internal"),
    ("gpsdo", "gpsdo"),
}


class B2xx(UhdSession):
    """The AD9361 runs its transmit quadrature calibration with a tone on the transmit LO."""

    def _start(self, arguments: dict[str, str]) -> None:
        self._automatic_clock = "master_clock_rate" not in arguments
        if "num_send_frames" in arguments:
            self.queue_samples = int(arguments["num_send_frames"]) * PACKET
        for self._tx_lo_hz in (_B2XX_START_HZ, _B2XX_DEFAULT_HZ):
            self._calibrate()

    def add_streamer(self, streamer: Streamer) -> None:
        super().add_streamer(streamer)
        if any(s.side == "tx" and s.session is self for s in list(self.hardware.streamers)):
            self._calibrate()

    def set_freq(self, side: str, request: Any, channel: int) -> Any:
        result = super().set_freq(side, request, channel)
        if side == "tx":
            self._tx_lo_hz = self.chain(side, channel).lo_hz
            if abs(self._tx_lo_hz - self._calibrated_hz) > _B2XX_CALIBRATION_WINDOW_HZ:
                self._calibrate()
        return result

    def set_master_clock_rate(self, rate_hz: float, mboard: int) -> None:
        clocks = self.get_master_clock_rate_range(mboard)
        if not clocks.start() <= rate_hz <= clocks.stop():
            raise RuntimeError(f"ValueError: master clock rate {rate_hz} is out of range")
        self._automatic_clock = False
        self._move_clock(float(rate_hz))

    def set_rate(self, side: str, rate_hz: float, channel: int) -> None:
        super().set_rate(side, rate_hz, channel)
        if self._automatic_clock:
            chains = self._chains["tx"] + self._chains["rx"]
            common_hz = math.lcm(*(round(c.asked_rate_hz) for c in chains if c.asked_rate_hz))
            highest_hz = self.get_master_clock_rate_range(0).stop()
            if common_hz <= highest_hz:
                self._move_clock(common_hz * 2.0 ** min(int(math.log2(highest_hz / common_hz)), 7))

    def set_agc(self, side: str, enable: bool, channel: int) -> None:
        if enable:
            raise NotImplementedError("the USRP stand-in has no automatic gain control")

    def get_mboard_sensor(self, name: str, mboard: int) -> Any:
        sensor = super().get_mboard_sensor(name, mboard)
        return self._lock_sensor("Ref", False) if self.get_clock_source(0) == "internal" else sensor

    def _move_clock(self, clock_hz: float) -> None:
        """A new clock sets every analogue filter to its own rate, and UHD does not notice."""
        if clock_hz != self._clock_hz:
            for chain in self._chains["tx"] + self._chains["rx"]:
                chain.true_bandwidth_hz = self.model.bandwidths_hz.floor(clock_hz)
        self._clock_hz = clock_hz

    def _calibrate(self) -> None:
        self._calibrated_hz = self._tx_lo_hz
        self._burst(self._tx_lo_hz)


class X3xx(UhdSession):
    """It opens without its reference, but choosing one later fails unless it locks."""

    def set_clock_source(self, source: str, mboard: int) -> None:
        super().set_clock_source(source, mboard)
        if self.hardware.reference_ppm is None:
            raise RuntimeError(f"RuntimeError: the reference PLL failed to lock to {source}")


class Managed(UhdSession):
    """A radio with its own computer, which starts the RF side afresh only for new settings."""

    def _start(self, arguments: dict[str, str]) -> None:
        settings = (
            self._clock_hz,
            self.hardware.clock_source,
            self._time_source,
            *self._lo.items(),
        )
        if settings != self.hardware.started_with or "force_reinit" in arguments:
            self.hardware.started_with = None
            if self.hardware.reference_ppm is None:
                raise RuntimeError(
                    "RuntimeError: Error during RPC call to `init': PLL did not lock"
                )
            self._calibrate()
            self.hardware.started_with = settings

    def set_dc_offset(self, side: str, setting: Any, channel: int) -> None:
        if setting is not False:  # That is accepted, and does nothing.
            raise RuntimeError(
                "NotImplementedError: this correction is not supported on this radio"
            )

    set_iq_balance = set_dc_offset

    def _calibrate(self) -> None:
        raise NotImplementedError


class N3xx(Managed):
    """The AD9371 calibrates at 2.5 GHz as it starts, and a new bandwidth starts it afresh."""

    def _start(self, arguments: dict[str, str]) -> None:
        if (self.hardware.clock_source, self._time_source) not in _N3XX_SOURCES:
            raise RuntimeError("RuntimeError: Error during RPC call to `init'. Error message:")
        self._lo = {side: arguments.get(f"{side}_lo_source", "internal") for side in self._lo}
        super()._start(arguments)

    def set_clock_source(self, source: str, mboard: int) -> None:
        super().set_clock_source(source, mboard)
        if (source, self._time_source) not in _N3XX_SOURCES:
            self._time_source = source

    def set_bandwidth(self, side: str, bandwidth_hz: float, channel: int) -> None:
        if bandwidth_hz != self.get_bandwidth(side, channel):
            for chains in self._chains.values():
                for chain in chains[channel // 2 * 2 :][:2]:  # One daughterboard's.
                    chain.true_lo_hz = _N310_CALIBRATION_HZ
            self._calibrate()
        super().set_bandwidth(side, bandwidth_hz, channel)

    def _calibrate(self) -> None:
        """What a modulated LO does to a real calibration is unknown; here it fails."""
        for side, source in self._lo.items():
            feed = self.hardware.feeds[side]
            if source == "internal" or feed is None:
                continue
            tuned = math.isclose(feed.output_hz or 0, 2 * _N310_CALIBRATION_HZ, rel_tol=1e-5)
            if not tuned or getattr(feed, "oscillator", None) is not None:
                raise RuntimeError("RuntimeError: MYKONOS_waitInitCals() returned an ARM error")
        self._burst(_N310_CALIBRATION_HZ)


class X4xx(Managed):
    """From UHD 4.5, new clocking has the ADCs calibrated by a tone through the transmitter."""

    def _calibrate(self) -> None:
        converter_hz = 12 * self._clock_hz
        self._burst(4694.88e6 + 1060e6 - converter_hz * 13109 / 32768)


SESSIONS: dict[str, type[UhdSession]] = {
    "b200": B2xx,
    "usrp2": UhdSession,
    "x300": X3xx,
    "n3xx": N3xx,
    "x4xx": X4xx,
}
