"""The estimators by name."""

from collections.abc import Callable, Sequence

from testbed.errors import InputError
from testbed.estimators import common_phase, least_squares
from testbed.estimators.observation import Estimate, Observation

ESTIMATORS: dict[str, Callable[[Observation, int], Estimate]] = {
    "none": common_phase.none,
    "cpe": common_phase.cpe,
    "cis": common_phase.cis,
    "uls": least_squares.uls,
    "uls-lft": least_squares.uls_lft,
    "nls": least_squares.nls,
    "nls-lft": least_squares.nls_lft,
    "gls": least_squares.gls,
}


def default_n(pilot_count: int, fft_size: int) -> int:
    """Return the paper's N = 8, or fewer where there would be under two pilots an unknown."""
    return max(1, min(8, pilot_count // 2, fft_size))


def default_estimators(pilot_count: int, fft_size: int) -> tuple[str, ...]:
    """Return the estimators worth running on a waveform."""
    if pilot_count == 0:
        return ("none",)
    return ("none", "cpe", "cis", "uls", "nls", "gls")


def check_estimators(
    names: Sequence[str], n: int | None, pilot_count: int, fft_size: int
) -> tuple[str, ...]:
    """Return the names, each once, or raise InputError if one cannot run on the waveform."""
    for name in names:
        if name not in ESTIMATORS:
            raise InputError(f"No estimator is named {name!r}. Choose from {list(ESTIMATORS)}.")
    if n is not None and not 1 <= n <= pilot_count:
        raise InputError(f"N = {n} needs as many pilots, and there are {pilot_count}.")
    return tuple(dict.fromkeys(names))


def estimate(name: str, observation: Observation, n: int | None = None) -> Estimate:
    """Run the estimator `name` on one frame."""
    shape = observation.pilot_count, observation.fft_size
    check_estimators([name], n, *shape)
    return ESTIMATORS[name](observation, default_n(*shape) if n is None else n)
