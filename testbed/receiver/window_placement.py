"""Where the FFT window goes, given the channel's power delay profile."""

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
    reach, top = len(profile) // 2, float(profile.max())
    floor = 12 * float(np.partition(profile, reach)[reach])  # Noise passes once in 4000.
    clear = np.where(profile > min(floor, top / 2), profile, 0)
    # The sidelobes of a single path stay 13 dB down.
    first = int(np.argmax(clear > top / 12))
    while first + 1 < len(profile) and profile[first + 1] > profile[first]:
        first += 1
    window = int(np.argmin(np.correlate(_spill_costs(layout, reach), clear))) - reach
    path = first - reach
    advance = min(max(window + path, 0), layout.cyclic_prefix)
    paths = np.flatnonzero(clear > 1e-4 * top)
    return path, advance, paths[np.argsort(-clear[paths])] - first + advance


@lru_cache(maxsize=8)
def _spill_costs(layout: FrameFormat, reach: int) -> Reals:
    """Return the cost of unit energy at each delay from the window's start, from -2 `reach` on."""
    prefix = layout.cyclic_prefix
    delays = np.arange(-2 * reach, min(prefix, 2 * reach) + 2 * reach + 1)
    outside = np.maximum(-delays, 0) + np.maximum(delays - prefix, 0)
    return outside + 0.02 * ((delays - usual_advance(layout)) / max(prefix, 1)) ** 2
