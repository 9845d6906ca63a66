"""`testbed.measure_oscillator`: L(f) from OFDM frames or from a plain tone."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from analysis.api.result import Drawers, Reportable, dataframe
from analysis.oscillator.measurement import Measurement, measure_from_tone, phase_noise_in_words
from analysis.scoring.options import check_effort
from analysis.tasks import SERIAL, Executor, Progress, no_progress, open_executor
from analysis.tasks.exports import Row
from analysis.twin.frame_phase_noise import measure_from_frames
from testbed.errors import TestbedError
from testbed.link import Oscillator
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.text.wording import TextTable, hertz
from testbed.waveform.files import WaveformLike, load_waveform

if TYPE_CHECKING:
    import pandas as pd

_LISTS = ("offsets_hz", "level_dbc_hz", "error_db", "floor_dbc_hz", "measured")


@dataclass(frozen=True, eq=False, repr=False)
class OscillatorResult(Measurement, Reportable):
    """The phase noise between a transmitter and a receiver: that of both, less what they share.

    The view of `plot` is phase-noise.
    """

    title: str = "capture"

    @property
    def linewidth_hz(self) -> float | None:
        """That of the free-running or locked oscillator that fits, if one does."""
        return self.summary()["linewidth_hz"]

    @property
    def oscillator(self) -> Oscillator:
        """An oscillator with this L(f) and these spurs, for `simulate`, `Link` or `inject`."""
        if (found := self.phase_noise.oscillator()) is None:
            raise TestbedError(
                "the phase noise is below the measurement floor at every offset. Record for "
                "longer, or with a higher SNR."
            )
        return found

    def to_dataframe(self) -> "pd.DataFrame":
        """Return L(f) by `offset_hz`. A level that is not `measured` is an upper bound."""
        return dataframe(self._rows(), ["offset_hz"], [])

    def _rows(self) -> list[Row]:
        columns = zip(*map(self.summary().get, _LISTS), strict=True)
        labels = {"impairments": " ".join(self.impairments)}
        return [dict(zip(("offset_hz", *_LISTS[1:]), row, strict=True)) | labels for row in columns]

    def _body(self) -> Iterator[str | TextTable]:
        what = "a tone" if self.source == "tone" else "OFDM"
        what += f" against {self.scored_against}" * (self.scored_against != "payload")
        offset = hertz(self.frequency_hz, figures=3)
        yield f"{self.sample_count:,} samples of {what}, {offset} from the centre"
        yield self._conclusion()
        if self.drift_hz_per_s is not None:
            drift = hertz(self.drift_hz_per_s, "Hz/s", figures=3)
            yield f"Carrier drift: {drift} on average, which is removed from L(f)"
        rows = [
            (
                hertz(row["offset_hz"], figures=3),
                f"{'< ' * (not row['measured'])}{row['level_dbc_hz']:.1f}",
                f"{1.96 * row['error_db']:.1f}" * row["measured"],
                f"{row['floor_dbc_hz']:.1f}",
            )
            for row in self._rows()
        ]
        yield TextTable(["offset", "L(f) dBc/Hz", "95% dB", "floor dBc/Hz"], rows)

    def _drawers(self) -> Drawers:
        from analysis.report.drawing.fitted import draw_phase_noise

        return {"phase-noise": partial(draw_phase_noise, self.summary())}

    def _conclusion(self) -> str:
        return f"Phase noise: {phase_noise_in_words(self.summary())}"

    __repr__ = Reportable.__repr__


def measure_oscillator(
    recording: CaptureLike,
    waveform: WaveformLike | None = None,
    *,
    tone: bool = False,
    tone_hz: float | None = None,
    effort: float = 1.0,
    workers: int | None = 1,
    scheduler: str | None = None,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
    **reading: Any,
) -> OscillatorResult:
    """Measure L(f) from the frames of a waveform, or from a plain tone.

    Args:
        recording: a path, a vector of complex samples or a `Recording`.
        waveform: by default the recording's own. With none, a tone is measured.
        tone: measure the strongest tone, or the one near `tone_hz` from the centre.
        effort: scales how much of a long recording is used.
        executor: one that is already open, in place of `workers` and `scheduler`.
        progress: called with (done, total).

    The other arguments are those of `process`.
    """
    check_effort(effort)
    sent = None if waveform is None else load_waveform(waveform)
    opened = as_recording(recording, **reading)
    if tone or tone_hz is not None or (sent is None and "waveform" not in opened.notes):
        rate_hz = opened.sample_rate_hz or (sent.format.sample_rate_hz if sent else None)
        found = measure_from_tone(opened, rate_hz, tone_hz, effort)
    else:
        with (
            open_executor(workers, scheduler)
            if executor is SERIAL
            else nullcontext(executor) as own
        ):
            found = measure_from_frames(opened, sent, effort, own, progress)
    return OscillatorResult(**vars(found), title=str(opened.path or "capture"))
