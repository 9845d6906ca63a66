"""One recorded frame, received again for the figures that show samples rather than counts."""

from dataclasses import dataclass

import numpy as np

from analysis.capture_score import CaptureScore
from analysis.captures import Capture, frames_of, present
from analysis.report.ranking import in_order
from analysis.report.study import Point
from analysis.scoring import Options
from testbed.arrays import Complexes, Reals, power
from testbed.errors import TestbedError
from testbed.estimators import ESTIMATORS, Estimate, estimate
from testbed.receiver import ReceivedFrame
from testbed.recordings import Recording
from testbed.recordings.spectra import spectrogram

_SYMBOLS_TRACKED = 4
_BINS = 512


@dataclass(frozen=True, eq=False)
class Closeup:
    """A frame's equalised carriers, and the phase in the FFT windows of S of its symbols."""

    start_sample: int
    ideal: Complexes  # the constellation's points
    symbols: dict[str, Complexes]  # by estimator, the uncorrected first
    times_s: Reals  # (S, Nc)
    reference_rad: Reals  # (S, Nc) found with the known payload
    tracks_rad: dict[str, Reals]  # (S, Nc) by estimator
    offsets_hz: Reals  # (U,) of the used carriers
    gain_db: Reals  # (U,) the receiver's channel, relative to its mean


def typical_captures(point: Point) -> list[CaptureScore]:
    """Return the point's scores that have frames, nearest the median EVM first; else all."""
    if not point.counts:
        return list(point.scores)
    best = in_order(point)[0]
    scored = [score for score in point.scores if score.frames]
    scored.sort(key=lambda score: score.counts[best].weighted_evm_db.value)
    return [scored[n] for n in sorted(range(len(scored)), key=lambda n: abs(n - len(scored) // 2))]


def shown_estimators(point: Point) -> list[str]:
    """Return `none`, `cpe` and the point's two best others, but never a user's own.

    A report may be rebuilt from somebody else's folder, and their estimator is their code.
    """
    others = [name for name in in_order(point) if name in ESTIMATORS]
    plain = ["none", "cpe"] if others != ["none"] else ["none"]
    # gls gives the answer of gls-sdp, a thousand times as fast.
    skipped = [*plain, "gls-sdp"] if "gls" in others else plain
    return plain + [name for name in others if name not in skipped][:2][::-1]


def spectrum_of(recording: Recording) -> tuple[Reals, Reals]:
    """Return offsets in Hz, and the mean power there in dB per Hz relative to a sample of 1."""
    spectra, rate_hz = spectrogram(recording, _BINS, rows=40), recording.sample_rate_hz or 1.0
    density = spectra.power.mean(axis=0) * len(spectra.frequencies) / rate_hz
    return spectra.frequencies * rate_hz, 10 * np.log10(np.maximum(density, 1e-30))


def look_closely(point: Point, score: CaptureScore, stored: Recording, options: Options) -> Closeup:
    """Receive the frame of median EVM in one of the point's recordings, which gave `score`."""
    capture = present(stored)
    capture = capture.flipped() if score.mirrored else capture
    counts = score.counts[in_order(point)[0]]
    row = np.argsort(counts["weighted_error_energy"] / counts["weighted_sent_energy"])
    start_sample = score.frames[row[len(row) // 2]].start_sample
    frame, layout = _frame_near(capture, start_sample, options), capture.waveform.format
    symbols = frame.symbols
    names = shown_estimators(point) if layout.pilot_count else ["none"]
    estimates = {name: estimate(name, symbols.observation, score.n or None) for name in names}

    first = max(len(layout.data_rows) - _SYMBOLS_TRACKED, 0) // 2
    rows = slice(first, first + _SYMBOLS_TRACKED)
    starts = symbols.observation.starts[rows]
    reference = _reference(frame, capture.waveform.grid[layout.data_rows], rows)
    gains = power(symbols.response[layout.used_bins])
    return Closeup(
        start_sample=start_sample,
        ideal=capture.waveform.payload.constellation.points,
        symbols={name: symbols.equalise(one).symbols.ravel() for name, one in estimates.items()},
        times_s=(starts[:, None] - starts[0] + np.arange(layout.fft_size)) / layout.sample_rate_hz,
        reference_rad=reference,
        tracks_rad={
            name: _track(frame, one, rows, reference)
            for name, one in estimates.items()
            if name != "none"
        },
        offsets_hz=layout.used_bins * (layout.sample_rate_hz / layout.fft_size),
        gain_db=10 * np.log10(np.maximum(gains / gains.mean(), 1e-12)),
    )


def _frame_near(capture: Capture, stored_sample: int, options: Options) -> ReceivedFrame:
    start = round(stored_sample * capture.recording.sample_count / capture.stored.sample_count)
    reach = capture.waveform.format.frame_length // 2
    for frame in frames_of(
        capture, options.correct_iq, range(max(start - reach, 0), start + reach)
    ):
        if isinstance(frame, ReceivedFrame):
            return frame
    raise TestbedError(f"the frame that was scored at sample {stored_sample} is no longer found")


def _reference(frame: ReceivedFrame, sent: Complexes, rows: slice) -> Reals:
    """Compare the samples with what the payload and the channel should have given."""
    symbols, size = frame.symbols, frame.symbols.layout.fft_size
    ramp = np.exp(-2j * np.pi * np.outer(symbols.late[rows], np.fft.fftfreq(size)))
    turns = (
        symbols.observation.samples[rows] * np.fft.ifft(sent[rows] * symbols.response * ramp).conj()
    )
    # Average over enough samples to leave about 0.02 rad of noise, within an eighth of a symbol.
    noise = frame.reception.noise_power / frame.reception.signal_power
    window = np.hanning(2 * int(np.clip(1000 * noise, size / 64, size / 16) + 1) + 3)[1:-1]
    smooth = np.array([np.convolve(row, window, "same") for row in turns])
    return np.unwrap(np.angle(smooth).ravel()).reshape(smooth.shape)


def _track(frame: ReceivedFrame, found: Estimate, rows: slice, reference: Reals) -> Reals:
    """Return the estimated phase, on the same turn as the reference."""
    turns = found.correction[rows].conj()
    if found.channel is not None:  # Part of the phase went into the estimator's own channel.
        used = frame.symbols.layout.used_bins
        turns = turns * np.vdot(frame.symbols.response[used], found.channel)
    return reference + np.angle(turns * np.exp(-1j * reference))
