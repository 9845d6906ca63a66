"""A Bayesian smoother of the phase across a frame, which learns the oscillator as it goes.

**Signal model.** In the FFT window of symbol s, with H the channel and X the symbol sent,

    y_s[t] = exp(j theta_s[t]) IFFT(H X_s)[t] + white noise,  theta_s[t] = sum_j u_sj phi_j[t].

The phi_j are m cosine modes; u_s0 is the common phase error (CPE), and the others cause
inter-carrier interference (ICI). Take an estimate v_s out of y_s, and call the result z_s. To first
order, on a subcarrier k whose H X is known (pilot, training or empty),

    d_sk = -j (FFT(z_s)[k] - H_k X_sk) + T_sk v_s = T_sk u_s + noise,  T_skj = FFT(z_s phi_j)[k].

The phase from the cyclic prefix (CP) to its copy measures two more linear functions of theta.

**Prior.** theta is Gaussian, with the structure function E (theta[t + tau] - theta[t])^2 =
sum_c a_c D_c(tau). The D_c are those of a free-running oscillator, a residual CFO and locked loops.
That gives the covariance C of all the u. The a_c >= 0 and the noise variance sigma^2 are fitted to
the pilots by restricted maximum likelihood (REML).

**Solution.** With P = Re(T^H W T) / sigma^2 and q = Re(T^H W d) / sigma^2, where the weights W <= 1
discount outliers, the minimum mean squared error (MMSE) estimate is

    u = (C^-1 + P)^-1 q = (I + C P)^-1 C q.

Gauss-Newton passes repeat this with v = u, and the channel is refitted on the way.

`plain` does all of that in one file of numpy, and is the place to start reading. `gauss_newton` and
the kernels that it calls do the same much faster, and a test holds the two equal.
"""

from testbed.estimators.smoother.bound import bayesian_bound
from testbed.estimators.smoother.estimator import smoother

__all__ = ["bayesian_bound", "smoother"]
