"""The Pluto behind the radio interface."""

from contextlib import suppress
from typing import Any, Self

from instruments.notices import Announcer, megahertz
from instruments.pluto import state, streams
from instruments.pluto.connection import ADC, DAC, LO, PATH, PHY, IioChannel, IioConnection
from instruments.pluto.library import library_versions
from instruments.pluto.synthesizer import require_running, spur_warnings, tune_lo
from instruments.radio import (
    Direction,
    Identity,
    RadioError,
    RadioFault,
    Range,
    Readback,
    Tuning,
    checked_samples,
)
from testbed.arrays import Complexes
from testbed.errors import InputError

# Never the radio's own list, which older firmware gives in millidecibels, even of attenuation.
TX_GAIN_DB = Range(-89.75, 0, 0.25)
# What fits a buffer once an odd frame is doubled, or a capture has its settling samples.
MAX_SAMPLES = streams.BUFFER_SAMPLES // 2

_RATE_HZ = Range(521e3, 61.44e6)  # The radio's own list leaves out what needs its FIR filter.
_WIDEST_CARRIER_HZ = Range(70e6, 6e9)  # A stock Pluto's is narrower; `tune` asks the radio.
_DATA = {
    "rx": IioChannel(ADC.device, "voltage0", False),
    "tx": IioChannel(DAC.device, "voltage0", True),
}
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
# The kernel rounds each clock down, so it reads back a hertz or two below a rate that it has met.
_RATE_READING_HZ = 2


def check_tuning(direction: Direction, tuning: Tuning) -> None:
    """Refuse what no Pluto can do. This needs no radio."""
    unsupported = {
        "channel": tuning.channel != 0,
        "antenna": tuning.antenna is not None,
        "lo_offset_hz": tuning.lo_offset_hz != 0,
        "lo_source": tuning.lo_source not in (None, "internal"),
        "tracking": direction == "tx" and tuning.tracking is not None,
    }
    for key in (key for key, given in unsupported.items() if given):
        end = "transmitter" if direction == "tx" else "receiver"
        raise InputError(f"a Pluto's {end} has no choice of {key}; leave it out")
    _RATE_HZ.check(tuning.rate_hz, "the Pluto's sample rate", "S/s")
    _WIDEST_CARRIER_HZ.check(tuning.carrier_hz, "a Pluto's carrier", "Hz")


