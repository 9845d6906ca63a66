"""Estimators that use decisions on the data. They know the constellation, never the payload."""

from testbed.estimators.decisions.hard import dd
from testbed.estimators.decisions.soft import soft_dd

__all__ = ["dd", "soft_dd"]
