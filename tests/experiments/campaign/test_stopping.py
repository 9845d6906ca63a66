import numpy as np
import pytest

from analysis.scoring.counts import COLUMNS, Counts
from experiments.campaign.stopping import StopRule, Tally
from testbed.coding import decode, encode

BITS = 1000


def frames(errors, raw_errors=50):
    table = np.ones((len(errors), len(COLUMNS)))
    columns = {"raw_bits": 2 * BITS, "raw_bit_errors": raw_errors, "info_bits": BITS}
    for name, values in (columns | {"info_bit_errors": errors}).items():
        table[:, COLUMNS.index(name)] = values
    return Counts(table)


def stop(capture, **rule):
    tally = Tally(StopRule(**rule), list(capture))
    while not tally.stopped_by:
        tally.add(capture)
    return tally.captures, tally.stopped_by


def test_each_way_to_stop():
    both = {"good": frames([0, 3]), "bad": frames([9, 9])}
    assert stop(both, errored_frames=20) == (20, "errored_frames")
    assert stop(both, errored_frames=20, estimator="bad") == (10, "errored_frames")
    assert stop(both, errored_frames=20, ber="raw") == (10, "errored_frames")
    assert stop(both, errored_frames=1) == (8, "errored_frames")
    assert stop(both, max_captures=3) == (3, "max_captures")
    assert stop({"a": frames([0, 0])}, interval_width=2) == (50, "max_captures")
    assert stop({"a": frames([])}) == (8, "no frames")


def test_interval_width_stops_where_counting_statistics_say():
    # 100 errors a capture, and a Poisson count of 1537 has a 95% interval 10% wide.
    assert stop({"a": frames([0, 0])}, interval_width=0.1, ber="raw") == (16, "interval_width")


def test_captures_scored_side_by_side_never_pass_the_stop():
    rng = np.random.default_rng(0)
    for goal in range(1, 150, 3):
        tally, batches = Tally(StopRule(errored_frames=goal), ["a"]), 0
        found = rng.choice([0, 0.3, 1])
        while not tally.stopped_by:
            batches += 1
            for _ in range(tally.certain_captures(most_frames=4)):
                assert not tally.stopped_by
                tally.add({"a": frames(rng.integers(0, 9, 4 * (rng.random() < found)))})
        assert batches < tally.captures


@pytest.fixture(scope="module", params=[(3.0, 0), (3.5, 0.7)], ids=["steady", "wandering"])
def population(request):
    """The decoder's real error bursts in 2000 captures of 4 frames. The SNR may wander."""
    rng, (ebn0_db, spread_db) = np.random.default_rng(0), request.param
    bits = rng.integers(0, 2, (8000, BITS), dtype=np.uint8)
    sigmas = 10 ** (-rng.normal(ebn0_db, spread_db, 2000).repeat(4)[:, None] / 20)
    sent = 1 - 2 * encode(bits).astype(np.float32)
    soft = sent + sigmas.astype(np.float32) * rng.standard_normal(sent.shape, np.float32)
    return (decode(soft) != bits).sum(axis=1).reshape(-1, 4)


@pytest.mark.parametrize(
    "rule",
    [{}, {"errored_frames": 10, "max_captures": 200}, {"interval_width": 1.5, "max_captures": 200}],
    ids=["cap", "errored frames", "width"],
)
def test_coded_intervals_cover_the_truth_under_the_stop_rule(population, rule):
    rng, truth, covered, reasons = np.random.default_rng(1), population.mean() / BITS, 0, []
    for _ in range(200):
        tally, captures = Tally(StopRule(**rule), ["a"]), []
        while not tally.stopped_by:
            captures.append(frames(population[rng.integers(len(population))]))
            tally.add({"a": captures[-1]})
        interval = Counts.pool(captures).coded_ber
        covered += interval.low <= truth <= interval.high
        reasons.append(tally.stopped_by)
    assert reasons.count(next(iter(rule), "max_captures")) > 150
    assert covered >= 180
