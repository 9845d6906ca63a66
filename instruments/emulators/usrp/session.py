"""What a MultiUSRP does, from opening to letting go. Like UHD, it coerces where it can.

A method here stands for the binding's of the same name, less "rx_" or "tx_", which arrives as
`side`. The arguments have been checked against the real signatures, and defaults filled in.
"""

import math
from types import SimpleNamespace
from typing import Any

from instruments.emulators.usrp.hardware import Chain, Hardware
from instruments.radio import Range

_ANTENNAS = {"tx": ["TX/RX"], "rx": ["TX/RX", "RX2"]}
_EVERY_CHANNEL = 2**64 - 1
_LARGEST_DECIMATION = 512
_QUERY_S = 0.001


class Session:
    """The settings of one opening of a stand-in."""

    def __init__(self, uhd: Any, hardware: Hardware, arguments: dict[str, str]) -> None:
        self.types, self.hardware, self.model = uhd.types, hardware, hardware.model
        self.connected = True
        self._b2xx = self.model.kind == "b200"
        self._chains = {
            side: [
                Chain(_ANTENNAS[side][-1], self.model.bandwidths_hz.high)
                for _ in range(self.model.channels)
            ]
            for side in ("tx", "rx")
        }
        honoured = {} if self._b2xx else arguments
        hardware.clock_source = honoured.get("clock_source", "internal")
        self._time_source = honoured.get("time_source", "internal")
        self._lo = {side: honoured.get(f"{side}_lo_source", "internal") for side in ("tx", "rx")}
        self.set_master_clock_rate(
            float(arguments.get("master_clock_rate", self.model.default_clock_hz)), 0
        )
        self._automatic_clock = self._b2xx and "master_clock_rate" not in arguments

    def check_connection(self) -> None:
        """Raise as UHD does once the radio has gone."""
        if not self.connected:
            raise RuntimeError("EnvironmentError: IOError: the stand-in's connection is lost")

    def chain(self, side: str, channel: int) -> Chain:
        """Return one channel's settings."""
        if channel >= self.model.channels:
            raise RuntimeError(f"LookupError: IndexError: {side} channel {channel} out of range")
        return self._chains[side][channel]

    def true_carrier_hz(self, side: str, channel: int) -> float | None:
        """Return where the channel is tuned by its own clock, or None if its LO is dead."""
        chain, feed = self.chain(side, channel), self.hardware.feeds[side]
        if self._lo[side] == "internal":
            return chain.lo_hz + chain.shift_hz
        fed_hz = 2 * chain.lo_hz if feed is None else feed.output_hz
        if fed_hz is None:
            return None
        return fed_hz / 2 / (1 + self.hardware.clock_ppm * 1e-6) + chain.shift_hz

    # The motherboard.

    def get_mboard_name(self, mboard: int) -> str:
        return self.model.name

    def get_num_mboards(self) -> int:
        return 1

    def get_pp_string(self) -> str:
        return f"Single USRP:\n  Device: stand-in\n  Mboard 0: {self.model.name}\n"

    def get_usrp_info(self, side: str, channel: int) -> dict[str, str]:
        return {
            "mboard_id": self.model.name,
            "mboard_serial": self.hardware.serial,
            f"{side}_subdev_name": self.get_subdev_name(side, channel),
            f"{side}_antenna": self.get_antenna(side, channel),
        }

    def get_tree(self) -> Any:
        values = {"/mboards/0/fw_version": "stand-in"}
        return SimpleNamespace(
            exists=values.__contains__,
            access_str=lambda path: SimpleNamespace(get=lambda: values[path]),
        )

    def get_master_clock_rate(self, mboard: int) -> float:
        return self._clock_hz

    def get_master_clock_rate_range(self, mboard: int) -> Any:
        clocks = self.model.clocks_hz
        return self._span(clocks if isinstance(clocks, Range) else Range(min(clocks), max(clocks)))

    def set_master_clock_rate(self, rate_hz: float, mboard: int) -> None:
        clocks = self.model.clocks_hz
        if not isinstance(clocks, Range):
            rate_hz = min(clocks, key=lambda clock_hz: abs(clock_hz - rate_hz))
        elif not clocks.low <= rate_hz <= clocks.high:
            raise RuntimeError(f"ValueError: master clock rate {rate_hz} is out of range")
        self._clock_hz, self._automatic_clock = float(rate_hz), False

    def get_clock_sources(self, mboard: int) -> list[str]:
        return list(self.model.clock_sources)

    def get_clock_source(self, mboard: int) -> str:
        return self.hardware.clock_source

    def set_clock_source(self, source: str, mboard: int) -> None:
        self.hardware.clock_source = _chosen(source, self.model.clock_sources)
        if source == "gpsdo":
            self._time_source = source

    def get_time_sources(self, mboard: int) -> list[str]:
        return list(self.model.clock_sources)

    def get_time_source(self, mboard: int) -> str:
        return self._time_source

    def set_time_source(self, source: str, mboard: int) -> None:
        self._time_source = _chosen(source, self.model.clock_sources)

    def get_mboard_sensor_names(self, mboard: int) -> list[str]:
        return ["ref_locked"]

    def get_mboard_sensor(self, name: str, mboard: int) -> Any:
        _chosen(name, ["ref_locked"])
        meaningless = self._b2xx and self.hardware.clock_source == "internal"
        return self._lock_sensor("Ref", not meaningless and self.hardware.reference_ppm is not None)

    def get_time_now(self, mboard: int) -> Any:
        self.hardware.time_s += _QUERY_S
        return self.types.TimeSpec(self.hardware.time_s)

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        self.hardware.time_s = time_spec.get_real_secs()

    set_time_unknown_pps = set_time_now

    def _without_effect(self, *arguments: Any) -> None:
        """Accept a setting that the link model has nothing to match."""

    set_command_time = clear_command_time = set_dc_offset = set_iq_balance = _without_effect

    # The channels.

    def get_num_channels(self, side: str) -> int:
        return self.model.channels

    def get_subdev_name(self, side: str, channel: int) -> str:
        return f"FE-{side.upper()}{channel}" if self._b2xx else "Magnesium"

    def get_antennas(self, side: str, channel: int) -> list[str]:
        return list(_ANTENNAS[side])

    def get_antenna(self, side: str, channel: int) -> str:
        return self.chain(side, channel).antenna

    def set_antenna(self, side: str, antenna: str, channel: int) -> None:
        self.chain(side, channel).antenna = _chosen(antenna, _ANTENNAS[side])

    def get_rates(self, side: str, channel: int) -> Any:
        return self._span(Range(self._clock_hz / _LARGEST_DECIMATION, self._clock_hz))

    def get_rate(self, side: str, channel: int) -> float:
        ratio = self._clock_hz / (self.chain(side, channel).asked_rate_hz or 1e6)
        return self._clock_hz / min(max(round(ratio), 1), _LARGEST_DECIMATION)

    def set_rate(self, side: str, rate_hz: float, channel: int) -> None:
        for number in range(self.model.channels) if channel == _EVERY_CHANNEL else [channel]:
            self.chain(side, number).asked_rate_hz = rate_hz
        if self._automatic_clock:
            chains = self._chains["tx"] + self._chains["rx"]
            common_hz = math.lcm(*(round(c.asked_rate_hz) for c in chains if c.asked_rate_hz))
            highest_hz = self.get_master_clock_rate_range(0).stop()
            if common_hz <= highest_hz:
                self._clock_hz = common_hz * 2.0 ** min(int(math.log2(highest_hz / common_hz)), 7)

    def get_bandwidth_range(self, side: str, channel: int) -> Any:
        return self._span(self.model.bandwidths_hz)

    def get_bandwidth(self, side: str, channel: int) -> float:
        return self.chain(side, channel).bandwidth_hz

    def set_bandwidth(self, side: str, bandwidth_hz: float, channel: int) -> None:
        self.chain(side, channel).bandwidth_hz = self.model.bandwidths_hz.floor(bandwidth_hz)

    def get_gain_range(self, side: str, *stage_and_channel: Any) -> Any:
        return self._span(self.model.gains_db[side])

    def get_gain(self, side: str, *stage_and_channel: Any) -> float:
        return self.chain(side, stage_and_channel[-1]).gain_db

    def set_gain(self, side: str, gain_db: float, *stage_and_channel: Any) -> None:
        nearest_db = self.get_gain_range(side).clip(float(gain_db), True)
        self.chain(side, stage_and_channel[-1]).gain_db = nearest_db

    def set_agc(self, side: str, enable: bool, channel: int) -> None:
        if not self._b2xx:
            raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio!")
        if enable:
            raise NotImplementedError("the USRP stand-in has no automatic gain control")

    def get_fe_freq_range(self, side: str, channel: int) -> Any:
        return self._span(self.model.carriers_hz)

    get_freq_range = get_fe_freq_range

    def get_freq(self, side: str, channel: int) -> float:
        chain = self.chain(side, channel)
        return chain.lo_hz + chain.shift_hz

    def set_freq(self, side: str, request: Any, channel: int) -> Any:
        chain, result = self.chain(side, channel), self.types.TuneResult()
        carrier_hz = self.model.carriers_hz.floor(request.target_freq)
        manual = request.rf_freq_policy == self.types.TuneRequestPolicy.manual
        chain.lo_hz = self.model.carriers_hz.floor(request.rf_freq if manual else carrier_hz)
        chain.shift_hz = math.remainder(carrier_hz - chain.lo_hz, self._clock_hz)  # It wraps.
        result.clipped_rf_freq = carrier_hz
        result.target_rf_freq = result.actual_rf_freq = chain.lo_hz
        result.target_dsp_freq = result.actual_dsp_freq = chain.shift_hz * (-1) ** (side == "rx")
        return result

    def get_sensor_names(self, side: str, channel: int) -> list[str]:
        return ["lo_locked"]

    def get_sensor(self, side: str, name: str, channel: int) -> Any:
        _chosen(name, ["lo_locked"])
        return self._lock_sensor("LO", self._lo[side] == "internal")

    def get_lo_names(self, side: str, channel: int) -> list[str]:
        return list(self.model.lo_sources)

    def get_lo_sources(self, side: str, stage: str, channel: int) -> list[str]:
        stages = self.model.lo_sources
        return list(stages[_chosen(stage, stages)]) if stages else ["internal"]

    def get_lo_source(self, side: str, stage: str, channel: int) -> str:
        switchable = "external" in self.get_lo_sources(side, stage, channel)
        return self._lo[side] if switchable else "internal"

    def get_lo_freq(self, side: str, stage: str, channel: int) -> float:
        external = self.get_lo_source(side, stage, channel) == "external"
        return self.chain(side, channel).lo_hz * (2 if external else 1)

    def _lock_sensor(self, name: str, locked: bool) -> Any:
        locked, self.hardware.unlocked = locked and not self.hardware.unlocked, False
        return self.types.SensorValue(name, locked, "locked", "unlocked")

    def _span(self, span: Range) -> Any:
        return self.types.MetaRange(float(span.low), float(span.high), float(span.step))


def _chosen(value: str, choices: Any) -> str:
    if value not in choices:
        raise RuntimeError(f"ValueError: {value} is none of {', '.join(choices)}")
    return value
