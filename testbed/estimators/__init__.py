"""Phase-noise estimators that use pilots and no decisions."""

from testbed.estimators.observation import ChannelEstimate, Estimate, Observation, Training
from testbed.estimators.table import (
    ESTIMATORS,
    check_estimators,
    default_estimators,
    default_n,
    estimate,
)

__all__ = [
    "ESTIMATORS",
    "ChannelEstimate",
    "Estimate",
    "Observation",
    "Training",
    "check_estimators",
    "default_estimators",
    "default_n",
    "estimate",
]
