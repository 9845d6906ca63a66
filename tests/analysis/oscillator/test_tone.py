"""Overflows, drift and a radio's own lines, on tones made in plain numpy."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.oscillator import measure_oscillator
from testbed.recordings import from_array
from tests.analysis.oscillator.mixtures import (
    RATE,
    broken,
    free,
    locked,
    measure,
    ramp_rad,
    received,
    shaped,
    sweep,
    wandering,
    warm_up_rad,
    wrong_bands,
)

COUNT = 2**16
SECONDS = COUNT / RATE
TONE_HZ = 500e3
QUIET = locked(1e-10, 1.5e5)


def tone(density=QUIET, added_rad=0, snr_db=50, count=COUNT, lines=(), tone_hz=TONE_HZ, seed=0):
    rng = np.random.default_rng(seed)
    return received(shaped(count, density, rng) + added_rad, tone_hz, snr_db, rng, lines)


@pytest.mark.parametrize(("density", "snr_db"), [(QUIET, 50), (free(30), 5)])
@pytest.mark.parametrize("kind", ["dropped", "zeros", "held", "faded", "repeated"])
def test_breaks_are_found_and_cut_out(kind, density, snr_db):
    samples = broken(broken(tone(density, snr_db=snr_db), kind, 45_000, 1005), kind, 20_000, 100)
    summary = measure(samples)
    places = {"dropped": [20_000, 44_900], "repeated": [20_000, 45_100]}.get(kind, [20_000, 45_000])
    assert summary["overflows"] == pytest.approx(places, abs=128)  # Two blocks of the level.
    assert summary["warnings"][0].startswith("2 overflows")
    assert str(summary["overflows"][1]) in summary["warnings"][0]
    assert not len(wrong_bands(summary, density))


def test_a_drop_of_nearly_a_whole_turn_is_found_beside_a_spur():
    spur_rad = 0.1 * np.sin(2 * np.pi * 23e3 / RATE * np.arange(COUNT))
    summary = measure(broken(tone(added_rad=spur_rad), "dropped", 30_000, 169))  # 11.003 turns.
    assert summary["overflows"] == pytest.approx([30_000], abs=300)
    assert [round(spur["level_dbc"]) for spur in summary["spurs"]] == [-26]


def test_overflows_at_a_steady_rate_are_not_spurs():
    samples = np.delete(tone(), np.arange(1024, COUNT, 1024))
    summary = measure(samples)
    assert len(summary["overflows"]) == 63
    assert summary["spurs"] == []


def test_an_overflow_between_two_segments_and_a_stated_gap_are_listed_once_each():
    samples = broken(tone(count=2**19 + 5001), "dropped", 2**18 + 5000, 1)
    recording = replace(from_array(samples, RATE), gaps=(5000,))
    assert measure_oscillator(recording).overflows == pytest.approx((5000, 2**18 + 5000), abs=4)


def test_a_tone_that_starts_late_and_ends_early_has_no_overflow():
    assert measure(np.r_[np.zeros(9000), tone(), np.zeros(9000)])["overflows"] == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("density", [free(8e3), wandering(10, 3e3, 1), wandering(10, 3e3, 2)])
def test_strong_or_wandering_phase_noise_is_neither_overflow_nor_drift(density, seed):
    summary = measure(tone(density, snr_db=(5, 20, 60)[seed], seed=seed))
    assert summary["sample_count"] == COUNT
    assert (summary["overflows"], summary["drift_hz_per_s"]) == ([], None)


@pytest.mark.parametrize(
    ("drift_rad", "change_hz"),
    [
        (ramp_rad(COUNT, -5e3 / SECONDS), -5e3),
        (warm_up_rad(COUNT, 5e3, SECONDS / 3), 5e3 * (1 - np.exp(-3))),
    ],
)
def test_drift_is_reported_and_leaves_the_bands_as_they_were(drift_rad, change_hz):
    steady = measure(tone(free(1)))
    result = measure_oscillator(from_array(tone(free(1)) * np.exp(1j * drift_rad), RATE))
    # The frequency at either end is known to some 20 Hz: sqrt(linewidth / (2 pi 0.4 ms)).
    assert result.drift_hz_per_s * SECONDS == pytest.approx(change_hz, abs=100)
    assert "Carrier drift: " in str(result)
    levels = result.summary()["level_dbc_hz"][:8]
    assert levels == pytest.approx(steady["level_dbc_hz"][:8], abs=steady["error_db"][0])


def test_a_warm_up_is_removed_across_a_long_overflow():
    count = 2**18
    samples = tone(added_rad=warm_up_rad(count, 5e3, 0.01), count=count)
    summary = measure(broken(samples, "dropped", 70_000, 50_001))
    assert not len(wrong_bands(summary, QUIET))


@pytest.mark.parametrize("tone_hz", [TONE_HZ, 1.7e6])
@pytest.mark.parametrize("density", [QUIET, free(100)])
def test_a_radios_lines_are_no_spurs_even_in_pairs_that_look_like_pm(density, tone_hz):
    lines = [(0, 0.05), (2, 0.003), (-1, 0.01j), (3, 0.01j), (-3, 0.003), (5, -0.002)]
    summary = measure(tone(density, lines=lines, tone_hz=tone_hz))
    assert summary["spurs"] == []
    assert not len(wrong_bands(summary, density))
    assert "could be a phase spur" in summary["warnings"][0]


@pytest.mark.parametrize("tone_hz", [RATE / 6, RATE / 4 + 2e3])
def test_harmonics_that_alias_onto_each_other_or_beside_the_tone_are_no_spurs(tone_hz):
    lines = [(-1, 0.01j), (3, 0.01j), (-3, 0.003), (5, -0.002)]
    assert measure(tone(lines=lines, tone_hz=tone_hz))["spurs"] == []


def test_an_overflow_at_the_very_start_is_not_taken_for_drift():
    summary = measure(broken(tone(), "dropped", 100, 3))
    assert summary["overflows"] == pytest.approx([100], abs=4)
    assert summary["drift_hz_per_s"] is None


def test_random_mixtures_are_right_or_say_why_not():
    tally = sweep(range(16), [2**17])
    assert tally["breaks found"] >= 0.7 * tally["breaks"] > 0  # Some steps are too small to see.
    for fault in ("wrong", "false overflows", "false drifts", "false spurs"):
        assert tally[fault] == 0, tally
