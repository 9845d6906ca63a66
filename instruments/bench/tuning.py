"""Tuning both ends, and dealing with what the radios made of the request."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from instruments.bench.settings import BenchSettings
from instruments.bench.stimulus import Stimulus, at_rate, rate_of, width_of
from instruments.radio import Direction, Radio, Readback
from testbed.errors import InputError

_SAME = 1e-6  # A change below this is lost in any crystal's own error.
NAMES = {"tx": "transmitter", "rx": "receiver"}


@dataclass(frozen=True)
class Tuned:
    """What the radios read back, and the stimulus as it is on the air."""

    readbacks: Mapping[Direction, Readback]
    stimulus: Stimulus
    warnings: list[str]


def tune(
    radios: Mapping[Direction, Radio], settings: BenchSettings, rate_hz: float
) -> dict[Direction, Readback]:
    """Tune the transmitter, and then the receiver to the rate that the transmitter took."""
    readbacks: dict[Direction, Readback] = {}
    for direction, radio in radios.items():
        # One radio rounds the same request the same way, and might round its own answer again.
        if "tx" in readbacks and radio is not radios["tx"]:
            rate_hz = _changed(readbacks["tx"].rate_hz, rate_hz) or rate_hz
        tuning = settings.ends[direction].tuning(settings.centre_hz, rate_hz)
        readbacks[direction] = radio.tune(direction, tuning)
    return readbacks


def reconcile(
    readbacks: Mapping[Direction, Readback], settings: BenchSettings, stimulus: Stimulus
) -> Tuned:
    """Describe the stimulus at the rate it is really sent at, and warn of what has changed."""
    warnings, asked_hz, rx_hz = [], rate_of(stimulus), readbacks["rx"].rate_hz
    tx_hz = readbacks["tx"].rate_hz if "tx" in readbacks else asked_hz
    if tx_hz != asked_hz:
        stimulus = at_rate(stimulus, tx_hz)
    if _changed(tx_hz, asked_hz):
        warnings.append(
            f"the transmitter runs at {tx_hz:.10g} S/s, not {asked_hz:.10g}, which changes the "
            f"subcarrier spacing by {100 * (tx_hz / asked_hz - 1):+.3g}%; the recording describes "
            "the signal as it was sent"
        )
    if _changed(rx_hz, rate_of(stimulus)):
        if rx_hz < width_of(stimulus):
            raise InputError(
                f"the receiver runs at {rx_hz:.10g} S/s, too slowly for a signal "
                f"{width_of(stimulus):.10g} Hz wide; choose a sample rate that it has"
            )
        warnings.append(
            f"the receiver runs at {rx_hz:.10g} S/s, not {rate_of(stimulus):.10g}; the recording "
            "keeps its rate, and is resampled when it is processed"
        )
    for direction, readback in readbacks.items():
        name = NAMES[direction]
        wanted = settings.ends[direction].tuning(settings.centre_hz, asked_hz)
        if _changed(readback.carrier_hz, wanted.carrier_hz):
            warnings.append(
                f"the {name} is tuned to {readback.carrier_hz:.10g} Hz, "
                f"not {wanted.carrier_hz:.10g}"
            )
        width_hz = readback.bandwidth_hz or math.inf
        if width_hz < width_of(stimulus):
            warnings.append(
                f"the {name}'s filter is {width_hz:.10g} Hz wide and the signal "
                f"{width_of(stimulus):.10g} Hz, so its edges are weakened"
            )
        elif wanted.bandwidth_hz and not math.isclose(width_hz, wanted.bandwidth_hz, rel_tol=0.01):
            warnings.append(
                f"the {name}'s filter is {width_hz:.10g} Hz wide, not {wanted.bandwidth_hz:.10g}"
            )
        inputs_hz = list(readback.details.get("external_lo_hz", {}).values())
        if inputs_hz and settings.generator and settings.generator.role == "lo":
            fed_hz = settings.generator.output_hz(settings.fed_lo_hz)
            if all(_changed(input_hz, fed_hz) for input_hz in inputs_hz):
                mismatch = (
                    f"the {name} expects {inputs_hz[0]:.10g} Hz at its LO input, and the "
                    f"generator gives {fed_hz:.10g}; check lo_multiple"
                )
                if direction == "tx":  # It would send on a carrier that nobody chose.
                    raise InputError(mismatch)
                warnings.append(mismatch)
        warnings += readback.details.get("warnings", [])
    return Tuned(readbacks, stimulus, list(dict.fromkeys(warnings)))


def _changed(actual: float, asked: float) -> float | None:
    return None if math.isclose(actual, asked, rel_tol=_SAME) else actual
