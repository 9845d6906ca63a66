"""What is fitted to what, several captures, the budget, and where the tasks run."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.tasks import Executor, open_executor
from analysis.twin.frame_selection import frames_to_fit
from testbed.errors import InputError, TestbedError
from testbed.recordings import from_array
from tests.analysis.plain_link import gaussian, receive, wiener
from tests.analysis.twin.cases import ECHOES, RATE, SHORT, SMALL, capture, twin


def renoted(samples, notes=None):
    return from_array(samples, RATE, {"waveform": SMALL.describe()} | (notes or {}))


def test_compared_frames_move_the_measurement_but_not_the_fit():
    samples, length = receive(SMALL, 12, 0, snr_db=16), SMALL.format.frame_length
    fitted = {row for _, row in frames_to_fit([12], 100)}
    spoilt, rng = samples.copy(), np.random.default_rng(1)
    for row in set(range(12)) - fitted:
        middle = slice(300 + row * length + 500, 300 + (row + 1) * length - 200)
        spoilt[middle] += 0.02 * gaussian(length - 700, rng)
    clean, other = (twin(renoted(x), effort=0.3) for x in (samples, spoilt))
    assert other["fit"]["snr_db"] == pytest.approx(clean["fit"]["snr_db"], abs=0.01)
    before, after = clean["estimators"]["cpe"], other["estimators"]["cpe"]
    assert after["twin_raw_ber"] == pytest.approx(before["twin_raw_ber"], rel=0.05)
    assert after["measured_raw_ber"] > 3 * before["measured_raw_ber"]
    assert after["verdict"] == "disagrees"


def test_neither_notes_nor_error_counts_reach_the_prediction():
    samples = receive(SMALL, 8, 0, snr_db=14)
    honest = twin(renoted(samples))
    lying = renoted(samples, {"radios": {"link": {"snr_db": 40}}, "link": {"snr_db": 40}})
    score = process_recording(lying, options=Options(("cpe", "gls")))
    for counts in score.counts.values():
        counts["raw_bit_errors"][:] *= 10
    misled = twin([lying], scores=[score])
    assert misled["fit"] == honest["fit"]
    for name, one in misled["estimators"].items():
        assert one["twin_raw_ber"] == honest["estimators"][name]["twin_raw_ber"]
        assert one["verdict"] == "disagrees"


def test_the_seed_changes_the_simulated_noise_only():
    recording = capture(SMALL, 8, snr_db=14)
    first, second = twin(recording, seed=1), twin(recording, seed=2)
    assert first["fit"] == second["fit"]
    assert first["estimators"]["cpe"]["twin_raw_ber"] != second["estimators"]["cpe"]["twin_raw_ber"]


def test_workers_give_the_same_result_and_it_is_strict_json():
    recording = capture(SMALL, 8, snr_db=14, rx_phase=wiener(1000))
    alone = twin(recording, ("cpe",), budget=True)
    with open_executor(2) as cores:
        always = Executor()  # Unlike `cores`, it does not keep brief work at home.
        always.map = cores.map
        shared = twin(recording, ("cpe",), budget=True, executor=always)
    assert shared == alone == json.loads(json.dumps(alone, allow_nan=False))


def point(frames_each, count, fading):
    rng = np.random.default_rng(5)
    link = {"snr_db": 20, "rx_phase": wiener(300)}
    return [
        capture(
            SHORT.with_payload(n),
            frames_each,
            n,
            taps=gaussian(3, rng) if fading else ECHOES,
            **link,
        )
        for n in range(count)
    ]


@pytest.mark.parametrize(
    ("frames_each", "count", "fading", "changes", "own"),
    [
        (2, 8, False, "never", 0),
        (3, 6, True, "between captures", 0),
        (1, 12, True, "between captures", 6),
    ],
)
def test_several_captures_of_one_point(frames_each, count, fading, changes, own):
    result = twin(point(frames_each, count, fading), ("gls",))
    assert result["fit"]["channel"]["changes"] == changes
    assert result["frames"]["with_own_channel"] == own
    assert result["frames"]["fitted"] + result["frames"]["compared"] == frames_each * count
    assert result["fit"]["snr_db"] == pytest.approx(20, abs=0.3)
    assert result["estimators"]["gls"]["ratio"] == pytest.approx(1, abs=0.2)


def test_a_channel_that_changes_with_every_frame():
    rng = np.random.default_rng(6)
    samples = np.concatenate(
        [receive(SHORT, 1, n, snr_db=20, taps=gaussian(3, rng)) for n in range(12)]
    )
    result = twin(from_array(samples, RATE, {"waveform": SHORT.describe()}), ("gls",))
    assert result["fit"]["channel"]["changes"] == "between frames"
    assert "own channel" in result["warnings"][0]
    assert result["estimators"]["gls"]["ratio"] == pytest.approx(1, abs=0.2)


def test_the_budget_matches_links_that_really_lack_the_impairment():
    link = {"snr_db": 16, "rx_phase": wiener(300), "rx_image": 0.07, "cfo_hz": 5e4}
    result = twin(capture(SHORT, 24, **link), ("gls",), effort=0.3, budget=True)
    budget = {row["removed"]: row["estimators"]["gls"] for row in result["budget"]}
    assert set(budget) == {"noise", "phase noise", "IQ imbalance", "carrier offset"}
    removals = {
        "noise": {"snr_db": 90},
        "phase noise": {"rx_phase": None},
        "IQ imbalance": {"rx_image": 0},
    }
    for name, change in removals.items():
        score = process_recording(capture(SHORT, 24, 1, **link | change), options=Options(("gls",)))
        assert budget[name]["evm_db"] == pytest.approx(score.counts["gls"].evm_db.value, abs=0.4)
        if name != "noise":
            assert budget[name]["raw_ber"] == pytest.approx(
                score.counts["gls"].raw_ber.value, rel=0.2
            )


def test_the_budget_gives_a_bound_where_its_few_frames_have_no_errors():
    result = twin(capture(SMALL, 8, snr_db=20), ("cpe",), effort=0.02, budget=True)
    [row] = [row["estimators"]["cpe"] for row in result["budget"] if row["removed"] == "noise"]
    assert row["raw_ber"] == 0 < row["raw_ber_interval"][1]


def test_in_white_noise_the_twin_lies_just_above_the_closed_form():
    predicted = twin(capture(SHORT, 8, snr_db=12), ("none",))["estimators"]["none"]["twin_raw_ber"]
    ideal = 0.375 * special.erfc(np.sqrt(10**1.2 / 10))
    assert 0.95 * ideal < predicted < 1.25 * ideal  # The channel's estimate costs a little.


@given(st.lists(st.integers(0, 40), min_size=1, max_size=12), st.integers(1, 50))
def test_every_fitted_frame_leaves_one_to_compare(counts, most):
    chosen = frames_to_fit(counts, most)
    assert len(set(chosen)) == len(chosen) <= min(most, sum(counts) // 2)
    assert all(row < counts[number] for number, row in chosen)
    assert chosen or sum(counts) < 2


def test_refusals():
    good = capture(SMALL, 4, snr_db=20)
    with pytest.raises(TestbedError, match="no frame found"):
        twin(renoted(gaussian(20_000, np.random.default_rng(0))))
    with pytest.raises(InputError, match="different waveforms"):
        twin([good, capture(SMALL.with_settings(modulation="qpsk"), 4, snr_db=20)])
    with pytest.raises(InputError, match="effort"):
        twin(good, effort=float("nan"))
    with pytest.raises(InputError, match="scores lack gls"):
        twin(good, scores=[process_recording(good, options=Options(("cpe",)))])
    with pytest.raises(InputError, match="which waveform"):
        twin(replace(good, notes={}))
