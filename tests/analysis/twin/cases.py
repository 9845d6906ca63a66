"""Captures from the plain link, and their twins."""

from analysis.scoring import Options
from analysis.twin import make_twin
from testbed.recordings import from_array
from testbed.waveform import load_waveform
from tests.analysis.plain_link import receive

RATE = 7.68e6
ECHOES = (0.8, 0.4j, -0.3, 0.2)
BENCH = load_waveform("bench")
SHORT = BENCH.with_settings(symbols=16)
SMALL = BENCH.with_settings(fft_size=128, cyclic_prefix=16, used_carriers=96, symbols=16)


def capture(waveform, frames, seed=0, **link):
    samples = receive(waveform, frames, seed, **link)
    return from_array(samples, RATE, {"waveform": waveform.describe()})


def twin(captures, estimators=("cpe", "gls"), **choices):
    choices = {"effort": 0.15, "budget": False} | choices
    return make_twin(captures, options=Options(estimators), **choices)
