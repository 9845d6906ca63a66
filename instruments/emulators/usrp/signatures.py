"""Make a Python class accept exactly the calls that a class of UHD's binding accepts.

`inspect.signature` fails on the binding, but each method's docstring lists its overloads.
"""

import ast
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import Any

import numpy as np

_OVERLOAD = re.compile(r"^(?:\d+\. )?\w+\(self: [^,)]+(?:, )?(.*)\) -> ", re.MULTILINE)
_PARAMETER = re.compile(r"(\w+): (.+?)(?: = (.+?))?(?:, (?=\w+: )|$)")
_PLAIN: dict[str, Any] = {
    "int": numbers.Integral,
    "typing.SupportsInt": numbers.Integral,
    "float": numbers.Real,
    "typing.SupportsFloat": numbers.Real,
    "complex": numbers.Complex,
    "bool": (bool, np.bool_),
    "str": str,
}


@dataclass(frozen=True)
class Overloads:
    """The ways in which one method of the binding can be called."""

    name: str
    signatures: tuple[Signature, ...]

    def bind(self, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Return all the arguments in order, defaults included, or raise as the binding would."""
        for signature in self.signatures:
            try:
                bound = signature.bind(*arguments, **keywords)
            except TypeError:
                continue
            bound.apply_defaults()
            if all(map(_fits, bound.args, signature.parameters.values())):
                return bound.args
        choices = " or ".join(map(str, self.signatures))
        raise TypeError(f"{self.name}(): incompatible function arguments; it takes {choices}")


def overloads_of(real: type, name: str) -> Overloads:
    """Read the signatures of a method of the binding."""
    lists = _OVERLOAD.findall(getattr(real, name).__doc__ or "")
    signatures = (Signature([_parameter(*p) for p in _PARAMETER.findall(text)]) for text in lists)
    return Overloads(name, tuple(signatures))


def imitation(real: type, dispatch: Callable[..., Any]) -> type:
    """Return a class with the methods of `real`. Each calls `dispatch(self, name, *args)`."""

    def method(overloads: Overloads) -> Callable[..., Any]:
        return lambda self, *a, **k: dispatch(self, overloads.name, *overloads.bind(*a, **k))

    found = (overloads_of(real, name) for name in dir(real) if not name.startswith("_"))
    return type(real.__name__, (), {o.name: method(o) for o in found if o.signatures})


def _parameter(name: str, kind: str, default: str) -> Parameter:
    try:
        value = ast.literal_eval(default) if default else Parameter.empty
    except (ValueError, SyntaxError):
        value = None
    return Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=value, annotation=kind)


def _fits(value: Any, parameter: Parameter) -> bool:
    kind = parameter.annotation
    if kind in _PLAIN:
        return isinstance(value, _PLAIN[kind]) and not (
            _PLAIN[kind] is numbers.Integral and value < 0
        )
    if kind.startswith("uhd"):  # Such as uhd.libpyuhd.types.time_spec, or uhd::stream_args_t.
        name = re.split(r"\.|::", kind)[-1].removesuffix("_t")
        return any(base.__name__.removesuffix("_t") == name for base in type(value).__mro__)
    return True
