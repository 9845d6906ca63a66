"""The link model: oscillators, multipath, noise, clocks and front ends."""

from testbed.link.bursts import Bursts
from testbed.link.channel import CHANNELS, Channel, channel_named, rayleigh
from testbed.link.filters import Butterworth, Filter, Fir
from testbed.link.frontend import Amplifier, Converter, IqImbalance
from testbed.link.measured import Measured
from testbed.link.model import Link, link_from_description
from testbed.link.oscillator_settings import (
    oscillator_from_description,
    parse_oscillator,
)
from testbed.link.oscillator_tables import read_oscillator_table
from testbed.link.oscillators import (
    FlickerFm,
    FreeRunning,
    Locked,
    Oscillator,
    PoleZero,
    Spur,
    Sum,
    Tabulated,
)
from testbed.link.oscillators_3gpp import tr38803
from testbed.link.propagation import Propagation, propagate
from testbed.link.settings import channel_from_description

__all__ = [
    "CHANNELS",
    "Amplifier",
    "Bursts",
    "Butterworth",
    "Channel",
    "Converter",
    "Filter",
    "Fir",
    "FlickerFm",
    "FreeRunning",
    "IqImbalance",
    "Link",
    "Locked",
    "Measured",
    "Oscillator",
    "PoleZero",
    "Propagation",
    "Spur",
    "Sum",
    "Tabulated",
    "channel_from_description",
    "channel_named",
    "link_from_description",
    "oscillator_from_description",
    "parse_oscillator",
    "propagate",
    "rayleigh",
    "read_oscillator_table",
    "tr38803",
]
