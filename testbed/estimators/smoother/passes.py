"""The smoother: Gauss-Newton passes over each run of symbols.

The first pass learns the noise and the oscillator, and fits each symbol by itself. What it leaves
shows which measurements to trust, and gives a better channel. Later passes learn again, add the
empty carriers and the prefix, and join the symbols.
"""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.estimators.common_phase import none
from testbed.estimators.observation import ChannelEstimate, Estimate, Observation
from testbed.estimators.smoother import carriers, chain, known, learning, trust
from testbed.estimators.smoother.channel import carrier_sums, refine
from testbed.estimators.smoother.known import Known
from testbed.estimators.smoother.learning import Belief
from testbed.estimators.smoother.modes import Layout, cosines
from testbed.estimators.smoother.runs import layout_of, runs, slots_of
from testbed.estimators.smoother.shapes import shapes
from testbed.estimators.smoother.sweep import sweep

_MOST_PASSES = 4
_PREFIX_GROUPS = 2
REACH = 6
FIRST = 2


@dataclass(frozen=True)
class Run:
    """Data symbols, then any training symbols: the order of every array's rows."""

    layout: Layout
    kinds: list[Known]
    slots: Integers
    prefix: Complexes | None
    empty_bins: Integers
    channel: ChannelEstimate | None

    @property
    def rows(self) -> list[slice]:
        count = len(self.kinds[0].samples)
        return [slice(count), slice(count, None)][: len(self.kinds)]


def smoother(observation: Observation, n: int) -> Estimate:
    """Return the posterior mean of the phase, and a refined channel. N is not used."""
    if not observation.pilots.any():
        return none(observation, n)
    count, size = observation.samples.shape
    # One less than a power of two, so that the modes and the data fill whole vectors.
    modes = 15 if observation.pilot_count < 12 else 31 if observation.pilot_count < 96 else 63
    layout = layout_of(observation, modes, _PREFIX_GROUPS)
    level = known.level_of(observation)
    data, training = known.pilots_of(observation, level), known.training_of(observation, level)
    empty = np.zeros(0, int) if observation.empty_bins is None else observation.empty_bins
    empty = trust.useful_empty_bins(empty, size, min(REACH, size))
    channel = None if observation.sent_pilots is None else observation.channel

    starts = data.starts if training is None else np.append(data.starts, training.starts)
    order = np.argsort(starts, kind="stable")
    slots = np.empty(len(order), np.int64)
    slots[order] = slots_of(starts[order], layout.period)
    phase_rad = np.empty((count, size), np.float32)
    responses = []
    for whole, own in runs(slots[order]):
        rows = np.sort(order[whole])
        of_data, of_training = rows[rows < count], rows[rows >= count] - count
        if len(of_data) == 0:
            continue
        span = slice(of_data[0], of_data[-1] + 1)
        kinds = [data.rows(span)]
        if training is not None and len(of_training):
            kinds.append(training.rows(of_training))
        prefix = None if not layout.groups else known.scaled(observation.prefix[span, -layout.prefix :], level)
        run = Run(layout, kinds, slots[rows] - slots[rows].min(), prefix, empty, channel)
        found, response = _smooth(run)
        responses.append(response)
        mine = order[own][order[own] < count]
        phase_rad[mine] = _phases(found[mine - span.start], size)
    return Estimate(phasor(phase_rad), channel=None if channel is None else np.mean(responses, axis=0))


def _phases(modes: Reals, size: int) -> Reals:
    wrapped = -modes.astype(np.float32)
    wrapped[:, 0] = -modes[:, 0] % (2 * np.pi)
    return wrapped @ cosines(modes.shape[1], size).astype(np.float32)


def _common_phases(sums: Complexes, slots: Integers) -> Reals:
    order = np.argsort(slots)
    ordered, times = sums[order].astype(np.complex128), slots[order]
    drift = np.angle(np.vdot(ordered[:-1], ordered[1:])) * times
    ordered *= np.exp(-1j * drift)
    guide = np.convolve(ordered, [1, 2, 1])[1:-1]
    steps = np.angle(np.append(guide[0], guide[1:] * guide[:-1].conj()))
    track = np.cumsum(steps)
    phases = np.empty(len(sums))
    phases[order] = drift + track + np.angle(ordered * np.exp(-1j * track))
    return phases


