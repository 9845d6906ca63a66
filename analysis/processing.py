"""The public path of `analysis.scoring.processing`."""

from analysis.scoring.processing import *  # noqa: F403

__all__ = ["process_recording"]  # noqa: F405
