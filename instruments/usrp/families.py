"""What the driver must know of each family of USRP, because UHD cannot be asked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from instruments.notices import megahertz


@dataclass(frozen=True)
class Family:
    """Models that behave alike. `prefixes` start their names, and `types` are in their arguments.

    `ad936x`: one chip with automatic gain, running corrections and a free master clock, which
        calibrates its transmitter with a tone on the LO.
    `ad9371`: a chip that takes its LO source and its bandwidths only by starting afresh.
    `clocks_hz`: what `master_clock_rate` can choose where the clock is not free.
    `opening_tones_hz`: where the transmitter may calibrate itself as the radio opens.
    """

    name: str
    prefixes: tuple[str, ...] = ()
    types: tuple[str | None, ...] = ()
    ad936x: bool = False
    ad9371: bool = False
    clocks_hz: tuple[float, ...] = ()
    opening_tones_hz: tuple[float, ...] = ()
    has_tracking_switch: bool = True
    has_lo_inputs: bool = True  # If UHD offers them.
    antenna_aliases: Mapping[str, str] = field(default_factory=dict)


AD9371_CALIBRATION_HZ = 2.5e9
B2XX = Family("a B2xx", ("B2",), ("b200",), ad936x=True, opening_tones_hz=(850e6, 100e6))
N310 = Family(
    "an N300 or N310",
    ("N30", "N31"),
    ("n3xx", "mpm", None),
    ad9371=True,
    clocks_hz=(122.88e6, 125e6, 153.6e6),
    opening_tones_hz=(AD9371_CALIBRATION_HZ,),
    has_tracking_switch=False,
)
FAMILIES = (
    B2XX,
    N310,
    Family("an E3xx", ("E3",), ("e3xx", "mpm", None), ad936x=True, opening_tones_hz=(850e6, 2.4e9)),
    Family("an N32x", ("N32",), clocks_hz=(200e6, 245.76e6, 250e6)),
    Family("an X3xx", ("X3", "NI-2974"), clocks_hz=(184.32e6, 200e6)),
    Family(
        "an X410",
        ("X41",),
        ("x4xx", "mpm", None),
        clocks_hz=(245.76e6, 250e6),
        # The tone that calibrates the ADCs follows their rate.
        opening_tones_hz=tuple(5754.88e6 - rate * 13109 / 32768 for rate in (2949.12e6, 3e9)),
        has_tracking_switch=False,
        has_lo_inputs=False,
        antenna_aliases={"TX/RX": "TX/RX0", "RX2": "RX1"},
    ),
)


def family_of(model: str) -> Family:
    """Return the family of an upper-case model name, or one with nothing particular."""
    return next((item for item in FAMILIES if model.startswith(item.prefixes)), Family("a USRP"))


def families_at(arguments: Mapping[str, str]) -> list[Family]:
    """Return the families that calibrate as they open, and that these arguments could name."""
    kind = arguments.get("type", "x300" if "resource" in arguments else None)
    return [item for item in FAMILIES if kind in item.types]


def opening_notice(arguments: Mapping[str, str]) -> str | None:
    """Say what a radio with these arguments may radiate as it opens, if anything."""
    tones = [
        f"{item.name} at {' and '.join(map(megahertz, item.opening_tones_hz))}"
        for item in families_at(arguments)
    ]
    if not tones:
        return None
    return f"the USRP may send calibration tones as it opens: {', '.join(tones)}"
