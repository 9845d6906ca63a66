"""What is measured on the frames of one point. Every array has a row a frame."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from analysis.paper.fades import Drawn, draw_fades, with_neighbours
from analysis.paper.plan import IDEAL, NO_NOISE, N, PaperPoint, Settings
from analysis.scoring.frame_errors import wrongly_decoded
from analysis.scoring.simulation import Trial, trials
from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.estimators import bayesian_bound, estimate
from testbed.link import FreeRunning, Link, channel_named
from testbed.receiver import Equalised
from testbed.waveform import Payload, Waveform, load_waveform

Arrays = dict[str, Reals]

OMEGA_EDGES_RAD = np.linspace(-0.5, 0.5, 201)
# Of the channels drawn as deep fades. A symbol's weight is a product of three, so it takes fewer.
_FADED_SYMBOLS, _FADED_FRAMES = 0.25, 0.7


@dataclass(frozen=True)
class Batch:
    """Some frames of one point: a task that can run anywhere."""

    settings: Settings
    point: PaperPoint
    frames: range


def measure(batch: Batch) -> Arrays:
    """Simulate the frames. Each row depends on the settings, the point and its number only."""
    rows = list(_KINDS[batch.point.kind](batch))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@lru_cache(maxsize=4)
def waveform_of(modulation: str) -> Waveform:
    """Return the paper's waveform."""
    return load_waveform("paper").with_settings(modulation=modulation)


def link_of(point: PaperPoint) -> Link:
    """Return the paper's link: its fading channel, and phase noise at the receiver."""
    link = Link(
        channel=channel_named("paper"), snr_db=None if point.snr_db == NO_NOISE else point.snr_db
    )
    if not point.linewidth_hz:
        return link
    return replace(link, rx_oscillator=FreeRunning(point.linewidth_hz))


def plain_trials(batch: Batch) -> Iterator[Trial]:
    """Yield the frames with a known channel that fades as it really does."""
    waveform = waveform_of(batch.point.modulation)
    return trials(waveform, link_of(batch.point), batch.settings.seed, batch.frames, True)


def gamma_error(error: Complexes) -> Reals:
    """Return |gamma_hat - gamma|^2 (S,) from c - exp(-j theta) (S, Nc).

    gamma is delta's projection on the piecewise-constant basis: in time, the N blocks' means.
    """
    return power(error.reshape(len(error), N, -1).mean(axis=2)).mean(axis=1)


def decoding_errors(equalised: Equalised, payload: Payload, depth: int | None) -> Integers:
    """Return each symbol's bit errors after decoding, shape (S,)."""
    return np.count_nonzero(wrongly_decoded(equalised, payload, depth), axis=1)


def _errors(batch: Batch) -> Iterator[Arrays]:
    """Yield weighted counts: `errors` (names,) among `bits`, and the weight of a `lost` frame."""
    point, settings = batch.point, batch.settings
    # The full receiver misses a little of the CFO, even with a perfect oscillator.
    ideal = "none" if point.known_channel else "cpe"
    names = [ideal if name == IDEAL else name for name in point.names]
    for number in batch.frames:
        trial, weights = _faded_trial(point, settings.seed, number)
        errors, bits = np.zeros(len(names)), 0.0
        if trial is not None:
            assert trial.sent.payload.info_bits is not None
            bits = weights.sum() * trial.sent.payload.info_bits.shape[1]
            for column, (name, _, n) in enumerate(one.partition(", N = ") for one in names):
                found = estimate(name, trial.symbols.observation, int(n or N))
                equalised = trial.symbols.equalise(found)
                missed = decoding_errors(equalised, trial.sent.payload, settings.traceback_depth)
                errors[column] = np.sum(weights * missed)
        weight = weights.mean()
        lost = weight * (trial is None)
        yield {"errors": errors, "bits": np.array(bits), "weight": weight, "lost": lost}


def _faded_trial(point: PaperPoint, seed: int, number: int) -> tuple[Trial | None, Reals]:
    """Return a frame with more than its share of deep fades, and its symbols' weights (S,)."""
    waveform, link = waveform_of(point.modulation), link_of(point)
    layout, channel = waveform.format, link.channel
    # This brings the channel's energy to about where the code gives way. It affects only the
    # intervals' width.
    depth = 0.0
    if link.snr_db is not None:
        depth = 10 ** (link.snr_db / 10) * 8 / len(waveform.payload.constellation.points)
    rng = np.random.default_rng([seed, number, 1])
    if point.known_channel:
        taps, weights = draw_fades(channel, layout.symbol_count, depth, _FADED_SYMBOLS, rng)
        weights = with_neighbours(weights[layout.data_rows])
    else:
        taps, weights = draw_fades(channel, 1, depth, _FADED_FRAMES, rng)
        weights = weights.repeat(len(layout.data_rows))
    link = replace(link, channel=Drawn(channel.gains, fading=True, taps=taps))
    found = trials(waveform, link, seed, range(number, number + 1), point.known_channel)
    return next(found, None), weights


def _phase(batch: Batch) -> Iterator[Arrays]:
    """Yield each symbol's `delta` error (names, S), and the means `gamma` and `certified`."""
    for trial in plain_trials(batch):
        truth = phasor(-trial.phase_rad)
        found = {name: estimate(name, trial.symbols.observation, N) for name in batch.point.names}
        errors = [result.correction - truth for result in found.values()]
        certified = found["gls"].certified
        assert certified is not None
        yield {
            "delta": np.array([power(error).mean(axis=1) for error in errors]),
            "gamma": np.array([gamma_error(error).mean(dtype=float) for error in errors]),
            "certified": certified.mean(),
        }


def _omega(batch: Batch) -> Iterator[Arrays]:
    """Yield the `share` (names, bins) of all samples whose phase error lies in each bin."""
    for trial in plain_trials(batch):
        undone = phasor(trial.phase_rad)
        omegas = [
            np.angle(estimate(name, trial.symbols.observation, N).correction * undone)
            for name in batch.point.names
        ]
        counts = [np.histogram(omega, OMEGA_EDGES_RAD)[0] for omega in omegas]
        yield {"share": np.array(counts) / undone.size}


def _bound(batch: Batch) -> Iterator[Arrays]:
    """Yield each symbol's Bayesian bound on the error of `delta`, shape (1, S)."""
    point, waveform = batch.point, waveform_of(batch.point.modulation)
    layout = waveform.format
    noise = layout.fft_size * waveform.data_power / layout.occupancy / 10 ** (point.snr_db / 10)
    step_rad2 = 2 * math.pi * point.linewidth_hz / layout.sample_rate_hz
    for trial in plain_trials(batch):
        yield {"delta": bayesian_bound(trial.symbols.observation, noise, step_rad2)[None]}


_KINDS: dict[str, Callable[[Batch], Iterator[Arrays]]] = {
    "errors": _errors,
    "rivals": _errors,
    "phase": _phase,
    "omega": _omega,
    "bound": _bound,
}
