"""A figure of a recording's spectrum and spectrogram."""

import numpy as np
from matplotlib.figure import Figure

from testbed.recordings.recording import Recording
from testbed.recordings.spectra import spectrogram
from testbed.text.wording import hertz, printable

_RANGE_DB = 100


def draw_spectra(recording: Recording) -> Figure:
    """Draw the mean spectrum above the spectrogram, on one frequency axis. Gaps are marked."""
    count, rate_hz = recording.sample_count, recording.sample_rate_hz
    bins = 1 << int(np.clip(np.log2(count) / 2 + 1.5, 5, 10))
    spectra = spectrogram(recording, bins)
    bins = len(spectra.frequencies)
    floor = max(spectra.power.max() * 10 ** (-_RANGE_DB / 10), 1e-300)
    rows_db = 10 * np.log10(np.maximum(spectra.power, floor))
    mean_db = 10 * np.log10(np.maximum(spectra.power.mean(axis=0), floor))

    width, across, sample_time, down = 1.0, "cycles a sample", 1.0, "Sample"
    if rate_hz:
        width, across = (rate_hz / 1e6, "MHz") if rate_hz >= 2e6 else (rate_hz / 1e3, "kHz")
        brief = count / rate_hz < 1
        sample_time, down = (1e3 / rate_hz, "Time (ms)") if brief else (1 / rate_hz, "Time (s)")
    unit = "dBFS" if recording.stored_full_scale else "dB"
    centre = hertz(recording.carrier_hz) if recording.carrier_hz else "the carrier"
    edges = (spectra.frequencies[[0, -1]] + np.array([-0.5, 0.5]) / bins) * width

    figure = Figure(figsize=(8, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    name = recording.path.name if recording.path else "Recording"
    top.set_title(printable(name), parse_math=False)
    top.plot(spectra.frequencies * width, mean_db, linewidth=1)
    top.set_ylabel(f"Mean power ({unit} a bin, of {bins})")
    top.grid(alpha=0.3)
    image = bottom.imshow(
        rows_db,
        aspect="auto",
        extent=(edges[0], edges[1], count * sample_time, 0),
        vmin=np.percentile(rows_db, 5),
    )
    if recording.gaps:
        times = np.array(recording.gaps[:1000]) * sample_time
        bottom.hlines(times, edges[0], edges[1], colors="red", linewidth=0.8, label="Gap")
        bottom.legend(loc="lower right")
    bottom.set(xlabel=f"Frequency from {centre} ({across})", ylabel=down)
    figure.colorbar(image, ax=bottom, label=f"Power ({unit} a bin)")
    return figure
