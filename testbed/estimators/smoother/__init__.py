"""A Bayesian smoother of the phase across a frame, which learns the oscillator as it goes."""

from testbed.estimators.smoother.bound import bayesian_bound
from testbed.estimators.smoother.estimator import smoother

__all__ = ["bayesian_bound", "smoother"]
