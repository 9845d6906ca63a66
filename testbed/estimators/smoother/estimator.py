"""The smoother as an estimator: a frame in, its correction and channel out."""

from collections.abc import Callable

import numpy as np

from testbed.arrays import Complexes, Integers
from testbed.estimators.cpe import common_phases_rad
from testbed.estimators.observation import ChannelEstimate, Estimate, Observation
from testbed.estimators.smoother import pilots_training, robust_weights
from testbed.estimators.smoother.channel import for_equalising, refine
from testbed.estimators.smoother.gauss_newton import smooth
from testbed.estimators.smoother.modes import ModeLayout, correction_of
from testbed.estimators.smoother.runs import Smoothed, SymbolRun, layout_of, runs, slots_of
from testbed.estimators.smoother.second_look import mode_range, second_look

_CP_GROUPS, _FINER_CP_GROUPS = 2, 6
# Strong modes move little power further than this many subcarriers.
_EMPTY_REACH = 6


def smoother(observation: Observation, n: int) -> Estimate:
    """Return the posterior mean of the phase, and a refined channel. N is not used."""
    return smooth_frame(observation, smooth, refine)


def smooth_frame(
    observation: Observation,
    smooth: Callable[[SymbolRun, Smoothed | None], Smoothed],
    refine: Callable[[ChannelEstimate, Complexes], Complexes],
) -> Estimate:
    """Cut a frame into runs, `smooth` each, and `refine` one channel from them all."""
    count, size = observation.samples.shape
    fewest, most = mode_range(observation.usual_pilot_count)
    layout = layout_of(observation, fewest, _CP_GROUPS)
    starts, channel = observation.starts, observation.channel
    if observation.training is not None and channel is not None:
        starts = np.concatenate([starts, observation.training.starts])
    order = starts.argsort(kind="stable")
    slots = slots_of(starts[order], layout.period)

    found, width = np.zeros((count, most)), layout.modes
    results = []
    for whole, own in runs(slots):
        mine = order[own][order[own] < count]
        if len(mine):
            ascending = order[whole].argsort(kind="stable")
            rows, its_slots = order[whole][ascending], slots[whole][ascending] - slots[whole.start]
            if not observation.pilot_counts[rows[rows < count]].any():
                found[mine, 0] = common_phases_rad(observation)[mine]
                continue
            run = _run(observation, layout, rows, its_slots, _EMPTY_REACH)
            result = smooth(run, None)
            if start := second_look(run, result, most):
                modes = start.modes.shape[1]
                finer = layout_of(observation, modes, _FINER_CP_GROUPS)
                result = smooth(_run(observation, finer, rows, its_slots, modes // 2), start)
            results.append(result)
            found[mine, : result.modes.shape[1]] = result.modes[mine - rows[0]]
            width = max(width, result.modes.shape[1])

    correction, refined = correction_of(found[:, :width], size), results[0].channel
    if channel is None or refined is None:
        return Estimate(correction)
    if len(results) > 1:
        refined = refine(channel, np.sum([np.asarray(r.channel_sums) for r in results], axis=0))
    return Estimate(correction, channel=for_equalising(channel.response, refined))


def _run(
    observation: Observation, layout: ModeLayout, rows: Integers, slots: Integers, reach: int
) -> SymbolRun:
    """Gather ascending `rows`, which number the training symbols on from the data symbols."""
    count, size = observation.samples.shape
    end = rows.searchsorted(count)
    data, training = slice(rows[0], rows[end - 1] + 1), rows[end:] - count
    level = pilots_training.level_of(observation, data)
    known = [pilots_training.pilots_of(observation, data, level)]
    known += pilots_training.training_of(observation, training, level)
    prefix = observation.samples[:, :0] if observation.prefix is None else observation.prefix
    empty = np.zeros(0, int) if observation.empty_bins is None else observation.empty_bins
    empty = robust_weights.useful_empty_bins(empty, size, reach)
    is_empty = np.ones((end, len(empty)), np.float32)
    if observation.empty_mask is not None:
        mask = observation.empty_mask[data]
        more = np.flatnonzero(mask.any(axis=0) & ~observation.empty_mask.all(axis=0))
        empty = np.concatenate([empty, more[more != 0]])
        is_empty = mask[:, empty].astype(np.float32, order="C")
    return SymbolRun(
        layout,
        pilots_training.samples_of(observation, data, training, level),
        known,
        slots,
        pilots_training.scaled(prefix[data, prefix.shape[1] - layout.prefix :], level),
        empty,
        None if observation.sent_pilots is None else observation.channel,
        is_empty,
    )
