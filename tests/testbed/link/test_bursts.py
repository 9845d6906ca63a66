import numpy as np
import pytest

from testbed.link import Bursts, Link
from testbed.link.bursts import BurstStream
from tests.testbed.link.tones import RATE, loop, mean_power, tone


def test_bursts_hit_a_poisson_share_of_the_time_at_their_density():
    count, length, load = 2**20, 50, 0.5
    bursts = Bursts(load * RATE / length, length / RATE, -7)
    options = {"count": count, "occupancy": 0.5}
    added = loop(Link(bursts=bursts, gain_db=6), tone(5), **options)
    added -= loop(Link(gain_db=6), tone(5), **options)
    # Four standard errors of the number of bursts, which bound the spread of both figures.
    tolerance = 4 / np.sqrt(load * count / length)
    assert np.mean(added != 0) == pytest.approx(1 - np.exp(-load), rel=tolerance)
    assert mean_power(added) == pytest.approx(load * 10**-0.1 / 0.5, rel=tolerance)


def test_a_burst_may_be_under_way_at_the_first_sample():
    rng = np.random.default_rng(0)
    hit = [BurstStream(Bursts(1e3, 1e-3, 0), RATE, rng).take(1)[0] != 0 for _ in range(1000)]
    assert np.mean(hit) == pytest.approx(1 - np.exp(-1), abs=4 * 0.5 / np.sqrt(1000))


def test_bursts_leave_the_noise_as_it_was():
    quiet = loop(Link(snr_db=10), tone(5), count=100_000)
    loud = loop(Link(snr_db=10, bursts=Bursts(1e3, 1e-5, 0)), tone(5), count=100_000)
    assert 0 < np.mean(quiet != loud) < 0.03  # 13 +- 3.6 bursts, each 0.077% of the samples
