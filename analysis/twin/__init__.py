"""The simulation twin: the link model fitted to a capture, and put through the same receiver."""

from analysis.twin.comparison import AGREEMENT
from analysis.twin.study import FORMAT_VERSION, MOST_EFFORT, make_twin

__all__ = ["AGREEMENT", "FORMAT_VERSION", "MOST_EFFORT", "make_twin"]
