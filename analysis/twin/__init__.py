"""The simulation twin: the link model fitted to a capture, and put through the same receiver.

**Model.** With x the frame sent, which is known here, a received frame is

    s = exp(j theta) (h * A(x + b_t conj(x) + c_t)),    r = s + b_r conj(s) + c_r + noise,

read with a carrier frequency offset (CFO) and a sampling frequency offset (SFO). A is the
amplifier's AM/AM and AM/PM, h the taps, b and c each end's IQ image and DC, theta the phase noise.

**Fit.** `solver` minimises |r - model|^2 on one frame. Given theta, the rest is nearly linear least
squares; given the rest, theta is a smoothed angle; the two are taken in turn. The residual's part
along the signal holds no phase noise, so it gives the noise, and the phase's part less that gives
L(f). `link_fit` pools the frames, and `fitted_links` makes a `Link` of them.

**Test.** `prediction` sends fresh noise through those links and the same receiver. `verdict` sets
that BER against the frames that were not fitted. `run` does all of it in order.
"""

from analysis.scoring.options import MOST_EFFORT
from analysis.twin.run import FORMAT_VERSION, make_twin
from analysis.twin.verdict import AGREEMENT

__all__ = ["AGREEMENT", "FORMAT_VERSION", "MOST_EFFORT", "make_twin"]
