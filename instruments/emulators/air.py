"""What lies between emulated radios: every receiver hears every transmitter through one link."""

import functools
import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import Generator

from instruments.emulators.noise import REFERENCE_DBFS, NoiseStream
from testbed.arrays import Complexes, phasor
from testbed.link import Channel, Filter, FreeRunning, Link, propagate
from testbed.link.ends import baseband, digitise, receiver_margin
from testbed.link.filtering import TAIL_SAMPLES, filtered, reach_of
from testbed.link.window import Window

__all__ = ["Air", "Emission", "Listener", "Scene"]

_SHORTEST_LOOP, _LONGEST_LOOP = 8192, 2**25


@dataclass(frozen=True, eq=False)
class Emission:
    """What one transmitter sends. `gain_db` is relative to its nominal gain.

    `clock_ppm` is how fast its reference runs, which moves both carrier and sample clock.
    `broken` is asked each time the emission is heard; True leaves a hole in it.
    `tx_filter` is the radio's own, which acts unless the link has one.
    """

    samples: Complexes
    rate_hz: float
    carrier_hz: float
    gain_db: float = 0.0
    clock_ppm: float = 0.0
    cyclic: bool = True
    broken: Callable[[], bool] | None = None
    tx_filter: Filter | None = None


@dataclass(frozen=True)
class Scene:
    """All that decides what a receiver hears at one moment, ahead of its own gain."""

    link: Link
    emissions: tuple[Emission, ...]
    rate_hz: float
    carrier_hz: float
    clock_ppm: float


