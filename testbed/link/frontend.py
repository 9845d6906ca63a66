"""What mixers, amplifiers and converters do to each sample. Full scale is 1 on I and on Q."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, phasor, power
from testbed.errors import InputError
from testbed.link.checks import require, require_positive


@dataclass(frozen=True)
class IqImbalance:
    """A Q branch that is `gain_db` stronger than I, and `phase_deg` beyond quadrature.

    With g = 10^(gain_db / 20) exp(j phase), I + j Q becomes I + j g Q, and is then scaled to
    leave the wanted signal unchanged: y = x + image conj(x), image = (1 - g) / (1 + g).
    """

    gain_db: float = 0.0
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        require("The IQ imbalance's gain_db", self.gain_db, -20, 20)
        require("The IQ imbalance's phase_deg", self.phase_deg, -60, 60)

    @classmethod
    def from_image(cls, image: complex) -> "IqImbalance":
        """Return the imbalance that has this `image`."""
        ratio = (1 - image) / (1 + image)
        return cls(20 * math.log10(abs(ratio)), math.degrees(cmath.phase(ratio)))

    @property
    def image(self) -> complex:
        """The mirror image's amplitude, relative to the signal's."""
        ratio = cmath.rect(10 ** (self.gain_db / 20), math.radians(self.phase_deg))
        return (1 - ratio) / (1 + ratio)

    def apply(self, samples: Complexes) -> Complexes:
        """Return `samples` with their image added."""
        return samples + np.complex64(self.image) * samples.conj()


@dataclass(frozen=True)
class Amplifier:
    """Rapp's amplifier: an amplitude a becomes a / (1 + (a / saturation)^2p)^(1 / 2p).

    Give `saturation` as an amplitude, or `backoff_db`, by which its power exceeds the input's
    mean. `smoothness` is p. The phase turns by `am_pm_deg` times (output / saturation)^2.
    """

    backoff_db: float | None = None
    saturation: float | None = None
    smoothness: float = 2.0
    am_pm_deg: float = 0.0

    def __post_init__(self) -> None:
        if (self.backoff_db is None) == (self.saturation is None):
            raise InputError("Give the amplifier either backoff_db or saturation.")
        if self.backoff_db is not None:
            require("The amplifier's backoff_db", self.backoff_db, -60, 200)
        if self.saturation is not None:
            require_positive("The amplifier's saturation", self.saturation)
        require("The amplifier's smoothness", self.smoothness, 0.25, 1000)
        require("The amplifier's am_pm_deg", self.am_pm_deg, -720, 720)

    def apply(self, samples: Complexes, mean_power: float) -> Complexes:
        """Return `samples` compressed. `backoff_db` counts from `mean_power`."""
        if self.saturation is not None:
            limit = self.saturation**2
        else:
            limit = mean_power * 10 ** ((self.backoff_db or 0) / 10) or 1.0
        drive = power(samples) * np.float32(1 / limit)
        # Taking the larger term out of the bracket keeps every power from overflowing.
        larger = np.maximum(drive, 1)
        ratio = np.minimum(drive, 1) / larger
        gain = (1 + ratio**self.smoothness) ** (-0.5 / self.smoothness) / np.sqrt(larger)
        if self.am_pm_deg:
            return samples * gain * phasor(math.radians(self.am_pm_deg) * drive * gain**2)
        return samples * gain


@dataclass(frozen=True)
class Converter:
    """Clips I and Q at `full_scale` and rounds them to two's-complement codes of `bits`."""

    bits: int | None = None
    full_scale: float = 1.0

    def __post_init__(self) -> None:
        if self.bits is not None:
            require("The converter's bits", self.bits, 2, 24)
        require_positive("The converter's full_scale", self.full_scale)

    def apply(self, samples: Complexes) -> Complexes:
        """Return `samples` clipped and rounded."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.bits is None:
            return np.clip(parts, -self.full_scale, self.full_scale).view(np.complex64)
        half = 2 ** (self.bits - 1)
        codes = np.clip(np.rint(parts * np.float32(half / self.full_scale)), -half, half - 1)
        return (codes * np.float32(self.full_scale / half)).astype(np.float32).view(np.complex64)
