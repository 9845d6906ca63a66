"""The Pluto behind the radio interface."""

import time
from contextlib import suppress
from typing import Any, Self

from instruments.pluto import streams
from instruments.pluto.connection import ADC, DAC, PHY, Connection, Place, Refused
from instruments.pluto.library import library_versions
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

TX_GAIN_DB = Range(-89.75, 0, 0.25)
# What fits a buffer once an odd frame is doubled, or a capture has its settling samples.
MAX_SAMPLES = streams.BUFFER_SAMPLES // 2

_RATE_HZ = Range(521e3, 61.44e6)  # The radio's own list leaves out what needs its FIR filter.
_WIDEST_CARRIER_HZ = Range(70e6, 6e9)  # A stock Pluto's is narrower; `tune` asks the radio.
_PATH = {"rx": Place("_ctrl", "voltage0", False), "tx": Place("_ctrl", "voltage0", True)}
_LO = {"rx": Place("_ctrl", "altvoltage0", True), "tx": Place("_ctrl", "altvoltage1", True)}
_DATA = {"rx": Place(ADC.device, "voltage0", False), "tx": Place(DAC.device, "voltage0", True)}
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_LOCK_REGISTER, _LOCKED = {"rx": 0x247, "tx": 0x287}, 2
_LOCK_WAIT_S = 0.5

