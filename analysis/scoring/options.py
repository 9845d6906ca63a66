"""How frames are received and scored."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from testbed.errors import InputError, argument
from testbed.estimators import check_estimators, default_estimators, default_n
from testbed.estimators.table import Unknowns, check_modulation, estimator_names
from testbed.waveform import FrameFormat
from testbed.waveform.files import FormatLike, format_of

MOST_EFFORT = 1000


@dataclass(frozen=True)
class Options:
    """How frames are received and scored. What is None is chosen to fit the waveform."""

    estimators: tuple[str, ...] | None = None
    n: Unknowns | None = None  # the paper's N, or "auto"
    correct_iq: bool = False
    traceback_depth: int | None = None  # the decoder's; None for the whole codeword

    def __post_init__(self) -> None:
        given: Any = self.estimators
        if given is not None and not (
            isinstance(given, tuple) and all(isinstance(one, str) for one in given)
        ):
            object.__setattr__(self, "estimators", estimator_names(given))
        if self.traceback_depth is not None and self.traceback_depth < 1:
            raise InputError(
                f"{argument('traceback_depth')} must be at least 1; the paper uses 35."
            )

    def fitted(self, layout: FormatLike) -> "Options":
        """Return these options checked against `layout`, with its defaults filled in."""
        layout = format_of(layout)
        shape = layout.pilot_count, layout.fft_size
        names = default_estimators(*shape) if self.estimators is None else self.estimators
        if not names:
            raise InputError("no estimator is named. Give at least one, such as cpe.")
        checked = check_estimators(names, self.n, *shape)
        check_modulation(checked, bool(layout.constellations), "Give the waveform's modulation")
        return replace(self, estimators=checked, n=default_n(*shape) if self.n is None else self.n)

    @property
    def names(self) -> tuple[str, ...]:
        """The estimators of fitted options."""
        return self.estimators or ()


def plainest_estimator(layout: FrameFormat) -> str:
    """Return the estimator for a first look at a frame."""
    return "cpe" if layout.pilot_count else "none"


def check_effort(effort: float) -> None:
    """Refuse an effort that is out of range."""
    if not (isinstance(effort, Real) and 0 < effort <= MOST_EFFORT):
        raise InputError(
            f"{argument('effort')} must be above 0 and up to {MOST_EFFORT}, not {effort!r}."
        )


def check_seed(seed: int) -> None:
    """Refuse what cannot seed a generator."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"{argument('seed')} must be a whole number, 0 or more, not {seed!r}.")
