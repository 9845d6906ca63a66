"""Where the numbers came from: radios, waveform, settings and software."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from analysis.report.gallery import open_capture
from analysis.report.study import Study
from testbed.errors import TestbedError
from testbed.recordings.writing import library_versions
from testbed.text import read_text
from testbed.text.wording import counted

_MOST_RECORDINGS_READ = 40
_MOST_CHARACTERS = 300
_TUNING = ("carrier_hz", "rate_hz", "bandwidth_hz", "gain_db")
_NOT_SHOWN = ("asked", "details", "peak_dbfs", "state")


def provenance(study: Study) -> dict[str, str]:
    """Return facts by their titles. Radios and versions are those that the recordings name."""
    definition = study.folder.definition
    scores = [score for point in study.points for score in point.scores]
    frames = sum(point.frames for point in study.points)
    facts = {
        "Measured": f"{counted(frames, 'frame')} in {counted(len(scores), 'capture')}",
        **_recorded(study),
        "Waveform": settings_text(definition.waveform),
        "Bench": settings_text(definition.bench),
        "Estimators": ", ".join(definition.estimators),
        "Their files' checksums": settings_text(definition.estimator_checksums),
        "Receiver options": settings_text(
            {
                "N": ", ".join(map(str, sorted({score.n for score in scores}, key=str))) or None,
                "correct_iq": definition.correct_iq,
                "traceback_depth": definition.traceback_depth,
            }
        ),
        "Stop rule": settings_text(definition.stop),
        "Seed": str(definition.seed),
        "Reprocessed": "from recordings made by an earlier run" * definition.reprocessed,
        "Report made with": settings_text(library_versions("matplotlib")),
    }
    return {title: text for title, text in facts.items() if text}


def campaign_file(study: Study) -> str:
    """Return the text of the campaign's file, if the folder still has it."""
    with suppress(TestbedError, OSError):
        # A link could bring any of the reader's files into a page that is then passed on.
        if not (path := study.folder.path / "campaign.toml").is_symlink():
            return read_text(path)
    return ""


def _recorded(study: Study) -> dict[str, str]:
    """Read the first recording of each of a spread of points."""
    begun = [point for point in study.points if point.scores]
    seen: dict[str, dict[str, None]] = {}
    for point in begun[:: len(begun) // _MOST_RECORDINGS_READ + 1]:
        with suppress(TestbedError, OSError):
            for title, text in _noted(open_capture(study, point, point.scores[0]).notes).items():
                seen.setdefault(title, {})[text] = None
    return {title: "\n".join(texts) for title, texts in seen.items()}


def _noted(notes: Mapping[str, Any]) -> dict[str, str]:
    radios, found = notes.get("radios"), {}
    for end in ("transmitter", "receiver", "generator"):
        if isinstance(radios, Mapping) and isinstance(radio := radios.get(end), Mapping):
            steady = {k: v for k, v in radio.items() if k not in (*_TUNING, *_NOT_SHOWN)}
            found[end.capitalize()] = settings_text(steady)
            found[f"{end.capitalize()} read back"] = settings_text(
                {k: radio.get(k) for k in _TUNING}
            )
    return found | {"Recorded with": settings_text(notes.get("libraries"))}


def settings_text(value: Any) -> str:
    """Return nested settings on one line, without what is unset."""
    if isinstance(value, Mapping):
        texts = {key: settings_text(item) for key, item in value.items()}
        return ", ".join(
            f"{key} ({text})" if isinstance(value[key], Mapping) else f"{key} = {text}"
            for key, text in texts.items()
            if text
        )
    if isinstance(value, float):
        return f"{value:.12g}"
    text = "" if value in (None, []) else value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"
