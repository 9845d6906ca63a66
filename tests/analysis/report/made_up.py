"""Campaigns with chosen counts and verdicts, for outcomes that would be slow to measure."""

import math
from pathlib import Path

import numpy as np

from analysis.campaigns import CampaignFolder, PointResult
from analysis.campaigns.folder import Definition
from analysis.report.study import read_study
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.counts import COLUMNS, Counts
from analysis.twin import FORMAT_VERSION
from testbed.receiver import Reception

BITS = 100_000  # in a capture
CLEAR = {"cpe": [900, 1000, 1100, 1000], "gls": [90, 100, 110, 100]}
CLOSE = {"cpe": [95, 105, 100, 104], "gls": [100, 98, 103, 99]}
FLAWLESS = {"cpe": [0] * 4, "gls": [0] * 4}
_FRAME = Reception(0, 0.0, 0.0, 1.0, 1.0, 0.01, 0j)


def scores(errors, *, lost=0, coded=True, impairments=()):
    """Return captures of one frame, from each estimator's raw errors in each."""

    def counts(wrong):
        info = (BITS / 2, wrong // 100, 0) if coded else (math.nan,) * 3
        row = dict.fromkeys(COLUMNS, math.nan) | {"symbols": 64, "raw_bits": BITS}
        row |= dict(zip(("info_bits", "info_bit_errors", "codeword_errors"), info, strict=True))
        for prefix in ("", "weighted_"):
            row |= {f"{prefix}error_energy": 10 + wrong, f"{prefix}sent_energy": 1e4}
        return Counts.of_rows([list((row | {"raw_bit_errors": wrong}).values())])

    return [
        CaptureScore(
            "capture-00000.sigmf-meta",
            "bench",
            8,
            (_FRAME,),
            (),
            lost,
            {name: counts(wrong) for name, wrong in zip(errors, capture, strict=True)},
            tuple(impairments),
            (),
        )
        for capture in zip(*errors.values(), strict=True)
    ]


def silence():
    """Return a capture in which no frame was found."""
    empty = {name: Counts.of_rows([]) for name in CLEAR}
    return [CaptureScore(None, "bench", 8, (), (), 4, empty, (), (), failure="no frame found")]


def twin(errors, ratios, residual=()):
    """Return a twin that finds each estimator's (ratio, low, high, verdict); None is infinite."""
    estimators = {}
    for name, (ratio, low, high, verdict) in ratios.items():
        measured = np.mean(errors[name]) / BITS
        predicted = 0 if ratio is None else measured / ratio if ratio else 1e-3
        estimators[name] = {"ratio": ratio, "ratio_interval": [low, high], "verdict": verdict}
        for key, value in (("measured_raw_ber", measured), ("twin_raw_ber", predicted)):
            estimators[name] |= {key: value, f"{key}_interval": [0.9 * value, 1.1 * value + 1e-5]}
    return {
        "format_version": FORMAT_VERSION,
        "estimators": estimators,
        "residual": [{"kind": kind} for kind in residual],
        "fit": {"channel": {"changes": "never"}},
    } | {key: [] for key in ("frames", "budget", "warnings", "conclusion")}


def study(sweep, captures, twins=(), *, finished=None, path=Path("absent")):
    """Return a campaign whose points have these lists of scores, and these twins."""
    names = next((tuple(point[0].counts) for point in captures if point), tuple(CLEAR))
    definition = Definition(
        name="made up",
        seed=0,
        sweep=sweep,
        estimators=names,
        frames_per_capture=1,
        stop={},
        waveform={},
        bench={},
    )
    folder, finished = (
        CampaignFolder(path, definition),
        len(captures) if finished is None else finished,
    )
    results = [
        PointResult(
            point,
            names,
            tuple(captures[n]) if n < len(captures) else (),
            (),
            "max_captures" if n < finished else None,
            twins[n] if n < len(twins) else None,
        )
        for n, point in enumerate(folder.points)
    ]
    return read_study(folder, results)
