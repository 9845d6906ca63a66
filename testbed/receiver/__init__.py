"""The one receiver. It is given a `FrameFormat` and samples, and never the payload.

**Signal model.** With x the frame sent, h the channel's taps and theta the phase noise,

    r[n] = exp(j (2 pi f n + theta[n])) (h * x)((n - n0) (1 + e)) + dc + noise.

f is the carrier frequency offset (CFO), e the sampling frequency offset (SFO) and n0 the frame's
start; these are constant over a frame, and h may change slowly. Once they are taken out, and the
cyclic prefix (CP) dropped, a symbol's FFT window is

    y_s[t] = exp(j theta_s[t]) IFFT(H_sk X_sk exp(-j 2 pi k tau_s / Nc))[t] + noise,

where tau_s is a timing offset of under a sample. theta is left to the estimators.

**The chain**, which `stream` runs over a capture, and `acquisition` and `frame` over a batch of
frames (see `testbed.batches`):

    n0, coarse f   template_search                  correlation with the known samples;
                   cp_search, pilot_search          or, with too few, CPs and pilots
                   pilot_match, pilot_paths         which give the first symbol, and the paths
    windows        cfo_correction, zero_guard       cut, less dc and f
    coarse h, dc   training_fit, dc                 h and theta in turn, on preamble and training
    more of h      far_echoes                       paths beyond the CP, from the residual
    f, e           cfo_sfo, sfo_fit                 lines through the pilots' phases and delays
    windows again  sfo_correction                   resampled to the transmitter's clock
    noise          snr_estimation                   the training residual along the signal
    H              channel_estimation               MMSE taps from training and all pilots
                   pilot_channel, pilot_dc          or, with no known samples, from pilots alone
    H in time      channel_tracking, moving_channel gain and taps, where the pilots show them move
    X              equaliser                        FFT(exp(-j theta) y) / H, after an estimator
"""

from testbed.receiver.equaliser import Equalised, Symbols, known_symbols
from testbed.receiver.frame import ReceivedFrame, Reception
from testbed.receiver.stream import SpoiltFrame, receive

__all__ = [
    "Equalised",
    "ReceivedFrame",
    "Reception",
    "SpoiltFrame",
    "Symbols",
    "known_symbols",
    "receive",
]
