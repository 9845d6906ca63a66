"""What a recording holds instead of the frames that were looked for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.errors import argument
from testbed.recordings.blind_ofdm import OfdmLengths, find_ofdm
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import Recording
from testbed.recordings.spectra import finite, periodogram
from testbed.text.wording import hertz

if TYPE_CHECKING:
    from testbed.waveform.files import FormatLike
    from testbed.waveform.format import FrameFormat

_EXCERPT_SAMPLES = 3 << 15
_USUAL_RATES_MHZ = (
    *(0.25, 0.5, 1, 1.024, 1.92, 2, 2.048, 2.4, 2.5, 3, 3.2, 3.84, 4, 5, 6, 6.25, 7.68, 8, 10),
    *(11.52, 12, 12.5, 15, 15.36, 16, 20, 23.04, 25, 30, 30.72, 40, 50, 56, 61.44, 80, 100, 200),
)


def explain_absence(recording: CaptureLike, frame_format: FormatLike | None = None) -> str:
    """Say what was seen in a recording in which no frame was found, and what to try.

    With no `frame_format`, only say what was seen.
    """
    recording = as_recording(recording)
    if frame_format is not None:
        from testbed.waveform.files import format_of  # It imports scipy.

        frame_format = format_of(frame_format)
    original = recording.original or recording
    rate_hz = original.sample_rate_hz or (frame_format.sample_rate_hz if frame_format else None)
    findings = [original.type_doubt]
    if frame_format and rate_hz:
        needed = round(frame_format.frame_length * rate_hz / frame_format.sample_rate_hz)
        if original.sample_count < needed:
            findings.append(
                f"the recording has {original.sample_count:,} samples and one frame takes "
                f"{needed:,}, so record for longer or check the waveform"
            )
    if not original.type_doubt:
        findings.append(_contents(original, rate_hz, frame_format))
    return "; ".join(filter(None, findings))


def _contents(recording: Recording, rate_hz: float | None, frame: FrameFormat | None) -> str:
    advice = "; check that the transmitter is on, the cable, the carrier and the gain" * bool(frame)
    pieces = recording.excerpts(8, _EXCERPT_SAMPLES)
    if sum(map(len, pieces)) < 256:
        return "" if frame else "too few samples to tell"
    bad = float(np.mean(~np.isfinite(np.concatenate(pieces))))
    if bad > 0.5:
        return f"{bad:.0%} of the samples are NaN or infinite; check what wrote the file"
    if all((piece == pieces[0][0]).all() for piece in pieces):
        return f"silence: every sample is {'the same' if pieces[0][0] else 'zero'}{advice}"
    samples = max((finite(piece) for piece in pieces), key=lambda x: np.var(x) * len(x))
    samples = samples - samples.mean()
    if not samples.any():
        return f"silence: the samples are constant{advice}"
    samples /= np.sqrt(power(samples).mean())
    spectrum = periodogram(samples, min(1024, len(samples) // 8))
    if tones := _tones(spectrum, rate_hz):
        return tones + "; check that the transmitter sends the waveform" * bool(frame)
    holes = f"; {bad:.2%} of the samples are NaN or infinite, which spoils their frames" * (bad > 0)
    if symbols := find_ofdm(samples):
        return _about_symbols(symbols, samples, recording, rate_hz, frame) + holes
    bands = spectrum[: len(spectrum) // 16 * 16].reshape(16, -1).mean(axis=1)[2:-2]
    blocks = power(samples[: len(samples) // 64 * 64]).reshape(-1, 64).mean(axis=1)
    if bands.max() < 3 * bands.min() and blocks.max() < 4 * np.median(blocks):
        return f"apparently only noise: a flat spectrum, with no tone or OFDM prefix{advice}{holes}"
    advice = "; check the waveform, the sample rate and the carrier" * bool(frame)
    return f"a signal or shaped noise, with no sign of an OFDM prefix{advice}{holes}"


def _tones(spectrum: Reals, rate_hz: float | None) -> str:
    """Describe the few lines that hold most of what stands above the floor, if there are such."""
    floor = np.median(spectrum)
    rest = np.maximum(spectrum - floor, 0)
    total = rest.sum()
    lines: list[float] = []
    while len(lines) < 8 and rest.max() > max(20 * floor, 0.02 * total):
        near = np.argmax(rest) + np.arange(-2, 3)
        weights = rest.take(near, mode="wrap")
        flanks = rest.take(near[2] + np.array([-4, 4]), mode="wrap")
        if flanks.min() > 0.1 * weights[2]:
            break
        lines.append((np.average(near, weights=weights) - len(rest) // 2) / len(rest))
        rest.put(near, 0, mode="wrap")
    if not lines or rest.sum() > 0.4 * total:
        return ""
    places = [
        hertz(line * rate_hz, figures=3) if rate_hz else f"{line:.3g} of the rate"
        for line in sorted(lines)
    ]
    kind = "a tone" if len(lines) == 1 else f"{len(lines)} tones"
    return f"{kind} at {', '.join(places)} from the carrier, with little else above the noise"


def _about_symbols(
    symbols: OfdmLengths,
    samples: Complexes,
    recording: Recording,
    rate_hz: float | None,
    frame: FrameFormat | None,
) -> str:
    fft, whole = symbols.fft_samples, symbols.symbol_samples
    seen = f"OFDM with an FFT of about {fft:.0f} samples and a prefix of about {whole - fft:.0f}"
    if not frame or not rate_hz:
        return seen + (
            f", so subcarriers {hertz(rate_hz / fft, figures=3)} apart" if rate_hz else ""
        )
    stretch = rate_hz / frame.sample_rate_hz
    own_whole = frame.fft_size + frame.cyclic_prefix
    same_shape = abs(whole * frame.fft_size / own_whole - fft) < max(0.7, 0.006 * fft)
    if same_shape and abs(fft - frame.fft_size * stretch) < 0.25 * max(stretch, 1):
        return (
            f"{seen}, as the waveform has, but with no whole frame that matches its preamble and "
            "training; check that this very waveform was sent, and that the signal is well above "
            "the noise and near the carrier"
        )
    text = (
        f"{seen}, where the waveform has another symbol length ({frame.fft_size * stretch:.0f} and "
        f"{frame.cyclic_prefix * stretch:.0f} at {hertz(rate_hz, 'S/s')}); "
    )
    if not same_shape:
        return text + f"it is probably another waveform, so check {argument('waveform')}"
    times = round(fft / (frame.fft_size * stretch))
    is_multiple = times > 1 and abs(fft / (frame.fft_size * stretch * times) - 1) < 0.01
    if is_multiple and recording.path and _are_interleaved(samples, times):
        return text + (
            f"{times} channels are probably interleaved, so try {argument('channels', times)}"
        )
    true_hz = frame.sample_rate_hz * fft / frame.fft_size
    usual_hz = min((1e6 * mhz for mhz in _USUAL_RATES_MHZ), key=lambda hz: abs(hz - true_hz))
    true_hz = (
        usual_hz if abs(usual_hz / true_hz - 1) < max(0.3 / fft, 0.001) else float(f"{true_hz:.4g}")
    )
    return text + (
        f"the sample rate is probably {hertz(true_hz, 'S/s')}, so try "
        f"{argument('set_rate_hz' if recording.states_rate else 'rate_hz', round(true_hz))}; else "
        "it is another waveform"
    )


def _are_interleaved(samples: Complexes, channels: int) -> bool:
    """Tell channels that take turns from one signal that is oversampled as many times.

    Oversampled, every sample is more like its neighbour than like the one `channels` away.
    """

    def likeness(first: int, lag: int) -> float:
        early, late = (
            samples[first + n :][: len(samples) - 2 * channels : channels] for n in (0, lag)
        )
        return float(
            abs(np.vdot(early, late)) / (np.linalg.norm(early) * np.linalg.norm(late) or 1)
        )

    nearest, apart = ([likeness(first, lag) for first in range(channels)] for lag in (1, channels))
    return bool(min(nearest) < max(apart) + 3 * np.sqrt(channels / len(samples)))
