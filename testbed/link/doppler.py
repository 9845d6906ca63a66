"""Paths whose gains change with time, as sums of rays with Doppler shifts."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.arrays import Complexes, phasor
from testbed.link.channel import Channel
from testbed.link.window import Window


def moving_paths(rays: Channel, window: Window) -> Iterator[tuple[float, Complexes]]:
    """Yield each delay of `rays`, and h(t) = sum of gain exp(j 2 pi shift t) there, (size,).

    With t = row + column, each exponential factors, so the sum is one matrix product.
    """
    gains, delays = np.array(rays.gains, np.complex64), np.array(rays.delays_samples)
    steps_rad = 2 * np.pi * np.array(rays.shifts_hz) / window.rate_hz
    width = math.isqrt(window.size) + 1
    rows, columns = window.ticks[::width], np.arange(width)
    for delay in np.unique(delays):
        here = delays == delay
        coarse = gains[here] * phasor(np.outer(rows, steps_rad[here]))
        fine = phasor(np.outer(steps_rad[here], columns))
        yield float(delay), (coarse @ fine).ravel()[: window.size]


def taps_at(channel: Channel, rays: Channel, time_s: float) -> Complexes:
    """Return the taps (L,) of `channel` that its `rays` make at one instant."""
    turned = np.array(rays.gains) * np.exp(2j * np.pi * np.array(rays.shifts_hz) * time_s)
    column_of = {delay: column for column, delay in enumerate(channel.tap_delays_samples)}
    taps = np.zeros(channel.tap_delays_samples.size, np.complex64)
    np.add.at(taps, [column_of[delay] for delay in rays.delays_samples], turned)
    return taps
