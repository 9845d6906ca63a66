"""Users' own estimators: functions, or named `mine.py:function` and `package.module:function`.

Loading one runs its code, so a name must come from the person running the command, never
from a recording. Only `load` and what it returns run anything.
"""

import hashlib
import importlib
import itertools
import pickle
import sys
import traceback
from collections.abc import Callable, Container
from contextlib import redirect_stdout
from copy import deepcopy
from functools import lru_cache
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.estimators.observation import Estimate, Estimator, Observation


class Labelled(str):
    """The label of a user's function, which carries the function wherever names go."""

    function: Callable[..., Any]

    def __new__(cls, label: str, function: Callable[..., Any]) -> "Labelled":
        self = super().__new__(cls, label)
        self.function = function
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # Unlike pickle, it takes a notebook's function to a worker.

        return _unpickled, (
            str(self),
            _guarded(self, "cannot be sent to a worker", lambda: cloudpickle.dumps(self.function)),
        )


def _unpickled(label: str, function: bytes) -> Labelled:
    return Labelled(label, pickle.loads(function))


def labelled(function: Callable[..., Any], taken: Container[str] = ()) -> Labelled:
    """Label a function with its name, and with a number too if that is `taken`."""
    inner = getattr(function, "func", function)  # Of a functools.partial.
    name = getattr(inner, "__name__", type(inner).__name__)
    labels = (f"{name} ({number})" if number > 1 else name for number in itertools.count(1))
    return Labelled(next(label for label in labels if label not in taken), function)


def is_custom(name: str) -> bool:
    """Say whether `name` points at a user's code."""
    return isinstance(name, Labelled) or ":" in name


def split(name: str) -> tuple[str, str]:
    """Return the file or module, and the function.

    >>> split("C:/lab/mine.py:track")
    ('C:/lab/mine.py', 'track')
    """
    source, _, function = name.rpartition(":")
    is_module = all(part.isidentifier() for part in source.split("."))
    if not function.isidentifier() or not (source.endswith(".py") or is_module):
        raise InputError(
            f"Cannot read the estimator {name!r}. Name your own as my_file.py:function "
            "or package.module:function."
        )
    return source, function


def anchored(name: str, folder: Path) -> str:
    """Return `name` with its file, if it has one, made absolute from `folder`."""
    if not is_custom(name) or isinstance(name, Labelled):
        return name
    source, function = split(name)
    return f"{folder.absolute() / source}:{function}" if source.endswith(".py") else name


def load(name: str) -> Estimator:
    """Import a user's function, and wrap it so that its faults are reported as its own."""
    function = name.function if isinstance(name, Labelled) else _imported(name)
    takes_n = _takes_n(name, function)

    def run(observation: Observation, n: int) -> Estimate:
        # A copy, as every other estimator is scored on the same samples.
        arguments = (deepcopy(observation), n) if takes_n else (deepcopy(observation),)
        return _checked(name, _guarded(name, "failed", lambda: function(*arguments)), observation)

    return run


def _imported(name: str) -> Callable[..., Any]:
    source, function_name = split(name)
    module = _guarded(name, "could not be loaded", lambda: _module(source))
    function = getattr(module, function_name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"{source} has no function {function_name!r}. It defines: {', '.join(own) or 'none'}."
        )
    return function


def _module(source: str) -> ModuleType:
    if not source.endswith(".py"):
        _search_last(Path.cwd())
        return importlib.import_module(source)
    path = Path(source).expanduser().absolute()
    return _run_file(path, path.read_bytes())


@lru_cache(maxsize=32)
def _run_file(path: Path, text: bytes) -> ModuleType:
    """Run a file once for each version of its text. It may import the files beside it."""
    module = ModuleType(f"_testbed_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses and pickle look for it there.
    _search_last(path.parent)
    exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    return module


def _search_last(folder: Path) -> None:
    """Let imports look in `folder`, but last, so that it shadows no installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _takes_n(name: str, function: Callable[..., Any]) -> bool:
    try:
        parameters = signature(function)
    except ValueError:
        return True
    # An optional second parameter is N only if it says so: it may be a gain or a window.
    counts = (2, 1) if list(parameters.parameters)[1:2] == ["n"] else (1, 2)
    for count in counts:
        try:
            parameters.bind(*[None] * count)
        except TypeError:
            continue
        return count == 2
    raise InputError(
        f"The estimator {name} takes {parameters}. It must take (observation) or (observation, n)."
    )


def _guarded(name: str, outcome: str, action: Callable[[], Any]) -> Any:
    """Run a user's code. What it prints goes to standard error, clear of `--json`."""
    try:
        with redirect_stdout(sys.stderr):
            return action()
    except (Exception, SystemExit) as error:
        source = _source_of(name)
        stem = Path(source).stem if source.endswith(".py") else source.rpartition(".")[2]
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames[1:] if Path(frame.filename).stem == stem]
        place = f" at line {theirs[-1].lineno} of {theirs[-1].filename}" if theirs else ""
        raise InputError(
            f"The estimator {name} {outcome}{place}: {type(error).__name__}: {error}. "
            "Mend it, or leave it out of the estimators."
        ) from error


def _source_of(name: str) -> str:
    if isinstance(name, Labelled):
        return getattr(getattr(name.function, "__code__", None), "co_filename", "")
    return split(name)[0]


def _checked(name: str, answer: Any, observation: Observation) -> Estimate:
    estimate = answer if isinstance(answer, Estimate) else Estimate(answer)
    shape = observation.samples.shape
    correction = _complex(name, "correction, exp(-j theta),", estimate.correction, shape)
    certified, channel = estimate.certified, estimate.channel
    if certified is not None:
        certified = np.asarray(certified)
        if certified.shape != shape[:1] or certified.dtype != np.bool_:
            raise InputError(f"The estimator {name} must give `certified` as {shape[0]} booleans.")
    if channel is not None:
        if observation.channel is None:
            raise InputError(
                f"The estimator {name} returned a channel where it is known exactly. "
                "Return one only when observation.channel is not None."
            )
        channel = _complex(name, "channel", channel, observation.channel.bins.shape)
    ici = None if estimate.ici is None else _complex(name, "ici", estimate.ici, shape)
    return Estimate(correction, certified, channel, ici=ici)


def _complex(name: str, what: str, values: Any, shape: tuple[int, ...]) -> Complexes:
    # Real arrays are refused: a phase returned by mistake would score as a gain.
    if not isinstance(values, np.ndarray):
        found = "None" if values is None else f"a {type(values).__name__}"
    elif values.dtype.kind != "c" or values.shape != shape:
        found = f"{values.dtype} of shape {values.shape}"
    else:
        with np.errstate(over="ignore"):
            single = np.array(values, np.complex64, order="C")
        if np.isfinite(single).all():
            return single
        found = "NaN or infinite values"
    raise InputError(
        f"The estimator {name} returned {found}. Its {what} must be a finite complex array "
        f"of shape {shape}."
    )
