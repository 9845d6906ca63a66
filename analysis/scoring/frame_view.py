"""A scored frame, received again on demand for what counts do not keep: symbols and phases."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from analysis.scoring.captures import PreparedCapture, changed_since, frame_at
from analysis.scoring.frame_errors import best_expected, expected_symbols, without_gain
from analysis.scoring.options import Options
from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.errors import InputError
from testbed.estimators import Estimate, Observation, estimate
from testbed.estimators.table import EstimatorLike
from testbed.receiver import Reception, Symbols
from testbed.waveform import Waveform
from testbed.waveform.payload import HELD_OUT

Reloaded = tuple[Symbols, Waveform, Reals | None]
"""A frame's symbols, what was sent, and the true phase if it was simulated."""


@dataclass(frozen=True, eq=False)
class FrameView:
    """One scored frame: S data symbols of Nc samples, each with D data subcarriers.

    An `estimator` is a name, or your own function, or its label. It need not have been scored.
    `start_sample`, `cfo_hz`, `sfo_ppm` and `snr_db` are the receiver's, and NaN in a simulation.
    """

    _load: Callable[[], Reloaded] = field(repr=False)
    _options: Options = field(repr=False)
    start_sample: float = math.nan
    cfo_hz: float = math.nan
    sfo_ppm: float = math.nan
    snr_db: float = math.nan

    def constellation(self, estimator: EstimatorLike) -> Complexes:
        """Return the equalised data symbols on which bits were decided, shape (S, D).

        They are NaN where a symbol has fewer than D.
        """
        found = self.symbols.equalise(self.estimate(estimator)).symbols
        return np.where(self.symbols.layout.data_mask[: len(found)], found, np.complex64(np.nan))

    def phase_rad(self, estimator: EstimatorLike) -> Reals:
        """Return the estimated phase in each FFT window, less the frame's CFO; shape (S, Nc)."""
        return _unwrapped(self.estimate(estimator).correction.conj())

    def reference_phase_rad(self) -> Reals:
        """Return that phase as `sent` shows it, smoothed; or in a simulation, the truth.

        It is NaN where nothing is known of the data.
        """
        symbols, waveform, truth = _loaded(self)[0]
        if truth is None and waveform.payload.scored_against == HELD_OUT:
            return np.full(symbols.observation.samples.shape, np.nan)
        size, rows = symbols.layout.fft_size, symbols.layout.data_rows[: len(symbols.late)]
        ramp = np.exp(-2j * np.pi * np.outer(symbols.late, np.fft.fftfreq(size)))
        grid = waveform.grid if truth is not None else symbols.layout.filled(self.sent)
        expected = np.fft.ifft(grid[rows] * symbols.response * ramp)
        products = symbols.observation.samples * expected.conj()
        if truth is not None:  # The estimated channel has taken a constant phase.
            taken = np.angle(np.vdot(np.exp(1j * truth), products))
            return truth + taken * (symbols.observation.channel is not None)
        # Average over enough samples to leave about 0.02 rad of noise, within an eighth of a
        # symbol.
        half = np.clip(1000 / 10 ** (self.snr_db / 10), size / 64, size / 16)
        window = np.hanning(2 * int(half + 1) + 3)[1:-1]
        return _unwrapped(np.array([np.convolve(row, window, "same") for row in products]))

    def estimate(self, estimator: EstimatorLike) -> Estimate:
        """Return an estimator's whole answer."""
        if isinstance(estimator, str):  # A label leads back to its function.
            estimator = next((name for name in self._options.names if name == estimator), estimator)
        kept = _loaded(self)[1]
        if not isinstance(estimator, str) or estimator not in kept:
            found = estimate(estimator, self.observation, self._options.n)
            return kept.setdefault(estimator, found) if isinstance(estimator, str) else found
        return kept[estimator]

    @property
    def sent(self) -> Complexes:
        """What `constellation` should be, shape (S, D), and zero for what is not scored.

        Where the frame is scored against decisions, these are `smoother`'s.
        """
        return best_expected(self.symbols, self.waveform.payload).copy()

    @property
    def subcarriers(self) -> Integers:
        """The signed FFT bin of each of those symbols, shape (S, D)."""
        return self.symbols.layout.data_bins[: len(self.symbols.late)].copy()

    @property
    def channel(self) -> Complexes:
        """The channel on the used subcarriers, lowest first: (U,), or (S, U) if it changes."""
        return self.symbols.response[..., self.symbols.layout.used_bins]

    @property
    def times_s(self) -> Reals:
        """The time of each sample of `phase_rad` from the first, shape (S, Nc)."""
        starts, layout = self.observation.starts, self.symbols.layout
        return (starts[:, None] - starts[0] + np.arange(layout.fft_size)) / layout.sample_rate_hz

    @property
    def observation(self) -> Observation:
        """What the estimators are given."""
        return self.symbols.observation

    @property
    def symbols(self) -> Symbols:
        return _loaded(self)[0][0]

    @property
    def waveform(self) -> Waveform:
        return _loaded(self)[0][1]


