"""Monte Carlo: frames through the link model and the receiver, scored against the truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.counts import Counts
from analysis.integrity import fault
from analysis.scoring import Options, score_symbols
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from testbed.arrays import Integers, Reals
from testbed.errors import InputError
from testbed.link import Link, Propagation, propagate
from testbed.link.symbolwise import propagate_symbols
from testbed.receiver import ReceivedFrame, Symbols, known_symbols, receive
from testbed.turns import rotation
from testbed.waveform import Payload, Waveform

__all__ = ["Simulation", "simulate"]

_TASK_SAMPLES = 2**20


@dataclass(frozen=True, eq=False)
class Trial:
    """One simulated frame as the estimators get it, with the truth."""

    symbols: Symbols
    payload: Payload
    phase_rad: Reals  # (S, Nc) the phase that is really left in each window


@dataclass(frozen=True)
class Simulation:
    """Each estimator's counts, a row a frame."""

    counts: dict[str, Counts]
    lost_frames: int  # sent but not found, or found in the wrong place
    options: Options


def simulate(
    waveform: Waveform,
    link: Link,
    symbols: int,
    seed: int = 0,
    options: Options | None = None,
    *,
    known_channel: bool = False,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
) -> Simulation:
    """Send `symbols` data symbols, each frame with its own payload, channel and noise.

    The full receiver needs whole frames, so it rounds `symbols` up. With `known_channel` the
    receiver is handed the true timing, offsets and channel, and the channel is new each symbol.
    """
    if symbols < 1 or seed < 0:
        raise InputError("simulate at least one symbol, with a seed that is not negative.")
    layout = waveform.format
    options = (options or Options()).fitted(layout)
    frames = math.ceil(symbols / len(layout.data_rows))
    step = max(1, _TASK_SAMPLES // layout.frame_length)
    batches = (range(first, min(first + step, frames)) for first in range(0, frames, step))
    work = partial(_score_batch, waveform, link, symbols, seed, options, known_channel)
    parts = []
    for part in executor.unless_brief(frames <= 4 * step).map(work, batches):
        parts.append(part)
        progress(min(len(parts) * step, frames), frames)
    counts = {name: Counts.join(part[name] for part in parts) for name in options.names}
    return Simulation(counts, frames - len(counts[options.names[0]]), options)


def _score_batch(
    waveform: Waveform,
    link: Link,
    symbols: int,
    seed: int,
    options: Options,
    known_channel: bool,
    frames: range,
) -> dict[str, Counts]:
    rows = [
        score_symbols(trial.symbols, trial.payload, options, rotation(-trial.phase_rad))
        for trial in trials(
            waveform, link, seed, frames, known_channel, options.correct_iq, symbols
        )
    ]
    return {name: Counts.of_rows([row[name] for row in rows]) for name in options.names}


def trials(
    waveform: Waveform,
    link: Link,
    seed: int,
    frames: range,
    known_channel: bool,
    correct_iq: bool = False,
    symbols: int | None = None,
) -> Iterator[Trial]:
    """Yield the numbered `frames` that were not lost. Each depends on its number and `seed` only.

    A known channel's last frame is cut short so that `symbols` are sent in all.
    """
    per_frame = len(waveform.format.data_rows)
    for number in frames:
        rng = np.random.Generator(np.random.SFC64([seed, number]))
        sent = waveform.with_payload(int(rng.integers(2**62)))
        if known_channel:
            count = per_frame if symbols is None else min(per_frame, symbols - number * per_frame)
            yield _known_trial(sent, link, rng, count)
        elif trial := _received_trial(sent, link, rng, correct_iq):
            yield trial


def _known_trial(sent: Waveform, link: Link, rng: np.random.Generator, count: int) -> Trial:
    layout = sent.format
    rows = sent.samples[len(layout.preamble) :].reshape(layout.symbol_count, -1)
    result = propagate_symbols(link, rows, layout, sent.data_power, rng)
    data: slice | Integers = layout.data_rows[:count]
    if layout.data_rows[-1] - layout.data_rows[0] == len(layout.data_rows) - 1:
        data = slice(layout.data_rows[0], layout.data_rows[0] + count)  # No copies then.
    response = result.response[data] * np.complex64(sent.scale)
    symbols = known_symbols(layout, result.samples[data], response)
    return Trial(symbols, sent.payload, result.phase_rad[data, layout.cyclic_prefix :])


def _received_trial(
    sent: Waveform, link: Link, rng: np.random.Generator, correct_iq: bool
) -> Trial | None:
    """Cut one frame from a looping transmission, at a place that the receiver is not told."""
    layout = sent.format
    margin = min(layout.symbol_length, layout.frame_length // 4)
    lead = int(rng.integers(margin, 2 * margin))
    stretch = math.ceil(layout.frame_length * abs(link.sfo_ppm) * 1e-6)
    result = propagate(
        link,
        sent.samples,
        layout.sample_rate_hz,
        rng,
        occupancy=layout.occupancy,
        count=lead + layout.frame_length + stretch + margin,
        start=-lead + math.floor(link.delay_samples),
        cyclic=True,
        signal_power=sent.data_power,
    )
    for frame in receive(result.samples, layout, correct_iq=correct_iq):
        if isinstance(frame, ReceivedFrame) and fault(frame.symbols, sent) is None:
            return Trial(frame.symbols, sent.payload, _phase_left(frame, result, link))
    return None


def _phase_left(frame: ReceivedFrame, result: Propagation, link: Link) -> Reals:
    """Return both oscillators' phase and the carrier offset that the receiver missed, (S, Nc)."""
    layout = frame.symbols.layout
    missed_rad = 2 * np.pi * (link.cfo_hz - frame.reception.cfo_hz) / layout.sample_rate_hz
    phase = result.tx_phase_rad + result.rx_phase_rad + missed_rad * np.arange(len(result.samples))
    padded = np.pad(phase, (0, layout.cyclic_prefix), "edge")
    return sliding_window_view(padded, layout.fft_size)[frame.symbols.observation.starts]
