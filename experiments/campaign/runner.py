"""Running a campaign, from the start or from wherever an earlier run ended.

A recording exists whole or not at all, and all else follows from the recordings. So resuming
is only a matter of looking at what is there.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from analysis.campaigns import CampaignFolder, Point, PointResult, read_results, write_results
from analysis.campaigns.completion import complete, outdated_captures, score_again
from analysis.campaigns.folder import Ending, claim, is_campaign
from analysis.campaigns.scores import (
    Outcome,
    Outdated,
    Unreadable,
    save_score,
    score_captures,
    stored_score,
)
from analysis.scoring.version import SCORING_VERSION
from analysis.tasks import SERIAL, Executor
from analysis.tasks.resumable import locked, refusal
from experiments.campaign.operator import Operator
from experiments.campaign.plan import Campaign, Step
from experiments.campaign.rig import Rig, open_rig
from experiments.campaign.stopping import Tally
from testbed.errors import InputError, TestbedError, argument
from testbed.files import write_whole

KEPT_COPY = "campaign.toml"


def run_campaign(
    campaign: Campaign,
    out: str | Path,
    *,
    emulate: bool = False,
    executor: Executor = SERIAL,
    operator: Operator | None = None,
    report: bool = True,
) -> tuple[CampaignFolder, list[PointResult]]:
    """Measure the points that `out` lacks, then make twins, results.csv and the report.

    With `emulate`, emulators stand in for the instruments and no address is opened.
    """
    out, operator = Path(out), operator or Operator()
    if not is_campaign(out):
        _check_addresses(campaign, emulate)  # Before so much as a folder is made.
    with locked(out):
        folder = claim(out, campaign.definition_when(emulate))
        copy = _copy_to_keep(campaign, out)
        pending = [point for point in folder.points if folder.ending(point) is None]
        if not pending:
            operator.tell(f"Every point in {out} is measured already; no radio is opened.")
        with ExitStack() as stack:
            if pending:
                _check_addresses(campaign, emulate)
                rig = stack.enter_context(open_rig(campaign, folder, operator))
                rig.arrange(pending[0])  # Even tuning can make a transmitter emit a burst.
                rig.check({point.index for point in pending})
            folder.save_definition()
            write_whole(out / KEPT_COPY, copy)
            _update_scores(campaign, folder, executor, operator)
            if pending:
                stack.enter_context(_resumable(folder))
                _measure_all(campaign, folder, rig, executor, operator)
        results = complete(folder, campaign.scorer, executor, operator.stages)
        if report:
            from analysis.report import build_report

            with operator.stages("Drawing the report"):
                build_report(folder, results)
    return folder, results


def _check_addresses(campaign: Campaign, emulate: bool) -> None:
    if campaign.lacking and not emulate:
        raise InputError(
            f"{campaign.definition.name} does not say where its instruments are, and none is ever "
            f"searched for. Give {' and '.join(campaign.lacking)}, or rehearse with "
            f"{argument('emulate', True)}."
        )


def _copy_to_keep(campaign: Campaign, out: Path) -> bytes:
    text = campaign.source.read_bytes()
    if (
        not is_campaign(out)
        and (out / KEPT_COPY).exists()
        and (out / KEPT_COPY).read_bytes() != text
    ):
        raise refusal(f"{out} already holds another {KEPT_COPY}")
    return text


def _update_scores(
    campaign: Campaign, folder: CampaignFolder, executor: Executor, operator: Operator
) -> None:
    if captures := outdated_captures(folder):
        operator.tell(
            f"Scoring {len(captures)} captures again from their recordings, and any twins too: "
            f"their scores are not of this release's scoring version, {SCORING_VERSION}."
        )
        score_again(folder, captures, campaign.scorer, executor, operator.stages)


@contextmanager
def _resumable(folder: CampaignFolder) -> Iterator[None]:
    """On a fault, leave a table of what was measured and say how to go on."""
    try:
        yield
    except BaseException as error:
        with suppress(TestbedError):
            write_results(folder, read_results(folder))
        if not isinstance(error, TestbedError):
            raise
        kind = InputError if isinstance(error, InputError) else TestbedError
        kept = f"The captures so far are kept in {folder.path}; the same command resumes."
        raise kind(f"{str(error).rstrip('.')}.\n{kept}") from error


def _measure_all(
    campaign: Campaign, folder: CampaignFolder, rig: Rig, executor: Executor, operator: Operator
) -> None:
    if made := sum(map(folder.capture_count, folder.points)):
        operator.tell(f"Resuming {folder.path}, which holds {made} captures.")
    for step in campaign.steps():
        point = step.point
        if folder.ending(point) is not None:
            continue
        title = f"Point {point.index + 1} of {len(folder.points)}"
        title += f" ({point.label})" if point.values else ""
        tally = _recount(campaign, folder, point)
        if not tally.stopped_by:
            rig.arrange(point)
        with operator.stages(title) as advance:
            while not tally.stopped_by:
                count = tally.certain_captures(folder.definition.frames_per_capture + 2)
                numbers = range(tally.made, tally.made + count)
                captures = _captures(campaign, folder, rig, step, numbers)
                for outcome in score_captures(folder, captures, campaign.scorer, executor, count):
                    _count(folder, point, tally, outcome)
                    advance(tally.captures, campaign.stop.max_captures)
        folder.twin_path(point).unlink(missing_ok=True)  # The point may have been measured before.
        folder.save_ending(point, Ending(captures=tally.made, stopped_by=tally.stopped_by))
        operator.tell(f"{title}: {tally.captures} captures, stopped by {tally.stopped_by}.")


def _recount(campaign: Campaign, folder: CampaignFolder, point: Point) -> Tally:
    """Tally the captures that an earlier run made, scoring those that it did not get to."""
    tally = Tally(campaign.stop, folder.estimators)
    for number in range(folder.capture_count(point)):
        if isinstance(outcome := stored_score(folder, point, number), Outdated):
            tally.left_out += 1  # Its recording is lost, or it would have been scored again.
        elif isinstance(outcome, Unreadable):
            (outcome,) = score_captures(folder, [(point, number)], campaign.scorer, SERIAL, 1)
            _count(folder, point, tally, outcome)
        else:
            tally.add(outcome.counts)
    return tally


def _count(folder: CampaignFolder, point: Point, tally: Tally, outcome: Outcome) -> None:
    if isinstance(outcome, Unreadable):
        raise TestbedError(
            f"a recording cannot be scored: {outcome.message.rstrip('.')}. Every worker must see "
            f"{folder.path.absolute()} under that path. If the recording is damaged, restore it, "
            "or delete its point's folders in recordings and scores to measure the point again"
        )
    save_score(folder, point, tally.made, outcome)
    tally.add(outcome.counts)


def _captures(
    campaign: Campaign, folder: CampaignFolder, rig: Rig, step: Step, numbers: range
) -> Iterator[tuple[Point, int]]:
    """Record each capture as the executor asks for it, so that scoring runs alongside."""
    for number in numbers:
        seed = campaign.seed_of(step.point, number)
        # A bench that only receives hears the payload that someone else chose.
        sent = step.waveform.with_payload(seed) if step.bench.tx else step.waveform
        place = {"name": folder.name, "point": step.point.index, "capture": number}
        rig.capture(replace(step, waveform=sent), seed).write(
            folder.recording_path(step.point, number),
            campaign=place | {"values": step.point.values},
        )
        yield step.point, number
