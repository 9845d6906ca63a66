"""Monte Carlo: frames through the link model and the receiver, scored against the truth."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.scoring.counts import COLUMNS, Counts
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.options import Options, check_seed
from analysis.scoring.set_aside import reasons_to_set_aside
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from testbed.arrays import Integers, Item, Reals
from testbed.dsp.phasors import rotation
from testbed.errors import InputError, argument
from testbed.link import Link, Propagation, link_from_description, propagate
from testbed.link.measured import Measured
from testbed.link.symbolwise import propagate_symbols
from testbed.receiver import ReceivedFrame, Symbols, known_symbols
from testbed.receiver.stream import batch_size, receive_each
from testbed.waveform import FrameFormat, Waveform
from testbed.waveform.files import WaveformLike, load_waveform
from testbed.waveform.payload import DECISIONS, PAYLOAD

_TASK_SAMPLES = 2**19
_BRIEF_SAMPLES = 2**22

Rows = dict[str, list[float]]
"""One frame's row of `Counts` for each estimator."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One simulated frame as the estimators get it, with the truth."""

    symbols: Symbols
    sent: Waveform
    phase_rad: Reals  # (S, Nc) the phase that is really left in each window


@dataclass(frozen=True)
class Simulation:
    """Each estimator's counts, a row a frame."""

    counts: dict[str, Counts]
    lost_frames: int  # sent but not found, or found in the wrong place
    options: Options
    lost_numbers: tuple[int, ...] = ()  # which of the frames sent those were


