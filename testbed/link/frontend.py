"""What mixers, amplifiers and converters do to each sample. Full scale is 1 on I and on Q."""

import cmath
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from testbed.arrays import Complexes, Reals, phasor, power
from testbed.errors import InputError
from testbed.link.checks import require, require_positive
from testbed.link.filtering import TAIL_SAMPLES, filtered

_MOST_SKEW_SAMPLES = 64


@dataclass(frozen=True)
class IqImbalance:
    """A Q branch that is `gain_db` stronger than I, and `phase_deg` beyond quadrature.

    With g = 10^(gain_db / 20) exp(j phase), I + j Q becomes I + j g Q, and is then scaled to
    leave the wanted signal unchanged: y = x + image conj(x), image = (1 - g) / (1 + g).

    Before that, Q lags I by `skew_s`: they become I(t + skew / 2) and Q(t - skew / 2). With
    a = pi f skew, Y(f) = (cos a + j image sin a) X(f) + (image cos a + j sin a) conj(X(-f)).
    """

    gain_db: float = 0.0
    phase_deg: float = 0.0
    skew_s: float = 0.0

    def __post_init__(self) -> None:
        require("The IQ imbalance's gain_db", self.gain_db, -20, 20)
        require("The IQ imbalance's phase_deg", self.phase_deg, -60, 60)
        require("The IQ imbalance's skew_s", self.skew_s)

    @classmethod
    def from_image(cls, image: complex) -> "IqImbalance":
        """Return the imbalance that has this `image`."""
        ratio = (1 - image) / (1 + image)
        return cls(20 * math.log10(abs(ratio)), math.degrees(cmath.phase(ratio)))

    @property
    def image(self) -> complex:
        """The mirror image's amplitude, relative to the signal's, at zero frequency."""
        ratio = cmath.rect(10 ** (self.gain_db / 20), math.radians(self.phase_deg))
        return (1 - ratio) / (1 + ratio)

    def wanted_response(self, frequencies_hz: Reals) -> Complexes:
        """Return the gain from X(f) to Y(f), which is 1 without skew."""
        angles = np.pi * frequencies_hz * self.skew_s
        return np.cos(angles) + 1j * self.image * np.sin(angles)

    def reach_samples(self, rate_hz: float) -> int:
        """Return the skew in samples, rounded up."""
        skew = abs(self.skew_s) * rate_hz
        require("The IQ imbalance's skew_s, in samples,", skew, high=_MOST_SKEW_SAMPLES)
        return math.ceil(skew)

    def apply(
        self, samples: Complexes, rate_hz: float | None = None, cyclic: bool = False
    ) -> Complexes:
        """Return `samples` with their image added.

        Skew needs `rate_hz`, and one row that loops if `cyclic` and otherwise lies in silence.
        """
        if self.skew_s:
            if rate_hz is None or samples.ndim != 1:
                raise InputError(
                    "An IQ imbalance with skew_s needs rate_hz, and one row of samples."
                )
            silence = self.reach_samples(rate_hz) + TAIL_SAMPLES
            advance = partial(_advanced, rate_hz=rate_hz, silence=0 if cyclic else silence)
            half_s = self.skew_s / 2
            samples = advance(samples.real, half_s) + 1j * advance(samples.imag, -half_s)
        return samples + np.complex64(self.image) * samples.conj()


def _advanced(branch: Reals, time_s: float, rate_hz: float, silence: int) -> Reals:
    """Return a real signal at t + `time_s`."""
    return filtered(branch + 0j, lambda f: phasor(2 * np.pi * f * time_s), rate_hz, silence).real


@dataclass(frozen=True)
class Amplifier:
    """Rapp's amplifier: an amplitude a becomes a / (1 + (a / saturation)^2p)^(1 / 2p).

    Give `saturation` as an amplitude, or `backoff_db`, by which its power exceeds the input's
    mean. `smoothness` is p. The phase turns by `am_pm_deg` times (output / saturation)^2.

    With `memory`, gain and phase are those for the power (1 - memory) |x|^2 + memory e, where
    e[n] = b e[n - 1] + (1 - b) |x[n]|^2 and b = exp(-1 / (memory_s rate)).
    """

    backoff_db: float | None = None
    saturation: float | None = None
    smoothness: float = 2.0
    am_pm_deg: float = 0.0
    memory: float = 0.0
    memory_s: float = 0.0

    def __post_init__(self) -> None:
        if (self.backoff_db is None) == (self.saturation is None):
            raise InputError("Give the amplifier either backoff_db or saturation.")
        if self.backoff_db is not None:
            require("The amplifier's backoff_db", self.backoff_db, -60, 200)
        if self.saturation is not None:
            require_positive("The amplifier's saturation", self.saturation)
        require("The amplifier's smoothness", self.smoothness, 0.25, 1000)
        require("The amplifier's am_pm_deg", self.am_pm_deg, -720, 720)
        require("The amplifier's memory", self.memory, 0, 1)
        require("The amplifier's memory_s", self.memory_s, 0)
        if self.memory and not self.memory_s:
            raise InputError("The amplifier's memory needs a time constant; give memory_s.")

    def apply(
        self,
        samples: Complexes,
        mean_power: float,
        rate_hz: float | None = None,
        cyclic: bool = False,
    ) -> Complexes:
        """Return `samples` compressed. `backoff_db` counts from `mean_power`.

        Memory needs `rate_hz`, and one row that loops if `cyclic` and otherwise follows silence.
        """
        if self.saturation is not None:
            limit = self.saturation**2
        else:
            limit = mean_power * 10 ** ((self.backoff_db or 0) / 10) or 1.0
        drive = power(samples) * np.float32(1 / limit)
        if self.memory and samples.size:
            if rate_hz is None or samples.ndim != 1:
                raise InputError("An amplifier with memory needs rate_hz, and one row of samples.")
            slow = _low_passed(drive, self.memory_s * rate_hz, cyclic)
            drive += self.memory * (slow - drive)
        # Taking the larger term out of the bracket keeps every power from overflowing.
        larger = np.maximum(drive, 1)
        ratio = np.minimum(drive, 1) / larger
        gain = (1 + ratio**self.smoothness) ** (-0.5 / self.smoothness) / np.sqrt(larger)
        if self.am_pm_deg:
            return samples * gain * phasor(math.radians(self.am_pm_deg) * drive * gain**2)
        return samples * gain


def _low_passed(values: Reals, time_constant_samples: float, cyclic: bool) -> Reals:
    """Return `values` through one pole: from rest, or in the steady state of their loop."""
    from scipy import signal

    decay = 1 / time_constant_samples
    result = signal.lfilter([-math.expm1(-decay)], [1, -math.exp(-decay)], values)
    if cyclic:
        state = result[-1] / -math.expm1(-decay * values.size)
        result += state * np.exp(-decay * np.arange(1, values.size + 1))
    return np.asarray(result)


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