class Pluto:
    """The ADALM-Pluto at `uri`, as an `instruments.radio.Radio` and a context manager.

    `xo_correction_hz` is the reference frequency that the radio is to assume until it is closed.
    """

    def __init__(
        self, uri: str, *, xo_correction_hz: float | None = None, timeout_s: float = 5.0
    ) -> None:
        Range(0.01, 3600).check(timeout_s, "the timeout", "s")
        self._timeout_s = timeout_s
        self._rate_hz: int | None = None
        self._tuned: set[Direction] = set()
        self._sending = self._underflow_flag_works = False
        self._calibrated_at: object = None
        self._announce = Announcer()
        self._radio = radio = IioConnection(uri, timeout_s)
        with radio.doing("opening"):
            facts = dict(radio.sdr.ctx.attrs)
        self.identity = Identity(
            make="pluto",
            address=uri,
            model=facts.get("hw_model", "unknown"),
            serial=facts.get("hw_serial", "unknown"),
            firmware=facts.get("fw_version", "unknown"),
            libraries=library_versions(),
            emulated="emulated" in facts,
        )
        self._factory_xo_hz = facts.get("ad9361-phy,xo_correction", "")
        self._loan = state.Loan(radio, facts.get("hw_serial") or uri)
        try:
            with radio.doing("opening"):
                state.require_firmware(radio, self.identity.firmware)
                self.silence()
                state.reset_leftovers(radio)
                state.activate(radio)
                if xo_correction_hz is not None:
                    self._loan.set_xo(xo_correction_hz)
        except BaseException:
            with suppress(RadioError):
                self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def tune(self, direction: Direction, tuning: Tuning) -> Readback:
        """Tune one direction, without a calibration burst. Both share one rate.

        A new rate stops a transmission.
        """
        check_tuning(direction, tuning)
        radio, path, rate_hz = self._radio, PATH[direction], round(tuning.rate_hz)
        with radio.doing("tuning"):
            radio.range(LO[direction], "frequency").check(
                tuning.carrier_hz, "this Pluto's carrier", "Hz"
            )
            widths = radio.range(path, "rf_bandwidth")
            width_hz = tuning.bandwidth_hz
            if width_hz is None:
                width_hz = widths.floor(tuning.rate_hz)
            widths.check(width_hz, "the Pluto's bandwidth", "Hz")
            idle = radio.read(PHY, "ensm_mode") != "fdd"
            if direction == "tx" or rate_hz != self._rate_hz or idle:
                self.silence()
            self._tuned.discard(direction)
            state.activate(radio)
            self._set_rate(rate_hz)
            radio.write(path, "rf_bandwidth", round(width_hz))
            if direction == "tx":
                self._tune_transmit_lo(tuning.carrier_hz)
            else:
                tune_lo(radio, "rx", tuning.carrier_hz)
                radio.write(path, "gain_control_mode", "manual")
                for name in _TRACKING:
                    radio.write(path, name, int(tuning.tracking is not False))
            self._tuned.add(direction)
            return self._read_back(direction, rate_hz)

    def set_gain(self, direction: Direction, gain_db: float) -> float:
        """Set the gain. The radio would round a transmit gain up, so it is rounded down here."""
        with self._radio.doing("setting the gain"):
            self._require_tuned(direction)
            gains = self._gains_db(direction)
            name = "transmit gain" if direction == "tx" else "receive gain at this carrier"
            gains.check(gain_db, f"the Pluto's {name}", "dB")
            self._radio.write(PATH[direction], "hardwaregain", f"{gains.floor(gain_db):.2f}")
            return self._radio.number(PATH[direction], "hardwaregain")

    def transmit(self, samples: Complexes) -> None:
        """Send `samples` over and over, at the lowest gain. A new tuning is calibrated first."""
        samples = checked_samples(samples)
        Range(1, MAX_SAMPLES).check(samples.size, "a Pluto's transmit buffer", "samples")
        self._require_tuned("tx")
        self.silence()
        with self._radio.doing("starting to transmit", streaming=True):
            self._wait_for(samples.size)
            self._radio.write(LO["tx"], "powerdown", 0)
            self._calibrate()
            self._underflow_flag_works = streams.start_loop(self._radio, samples)
            self._sending = True

    def receive(self, count: int) -> Complexes:
        """Return `count` fresh samples, shape (count,)."""
        Range(1, MAX_SAMPLES).check(count, "a Pluto's capture", "samples")
        with self._radio.doing("receiving", streaming=True):
            self._require_tuned("rx")
            self._wait_for(count)
            rate_hz = self._rate_hz or _RATE_HZ.low
            samples = streams.read_block(self._radio, self._loan, int(count), rate_hz)
            require_running(self._radio, "rx")
            return samples

    def check_transmitter(self) -> None:
        """Raise `RadioFault` if the transmitter ran dry, is idle or is not locked."""
        with self._radio.doing("checking the transmitter"):
            if not self._sending:
                return
            if self._underflow_flag_works and streams.underflowed(self._radio):
                raise RadioFault("underflow", f"the Pluto at {self._radio.uri} ran out of samples")
            require_running(self._radio, "tx")

    def silence(self) -> None:
        """Go to the lowest gain, zero the tone generators, drop the buffer and stop the LO."""
        radio, failures = self._radio, []
        self._sending = False
        if radio.sdr is None:
            return
        # Without a buffer the radio falls back to its tone generators, so they go first.
        steps = (
            lambda: state.rouse(radio),
            self._lower_gain,
            lambda: self._write_all(DAC, "scale", 0),
            lambda: radio.sdr.tx_destroy_buffer(),
            lambda: radio.write(LO["tx"], "powerdown", 1),
        )
        for step in steps:
            try:
                with radio.doing("silencing the transmitter"):
                    step()
            except RadioError as error:
                failures.append(error)
        if failures:
            raise failures.pop(0)

    def close(self) -> None:
        """Silence the radio, restore what was borrowed and let go of it."""
        if self._radio.sdr is None:
            return
        try:
            try:
                self.silence()
            finally:
                self._loan.repay()
        finally:
            self._radio.close()

    def _lower_gain(self) -> None:
        self._write_all(PHY, "hardwaregain", TX_GAIN_DB.low)
        if (gain_db := self._radio.number(PATH["tx"], "hardwaregain")) != TX_GAIN_DB.low:
            raise RadioError(
                f"the transmit gain of the Pluto at {self._radio.uri} stays at {gain_db:g} dB; "
                "end other programs that use it, or replug it"
            )

    def _tune_transmit_lo(self, carrier_hz: float) -> None:
        try:
            with self._radio.doing("tuning"):
                tune_lo(self._radio, "tx", carrier_hz)
        finally:
            if not self._radio.lost:
                self.silence()
        self._announce(
            f"before it sends, the Pluto at {self._radio.uri} calibrates itself with a short burst "
            f"at {megahertz(carrier_hz)}, at up to full power whatever its gain"
        )

    def _calibrate(self) -> None:
        """Null the transmitter's image and LO leakage, unless that was done at these settings."""
        radio = self._radio
        carrier, width = radio.read(LO["tx"], "frequency"), radio.read(PATH["tx"], "rf_bandwidth")
        if self._calibrated_at != (carrier, width, self._rate_hz):
            radio.write(PHY, "calib_mode", "tx_quad")
            self._calibrated_at = (carrier, width, self._rate_hz)

    def _set_rate(self, rate_hz: int) -> None:
        if rate_hz == self._rate_hz:
            return
        self._rate_hz = None
        self._radio.sdr.sample_rate = rate_hz  # This also loads the FIR filter that suits it.
        actual = self._radio.read(PATH["rx"], "sampling_frequency")
        for place in _DATA.values():
            # An earlier user may have left the FPGA's factor of 8 switched in.
            if self._radio.read(place, "sampling_frequency") != actual:
                self._radio.write(place, "sampling_frequency", actual)
        self._rate_hz = rate_hz

    def _gains_db(self, direction: Direction) -> Range:
        return TX_GAIN_DB if direction == "tx" else self._radio.range(PATH["rx"], "hardwaregain")

    def _read_back(self, direction: Direction, asked_rate_hz: int) -> Readback:
        radio, path = self._radio, PATH[direction]
        carrier_hz = radio.number(LO[direction], "frequency")
        rate_hz = radio.number(_DATA[direction], "sampling_frequency")
        xo_hz = radio.number(PHY, "xo_correction")
        details: dict[str, Any] = {"xo_correction_hz": xo_hz, "sampling_frequency": rate_hz}
        if self._loan.original_xo_hz is not None:
            details["original_xo_correction_hz"] = self._loan.original_xo_hz
        for place, name in ((path, "rf_port_select"), (PHY, "calib_mode")):
            if radio.has(place, name):
                details[name] = radio.read(place, name)
        if direction == "rx":
            details["gain_control_mode"] = radio.read(path, "gain_control_mode")
            details |= {name: bool(radio.number(path, name)) for name in _TRACKING}
        details["lo_locked"] = True  # Tuning fails otherwise.
        details["warnings"] = spur_warnings(carrier_hz, xo_hz) + self._xo_warnings(xo_hz)
        met = abs(rate_hz - asked_rate_hz) <= _RATE_READING_HZ
        return Readback(
            carrier_hz,
            float(asked_rate_hz) if met else rate_hz,
            radio.number(path, "rf_bandwidth"),
            self._gains_db(direction),
            details,
        )

    def _xo_warnings(self, xo_hz: float) -> list[str]:
        if self._loan.original_xo_hz is not None or not self._factory_xo_hz.isdecimal():
            return []
        offset_ppm = (int(self._factory_xo_hz) / xo_hz - 1) * 1e6
        if abs(offset_ppm) < 0.1:
            return []
        return [
            f"the Pluto at {self._radio.uri} was found with an xo_correction of {xo_hz:.0f} Hz, "
            f"not its stored {self._factory_xo_hz}, which moves its clocks by {offset_ppm:+.1f} "
            "ppm; replug it unless that is meant"
        ]

    def _write_all(self, device: IioChannel, name: str, value: float) -> None:
        for place in self._radio.channels_with(device, name, output=True):
            self._radio.write(place, name, value)

    def _wait_for(self, count: int) -> None:
        """Lengthen the timeout by what `count` samples take; the radio waits only half of it."""
        self._radio.set_timeout(self._timeout_s + 4 * count / (self._rate_hz or _RATE_HZ.low))

    def _require_tuned(self, direction: Direction) -> None:
        if direction not in self._tuned:
            raise InputError(f'the Pluto is not tuned; call tune("{direction}", ...) first')
