"""The public path of `analysis.scoring.intervals`."""

from analysis.scoring.intervals import *  # noqa: F403

__all__ = ["Interval"]  # noqa: F405
