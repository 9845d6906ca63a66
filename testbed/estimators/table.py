"""The estimators by name."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from testbed.errors import ON_COMMAND_LINE, InputError, argument
from testbed.estimators import cpe, custom, gls, least_squares, sdp
from testbed.estimators.observation import Estimate, Estimator, Observation
from testbed.estimators.ragged import default_n
from testbed.estimators.smoother import smoother

ESTIMATORS: dict[str, Estimator] = {
    "none": cpe.none,
    "cpe": cpe.cpe,
    "cis": cpe.cis,
    "uls": least_squares.uls,
    "uls-lft": least_squares.uls_lft,
    "nls": least_squares.nls,
    "nls-lft": least_squares.nls_lft,
    "gls": gls.gls,
    "gls-sdp": sdp.gls_sdp,
    "smoother": smoother,
}

EstimatorLike = str | Callable[..., Any]
"""An estimator's name, or a function of an `Observation` and, if it wants it, of N."""
EstimatorsLike = EstimatorLike | Iterable[EstimatorLike] | Mapping[str, Callable[..., Any]]
"""One or several, also as "cpe,gls"; or functions by the labels that they are to have."""

MOST_UNKNOWNS = 256
# The dual's cost grows as N^6 and its memory as N^4.
MOST_SDP_UNKNOWNS = 64


def default_estimators(pilot_count: int, fft_size: int) -> tuple[str, ...]:
    """Return the estimators worth running on a waveform."""
    if pilot_count == 0:
        return ("none",)
    # With one unknown a symbol, the paper's estimators add nothing to cpe.
    papers = ("uls", "nls", "gls") if default_n(pilot_count, fft_size) > 1 else ()
    return ("none", "cpe", "cis", *papers, "smoother")


def check_estimators(
    names: EstimatorsLike, n: int | None, pilot_count: int, fft_size: int, *, load: bool = True
) -> tuple[str, ...]:
    """Return the names, tidied and each once, or raise InputError if one cannot run.

    Users' own estimators are imported, which runs their files. With `load=False` only the
    form of their names is checked, and nothing is run.
    """
    tidied = estimator_names(names)
    if not tidied:
        raise InputError(f"No estimator was named. Choose from {', '.join(ESTIMATORS)}.")
    for name in tidied:
        _check_fit(name, n, pilot_count, fft_size)
        if load and custom.is_custom(name):
            custom.load(name)
    return tidied


def estimator_names(given: EstimatorsLike) -> tuple[str, ...]:
    """Return a tidy name for each estimator, once. Different estimators never share one."""
    if isinstance(given, Mapping):
        if clashes := [
            key for key, value in given.items() if key in ESTIMATORS or not callable(value)
        ]:
            raise InputError(
                f"{argument('estimators')} maps labels of your own to functions, and "
                f"{clashes[0]!r} does not."
            )
        return tuple(custom.Labelled(label, function) for label, function in given.items())
    if type(given) is str:
        given = given.split(",")
    listed: Iterable[Any] = (
        given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    names: dict[str, None] = {}
    for one in listed:
        if not isinstance(one, str) or one.strip():
            names[_tidy(one, names)] = None
    return tuple(names)


def estimate(name: EstimatorLike, observation: Observation, n: int | None = None) -> Estimate:
    """Run one estimator on one frame, with N unknowns a symbol where it has any.

    `name` may be a function, and `observation` the received frame that holds one.
    """
    holder: Any = getattr(observation, "symbols", observation)
    observation = getattr(holder, "observation", holder)
    name, shape = _tidy(name), (observation.usual_pilot_count, observation.fft_size)
    _check_fit(name, n, observation.pilot_count if shape[0] else 0, shape[1])
    if len(observation.samples) == 0:
        return cpe.none(observation, 0)
    estimator = custom.load(name) if custom.is_custom(name) else ESTIMATORS[name]
    return estimator(observation, default_n(*shape) if n is None else int(n))


def _tidy(name: EstimatorLike, taken: Iterable[str] = ()) -> str:
    if callable(name):
        ours = (key for key, estimator in ESTIMATORS.items() if estimator is name)
        return next(ours, None) or custom.labelled(name, {*ESTIMATORS, *taken})
    if isinstance(name, custom.Labelled):
        return name
    if not isinstance(name, str):
        raise InputError(
            f"An estimator is a name or a function, not {name!r}. Choose from "
            f"{', '.join(ESTIMATORS)}."
        )
    name = name.strip()
    if custom.is_custom(name):
        custom.split(name)
        return name
    plain = name.lower().replace("_", "-")
    if plain in ESTIMATORS:
        return plain
    near = get_close_matches(plain, ESTIMATORS, n=1)
    own = "name your own as my_file.py:function" + ", or give the function" * (
        not ON_COMMAND_LINE.get()
    )
    hint = f" Did you mean {near[0]}?" if near else ""
    raise InputError(
        f"No estimator is named {name!r}.{hint} Choose from {', '.join(ESTIMATORS)}, or {own}."
    )


def _check_fit(name: str, n: int | None, pilot_count: int, fft_size: int) -> None:
    if pilot_count == 0 and name in ESTIMATORS and name != "none":
        raise InputError(f"{name} needs pilots, and there are none. Declare some, or use none.")
    if n is None:
        return
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"{argument('n')} must be a whole number, at least 1, not {n!r}.")
    if n > max(1, min(pilot_count, fft_size)):
        raise InputError(
            f"N = {n} is more than the {pilot_count} pilots a symbol can determine. Give "
            f"{argument('n')} of at most {max(1, pilot_count)}; the default is "
            f"{default_n(pilot_count, fft_size)}."
        )
    limit = MOST_SDP_UNKNOWNS if name == "gls-sdp" else MOST_UNKNOWNS
    if n > limit:
        raise InputError(
            f"N = {n} is above the limit of {limit} for {name}. Lower {argument('n')}."
        )
