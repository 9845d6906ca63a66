"""What a MultiUSRP does, from opening to letting go. Like UHD, it coerces where it can.

A method here stands for the binding's of the same name, less "rx_" or "tx_", which arrives as
`side`. The arguments have been checked against the real signatures, and defaults filled in.
"""

import functools
import math
from types import SimpleNamespace
from typing import Any

from instruments.emulators.usrp.hardware import Chain, Hardware
from instruments.radio import Range

_EVERY_CHANNEL = 2**64 - 1
_QUERY_S = 0.001


class UhdSession:
    """The settings of one opening of a stand-in. `families` adds what is a model's own."""

    def __init__(self, uhd: Any, hardware: Hardware, arguments: dict[str, str]) -> None:
        self.types, self.hardware, self.model = uhd.types, hardware, hardware.model
        self.connected = True
        self.queue_samples = self.model.queue_samples
        widest_hz = self.model.bandwidths_hz.high
        self._chains = {
            side: [
                Chain(self.model.antennas[side][side == "rx"], widest_hz, widest_hz)
                for _ in range(self.model.channels)
            ]
            for side in ("tx", "rx")
        }
        honoured = arguments if self.model.rfnoc else {}
        source = honoured.get("clock_source", "internal")
        hardware.clock_source = _chosen(source, self.model.clock_sources)
        self._time_source = honoured.get("time_source", "internal")
        self._lo = {"tx": "internal", "rx": "internal"}
        self._clock_hz = self._opening_clock_hz(arguments)
        self._start(arguments)

    def _opening_clock_hz(self, arguments: dict[str, str]) -> float:
        clocks, default_hz = self.model.clocks_hz, self.model.default_clock_hz
        if clocks == (default_hz,):  # The argument is ignored.
            return default_hz
        rate_hz = float(arguments.get("master_clock_rate", default_hz))
        if not (
            clocks.floor(rate_hz) == rate_hz if isinstance(clocks, Range) else rate_hz in clocks
        ):
            raise RuntimeError(f"ValueError: invalid master clock rate {rate_hz}")
        return rate_hz

    def _start(self, arguments: dict[str, str]) -> None:
        """Do what the model does as it opens."""

    def _burst(self, carrier_hz: float) -> None:
        self.hardware.log.burst(carrier_hz, self.model.gains_db["tx"].high)

    def add_streamer(self, streamer: Any) -> None:
        """Take note of a new streamer."""
        self.hardware.streamers.add(streamer)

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
            return chain.true_lo_hz + chain.shift_hz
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
        if self.model.rfnoc or not isinstance(clocks, Range):
            clocks = Range(self._clock_hz, self._clock_hz)
        return self._span(clocks)

    def set_master_clock_rate(self, rate_hz: float, mboard: int) -> None:
        """Leave the clock as it was at opening."""

    def get_clock_sources(self, mboard: int) -> list[str]:
        return list(self.model.clock_sources)

    def get_clock_source(self, mboard: int) -> str:
        return self.hardware.clock_source

    def set_clock_source(self, source: str, mboard: int) -> None:
        self.hardware.clock_source = _chosen(source, self.model.clock_sources)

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
        return self._lock_sensor("Ref", self.hardware.reference_ppm is not None)

    def get_time_now(self, mboard: int) -> Any:
        self.hardware.time_s += _QUERY_S
        return self.types.TimeSpec(self.hardware.time_s)

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        self.hardware.time_s = time_spec.get_real_secs()

    set_time_unknown_pps = set_time_now

    def _without_effect(self, *arguments: Any) -> None:
        """Accept a setting that the link model has nothing to match."""

    set_command_time = clear_command_time = _without_effect

    # The channels.

    def get_num_channels(self, side: str) -> int:
        return self.model.channels

    def get_subdev_name(self, side: str, channel: int) -> str:
        return self.model.daughterboard.format(side=side.upper(), channel=channel)

    def get_antennas(self, side: str, channel: int) -> list[str]:
        return list(self.model.antennas[side])

    def get_antenna(self, side: str, channel: int) -> str:
        return self.chain(side, channel).antenna

    def set_antenna(self, side: str, antenna: str, channel: int) -> None:
        antenna = self.model.antenna_aliases.get(antenna, antenna)
        self.chain(side, channel).antenna = _chosen(antenna, self.model.antennas[side])

    def get_rates(self, side: str, channel: int) -> Any:
        ratios = self.model.ratios
        return self._span(Range(self._clock_hz / ratios[-1], self._clock_hz / ratios[0]))

    def get_rate(self, side: str, channel: int) -> float:
        asked_hz = self.chain(side, channel).asked_rate_hz or 1e6
        return _coerced_rate_hz(asked_hz, self._clock_hz, self.model.ratios, self.model.rfnoc)

    def set_rate(self, side: str, rate_hz: float, channel: int) -> None:
        for number in range(self.model.channels) if channel == _EVERY_CHANNEL else [channel]:
            self.chain(side, number).asked_rate_hz = rate_hz

    def get_bandwidth_range(self, side: str, channel: int) -> Any:
        return self._span(self.model.bandwidths_hz)

    def get_bandwidth(self, side: str, channel: int) -> float:
        return self.chain(side, channel).bandwidth_hz

    def set_bandwidth(self, side: str, bandwidth_hz: float, channel: int) -> None:
        chain = self.chain(side, channel)
        chain.bandwidth_hz = chain.true_bandwidth_hz = self.model.bandwidths_hz.floor(bandwidth_hz)

    def get_gain_range(self, side: str, *stage_and_channel: Any) -> Any:
        return self._span(self.model.gains_db[side])

    def get_gain(self, side: str, *stage_and_channel: Any) -> float:
        return self.chain(side, stage_and_channel[-1]).gain_db

    def set_gain(self, side: str, gain_db: float, *stage_and_channel: Any) -> None:
        nearest_db = self.get_gain_range(side).clip(float(gain_db), True)
        self.chain(side, stage_and_channel[-1]).gain_db = nearest_db

    def set_agc(self, side: str, enable: bool, channel: int) -> None:
        if self.model.rfnoc:
            raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio!")

    def set_dc_offset(self, side: str, setting: Any, channel: int) -> None:
        """Accept a correction that the link model has nothing to match."""

    set_iq_balance = set_dc_offset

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
        chain.true_lo_hz = chain.lo_hz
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


@functools.lru_cache(maxsize=64)
def _coerced_rate_hz(
    asked_hz: float, clock_hz: float, ratios: tuple[int, ...], rfnoc: bool
) -> float:
    """RFNoC takes the nearest ratio, and the older radios the nearest rate."""
    if rfnoc:
        return clock_hz / min(ratios, key=lambda ratio: abs(ratio - clock_hz / asked_hz))
    return clock_hz / min(ratios, key=lambda ratio: abs(clock_hz / ratio - asked_hz))


def _chosen(value: str, choices: Any) -> str:
    if value not in choices:
        raise RuntimeError(f"ValueError: {value} is none of {', '.join(choices)}")
    return value
