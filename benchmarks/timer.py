"""Does the work named on each line of standard input, and prints its CPU time and its samples.

It runs against any commit's packages, so it uses only what the first release has.
"""

import json
import sys
import time

import numpy as np

from analysis.processing import process_recording
from analysis.scoring import Options
from analysis.simulation import simulate
from testbed.link import FreeRunning, Link, channel_named
from testbed.recordings import open_recording
from testbed.waveform import load_waveform

_BATCH = np.random.default_rng(0).standard_normal((500, 1024)).view(np.complex128)


def transform() -> int:
    for _ in range(100):
        np.fft.fft(_BATCH)
    return 100 * len(_BATCH)


def process(path: str, estimator: str, waveform: str | None = None) -> int:
    """Return the symbols scored."""
    sent = load_waveform(waveform) if waveform else None
    score = process_recording(open_recording(path), sent, Options((estimator,)))
    return score.counts[estimator].total("symbols") or 0


def simulation(known_channel: bool, symbols: int = 6400) -> int:
    link = Link(channel=channel_named("paper"), snr_db=20, rx_oscillator=FreeRunning(300))
    options = Options(("gls",))
    simulate(load_waveform("paper"), link, symbols, 0, options, known_channel=known_channel)
    return symbols


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        start = time.process_time()
        count = globals()[name](*arguments)
        print(json.dumps([time.process_time() - start, count]), flush=True)
