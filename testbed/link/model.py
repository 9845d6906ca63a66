"""The link: everything between the transmitter's samples and the receiver's."""

from dataclasses import dataclass, field, fields
from typing import Any

from testbed.link.channel import Channel
from testbed.link.checks import require
from testbed.link.frontend import Amplifier, Converter, IqImbalance
from testbed.link.oscillators import Oscillator


@dataclass(frozen=True, kw_only=True)
class Link:
    """A link's physical parameters, in the order in which the signal meets them.

    Each defaults to no impairment. Amplitudes are in units of full scale.

    `sfo_ppm` is positive when the transmitter's clock is fast, so that frames look shorter.
    `snr_db` sets noise that follows the signal: mean signal over noise power on the used carriers.
    `noise_dbfs` sets noise that does not: its power over the whole band, whatever `gain_db` is.
    Given both, the two noises add. `noise_shape_db` colours them: it is added to their density, at
    evenly spaced frequencies from minus to plus half the rate.
    """

    tx_iq: IqImbalance | None = None
    tx_dc: complex = 0j
    amplifier: Amplifier | None = None
    delay_samples: float = 0.0
    sfo_ppm: float = 0.0
    tx_oscillator: Oscillator | None = None
    channel: Channel = field(default_factory=Channel)
    gain_db: float = 0.0
    cfo_hz: float = 0.0
    rx_oscillator: Oscillator | None = None
    snr_db: float | None = None
    noise_dbfs: float | None = None
    noise_shape_db: tuple[float, ...] = ()
    rx_iq: IqImbalance | None = None
    rx_dc: complex = 0j
    converter: Converter | None = None

    def __post_init__(self) -> None:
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
        require("tx_dc", abs(self.tx_dc))
        require("rx_dc", abs(self.rx_dc))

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
            if isinstance(value, Channel | Oscillator):
                table[name] = value.describe()
            elif isinstance(value, IqImbalance | Amplifier | Converter):
                table[name] = {key: item for key, item in vars(value).items() if item is not None}
            elif isinstance(value, tuple):
                table[name] = list(value)
            elif name.endswith("_dc"):
                table[name] = [float(value.real), float(value.imag)]
            else:
                table[name] = float(value)
        return table
