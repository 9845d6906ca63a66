"""What each way of estimating costs in time, and how long a symbol waits for its correction."""

import time
from dataclasses import dataclass
from functools import cache

from analysis.paper.measuring import Batch, plain_trials
from analysis.paper.plan import N, PaperPoint, Settings
from testbed.estimators import estimate

_SNR_DB, _FRAMES = 22, 8
_DELAYS = {
    "cpe": "a symbol",
    "gls": "a symbol",
    "smoother": "a frame",
    "dd": "a symbol",
    "soft-dd": "a frame",
}


@dataclass(frozen=True)
class EstimatorCost:
    """Of the estimator alone, with N = 8 on the paper's link at 22 dB."""

    time_over_gls: float
    delay: str


@cache
def costs() -> dict[str, EstimatorCost]:
    """Time the estimators in turns on this machine. Only ratios are kept."""
    batch = Batch(Settings(), PaperPoint("phase", _SNR_DB), range(_FRAMES + 1))
    seconds = dict.fromkeys(_DELAYS, 0.0)
    for number, trial in enumerate(plain_trials(batch)):
        for name in seconds:
            start = time.perf_counter()
            estimate(name, trial.symbols.observation, N)
            seconds[name] += (time.perf_counter() - start) * bool(number)  # The first may compile.
    return {name: EstimatorCost(s / seconds["gls"], _DELAYS[name]) for name, s in seconds.items()}
