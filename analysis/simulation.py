"""The public path of `analysis.scoring.simulation`."""

from analysis.scoring.simulation import *  # noqa: F403

__all__ = ["Simulation", "simulate"]  # noqa: F405
