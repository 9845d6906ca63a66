"""The link: everything between the transmitter's samples and the receiver's."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.arrays import Reals
from testbed.errors import blaming
from testbed.link.bursts import Bursts
from testbed.link.channel import Channel
from testbed.link.checks import require
from testbed.link.filters import Filter
from testbed.link.frontend import Amplifier, Converter, IqImbalance
from testbed.link.oscillators import Oscillator
from testbed.link.settings import link_values
from testbed.text import read_toml

_Part = IqImbalance | Amplifier | Converter | Bursts
_OMITTED_AT_ZERO = ("skew_s", "memory", "memory_s")


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link's physical parameters, in the order in which the signal meets them.

    Each defaults to no impairment, and may be given in any form that a TOML file takes.
    Amplitudes are in units of full scale.

    `sfo_ppm` is positive when the transmitter's clock is fast, so that frames look shorter.
    `snr_db` sets noise that follows the signal: mean signal over noise power on the used
    subcarriers. `noise_dbfs` sets noise that does not: its power over the whole band, whatever
    `gain_db` is. Given both, the two noises add. `noise_shape_db` colours them: it is added to
    their density, at evenly spaced frequencies from minus to plus half the rate.
    `flicker_corner_hz` adds 1/f noise, which is as dense as they are at that offset from DC.

    >>> Link(channel="paper", rx_oscillator=300, cfo_hz="12 kHz").rx_oscillator
    FreeRunning(linewidth_hz=300.0)
    """

    tx_filter: Filter | None = None
    tx_iq: IqImbalance | None = None
    tx_dc: complex = 0j
    amplifier: Amplifier | None = None
    delay_samples: float = 0.0
    sfo_ppm: float = 0.0
    tx_oscillator: Oscillator | None = None
    channel: Channel = field(default_factory=Channel)
    gain_db: float = 0.0
    cfo_hz: float = 0.0
    cfo_drift_hz_per_s: float = 0.0
    rx_oscillator: Oscillator | None = None
    snr_db: float | None = None
    noise_dbfs: float | None = None
    noise_shape_db: tuple[float, ...] = ()
    flicker_corner_hz: float = 0.0
    bursts: Bursts | None = None
    rx_filter: Filter | None = None
    rx_iq: IqImbalance | None = None
    rx_dc: complex = 0j
    converter: Converter | None = None

    if TYPE_CHECKING:

        def __init__(self, **impairments: Any) -> None: ...

    def __post_init__(self) -> None:
        if written := {key: value for key, value in vars(self).items() if _is_written(key, value)}:
            vars(self).update(link_values(written, None, "Link"))
        if self.snr_db == float("inf"):
            object.__setattr__(self, "snr_db", None)
        require("snr_db", self.snr_db or 0, -100, 300)
        require("noise_dbfs", self.noise_dbfs or 0, -500, 350)
        object.__setattr__(self, "noise_shape_db", tuple(map(float, self.noise_shape_db)))
        for level_db in self.noise_shape_db:
            require("A level of noise_shape_db", level_db, -200, 100)
        require("gain_db", self.gain_db, -300, 200)
        require("sfo_ppm", self.sfo_ppm, -1e5, 1e5)
        require("delay_samples", self.delay_samples, -1e12, 1e12)
        require("cfo_hz", self.cfo_hz)
        require("cfo_drift_hz_per_s", self.cfo_drift_hz_per_s)
        require("flicker_corner_hz", self.flicker_corner_hz, 0, 1e12)
        require("tx_dc", abs(self.tx_dc))
        require("rx_dc", abs(self.rx_dc))

    @property
    def label(self) -> str:
        """The sentence that marks a recording or a result as simulated with this link."""
        return f"Simulated link: {json.dumps(self.describe())}"

    def drift_rad(self, times_s: Reals) -> Reals:
        """Return the phase that the CFO's drift has added at `times_s`: pi drift t^2."""
        return np.pi * self.cfo_drift_hz_per_s * times_s**2

    def describe(self) -> dict[str, Any]:
        """Return the impairments as the JSON-able table that `link_from_description` reads.

        >>> Link(snr_db=20, rx_dc=0.01j).describe()
        {'snr_db': 20.0, 'rx_dc': [0.0, 0.01]}
        """
        clean = Link()
        table: dict[str, Any] = {}
        for name in (item.name for item in fields(self)):
            value = getattr(self, name)
            if value == getattr(clean, name):
                continue
            if isinstance(value, Channel | Oscillator | Filter):
                table[name] = value.describe()
            elif isinstance(value, _Part):
                table[name] = _part_table(value)
            elif isinstance(value, tuple):
                table[name] = list(value)
            elif name.endswith("_dc"):
                table[name] = [float(value.real), float(value.imag)]
            else:
                table[name] = float(value)
        return table


def _part_table(part: _Part) -> dict[str, Any]:
    given = {key: value for key, value in vars(part).items() if value is not None}
    return {key: value for key, value in given.items() if value or key not in _OMITTED_AT_ZERO}


def _is_written(key: str, value: Any) -> bool:
    """Say whether a field still holds a description of its value."""
    if key == "channel":
        return not isinstance(value, Channel)
    if key.endswith("_filter"):
        return not isinstance(value, Filter | None)
    if key.endswith(("_oscillator", "_iq", "amplifier", "converter", "bursts")):
        return not isinstance(value, Oscillator | _Part | None)
    return key != "noise_shape_db" and isinstance(value, str | list | tuple)


def link_from_description(
    description: Any, folder: str | Path | None = None, source: str = "link"
) -> Link:
    """Build a link from its table, or from the path of a TOML file that holds one.

    Files that a table names are looked for in `folder`; `source` is for messages.

    >>> link_from_description({"cfo_hz": "12 kHz", "channel": "paper"}).describe()
    {'channel': 'paper', 'cfo_hz': 12000.0}
    """
    if isinstance(description, Link):
        return description
    if isinstance(description, str | Path):
        path = Path(folder or "", description)
        description, folder, source = read_toml(path), path.parent, str(path)
    values = link_values(description, folder, source)
    with blaming(source):
        return Link(**values)
