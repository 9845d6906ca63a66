"""The manual's table of `smoother` against its bound. Run it as a module."""

import numpy as np

from testbed.estimators import bayesian_bound, estimate
from tests.testbed.estimators.plain_link import BENCH, PAPER, free, receive


def gap_db(waveform, linewidth_hz, snr_db):
    rho = linewidth_hz / 15e3
    link = receive(1, 384, snr_db, free(rho), **waveform, fading=False)
    bound = bayesian_bound(link.observation, link.noise_power, 2 * np.pi * rho / 512).mean()
    return 10 * np.log10(link.error(estimate("smoother", link.observation)) / bound)


if __name__ == "__main__":
    for linewidth_hz in (30, 300, 1500):
        gaps = [
            gap_db(one, linewidth_hz, snr) for one in (PAPER, BENCH) for snr in (10, 20, 30, 40)
        ]
        print(f"| {linewidth_hz} Hz |", *(f"{gap:.1f} |" for gap in gaps))
