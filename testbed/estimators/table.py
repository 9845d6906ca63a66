"""The estimators by name."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, Final, Literal

import numpy as np

from testbed.errors import ON_COMMAND_LINE, InputError, argument
from testbed.estimators import cpe, custom, decisions, gls, least_squares, sdp
from testbed.estimators.best_n import with_best_n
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
WITH_DECISIONS: dict[str, Estimator] = {"dd": decisions.dd, "soft-dd": decisions.soft_dd}
"""Apart from `ESTIMATORS`, all of which run on pilots alone."""
BUILT_IN = ChainMap(WITH_DECISIONS, ESTIMATORS)
_OF_THE_PAPER = ("uls", "uls-lft", "nls", "nls-lft", "gls", "gls-sdp")
_SYMBOL_BY_SYMBOL = ("none", "cpe", "uls", "nls", "gls")

AUTO: Final = "auto"
Unknowns = int | Literal["auto"]
"""The paper's N, or "auto" to have it chosen from each frame's pilots."""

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
    names: EstimatorsLike, n: Unknowns | None, pilot_count: int, fft_size: int, *, load: bool = True
) -> tuple[str, ...]:
    """Return the names, tidied and each once, or raise InputError if one cannot run.

    Those that use decisions come last. Users' own estimators are imported, which runs their
    files. With `load=False` only the form of their names is checked, and nothing is run.
    """
    tidied = estimator_names(names)
    if not tidied:
        raise InputError(f"No estimator was named. Choose from {', '.join(BUILT_IN)}.")
    for name in tidied:
        _check_fit(name, n, pilot_count, fft_size)
        if load and custom.is_custom(name):
            custom.load(name)
    return tuple(sorted(tidied, key=uses_decisions))


def uses_decisions(name: str) -> bool:
    """Say whether this is one of our estimators that decide on the data."""
    return name in WITH_DECISIONS and not custom.is_custom(name)


def shown_name(name: str) -> str:
    """Return the name as tables and legends give it."""
    return f"{name} (decisions)" if uses_decisions(name) else name


def check_modulation(names: Iterable[str], known: bool, remedy: str) -> None:
    """Refuse estimators that use decisions, unless the data's modulation is `known`."""
    if not known and (name := next(filter(uses_decisions, names), None)):
        raise InputError(
            f"{name} decides on the data, and their modulation is not known. {remedy}, or use "
            "smoother."
        )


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
    listed: list[Any] = list(
        given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    names: dict[str, None] = {}
    ours = [_tidy(one) for one in listed if type(one) is str and one.strip()]
    for one in listed:
        if not isinstance(one, str) or one.strip():
            names[_tidy(one, [*names, *ours])] = None
    return tuple(names)


def estimate(name: EstimatorLike, observation: Observation, n: Unknowns | None = None) -> Estimate:
    """Run one estimator on one frame, with N unknowns a symbol where it has any.

    `name` may be a function, and `observation` the received frame that holds one.
    """
    holder: Any = getattr(observation, "symbols", observation)
    observation = getattr(holder, "observation", holder)
    name, shape = _tidy(name), (observation.usual_pilot_count, observation.fft_size)
    _check_fit(name, n, observation.pilot_count if shape[0] else 0, shape[1])
    if len(observation.samples) == 0:
        return cpe.none(observation, 0)
    if uses_decisions(name):
        known = observation.constellation is not None
        check_modulation([name], known, "Give the observation its `data`")
    estimator = custom.load(name) if custom.is_custom(name) else BUILT_IN[name]
    if n == AUTO and name == "gls-sdp":  # Its answers are those of gls, which is quick to try.
        chosen = with_best_n(gls.gls, observation, min(*shape, MOST_SDP_UNKNOWNS)).n or 1
        return replace(estimator(observation, chosen), n=chosen)
    if n == AUTO and name in _OF_THE_PAPER:
        return with_best_n(estimator, observation, min(shape))
    return estimator(observation, default_n(*shape) if n is None or n == AUTO else int(n))


def estimate_frames(
    name: str, observations: Sequence[Observation], n: Unknowns | None = None
) -> list[Estimate]:
    """Run one estimator on frames of one format: as one long frame, if no answer can change."""
    first, count = observations[0], len(observations)
    apart = custom.is_custom(name) or name not in _SYMBOL_BY_SYMBOL or n == AUTO
    if apart or count == 1 or not first.pilot_counts.all():
        return [estimate(name, observation, n) for observation in observations]
    joined = Observation(
        np.concatenate([one.samples for one in observations]),
        np.tile(np.broadcast_to(first.pilot_bins, first.pilots.shape), (count, 1)),
        np.concatenate([one.pilots for one in observations]),
        np.arange(count * len(first.samples)),
        pilot_mask=None if first.pilot_mask is None else np.tile(first.pilot_mask, (count, 1)),
    )
    found = estimate(name, joined, n)
    proofs = [None] * count if found.certified is None else found.certified.reshape(count, -1)
    return list(map(Estimate, found.correction.reshape(count, *first.samples.shape), proofs))


def _tidy(name: EstimatorLike, taken: Iterable[str] = ()) -> str:
    if callable(name):
        ours = (key for key, estimator in BUILT_IN.items() if estimator is name)
        return next(ours, None) or custom.labelled(name, {*ESTIMATORS, *taken})
    if isinstance(name, custom.Labelled):
        return name
    if not isinstance(name, str):
        raise InputError(
            f"An estimator is a name or a function, not {name!r}. Choose from "
            f"{', '.join(BUILT_IN)}."
        )
    name = name.strip()
    if custom.is_custom(name):
        custom.split(name)
        return name
    plain = name.lower().replace("_", "-")
    if plain in BUILT_IN:
        return plain
    near = get_close_matches(plain, BUILT_IN, n=1)
    own = "name your own as my_file.py:function" + ", or give the function" * (
        not ON_COMMAND_LINE.get()
    )
    hint = f" Did you mean {near[0]}?" if near else ""
    raise InputError(
        f"No estimator is named {name!r}.{hint} Choose from {', '.join(BUILT_IN)}, or {own}."
    )


def _check_fit(name: str, n: Unknowns | None, pilot_count: int, fft_size: int) -> None:
    if pilot_count == 0 and name != "none" and not custom.is_custom(name):
        raise InputError(f"{name} needs pilots, and there are none. Declare some, or use none.")
    if n is None or (isinstance(n, str) and n == AUTO):
        return
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"{argument('n')} must be a whole number, at least 1, or auto, not {n!r}.")
    if n > fft_size // 2 and uses_decisions(name):
        raise InputError(f"N = {n} is over half of the subcarriers. Lower {argument('n')}.")
    if n > max(1, min(pilot_count, fft_size)) and not uses_decisions(name):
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
