import numpy as np
import pytest

import testbed as tb
from testbed.receiver.moving_step import Costs, plain_step, step
from tests.foreign import complex_noise, impair
from tests.testbed.receiver.test_channel_tracking import evm_db, looped, turning


@pytest.mark.parametrize("level", [1e-6, 1, 1e3])
@pytest.mark.parametrize(
    ("count", "orders", "taps", "patterns"), [(2, 1, 3, 1), (20, 4, 4, 3), (65, 13, 11, 2)]
)
def test_the_tuned_step_agrees_with_the_plain_one(count, orders, taps, patterns, level):
    rng = np.random.default_rng(0)
    columns, gram_of = complex_noise(rng, patterns, 30, taps), rng.integers(patterns, size=count)
    expected = complex_noise(rng, count, 30)
    costs = Costs(
        shapes=rng.normal(size=(count, orders)) * 0.5 ** np.arange(orders),
        weights=level * rng.random(count),
        grams=np.einsum("pkl,pkm->lmp", columns.conj(), columns).copy(),
        gram_of=gram_of,
        along=np.einsum("rkl,rk->rl", columns[gram_of].conj(), expected).copy(),
        shares=1 / np.sum(np.abs(expected) ** 2, axis=1),
        pulls=complex_noise(rng, count, taps),
    )
    given = costs, 0.5 ** np.arange(taps), complex_noise(rng, orders, taps)
    for tuned, plain in zip(step(*given), plain_step(*given), strict=True):
        np.testing.assert_allclose(tuned, plain, atol=1e-4)


@pytest.mark.parametrize("pilot_shift", [0, 5])
def test_slow_paths_across_the_prefix_are_followed_at_high_snr(pilot_shift):
    waveform = tb.load_waveform("bench", pilot_shift=pilot_shift)
    paths = (0, 0.8, 4), (3, 0.5, -4), (11, 0.4j, 2), (19, 0.3, -3), (26, -0.2, 1)
    sent = turning(looped(waveform, 3), *paths)
    heard = impair(sent, np.random.default_rng(0), 50, waveform.format.occupancy)
    assert evm_db(heard, waveform) == pytest.approx(-50, abs=1)