def simulate(
    waveform: WaveformLike,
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
    if not symbols >= 1:
        raise InputError(f"{argument('symbols')} must be at least one symbol, not {symbols}.")
    check_seed(seed)
    waveform, link = load_waveform(waveform), link_from_description(link)
    waveform.check_sendable()
    layout = waveform.format
    options = (options or Options()).fitted(layout)
    frames = range(math.ceil(symbols / len(layout.data_rows)))
    executor = executor.unless_brief(len(frames) * layout.frame_length <= _BRIEF_SAMPLES)
    work = partial(_score_trials, waveform, link, symbols, seed, options, known_channel)
    tables, lost = {name: array("d") for name in options.names}, []
    for number, rows in enumerate(each_frame(work, frames, layout, executor, progress)):
        for name, row in (rows or {}).items():
            tables[name].extend(row)
        if rows is None:
            lost.append(number)
    counts = {name: Counts(np.reshape(table, (-1, len(COLUMNS)))) for name, table in tables.items()}
    return Simulation(counts, len(lost), options, tuple(lost))


def each_frame(
    work: Callable[[Sequence[Item]], list[Rows | None]],
    frames: Sequence[Item],
    layout: FrameFormat,
    executor: Executor,
    progress: Progress,
) -> Iterator[Rows | None]:
    """Yield what `work` makes of each frame, or None for a lost one. A task takes a few frames."""
    step = max(_TASK_SAMPLES // layout.frame_length, 1)
    batches = (frames[first : first + step] for first in range(0, len(frames), step))
    for number, batch in enumerate(executor.map(work, batches), 1):
        progress(min(number * step, len(frames)), len(frames))
        yield from batch


def _score_trials(
    waveform: Waveform,
    link: Link,
    symbols: int,
    seed: int,
    options: Options,
    known_channel: bool,
    frames: Sequence[int],
) -> list[Rows | None]:
    return [
        score_symbols(one.symbols, one.sent.payload, options, rotation(-one.phase_rad))
        if one
        else None
        for one in _trials(waveform, link, seed, frames, known_channel, options.correct_iq, symbols)
    ]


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
    return filter(None, _trials(waveform, link, seed, frames, known_channel, correct_iq, symbols))


def _trials(
    waveform: Waveform,
    link: Link,
    seed: int,
    frames: Sequence[int],
    known_channel: bool,
    correct_iq: bool,
    symbols: int | None,
) -> Iterator[Trial | None]:
    per_frame, most = len(waveform.format.data_rows), batch_size(waveform.format)
    for first in range(0, len(frames), most):
        sendings = []
        for number in frames[first : first + most]:
            rng = np.random.Generator(np.random.SFC64([seed, number]))
            sent = waveform.with_payload(int(rng.integers(2**62)))
            if sent.payload.scored_against == DECISIONS:  # A simulation knows what it sent.
                sent = replace(sent, payload=replace(sent.payload, scored_against=PAYLOAD))
            if known_channel:
                left = per_frame if symbols is None else symbols - number * per_frame
                yield _known_trial(sent, link, rng, min(per_frame, left))
            else:
                sendings.append((sent, send(sent, link, rng, sent.data_power, link.delay_samples)))
        for (sent, result), frame in zip(sendings, receive_sent(sendings, correct_iq), strict=True):
            yield Trial(frame.symbols, sent, _phase_left(frame, result, link)) if frame else None


def _known_trial(sent: Waveform, link: Link, rng: np.random.Generator, count: int) -> Trial:
    layout = sent.format
    if layout.zero_guard:
        raise InputError(
            f"{argument('known_channel', True)} needs a waveform with a cyclic prefix."
        )
    # Every symbol keeps the shortest prefix, and they follow each other without a gap.
    samples, starts = layout.shifted(sent.samples, -1), layout.body_starts - layout.cyclic_prefix
    rows = sliding_window_view(samples, layout.symbol_length)[starts]
    result = propagate_symbols(link, rows, layout, sent.data_power, rng)
    data: slice | Integers = layout.data_rows[:count]
    if layout.data_rows[-1] - layout.data_rows[0] == len(layout.data_rows) - 1:
        data = slice(layout.data_rows[0], layout.data_rows[0] + count)  # No copies then.
    response = result.response[data] * np.complex64(sent.scale)
    noise_power = result.noise_power * layout.fft_size
    symbols = known_symbols(layout, result.samples[data], response, noise_power)
    return Trial(symbols, sent, result.phase_rad[data, layout.cyclic_prefix :])


def send(
    sent: Waveform,
    link: Link,
    rng: np.random.Generator,
    signal_power: float | None = None,
    delay_samples: float = 0,
    measured: Measured | None = None,
) -> Propagation:
    """Cut one frame from a looping transmission, at a place that the receiver is not told.

    The frame is expected `delay_samples` late.
    """
    layout = sent.format
    margin = min(layout.symbol_length, layout.frame_length // 4)
    lead = int(rng.integers(margin, 2 * margin))
    drift = math.ceil(layout.frame_length * abs(link.sfo_ppm) * 1e-6)
    return propagate(
        link,
        sent.samples,
        layout.sample_rate_hz,
        rng,
        occupancy=layout.occupancy,
        count=lead + layout.frame_length + drift + margin,
        start=-lead + math.floor(delay_samples),
        cyclic=True,
        signal_power=signal_power,
        measured=measured,
    )


def receive_sent(
    sendings: Sequence[tuple[Waveform, Propagation]], correct_iq: bool
) -> list[ReceivedFrame | None]:
    """Return the frame in each result of `send`, or None where the receiver lost it."""
    frames: dict[int, ReceivedFrame] = {}
    for (layout, *_), alike in groupby(range(len(sendings)), lambda n: _kind(sendings[n][0])):
        numbers = list(alike)
        every = receive_each([sendings[n][1].samples for n in numbers], layout, correct_iq)
        found = [
            (number, one)
            for number, own in zip(numbers, every, strict=True)
            for one in own
            if isinstance(one, ReceivedFrame)
        ]
        sent = [sendings[number][0] for number, _ in found]
        reasons = reasons_to_set_aside([one for _, one in found], sent)
        frames |= reversed([pair for pair, why in zip(found, reasons, strict=True) if not why])
    return [frames.get(number) for number in range(len(sendings))]


def _kind(sent: Waveform) -> tuple[FrameFormat, str, bytes | None]:
    """Return all that tells waveforms apart, but for their data."""
    scored = sent.payload.scored
    return sent.format, sent.payload.scored_against, None if scored is None else scored.tobytes()


def _phase_left(frame: ReceivedFrame, result: Propagation, link: Link) -> Reals:
    """Return both oscillators' phase and the CFO that the receiver missed, (S, Nc)."""
    layout = frame.symbols.layout
    missed_rad = 2 * np.pi * (link.cfo_hz - frame.reception.cfo_hz) / layout.sample_rate_hz
    count = len(result.samples)
    phase = np.arange(count + layout.cyclic_prefix, dtype=np.float64)
    phase *= missed_rad
    phase[:count] += result.tx_phase_rad + result.rx_phase_rad
    phase[count:] = phase[count - 1]
    return sliding_window_view(phase, layout.fft_size)[frame.symbols.observation.starts]
