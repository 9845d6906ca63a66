"""Pooling what the frames say into one model of the link."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import fft

from analysis.oscillator.sidebands import Sidebands, pooled, without_repeats
from analysis.scoring.captures import frame_at
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from analysis.twin.amplifier import fit_amplifier
from analysis.twin.distortion import Distortion, repeating
from analysis.twin.frame_fit import FrameFit, fit_frame, unit_frame
from analysis.twin.frame_selection import ScoredFrame
from analysis.twin.pilot_fit import fit_pilots, without_leakage
from analysis.twin.sent_frame import as_decided
from analysis.twin.solver import FRONT_END
from testbed.arrays import Complexes, Flags, Reals, energy, power
from testbed.link import Amplifier
from testbed.waveform import FrameFormat
from testbed.waveform.payload import HELD_OUT, PAYLOAD

_SIGNIFICANT = 12  # Noise alone explains this much with a probability of exp(-12).
_LOUD = 1.3  # A frame with this much more noise than the quiet ones holds something else too.
_SURVEY_SHARE = 8
_LEAST_COHERENCE = 0.2  # Dividing by less would magnify only the floor.


@dataclass(frozen=True, eq=False)
class LinkFit:
    """The fitted frames, and what they have in common."""

    frames: Mapping[ScoredFrame, FrameFit]
    amplifier: Amplifier | None
    sidebands: Sidebands
    tx_share: float | None  # Of the phase noise; None where that cannot be known.
    scattered: float  # Transmitter's phase noise that passes for additive noise, per unit signal.
    bursts_are_noise: bool = False
    early_share: float = 0.0  # Of the phase noise, that precedes the taps: at either end.
    distortions: Mapping[int, Distortion] = field(default_factory=dict)  # By capture.
    bursts_are_scatter: bool = False

    def noise_of(self, fit: FrameFit) -> float:
        """Return a frame's additive noise."""
        return max(fit.noise_power - self.scattered * fit.signal_power, 0.05 * fit.noise_power)

    def more(
        self, frames: Sequence[ScoredFrame], executor: Executor, progress: Progress
    ) -> dict[ScoredFrame, FrameFit]:
        """Fit further frames, given the amplifier and the distortion."""
        known = {
            capture: found.memory + found.unexplained for capture, found in self.distortions.items()
        }
        fits = fit_frames(frames, self.amplifier, executor, progress, distortions=known)
        if self.bursts_are_scatter:
            return {frame: _bursts_as_noise(frame, fit) for frame, fit in fits.items()}
        return fits

    def peers(self, capture: int) -> list[FrameFit]:
        """Return the fitted frames of a capture, or all if it has none."""
        own = [fit for frame, fit in self.frames.items() if frame.capture == capture]
        return own or list(self.frames.values())

    def noise_beside(self, capture: int, one: FrameFit) -> float:
        """Return the noise to expect with the signal of `one` frame in this capture.

        It is constant, unless the frames show that it follows the signal, as under gain control.
        """
        fits = self.peers(capture)
        noises = np.array([self.noise_of(fit) for fit in fits])
        ratios = noises / [fit.signal_power for fit in fits]
        controlled = one.motion is not None and one.motion.rx_gain is not None
        if controlled or np.std(np.log(ratios)) < 0.5 * np.std(np.log(noises)):
            noises = ratios * one.signal_power
        loud = loud_frames(noises, fits[0].sample_count) & (not self.bursts_are_noise)
        return float(noises[~loud].mean())


