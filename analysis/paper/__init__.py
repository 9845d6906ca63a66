"""The paper's experiments, run on our own code: its figures, and a check of its claims.

Mathecken, Riihonen, Werner and Wichman, "Constrained Phase Noise Estimation in OFDM Using
Scattered Pilots Without Decision Feedback".
"""

from analysis.paper.duality import duality_gap
from analysis.paper.plan import Settings
from analysis.paper.reproduction import Reproduction, reproduce

__all__ = ["Reproduction", "Settings", "duality_gap", "reproduce"]