# By serial, so that a connection opened after a lost one still knows what to restore.
_original_xo_hz: dict[str, int] = {}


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
        self._radio = Connection(uri, timeout_s)
        with self._radio.doing("opening"):
            facts = dict(self._radio.sdr.ctx.attrs)
        self.identity = Identity(
            make="pluto",
            address=uri,
            model=facts.get("hw_model", "unknown"),
            serial=facts.get("hw_serial", "unknown"),
            firmware=facts.get("fw_version", "unknown"),
            libraries=library_versions(),
            emulated="emulated" in facts,
        )
        self._unit = facts.get("hw_serial") or uri
        try:
            self.silence()
            with self._radio.doing("opening"):
                self._undo_test_modes()
                self._borrow_xo(xo_correction_hz)
        except BaseException:
            with suppress(RadioError):
                self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def tune(self, direction: Direction, tuning: Tuning) -> Readback:
        """Tune one direction. Both share one rate, so changing it stops a transmission."""
        check_tuning(direction, tuning)
        radio, path = self._radio, _PATH[direction]
        with radio.doing("tuning"):
            radio.range(_LO[direction], "frequency").check(
                tuning.carrier_hz, "this Pluto's carrier", "Hz"
            )
            widths = radio.range(path, "rf_bandwidth")
            width_hz = tuning.bandwidth_hz
            if width_hz is None:
                width_hz = widths.floor(tuning.rate_hz)
            widths.check(width_hz, "the Pluto's bandwidth", "Hz")
        if direction == "tx" or round(tuning.rate_hz) != self._rate_hz:
            self.silence()
        self._tuned.discard(direction)
        try:
            self._set_up(direction, tuning, width_hz, with_tx_lo=direction == "tx")
        except Refused:
            if direction == "tx":
                raise
            # A new rate recalibrates the transmitter, which some firmware refuses without its LO.
            self._set_up(direction, tuning, width_hz, with_tx_lo=True)
        self._tuned.add(direction)
        with radio.doing("reading settings back"):
            return Readback(
                carrier_hz=radio.number(_LO[direction], "frequency"),
                rate_hz=radio.number(_DATA[direction], "sampling_frequency"),
                bandwidth_hz=radio.number(path, "rf_bandwidth"),
                gain_range_db=radio.range(path, "hardwaregain"),
                details=self._details(direction),
            )

    def set_gain(self, direction: Direction, gain_db: float) -> float:
        """Set the gain. The radio would round a transmit gain up, so it is rounded down here."""
        with self._radio.doing("setting the gain"):
            self._require_tuned(direction)
            gains = self._radio.range(_PATH[direction], "hardwaregain")
            name = "transmit gain" if direction == "tx" else "receive gain at this carrier"
            gains.check(gain_db, f"the Pluto's {name}", "dB")
            self._radio.write(_PATH[direction], "hardwaregain", f"{gains.floor(gain_db):.2f}")
            return self._radio.number(_PATH[direction], "hardwaregain")

    def transmit(self, samples: Complexes) -> None:
        """Send `samples` over and over, at the lowest gain."""
        samples = checked_samples(samples)
        Range(1, MAX_SAMPLES).check(samples.size, "a Pluto's transmit buffer", "samples")
        self._require_tuned("tx")
        self.silence()
        with self._radio.doing("starting to transmit", streaming=True):
            self._wait_for(samples.size)
            self._radio.write(_LO["tx"], "powerdown", 0)
            self._underflow_flag_works = streams.start_loop(self._radio, samples)
            self._sending = True

    def receive(self, count: int) -> Complexes:
        """Return `count` fresh samples, shape (count,)."""
        Range(1, MAX_SAMPLES).check(count, "a Pluto's capture", "samples")
        with self._radio.doing("receiving", streaming=True):
            self._require_tuned("rx")
            self._wait_for(count)
            samples = streams.read_block(self._radio, int(count), self._rate_hz or _RATE_HZ.low)
            self._require_lock("rx")
            return samples

    def check_transmitter(self) -> None:
        """Raise `RadioFault` if the transmitter ran dry or its synthesizer is not locked."""
        with self._radio.doing("checking the transmitter"):
            if not self._sending:
                return
            if self._underflow_flag_works and streams.underflowed(self._radio):
                raise RadioFault("underflow", f"the Pluto at {self._radio.uri} ran out of samples")
            self._require_lock("tx")

    def silence(self) -> None:
        """Go to the lowest gain, zero the tone generators, drop the buffer and stop the LO."""
        radio, failures = self._radio, []
        self._sending = False
        if radio.sdr is None:
            return
        # Without a buffer the radio falls back to its tone generators, so they go first.
        steps = (
            lambda: self._write_all(PHY, "hardwaregain", TX_GAIN_DB.low),
            lambda: self._write_all(DAC, "scale", 0),
            lambda: radio.sdr.tx_destroy_buffer(),
            lambda: radio.write(_LO["tx"], "powerdown", 1),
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
        """Silence the radio, restore its `xo_correction` and let go of it."""
        if self._radio.sdr is None:
            return
        try:
            try:
                self.silence()
            finally:
                if self._unit in _original_xo_hz:
                    with self._radio.doing("restoring xo_correction"):
                        self._radio.write(PHY, "xo_correction", _original_xo_hz[self._unit])
                    del _original_xo_hz[self._unit]
        finally:
            self._radio.close()

    def _undo_test_modes(self) -> None:
        """An earlier user's digital loopback would pass for a perfect radio."""
        if "loopback" in self._radio.sdr._ctrl.debug_attrs and self._radio.sdr.loopback:
            self._radio.sdr.loopback = 0
        if self._radio.has(PHY, "ensm_mode") and self._radio.read(PHY, "ensm_mode") != "fdd":
            self._radio.write(PHY, "ensm_mode", "fdd")
        self._radio.write(_LO["rx"], "powerdown", 0)

    def _borrow_xo(self, xo_hz: float | None) -> None:
        if xo_hz is not None:
            self._radio.range(PHY, "xo_correction").check(xo_hz, "this Pluto's xo_correction", "Hz")
            _original_xo_hz.setdefault(self._unit, int(self._radio.number(PHY, "xo_correction")))
            self._radio.write(PHY, "xo_correction", round(xo_hz))

    def _set_up(
        self, direction: Direction, tuning: Tuning, width_hz: float, *, with_tx_lo: bool
    ) -> None:
        radio, path = self._radio, _PATH[direction]
        try:
            with radio.doing("tuning"):
                if with_tx_lo:
                    radio.write(_LO["tx"], "powerdown", 0)
                self._set_rate(round(tuning.rate_hz))
                radio.write(path, "rf_bandwidth", round(width_hz))
                radio.write(_LO[direction], "frequency", round(tuning.carrier_hz))
                if direction == "rx":
                    radio.write(path, "gain_control_mode", "manual")
                    for name in _TRACKING:
                        radio.write(path, name, int(tuning.tracking is not False))
                self._require_lock(direction, _LOCK_WAIT_S)
        finally:
            if with_tx_lo and not radio.lost:
                self.silence()

    def _set_rate(self, rate_hz: int) -> None:
        if rate_hz == self._rate_hz:
            return
        self._rate_hz = None
        self._radio.sdr.sample_rate = rate_hz  # This also loads the FIR filter that suits it.
        actual = self._radio.read(_PATH["rx"], "sampling_frequency")
        for place in _DATA.values():
            # An earlier user may have left the FPGA's factor of 8 switched in.
            if self._radio.read(place, "sampling_frequency") != actual:
                self._radio.write(place, "sampling_frequency", actual)
        self._rate_hz = rate_hz

    def _details(self, direction: Direction) -> dict[str, Any]:
        radio, path = self._radio, _PATH[direction]
        details: dict[str, Any] = {"xo_correction_hz": radio.number(PHY, "xo_correction")}
        if self._unit in _original_xo_hz:
            details["original_xo_correction_hz"] = _original_xo_hz[self._unit]
        for place, name in ((path, "rf_port_select"), (PHY, "calib_mode")):
            if radio.has(place, name):
                details[name] = radio.read(place, name)
        if direction == "rx":
            details["gain_control_mode"] = radio.read(path, "gain_control_mode")
            details |= {name: bool(radio.number(path, name)) for name in _TRACKING}
        return details | {"lo_locked": True}  # Tuning fails otherwise.

    def _write_all(self, device: Place, name: str, value: float) -> None:
        for place in self._radio.outputs_with(device, name):
            self._radio.write(place, name, value)

    def _wait_for(self, count: int) -> None:
        """Lengthen the timeout by what `count` samples take; the radio waits only half of it."""
        self._radio.set_timeout(self._timeout_s + 4 * count / (self._rate_hz or _RATE_HZ.low))

    def _require_tuned(self, direction: Direction) -> None:
        if direction not in self._tuned:
            raise InputError(f'the Pluto is not tuned; call tune("{direction}", ...) first')

    def _require_lock(self, direction: Direction, wait_s: float = 0) -> None:
        deadline = time.monotonic() + wait_s
        while not self._radio.register(PHY, _LOCK_REGISTER[direction]) & _LOCKED:
            if time.monotonic() >= deadline:
                raise RadioFault(
                    "lost lock",
                    f"the {direction.upper()} synthesizer of the Pluto at {self._radio.uri} is not "
                    "locked; check its reference",
                )
            time.sleep(0.01)
