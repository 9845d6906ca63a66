"""The public path of `analysis.scoring.counts`."""

from analysis.scoring.counts import *  # noqa: F403

__all__ = ["Counts"]  # noqa: F405
