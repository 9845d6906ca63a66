"""`testbed.process`: from captures to each estimator's BER and EVM."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from analysis.api.process_results import ProcessBatch, ProcessResult, UnreadableCapture
from analysis.scoring import Options
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import PreparedCapture, listed_captures, prepare_capture
from analysis.scoring.options import check_seed
from analysis.scoring.processing import process_capture
from analysis.tasks import SERIAL, Executor, Progress, Stages, no_progress, no_stages, open_executor
from testbed.errors import InputError, TestbedError, argument
from testbed.estimators.table import EstimatorsLike, Unknowns
from testbed.link import Oscillator, oscillator_from_description
from testbed.link.oscillator_settings import OscillatorLike
from testbed.recordings import Recording
from testbed.recordings.checksums import verifying_meanwhile
from testbed.recordings.folders import recordings_at
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.waveform import Waveform
from testbed.waveform.files import WaveformLike, load_waveform

_LONG_BYTES = 64 * 2**20  # Beyond this a file is worth dividing, and a batch worth sharing out.


def process(
    capture: CaptureLike | Sequence[CaptureLike],
    waveform: WaveformLike | None = None,
    estimators: EstimatorsLike | None = None,
    *,
    n: Unknowns | None = None,
    correct_iq: bool = False,
    traceback_depth: int | None = None,
    inject: OscillatorLike | None = None,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    **reading: Any,
) -> Any:
    """Find the frames in a capture, run the estimators and count the errors.

    Args:
        capture: a path, a vector of complex samples or a `Recording`; or a folder or a list.
        waveform: a preset's name, a TOML file or a `Waveform`. By default the recording's own.
        estimators: names or functions, or functions by label. By default those that suit it.
        n: unknowns a symbol for `uls`, `nls` and `gls`. By default 8, or fewer with few pilots.
            "auto" chooses it from each frame's pilots.
        correct_iq: estimate and remove IQ imbalance.
        traceback_depth: the decoder's. By default the whole codeword.
        inject: an oscillator whose phase noise is added at the receiver, drawn from `seed`.
        workers: processes to use; None for one a core. Or give a Dask `scheduler`'s address.
        reading: `open_recording`'s keywords. Samples with no `rate_hz` are at the waveform's.

    Returns:
        A `ProcessResult`, or for a folder or a list a `ProcessBatch`.

    Raises:
        TestbedError: a single capture has no frame. The message says what it holds instead.
    """
    job = Job.of(
        waveform,
        Options(cast(Any, estimators), n, correct_iq, traceback_depth),
        inject,
        seed,
        reading,
    )
    sources = sources_in(capture)
    with open_executor(workers, scheduler) as executor:
        results = list(process_each(sources, job, executor))
    listed = isinstance(capture, list | tuple | Iterator) and not isinstance(sources[0], list)
    if listed or (isinstance(capture, str | os.PathLike) and Path(capture).is_dir()):
        return ProcessBatch(results)
    if isinstance(only := results[0], UnreadableCapture):
        raise only.exception
    if only.error:
        raise TestbedError(only.error)
    return only


@dataclass(frozen=True)
class Job:
    """What is done to every capture."""

    waveform: Waveform | None
    options: Options
    inject: Oscillator | None
    seed: int
    reading: dict[str, Any]
    with_ici: bool = True

    @staticmethod
    def of(
        waveform: WaveformLike | None,
        options: Options,
        inject: OscillatorLike | None,
        seed: int,
        reading: dict[str, Any],
    ) -> "Job":
        """Check all that can be checked before a capture is opened."""
        check_seed(seed)
        sent = None if waveform is None else load_waveform(waveform)
        added = (
            None
            if inject is None
            else oscillator_from_description(inject, source=argument("inject"))
        )
        if sent is not None:
            options.fitted(sent)  # Its defaults are chosen for each capture, as a cell's band is.
        return Job(sent, options, added, seed, reading)

    def prepare(self, recording: Recording, number: int) -> PreparedCapture:
        """Return the numbered capture as it is scored. Each has its own injected noise."""
        return prepare_capture(recording, self.waveform, self.inject, f"{self.seed}/{number}")


def sources_in(captures: Any) -> list[Any]:
    """Return one or several captures as a list, with each folder replaced by its recordings."""
    sources: list[Any] = []
    for capture in listed_captures(captures):
        is_path = isinstance(capture, str | os.PathLike)
        sources += recordings_at(Path(capture)) if is_path else [capture]
    if not sources:
        raise InputError("the list of captures is empty.")
    return sources


def process_each(
    sources: Sequence[Any], job: Job, executor: Executor, stages: Stages = no_stages
) -> Iterator[ProcessResult | UnreadableCapture]:
    """Yield each capture's result as soon as it is there. One bad file does not stop the others."""
    outcomes = _outcomes(sources, job, executor, stages)
    for (number, source), outcome in zip(enumerate(sources), outcomes, strict=True):
        path = source if isinstance(source, Path) else getattr(source, "path", None)
        title = str(path or f"capture {number}" * (len(sources) > 1) or "capture")
        if isinstance(outcome, TestbedError):
            outcome.args = (str(outcome).replace(str(Path(title).absolute()), title),)
            yield UnreadableCapture(title, outcome)
        else:
            recording, score = outcome
            score = replace(score, path=title if path else None)
            yield ProcessResult(title, score, job.options, partial(job.prepare, recording, number))


_Outcome = tuple[Recording, CaptureScore] | TestbedError


def _outcomes(
    sources: Sequence[Any], job: Job, executor: Executor, stages: Stages
) -> Iterator[_Outcome]:
    """Share out whole files if there are many, and else each capture's pieces."""
    sizes = list(map(_size, sources))
    numbered = list(enumerate(s.absolute() if isinstance(s, Path) else s for s in sources))
    if (
        len(sizes) > 1
        and all(sizes)
        and max(sizes) < max(_LONG_BYTES, sum(sizes) / (4 * executor.workers))
    ):
        brief = sum(sizes) < _LONG_BYTES and len(sizes) < 100
        with stages("Processing") as advance:
            outcomes = executor.unless_brief(brief).map(partial(_score, job), numbered)
            for done, outcome in enumerate(outcomes, 1):
                advance(done, len(sizes))
                yield outcome
        return
    for item in numbered:
        with stages(getattr(item[1], "name", "Processing")) as advance:
            outcome = _score(job, item, executor, advance)
        yield outcome


def _size(source: Any) -> int:
    """Return a file's size, at least 1, or 0 for what is no file."""
    if not isinstance(source, Path):
        return 0
    data = source.with_suffix(".sigmf-data") if source.suffix == ".sigmf-meta" else source
    try:
        return data.stat().st_size or 1
    except OSError:
        return 1


def _score(
    job: Job, item: tuple[int, Any], executor: Executor = SERIAL, progress: Progress = no_progress
) -> _Outcome:
    number, source = item
    try:
        with verifying_meanwhile() as check:

            def advance(done: int, total: int) -> None:
                check()
                progress(done, total)

            recording = as_recording(source, **job.reading)
            capture = job.prepare(recording, number)
            return recording, process_capture(
                capture, job.options, executor=executor, progress=advance, with_ici=job.with_ici
            )
    except TestbedError as error:
        return error
    except OSError as error:
        return InputError(f"{source} cannot be read: {error.strerror or error}.")
