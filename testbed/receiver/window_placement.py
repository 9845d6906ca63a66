"""Where the FFT window goes, given the channel's power delay profile."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.receiver.template import usual_advance
from testbed.waveform.format import FrameFormat


def place_window(profile: Reals, layout: FrameFormat) -> tuple[int, int, Integers]:
    """Place the window so that least energy spills out of the cyclic prefix (CP).

    `profile` is the power at delays from -reach to reach samples. Return the first strong path's
    delay, the window's advance on that path, and every clear path's delay from the window's start,
    the strongest first.
    """
    (path,), (advance,), (clear,) = place_windows(profile[None], layout)
    paths = np.flatnonzero(clear > 1e-4 * profile.max())
    delays = paths[np.argsort(-clear[paths])] - len(profile) // 2 - path + advance
    return int(path), int(advance), delays


def place_windows(profiles: Reals, layout: FrameFormat) -> tuple[Integers, Integers, Reals]:
    """Return the paths' delays and the advances for a batch, and the profiles without noise."""
    reach, top = profiles.shape[1] // 2, profiles.max(axis=1, keepdims=True)
    # Noise passes t times its median once in 2^t, and so somewhere in one profile of 64 at most.
    floor = max(12, 6 + math.log2(2 * reach + 1)) * np.partition(profiles, reach)[:, reach, None]
    clear = np.where(profiles > np.minimum(floor, top / 2), profiles, 0)
    # The sidelobes of a single path stay 13 dB down. Its delay is that of the next peak.
    peaks = np.logical_or.accumulate(clear > top / 12, axis=1) | ~clear.any(axis=1, keepdims=True)
    peaks[:, :-1] &= ~(profiles[:, 1:] > profiles[:, :-1])
    paths, costs = peaks.argmax(axis=1) - reach, _spill_costs(layout, reach)
    windows = np.argmin([np.correlate(costs, one) for one in clear], axis=1) - reach
    return paths, np.minimum(np.maximum(windows + paths, 0), layout.cyclic_prefix), clear


@lru_cache(maxsize=8)
def _spill_costs(layout: FrameFormat, reach: int) -> Reals:
    """Return the cost of unit energy at each delay from the window's start, from -2 `reach` on."""
    prefix = layout.cyclic_prefix
    delays = np.arange(-2 * reach, min(prefix, 2 * reach) + 2 * reach + 1)
    outside = np.maximum(-delays, 0) + np.maximum(delays - prefix, 0)
    return outside + 0.02 * ((delays - usual_advance(layout)) / max(prefix, 1)) ** 2