def _smooth(run: Run):
    layout, kinds, rows = run.layout, run.kinds, run.rows
    data = rows[0]
    pilot_count = kinds[0].bins.shape[1]
    samples = np.concatenate([k.samples for k in kinds])
    fine = carriers.fine_spectra(samples)
    before = power(fine[data, 2 * run.empty_bins]).mean(axis=0)
    sums = [np.sum(carriers.at_bins(fine[r], k.bins) * k.expected.conj(), axis=1) for k, r in zip(kinds, rows)]
    common = _common_phases(np.concatenate(sums), run.slots)
    fine *= phasor(-common)[:, None]
    modes = np.zeros((len(samples), layout.modes))
    weights = [np.ones(k.bins.shape) for k in kinds]
    def grams_of():
        return np.concatenate([carriers.gram(fine[r], k.bins, k.expected, w, modes[r]) for k, r, w in zip(kinds, rows, weights)])
    grams = grams_of()
    belief = learning.first_belief(layout, grams[data], common[data], pilot_count)
    for _ in range(FIRST):
        belief = learning.improve(layout, grams[data], common[data], run.slots[data], pilot_count, belief)
    swept, deviations = learning.fit_apart(layout, grams, belief)
    modes = swept[:, :-1, -1] * deviations
    response = None
    for number in range(1, _MOST_PASSES):
        modes[:, 0] += common
        common = modes[:, 0].copy()
        fine = carriers.fine_spectra(samples * phasor(_phases(modes, layout.fft_size)))
        modes[:, 0] = 0
        errors = [carriers.at_bins(fine[r], k.bins) - k.expected for k, r in zip(kinds, rows)]
        weights = [trust.pilot_weights(power(errors[0]), kinds[0].bins)]
        if len(kinds) > 1:
            w = trust.excess_weights(power(errors[1]).mean(axis=1), 100, 2 * belief.noise)
            weights.append(np.broadcast_to(w[:, None], errors[1].shape))
        if run.channel is not None and number == 1:
            sums = sum(carrier_sums(k.bins, k.sent, e, w / (2 * belief.noise), layout.fft_size) for k, e, w in zip(kinds, errors, weights))
            old = run.channel.response
            response = refine(run.channel, sums).response
            change = np.zeros(layout.fft_size, complex)
            change[run.channel.bins] = response - old
            kinds = [replace(k, expected=k.expected + k.sent * change[k.bins]) for k in kinds]
        grams = grams_of()
        belief = learning.improve(layout, grams[data], common[data], run.slots[data], pilot_count, belief)
        after = power(fine[data, 2 * run.empty_bins]).mean(axis=0)
        w = trust.empty_weights(before, after, 2 * belief.noise)
        if w.any():
            shape = (len(kinds[0].samples), np.count_nonzero(w))
            grams[data] += carriers.gram(fine[data], np.broadcast_to(run.empty_bins[w > 0], shape), np.zeros(shape), np.broadcast_to(w[w > 0], shape), modes[data])
        gained = np.zeros((2, len(samples), layout.groups))
        if run.prefix is not None:
            gained[:, data] = trust.prefix_evidence(run.prefix, samples[data, -layout.prefix :], layout.group_edges, 2 * belief.noise / layout.fft_size)
        grams *= np.float32(1 / belief.noise)
        statistics = shapes(layout).mix(belief.weights)
        making = chain.split(statistics, belief.jumps_rad2, 3e-3 * belief.noise / pilot_count)
        changed = chain.change_unknowns(chain.Evidence(common, grams, *gained), making)
        swept = sweep(changed, making.shape[1] - chain.LINKS)
        order = np.argsort(run.slots)
        found = chain.posterior_modes(statistics, run.slots, common, making, swept)[:, : layout.modes]
        step = np.sum((found - modes) ** 2) / len(modes)
        modes = found
        global LAST; LAST = belief, number
        if step**2 < 0.2 * belief.noise:
            break
    modes[:, 0] += common
    return modes, response
