"""How long work tells of its progress."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Progress = Callable[[int, int], None]
"""Called with (done, total)."""
Stages = Callable[[str], AbstractContextManager[Progress]]
"""Given a stage's title, yields what to tell of its progress."""


def no_progress(done: int, total: int) -> None:
    """Show nothing."""


def no_stages(title: str) -> AbstractContextManager[Progress]:
    """Show nothing."""
    return nullcontext(no_progress)


def part_of(progress: Progress, first: float, last: float) -> Progress:
    """Return the progress of a step that takes the whole from `first` to `last` per cent."""
    return lambda done, total: progress(int(first + (last - first) * done / total), 100)
