"""A silent guard between symbols, made to serve as a cyclic prefix does: by overlap and add.

What the channel spreads past the end of an FFT window is added to the window's start, which makes
the convolution circular. Those samples of the guard that hold only noise are left out.
"""

from dataclasses import replace

import numpy as np

from testbed.arrays import power
from testbed.receiver.cfo_correction import Alignment


def overlapped(alignment: Alignment) -> Alignment:
    """Return `alignment` on samples whose windows are whole periods."""
    layout, dc = alignment.layout, np.complex64(alignment.dc)
    size, guard, advance = layout.fft_size, layout.cyclic_prefix, alignment.advance
    starts = np.minimum(
        alignment.place(layout.body_starts)[0], len(alignment.samples) - size - guard
    )
    heads = starts[:, None] + np.arange(guard)
    head, tail = alignment.samples[heads] - dc, alignment.samples[heads + size] - dc
    # The last symbol's tail may lie under whatever follows the frame.
    inner = slice(max(len(starts) - 1, 1))
    head_power, tail_power = (
        power(head[1:] if len(head) > 1 else head).mean(0),
        power(tail[inner]).mean(0),
    )
    noise = np.quantile(np.r_[head_power[:advance], tail_power[advance:]], 0.25)
    head, tail = head * (head_power > 2 * noise), tail * (tail_power > 2 * noise)
    if power(tail[-1, advance:]).sum() > 6 * tail_power[advance:] @ (
        tail_power[advance:] > 2 * noise
    ):
        tail[-1, advance:] = 0
    samples = alignment.samples.copy()
    samples[heads] = head + tail * np.exp(-2j * np.pi * alignment.cfo_cycles * size) + dc
    return replace(alignment, samples=samples)