class Air:
    """The medium that emulated radios share. `link` may be replaced at any time.

    Noise does not follow the signal: the link's `snr_db` is that of the `bench` waveform sent at
    nominal gain. A fading channel is drawn once and then stands still, as on a bench,
    unless it has Doppler.
    """

    def __init__(self, link: Link | None = None, seed: int = 0) -> None:
        self.link = Link(snr_db=40) if link is None else link
        self.lock = threading.RLock()
        self._seed = seed
        self._rng = np.random.default_rng([seed, 1])
        self._emissions: dict[Hashable, Emission] = {}

    @property
    def radiating(self) -> bool:
        """Whether any transmitter is sending."""
        return bool(self._emissions)

    def send(self, owner: Hashable, emission: Emission | None) -> None:
        """Replace what `owner` sends. What is not cyclic lasts until one receiver has heard it."""
        with self.lock:
            if emission is None:
                self._emissions.pop(owner, None)
            else:
                self._emissions[owner] = emission

    def scene(self, rate_hz: float, carrier_hz: float, clock_ppm: float = 0.0) -> Scene:
        """Return what is on the air now, for a receiver with these settings."""
        with self.lock:
            link, emissions = self.link, tuple(self._emissions.values())
            self._emissions = {key: item for key, item in self._emissions.items() if item.cyclic}
        if link.channel.moving:
            link = replace(link, channel=link.channel.rays(np.random.default_rng([self._seed, 0])))
        elif link.channel.fading:
            taps = link.channel.draw(1, np.random.default_rng([self._seed, 0]))[0]
            link = replace(
                link, channel=Channel(tuple(taps), tuple(link.channel.tap_delays_samples))
            )
        return Scene(link, emissions, rate_hz, carrier_hz, clock_ppm)

    def listener(self) -> "Listener":
        """Return a new stream of samples, which starts at a moment of its own."""
        with self.lock:
            return Listener(np.random.default_rng(self._rng.integers(2**63)))

    def listen(
        self,
        count: int,
        rate_hz: float,
        carrier_hz: float,
        gain_db: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> Complexes:
        """Return `count` unclipped samples of what is on the air now, shape (count,)."""
        heard = self.listener().hear(self.scene(rate_hz, carrier_hz, clock_ppm), count)
        return heard * np.float32(10 ** (gain_db / 20))


class Listener:
    """A receiver's stream. Each block carries on from the last in time and in phase."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._first_position = self._position = int(rng.integers(2**20))
        self._last_phase_rad: float | None = None
        self._noise: tuple[Link, float, NoiseStream] | None = None
        self._sent: WeakKeyDictionary[Emission, tuple[Filter, Complexes]] = WeakKeyDictionary()

    def skip(self, count: int) -> None:
        """Let `count` samples go by unheard."""
        self._position += count

    def hear(self, scene: Scene, count: int) -> Complexes:
        """Return the next `count` samples, shape (count,).

        The receiver's filter is given the signal and the noise on both sides of the block.
        """
        link, rate_hz = scene.link, scene.rate_hz
        window = Window(self._position, 1, count, receiver_margin(link, rate_hz), rate_hz)
        total = np.zeros(window.size, np.complex64)
        seed = int(self._rng.integers(2**63))  # One draw of the oscillators, whoever is heard.
        phase_rad = None
        for emission in scene.emissions:
            broken = emission.broken is not None and emission.broken()
            if arrival := self._arrival(emission, scene, window, seed):
                samples, phase_rad = arrival
                if broken:
                    window.trimmed(samples)[count // 2 :][: count // 8 + 1] = 0
                total += samples
        if phase_rad is not None:
            turn = 0.0 if self._last_phase_rad is None else self._last_phase_rad - phase_rad[0]
            total *= np.complex64(np.exp(1j * turn))
            self._last_phase_rad = phase_rad[1] + turn
        if link.cfo_drift_hz_per_s:
            total *= phasor(link.drift_rad((window.ticks - self._first_position) / rate_hz))
        self._position += count
        if self._noise is None or self._noise[:2] != (link, rate_hz):
            self._noise = link, rate_hz, NoiseStream(link, rate_hz, 2 * window.margin, self._rng)
        total += self._noise[2].take(count)
        return digitise(link, window.trimmed(baseband(link, total, rate_hz)))

    def _filtered(self, emission: Emission, link: Link) -> Emission:
        """Return `emission` after the transmitter's filter, which acts at the sender's rate."""
        if (response := link.tx_filter or emission.tx_filter) is None:
            return emission
        if self._sent.get(emission, (None,))[0] != response:
            silence = reach_of(response, emission.rate_hz) + TAIL_SAMPLES
            samples = filtered(
                emission.samples, response, emission.rate_hz, 0 if emission.cyclic else silence
            )
            self._sent[emission] = response, samples
        return replace(emission, samples=self._sent[emission][1])

    def _arrival(
        self, emission: Emission, scene: Scene, window: Window, seed: int
    ) -> tuple[Complexes, tuple[float, float]] | None:
        """Return one emission as received, and its phase noise at the first and last sample."""
        path = _path_of(scene.link)
        drift = (1 + emission.clock_ppm * 1e-6) / (1 + scene.clock_ppm * 1e-6)
        offset_hz = emission.carrier_hz * drift - scene.carrier_hz + path.cfo_hz
        if abs(offset_hz) >= (emission.rate_hz + scene.rate_hz) / 2:
            return None
        samples, rate_hz = _in_band(self._filtered(emission, scene.link), scene.rate_hz, offset_hz)
        step = drift * rate_hz / scene.rate_hz * (1 + path.sfo_ppm * 1e-6)
        result = propagate(
            replace(path, cfo_hz=offset_hz, sfo_ppm=round((step - 1) * 1e6, 9)),
            samples * np.float32(10 ** (emission.gain_db / 20)),
            scene.rate_hz,
            np.random.default_rng(seed),
            count=window.size,
            start=((self._position if emission.cyclic else 0) - window.margin) * step,
            cyclic=emission.cyclic,
            signal_power=10 ** (REFERENCE_DBFS / 10),
        )
        ends = [window.margin, -1 - window.margin]
        first, last = result.tx_phase_rad[ends] + result.rx_phase_rad[ends]
        return result.samples, (float(first), float(last))


@functools.cache
def load_kernels() -> None:
    """Load or compile what hearing needs, so that no client's timeout has to cover that."""
    air = Air(Link(snr_db=40, rx_oscillator=FreeRunning(100), rx_filter="pluto"))
    air.send(air, Emission(np.ones(64, np.complex64), 1e6, 1e9, clock_ppm=10))
    for rate_hz in (1e6, 2e6):
        air.listen(64, rate_hz, 1e9)


def _path_of(link: Link) -> Link:
    """Return the parts of `link` that act on each emission apart."""
    quiet = replace(link, snr_db=None, noise_dbfs=None, bursts=None, cfo_drift_hz_per_s=0)
    return replace(quiet, tx_filter=None, rx_filter=None, rx_iq=None, rx_dc=0j, converter=None)


def _in_band(emission: Emission, rate_hz: float, offset_hz: float) -> tuple[Complexes, float]:
    """Return what of an emission passes the receiver's filter, at about its rate, and that rate."""
    if abs(emission.rate_hz / rate_hz - 1) < 1e-3 and abs(offset_hz) < 0.05 * rate_hz:
        return emission.samples, emission.rate_hz
    from scipy import fft

    # A long loop heard by a far faster receiver would not fit in memory; its start stands for it.
    samples = emission.samples[: math.ceil(_LONGEST_LOOP * emission.rate_hz / rate_hz)]
    shortest = math.ceil(_SHORTEST_LOOP * max(1, emission.rate_hz / rate_hz))
    if emission.cyclic:
        samples = np.tile(samples, -(-shortest // samples.size))
    else:
        samples = np.pad(samples, (0, shortest))
    size = round(samples.size * rate_hz / emission.rate_hz)
    bins = np.rint(fft.fftfreq(samples.size) * samples.size).astype(np.int64)
    passed = np.abs(bins * emission.rate_hz / samples.size + offset_hz) < rate_hz / 2
    spectrum = np.zeros(size, np.complex64)
    spectrum[bins[passed] % size] = fft.fft(samples, norm="forward")[passed]
    return fft.ifft(spectrum, norm="forward"), emission.rate_hz * size / samples.size
