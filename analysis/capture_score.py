"""The public path of `analysis.scoring.capture_score`."""

from analysis.scoring.capture_score import *  # noqa: F403

__all__ = ["CaptureScore"]  # noqa: F405
