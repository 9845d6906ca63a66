"""From received frames to error counts: of captures in `processing`, of links in `simulation`."""

from analysis.scoring.options import Options

__all__ = ["Options"]