def fit_link(
    frames: Sequence[ScoredFrame], executor: Executor = SERIAL, progress: Progress = no_progress
) -> LinkFit:
    """Fit the link model to `frames`. The amplifier comes first, from a few of them."""
    waveform = frames[0].source.waveform
    if waveform.payload.scored_against == HELD_OUT:  # Pilots alone show none.
        fits = fit_frames(frames, None, executor, progress)
        seen = without_leakage(pooled([fit.sidebands for fit in fits.values()]))
        return LinkFit(fits, None, seen, None, 0.0, bursts_are_noise=True)
    few = frames[_SURVEY_SHARE // 2 :: _SURVEY_SHARE] or frames[-1:]
    if waveform.format.frame_length < 2**14:
        few = frames[:: max(len(frames) // 16, 1)]
    survey = fit_frames(few, None, executor, survey=True).values()
    am_am_am_pm, count = (
        reduce(add, (fit.am_am_am_pm for fit in survey)),
        sum(f.sample_count for f in survey),
    )
    amplifier = fit_amplifier(
        am_am_am_pm.matrix, am_am_am_pm.vector, unit_frame(waveform)[0], count
    )
    fits = fit_frames(frames, amplifier, executor, progress)
    distortions = {}
    if waveform.payload.scored_against == PAYLOAD and waveform.payload.scored is None:
        for capture in dict.fromkeys(frame.capture for frame in frames):
            own = [frame for frame in frames if frame.capture == capture]
            sent = unit_frame(own[0].source.waveform)[0]
            if found := repeating([fits[frame] for frame in own], sent):
                distortions[capture] = found
                fits |= _without_distortion(own, amplifier, found, executor)
    return replace(_with_ends(fits, amplifier, waveform.format), distortions=distortions)


def _without_distortion(
    frames: Sequence[ScoredFrame],
    amplifier: Amplifier | None,
    found: Distortion,
    executor: Executor,
) -> dict[ScoredFrame, FrameFit]:
    """Fit again with the frames' mean residual as part of what was sent, which took some noise."""
    fits = fit_frames(frames, amplifier, executor, distortions={frames[0].capture: found.mean})
    layout, each = frames[0].source.waveform.format, list(fits.values())
    steps = np.array([np.sum(fit.response[1:] * fit.response[:-1].conj()) for fit in each])
    delays_s = -np.angle(steps * steps[0].conj()) / (2 * np.pi) * layout.fft_size
    sidebands = without_repeats([fit.sidebands for fit in each], delays_s / layout.sample_rate_hz)
    more = found.frames / (found.frames - 1)
    return {
        frame: replace(
            fit,
            noise_power=more * fit.noise_power,
            noise_shape=more * fit.noise_shape,
            sidebands=own,
        )
        for (frame, fit), own in zip(fits.items(), sidebands, strict=True)
    }


def fit_frames(
    frames: Sequence[ScoredFrame],
    amplifier: Amplifier | None,
    executor: Executor,
    progress: Progress = no_progress,
    survey: bool = False,
    distortions: Mapping[int, Complexes] | None = None,
) -> dict[ScoredFrame, FrameFit]:
    """Fit each frame, as a task of its own. `distortions` are those of some captures."""
    fits, jobs = {}, [(frame, (distortions or {}).get(frame.capture)) for frame in frames]
    results = executor.map(partial(_fit_one, amplifier, survey), jobs)
    for frame, fit in zip(frames, results, strict=True):
        fits[frame] = fit
        progress(len(fits), len(frames))
    return fits


def _fit_one(
    amplifier: Amplifier | None, survey: bool, job: tuple[ScoredFrame, Complexes | None]
) -> FrameFit:
    frame, distortion = job
    waveform, payload = frame.source.waveform, frame.source.waveform.payload
    if payload.scored_against != PAYLOAD or payload.scored is not None:
        received = frame_at(frame.source, frame.place.start_sample)
        if payload.scored_against == HELD_OUT:
            return fit_pilots(received, waveform)
        waveform = as_decided(waveform, received.symbols)
    return fit_frame(frame.source.recording, waveform, frame.place, amplifier, survey, distortion)


def loud_frames(noises: Reals, sample_count: int) -> Flags:
    """Mark the frames whose noise stands clearly above that of the quieter ones."""
    return noises > (_LOUD + 6 * math.sqrt(2 / sample_count)) * np.quantile(noises, 0.3)


def front_end_terms(fits: Sequence[FrameFit]) -> dict[str, complex]:
    """Return the DC and image terms that the frames show, taking the strongest first.

    Where both ends' terms would explain the same thing, it goes to the receiver.
    """
    evidence = reduce(add, (fit.front_end for fit in fits))
    matrix, vector = evidence.matrix.copy(), evidence.vector.copy()
    chosen: list[int] = []
    for _ in FRONT_END:
        left = matrix.diagonal().real
        distinct = left > 1e-4 * evidence.matrix.diagonal().real
        gains = np.where(distinct, power(vector) / np.maximum(left, 1e-300), 0)
        if gains.max() < _SIGNIFICANT:
            break
        best = int(np.argmax(gains > gains.max() - 3 - 1e-4 * gains.max()))
        chosen.append(best)
        vector = vector - matrix[:, best] * vector[best] / left[best]
        matrix = matrix - np.outer(matrix[:, best], matrix[best]) / left[best]
    if not chosen:
        return {}
    values = np.linalg.solve(evidence.matrix[np.ix_(chosen, chosen)], evidence.vector[chosen])
    return {FRONT_END[place]: complex(value) for place, value in zip(chosen, values, strict=True)}


def _with_ends(
    fits: Mapping[ScoredFrame, FrameFit], amplifier: Amplifier | None, layout: FrameFormat
) -> LinkFit:
    """Tell the transmitter's phase noise from the receiver's, and undo what echoes did to it.

    Of the transmitter's noise at an offset f, only the share given by the channel's coherence
    across f arrives as phase. The rest looks like additive noise.
    """
    each = list(fits.values())
    seen = pooled([fit.sidebands for fit in each])
    subcarriers = seen.offsets_hz * layout.fft_size / layout.sample_rate_hz
    effects = np.mean([_echo_effects(fit, layout) for fit in each], axis=0)
    # Both depart from their values at 0 as the square of the offset.
    squares = np.arange(effects.shape[1]) ** 2
    coherence, additive = (np.interp(subcarriers**2, squares, row) for row in effects)
    coherence = np.clip(coherence, _LEAST_COHERENCE, 2)

    def scattered(share: float) -> float:
        levels = (seen.phase - seen.floor) / (1 - share + share * coherence)
        return max(2 * seen.bin_hz * share * float(levels @ additive), 0) / layout.occupancy

    evidence = reduce(add, (fit.tx_share for fit in each))
    matrix, vector = 2 * evidence.matrix.real, 2 * evidence.vector.real
    noise = sum(fit.noise_power for fit in each) / sum(fit.signal_power for fit in each)
    share = _share(vector[0], matrix[0, 0])
    if share is None or scattered(1) < 0.01 * noise:
        return LinkFit(fits, amplifier, seen, None, 0.0)
    gain = 1 - share + share * coherence
    whole = replace(seen, phase=seen.phase / gain, floor=seen.floor / gain)
    # Phase noise that follows every tap is the receiver's. The rest is the transmitter's only as
    # far as no filter in the receiver could make it look so.
    as_filter = np.linalg.lstsq(matrix[1:, 1:], matrix[1:, 0], 1e-7)[0]
    left = matrix[0, 0] - as_filter @ matrix[1:, 0]
    known = _share(vector[0] - as_filter @ vector[1:], left * (left > 0.1 * matrix[0, 0]))
    found = LinkFit(fits, amplifier, whole, share and known, scattered(share), early_share=share)
    # What the echoes scatter swells and fades with the phase's step between them, like bursts.
    if np.mean([fit.leftovers.burst_power for fit in each]) >= scattered(share) * layout.occupancy:
        return found
    fits = {frame: _bursts_as_noise(frame, fit) for frame, fit in fits.items()}
    return replace(found, frames=fits, bursts_are_scatter=True)


def _bursts_as_noise(frame: ScoredFrame, fit: FrameFit) -> FrameFit:
    occupancy = frame.source.waveform.format.occupancy
    more = 1 + fit.leftovers.burst_power * fit.signal_power / occupancy / fit.noise_power
    return replace(
        fit,
        noise_power=more * fit.noise_power,
        noise_shape=more * fit.noise_shape,
        leftovers=replace(fit.leftovers, burst_count=0, burst_share=0.0, burst_power=0.0),
    )


def _share(pull: float, information: float) -> float | None:
    """Return a fitted share, taken as none or all where it is near that; None if it is vague."""
    if information < 25:
        return None
    share, doubt = float(pull / information), min(0.1 + 2 / math.sqrt(information), 0.5)
    return 0.0 if share < doubt else 1.0 if share > 1 - doubt else share


def _echo_effects(fit: FrameFit, layout: FrameFormat) -> Reals:
    """Return what the transmitter's phase noise m subcarriers out becomes, shape (2, fft_size / 2).

    Row 0 is the share that is measured as phase noise, and row 1 the share measured as additive
    noise on the used subcarriers. With g(m) the sum over used k of H(k + m) conj H(k), normalised,
    the first is Re g(m) g(-m).
    """
    taps = fit.channel.draw(1, np.random.default_rng(0))[0]  # Fixed taps take nothing from it.
    whole = fit.channel.response(taps / np.abs(taps).max(), fft.fftfreq(layout.fft_size))
    used = np.zeros(layout.fft_size)
    used[layout.used_bins] = 1
    inside = whole * used

    def correlation(first: Complexes | Reals, second: Complexes | Reals) -> Complexes:
        return fft.ifft(fft.fft(first) * fft.fft(second).conj()) / energy(inside)

    mirror = -np.arange(layout.fft_size)
    gains = correlation(whole, inside)
    additive = (correlation(power(inside), used) - correlation(inside, inside) * gains[mirror]).real
    effects = np.stack([(gains * gains[mirror]).real, (additive + additive[mirror]) / 2])
    return effects[:, : layout.fft_size // 2]
