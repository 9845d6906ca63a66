"""The link model behind the radio interface. It hands over nothing but samples."""

import math
import numbers
from dataclasses import replace
from importlib import metadata
from typing import Self

import numpy as np

from instruments.make import Make
from instruments.radio import (
    Direction,
    Identity,
    RadioError,
    Range,
    Readback,
    Tuning,
    checked_samples,
)
from testbed.arrays import Complexes, power
from testbed.errors import InputError
from testbed.link import Link, propagate

__all__ = ["GAINS_DB", "MAX_SAMPLES", "SimulatedRadio", "check_tuning"]

GAINS_DB = {"tx": Range(-120, 20), "rx": Range(-60, 60)}
MAX_SAMPLES = 2**26
_IDLE_POWER = 10**-1.4  # What the SNR refers to until something has been sent.


def check_tuning(direction: Direction, tuning: Tuning) -> None:
    """Refuse what the simulated radio does not have."""
    plain = Tuning(tuning.carrier_hz, tuning.rate_hz)
    for key, value in vars(tuning).items():
        if value != getattr(plain, key):
            raise InputError(f"the simulated radio has no {key}; leave it out")
    Range(0, 1e12).check(tuning.carrier_hz, "the simulated radio's carrier", "Hz")
    Range(1e-3, 1e12).check(tuning.rate_hz, "the simulated radio's sample rate", "S/s")


class SimulatedRadio:
    """A radio that hears itself through `link`, as an `instruments.radio.Radio`.

    With both gains at 0 dB the link is exactly as described. Transmit gain moves the signal
    against the noise and the amplifier's saturation; receive gain moves signal and noise against
    the converter. `occupancy` is the share of carriers in use, to which the link's SNR refers.

    Each capture starts at a random place in the loop, with a new channel and new noise.
    """

    def __init__(self, link: Link | None = None, seed: int = 0, occupancy: float = 1.0) -> None:
        self.identity = Identity(
            make="simulated",
            address="",
            model="link model",
            serial="none",
            firmware="none",
            libraries={"numpy": metadata.version("numpy")},
            emulated=True,
        )
        self._tunings: dict[Direction, Tuning] = {}
        self._gains_db = {"tx": GAINS_DB["tx"].low, "rx": 0.0}
        self._loop: Complexes | None = None
        self._signal_power = _IDLE_POWER
        self._closed = False
        self.restart(Link() if link is None else link, seed, occupancy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def radiating(self) -> bool:
        """Whether it is sending."""
        return self._loop is not None

    def restart(self, link: Link, seed: int, occupancy: float = 1.0) -> None:
        """Make what is received from now on depend on these, and on nothing received before."""
        if not isinstance(seed, numbers.Integral) or seed < 0:
            raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
        self._link: Link = link
        self._occupancy: float = occupancy
        self._rng: np.random.Generator = np.random.default_rng(seed)

    def tune(self, direction: Direction, tuning: Tuning) -> Readback:
        """Tune one direction. Both share one rate; a difference of carriers is an offset."""
        self._require_open()
        check_tuning(direction, tuning)
        self._tunings[direction] = tuning
        self._rate_hz = tuning.rate_hz
        if direction == "tx":
            self.silence()
        return Readback(tuning.carrier_hz, tuning.rate_hz, None, GAINS_DB[direction])

    def set_gain(self, direction: Direction, gain_db: float) -> float:
        """Set a gain."""
        self._tuning(direction)
        GAINS_DB[direction].check(gain_db, f"the simulated radio's {direction} gain", "dB")
        self._gains_db[direction] = float(gain_db)
        return float(gain_db)

    def transmit(self, samples: Complexes) -> None:
        """Send `samples` over and over, at the lowest gain."""
        self._tuning("tx")
        loop = checked_samples(samples).copy()
        self.silence()
        self._loop, powers = loop, power(loop)
        if powers.any():
            self._signal_power = float(powers.sum(dtype=np.float64) / np.count_nonzero(powers))

    def receive(self, count: int) -> Complexes:
        """Return `count` samples, shape (count,)."""
        Range(1, MAX_SAMPLES).check(count, "a simulated capture", "samples")
        carrier_hz = self._tuning("rx").carrier_hz
        link, gain_db, loop = self._link, self._gains_db["rx"], np.zeros(1, np.complex64)
        offset_hz = self._tunings["tx"].carrier_hz - carrier_hz if "tx" in self._tunings else 0
        if self._loop is None or abs(offset_hz) >= self._rate_hz:
            link = replace(link, tx_dc=0j)
        else:
            loop = self._loop * np.float32(10 ** (self._gains_db["tx"] / 20))
        link = replace(
            link,
            cfo_hz=link.cfo_hz + offset_hz,
            gain_db=link.gain_db + gain_db,
            noise_dbfs=None if link.noise_dbfs is None else link.noise_dbfs + gain_db,
        )
        return propagate(
            link,
            loop,
            self._rate_hz,
            self._rng,
            occupancy=self._occupancy,
            count=int(count),
            start=math.floor(self._rng.random() * loop.size),
            cyclic=True,
            signal_power=self._signal_power,
        ).samples

    def check_transmitter(self) -> None:
        """Do nothing: the simulated transmitter has no faults."""

    def silence(self) -> None:
        """Stop transmitting and go to the lowest gain."""
        self._loop, self._gains_db["tx"] = None, GAINS_DB["tx"].low

    def close(self) -> None:
        """Silence the radio for good."""
        self.silence()
        self._closed = True

    def _require_open(self) -> None:
        if self._closed:
            raise RadioError("the simulated radio has been closed; make another")

    def _tuning(self, direction: Direction) -> Tuning:
        self._require_open()
        if direction not in self._tunings:
            raise InputError(f'the simulated radio is not tuned; call tune("{direction}", ...)')
        return self._tunings[direction]


SIMULATED = Make(
    open=lambda address: SimulatedRadio(),
    max_samples=MAX_SAMPLES,
    check_tuning=check_tuning,
    tx_gain_db=GAINS_DB["tx"],
)