@lru_cache(maxsize=4)
def _loaded(view: FrameView) -> tuple[Reloaded, dict[str, Estimate]]:
    """Only the last few frames are kept, so a loop over a long capture needs no more memory."""
    return view._load(), {}


def _unwrapped(phasors: Complexes) -> Reals:
    return np.unwrap(np.angle(phasors).astype(float).ravel()).reshape(phasors.shape)


def view_of(capture: PreparedCapture, frame: Reception, options: Options) -> FrameView:
    """Return a frame that was scored in `capture`, with these fitted `options`."""
    load = partial(_receive_again, capture, frame, options.correct_iq)
    return FrameView(load, options, frame.start_sample, frame.cfo_hz, frame.sfo_ppm, frame.snr_db)


def _receive_again(capture: PreparedCapture, scored: Reception, correct_iq: bool) -> Reloaded:
    frame = frame_at(capture, capture.own_sample(scored.start_sample), correct_iq)
    if abs(frame.reception.snr_db - scored.snr_db) < 0.01 and math.isclose(
        frame.reception.signal_power, scored.signal_power, rel_tol=1e-3
    ):
        return frame.symbols, capture.waveform, None
    raise changed_since(scored.start_sample)


@dataclass(frozen=True, eq=False)
class EvmProfile:
    """Mean error power over the mean power sent, in dB, by data subcarrier and by data symbol."""

    subcarriers: Integers
    by_subcarrier_db: Reals
    by_symbol_db: Reals


def evm_profiles(
    frames: Iterable[FrameView], estimators: Sequence[EstimatorLike]
) -> list[EvmProfile]:
    """Return each estimator's EVM over `frames`, taken as in scoring."""
    errors = counts = None
    level = 0.0
    for frame in frames:
        layout, bins = frame.symbols.layout, frame.symbols.layout.data_bins
        if errors is None or counts is None:
            errors, counts = np.zeros((len(estimators), *bins.shape)), np.zeros(bins.shape)
        for total, estimator in zip(errors, estimators, strict=True):
            found = frame.estimate(estimator)
            restored = without_gain(frame.symbols.equalise(found).symbols, found, layout)
            sent = expected_symbols(restored, layout, frame.waveform.payload)
            total[: len(sent)] += power(restored - sent) * (sent != 0)
        counts[: len(sent)] += sent != 0
        level += energy(sent)
    if errors is None or counts is None:
        raise InputError("no frame was scored, so there is no EVM.")
    subcarriers, places = np.unique(bins.ravel(), return_inverse=True)
    expected = counts * (level / counts.sum())
    weights = np.bincount(places, expected.ravel())
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            EvmProfile(
                subcarriers[weights > 0],
                10 * np.log10(np.bincount(places, total.ravel()) / weights)[weights > 0],
                10 * np.log10(total.sum(axis=1) / expected.sum(axis=1)),
            )
            for total in errors
        ]
