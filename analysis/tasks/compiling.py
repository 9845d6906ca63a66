"""On a first run, a spare core compiles the estimators while this one compiles the receiver."""

import multiprocessing
from contextlib import suppress

from analysis.tasks import worker
from analysis.tasks.executors import core_count


def compile_ahead() -> None:
    """Start a process that leaves the estimators' kernels in the cache. It ends with this one."""
    if core_count() > 1:
        helper = multiprocessing.get_context("spawn").Process(target=_estimate, daemon=True)
        with suppress(OSError), worker.deaf_to_ctrl_c():
            helper.start()


def _estimate() -> None:
    import numpy as np

    from testbed.estimators import estimate
    from testbed.receiver import known_symbols
    from testbed.waveform import load_waveform

    layout, rng = load_waveform("bench").format, np.random.default_rng(0)
    samples = rng.standard_normal((8, 2 * layout.symbol_length), np.float32).view(np.complex64)
    symbols = known_symbols(layout, samples, np.ones((8, layout.fft_size), np.complex64), 1.0)
    for name in ("uls", "gls", "smoother"):  # In the order in which they will be needed.
        estimate(name, symbols.observation)
