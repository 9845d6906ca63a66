"""The oscillators of 3GPP's millimetre-wave studies, by name.

Each scales with the square of the carrier. TR 38.803 gives the pole-zero sets at 29.55, 45 and
70 GHz, and the PLLs of a UE and a base station; R1-163984 gives sets A and B.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.link.checks import require, require_positive
from testbed.link.oscillators import Oscillator, PoleZero
from testbed.text import shown, suggestion

DEFAULT_MODEL = "29.55ghz"
_MAX_CARRIER_HZ = 1e15

# The loop bandwidth in Hz, then each term's FOM in dB, power P in mW and zero fz in Hz.
_PLLS = {
    "ue": (187e3, (-215, -240, -175, -130), (10, 20, 20, 20), (math.inf, 10e3, 50.3e6, math.inf)),
    "bs": (112e3, (-240, -245, -187, -130), (10, 20, 50, 50), (math.inf, 10e3, 8e6, math.inf)),
}


@dataclass(frozen=True)
class Tr38803Pll(Oscillator):
    """The PLL of TR 38.803, 6.1.11, in a UE (`ue`) or a base station (`bs`).

    Each term of L(f) is 10^(FOM/10) carrier^2 / P (1 + (f/fz)^k) / (1 + f^k). Up to the loop
    bandwidth, the reference's (k = 2) and the loop's (1) add; beyond it, the VCO's two (2 and 3).
    """

    model: str
    carrier_hz: float

    def __post_init__(self) -> None:
        require_positive("carrier_hz", self.carrier_hz)

    def density(self, offsets_hz: Reals) -> Reals:
        bandwidth_hz, *columns = _PLLS[self.model]
        reference, loop, vco_white, vco_flicker = (
            10 ** (fom_db / 10) / power_mw * (1 + (offsets_hz / zero_hz) ** k) / (1 + offsets_hz**k)
            for k, fom_db, power_mw, zero_hz in zip((2, 1, 2, 3), *columns, strict=True)
        )
        inside = offsets_hz <= bandwidth_hz
        return self.carrier_hz**2 * np.where(inside, reference + loop, vco_white + vco_flicker)

    def describe(self) -> dict[str, Any]:
        return {"kind": "3gpp", "carrier_hz": self.carrier_hz, "model": self.model}


def _pole_zero(
    reference_hz: float,
    level_dbc_hz: float,
    zeros_hz: tuple[float, ...],
    poles_hz: tuple[float, ...],
    powers: tuple[tuple[float, ...], ...] = ((2.37, 2.7, 2.53), (3.3, 3.3, 1.0)),
) -> Callable[[float], PoleZero]:
    zeros, poles = zip(zeros_hz, powers[0], strict=True), zip(poles_hz, powers[1], strict=True)
    return partial(PoleZero, level_dbc_hz, tuple(zeros), tuple(poles), reference_hz)


_SQUARES = ((2.0, 2.0, 2.0),) * 2
_AT_29_55_GHZ = _pole_zero(29.55e9, 32.0, (3e3, 550e3, 280e6), (1.0, 1.6e6, 30e6))
MODELS: dict[str, Callable[[float], Oscillator]] = {
    DEFAULT_MODEL: _AT_29_55_GHZ,
    "45ghz": _pole_zero(45e9, 35.65, (3e3, 451e3, 458e6), (1.0, 1.54e6, 30e6)),
    "70ghz": _pole_zero(70e9, 39.49, (3e3, 396e3, 754e6), (1.0, 1.55e6, 30e6)),
    "set-a": _pole_zero(30e9, -79.4, (1.8e6, 2.2e6, 40e6), (100e3, 200e3, 8e6), _SQUARES),
    "set-b": _pole_zero(60e9, -70.0, (20e3, 6e6, 10e6), (5e3, 400e3, 600e3), _SQUARES),
    "ue": partial(Tr38803Pll, "ue"),
    "bs": partial(Tr38803Pll, "bs"),
}


def tr38803(carrier_hz: float) -> PoleZero:
    """Return the pole-zero model of 3GPP TR 38.803, scaled from 29.55 GHz to `carrier_hz`."""
    return _AT_29_55_GHZ(carrier_hz)


def oscillator_3gpp(carrier_hz: float, model: str = DEFAULT_MODEL) -> Oscillator:
    """Return one of `MODELS`, scaled to `carrier_hz`.

    >>> round(float(oscillator_3gpp(30e9, "set-a").spectrum_dbc_hz(1e3)), 1)
    -79.4
    """
    name = model.strip().lower().replace("_", "-")
    if name not in MODELS:
        raise InputError(f"there is no 3GPP model {shown(model)}; {suggestion(name, MODELS)}")
    require("carrier_hz", carrier_hz, high=_MAX_CARRIER_HZ)
    return MODELS[name](carrier_hz)
