"""On a first run, a spare core compiles the last kernels while this one compiles the first.

The two work towards each other, so that few kernels are compiled by both.
"""

import multiprocessing
from contextlib import suppress
from dataclasses import replace

from analysis.tasks import worker
from analysis.tasks.executors import core_count


def compile_ahead() -> None:
    """Start a process that leaves kernels in the cache. It ends with this one."""
    if core_count() > 1:
        helper = multiprocessing.get_context("spawn").Process(
            target=_compile_backwards, daemon=True
        )
        with suppress(OSError), worker.deaf_to_ctrl_c():
            helper.start()


def _compile_backwards() -> None:
    import numpy as np

    from testbed.coding import decode
    from testbed.estimators import ChannelEstimate, estimate
    from testbed.estimators.gls import descend
    from testbed.receiver import known_symbols
    from testbed.waveform import load_waveform

    layout, rng = load_waveform("bench").format, np.random.default_rng(0)
    samples = rng.standard_normal((8, 2 * layout.symbol_length), np.float32).view(np.complex64)
    symbols = known_symbols(layout, samples, np.ones((8, layout.fft_size), np.complex64), 1.0)
    flat = np.ones((len(layout.used_bins), 1), np.complex64)
    channel = ChannelEstimate(layout.used_bins, flat, np.ones(1, complex), np.eye(1, dtype=complex))
    seen = replace(symbols.observation, channel=channel, sent_pilots=symbols.observation.pilots)
    # The largest kernel by itself: `gls` would begin with those of `uls`, which are due sooner.
    ones = np.ones((1, 1), complex)
    descend(ones[None], ones, ones.copy(), np.arange(1))
    for name in ("smoother", "uls"):
        estimate(name, seen)
    decode(np.ones((1, 16), np.float32))
