"""Phase-noise estimators. Only `dd` and `soft-dd` use decisions, and none sees the payload.

A symbol's FFT window is y[t] = exp(j theta[t]) IFFT(H X)[t] + noise. The mean of theta is the
common phase error (CPE), and the rest causes inter-carrier interference (ICI). Each estimator
returns c[t], its estimate of exp(-j theta[t]), from the pilots' H X.
"""

from testbed.estimators.custom import anchored, is_custom
from testbed.estimators.gls import solve_gls
from testbed.estimators.least_squares import block_equations
from testbed.estimators.observation import ChannelEstimate, Estimate, Observation, Training
from testbed.estimators.own_arrays import estimate_phase_noise
from testbed.estimators.ragged import default_n
from testbed.estimators.sdp import solve_dual, solve_gls_sdp
from testbed.estimators.smoother import bayesian_bound
from testbed.estimators.table import ESTIMATORS, check_estimators, default_estimators, estimate

__all__ = [
    "ESTIMATORS",
    "ChannelEstimate",
    "Estimate",
    "Observation",
    "Training",
    "anchored",
    "bayesian_bound",
    "block_equations",
    "check_estimators",
    "default_estimators",
    "default_n",
    "estimate",
    "estimate_phase_noise",
    "is_custom",
    "solve_dual",
    "solve_gls",
    "solve_gls_sdp",
]
