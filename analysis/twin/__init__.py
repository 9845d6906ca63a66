"""The simulation twin: the link model fitted to a capture, and put through the same receiver."""

from analysis.scoring.options import MOST_EFFORT
from analysis.twin.run import FORMAT_VERSION, make_twin
from analysis.twin.verdict import AGREEMENT

__all__ = ["AGREEMENT", "FORMAT_VERSION", "MOST_EFFORT", "make_twin"]
