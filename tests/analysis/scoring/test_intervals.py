import numpy as np
import pytest
from scipy import stats

from analysis.scoring import Options
from analysis.scoring.counts import Counts
from analysis.scoring.intervals import rate_interval
from analysis.scoring.simulation import simulate
from testbed.link import Link
from testbed.waveform import load_waveform

# At a true 95%, fewer than 180 of 200 are covered once in 1000 tries.
REPEATS, ENOUGH = 200, 180


def covered(intervals, truth):
    return sum(interval.low <= truth <= interval.high for interval in intervals)


@pytest.mark.parametrize(
    ("frames", "bursts"), [(2, 50), (5, 3), (30, 0.02), (30, 0.2), (300, 0.01)]
)
def test_bursts_of_errors_are_covered(frames, bursts):
    rng = np.random.default_rng(0)
    counts = rng.poisson(bursts, (REPEATS, frames))
    errors = counts + rng.negative_binomial(np.maximum(counts, 1), 1 / 6) * (counts > 0)
    intervals = [rate_interval(row, np.full(frames, 10**4), burst=11) for row in errors]
    assert covered(intervals, 6 * bursts / 10**4) >= ENOUGH


def test_errors_under_fading_are_covered():
    rng = np.random.default_rng(1)
    errors = rng.binomial(
        10**4, stats.norm.sf(np.sqrt(2 * 10 * rng.exponential(size=(REPEATS, 50))))
    )
    intervals = [rate_interval(row, np.full(50, 10**4), burst=1) for row in errors]
    assert covered(intervals, (1 - np.sqrt(10 / 11)) / 2) >= ENOUGH


@pytest.mark.parametrize("snr_db", [7, 8.5])  # Several bursts in each repeat, and one in three.
def test_real_decoded_errors_are_covered(snr_db):
    waveform = load_waveform("bench").with_settings(fft_size=64, symbols=16)
    link, options = Link(snr_db=snr_db), Options(("none",))
    result = simulate(waveform, link, 16 * 10 * REPEATS, 2, options, known_channel=True)
    counts = result.counts["none"]
    repeats = [Counts(part) for part in np.split(counts.table, REPEATS)]
    assert counts.total("codeword_errors") > 50  # Together the repeats give the truth.
    for name in ("raw_ber", "coded_ber", "evm_db"):
        truth = getattr(counts, name).value
        assert covered([getattr(repeat, name) for repeat in repeats], truth) >= ENOUGH


def test_independent_errors_get_about_the_exact_binomial_interval():
    errors = np.random.default_rng(3).binomial(10**4, 1e-3, 2000)
    ours = rate_interval(errors, np.full(2000, 10**4), burst=1)
    exact = stats.binomtest(int(errors.sum()), 2 * 10**7).proportion_ci()
    # 2000 frames give their spread to 1.6%.
    assert ours.high - ours.low == pytest.approx(exact.high - exact.low, rel=0.07)


def test_no_errors_give_an_upper_bound_and_one_frame_gives_no_interval():
    bound = rate_interval(np.zeros(4), np.full(4, 250), burst=1)
    assert (bound.value, bound.low) == (0, 0)
    assert bound.high == pytest.approx(stats.binomtest(0, 1000).proportion_ci().high, rel=0.01)
    assert np.isnan(rate_interval(np.array([5]), np.array([100]), burst=1).high)
