"""The whole job: simulate, judge, draw, and write the numbers down."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from analysis.paper.claims import check_claims, check_smoother
from analysis.paper.costs import costs
from analysis.paper.duality import COUNTER_EXAMPLE, DualityGap, duality_gap
from analysis.paper.folder import FORMAT_VERSION, open_folder
from analysis.paper.plan import (
    CASES,
    IDEAL,
    NAMES,
    TRIED,
    WITH_RIVALS,
    Case,
    N,
    PaperPoint,
    Settings,
    plan,
)
from analysis.paper.required_snr import TARGET_BER, RequiredSnr, required_snr
from analysis.paper.results import Results, gather
from analysis.paper.verdicts import Claim
from analysis.scoring.intervals import Interval
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from analysis.tasks.exports import csv_bytes, finite
from analysis.tasks.resumable import write_json
from testbed import __version__
from testbed.files import write_whole

NOTE = "Simulated. The paper's plotted values are not available, so no numerical match is claimed."


@dataclass(frozen=True)
class Reproduction:
    """What a run found."""

    results: Results
    claims: tuple[Claim, ...]  # the paper's
    own_claims: tuple[Claim, ...]  # for `smoother`
    required_snr: dict[Case, dict[str, RequiredSnr]]
    counter_example: DualityGap
    figures: tuple[str, ...]  # in the folder `figures`, each as .pdf and .png
    resumed_share: float  # of the simulation, found already done

    @property
    def warnings(self) -> list[str]:
        """What a reader of the BER must know."""
        results = self.results
        points = [point for point in results.arrays if point.kind == "errors"]
        worst = max(points, key=results.lost_share)
        if not results.lost_share(worst):
            return []
        return [
            "With the estimated channel, frames lost to sync are not in the BER. They are at most "
            f"a share of {results.lost_share(worst):.1e}, at {worst.snr_db:g} dB; results.csv has "
            "each point's."
        ]

    def summary(self) -> dict[str, Any]:
        """Return all the numbers, as `--json` prints them. They do not depend on where it ran."""
        settings = self.results.settings
        summary = {
            "format_version": FORMAT_VERSION,
            "release": __version__,
            "simulated": True,
            "note": NOTE,
            "mode": settings.mode,
            "seed": settings.seed,
            "effort": settings.effort,
            "traceback_depth": settings.traceback_depth,
            "n": N,
            "warnings": self.warnings,
            "claims": [asdict(claim) for claim in self.claims],
            "own_claims": [asdict(claim) for claim in self.own_claims],
            "counter_example": asdict(self.counter_example),
            "target_ber": TARGET_BER,
            "required_snr": [
                {**_link(case.point(0)), "estimator": name, **asdict(needed)}
                for case, column in self.required_snr.items()
                for name, needed in column.items()
            ],
            "figures": [f"figures/{name}.png" for name in self.figures],
            "curves": list(_curves(self.results)),
        }
        return finite(summary)


def reproduce(
    folder: str | Path,
    settings: Settings | None = None,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
) -> Reproduction:
    """Run or resume the paper's experiments, and leave the figures and numbers in `folder`."""
    folder, settings = Path(folder), settings or Settings()
    frames = plan(settings)
    with open_folder(folder, settings, frames):
        results, resumed_share = gather(folder, settings, frames, executor, progress)
        from analysis.paper.figures import save_figures

        gap = duality_gap(*COUNTER_EXAMPLE)
        needs = {
            case: {
                name: required_snr(results, case, name)
                for name in (*NAMES, *(TRIED if case in WITH_RIVALS else ()), IDEAL)
            }
            for case in CASES
        }
        figures = save_figures(results, folder / "figures")
        claims = check_claims(results, gap), check_smoother(results)
        found = Reproduction(results, *claims, needs, gap, figures, resumed_share)
        summary = found.summary()
        write_whole(folder / "results.csv", csv_bytes(summary["curves"]))
        write_json(folder / "costs.json", {k: asdict(v) for k, v in costs().items()}, indent=1)
        write_json(folder / "results.json", summary, indent=1)
    return found


def _link(point: PaperPoint) -> dict[str, Any]:
    return {
        "modulation": point.modulation,
        "linewidth_hz": point.linewidth_hz,
        "channel": point.channel,
    }


def _curves(results: Results) -> Iterator[dict[str, Any]]:
    """Yield a row for each number with an interval. Without noise, `snr_db` is not finite."""
    for point in sorted(results.arrays, key=lambda p: (p.kind, *_link(p).values(), p.snr_db)):
        for quantity, name, interval in _intervals(results, point):
            yield {
                "quantity": quantity,
                **_link(point),
                "snr_db": point.snr_db,
                "estimator": name,
                **asdict(interval),
                "frames": results.frames(point),
                "lost_share": results.lost_share(point) if point.kind == "errors" else 0.0,
            }


def _intervals(results: Results, point: PaperPoint) -> Iterator[tuple[str, str, Interval]]:
    for name in point.names:
        if point.kind in ("errors", "rivals"):
            yield "coded_ber", name, results.coded_ber(point, name)
        if point.kind in ("phase", "bound"):
            yield "phase_mse", name, results.mean(point, "delta", name)
        if point.kind == "phase":
            yield "gamma_mse", name, results.mean(point, "gamma", name)
    if point.kind == "phase":
        yield "uncertified_share", "gls", results.uncertified(point)
