"""Symbols that differ in their pilots, their empty subcarriers and their spacing."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.estimators import ESTIMATORS, bayesian_bound, estimate, estimate_phase_noise
from testbed.estimators.smoother import plain
from tests.foreign import complex_noise, qam

SIZE, COUNTS = 128, [16, 64, 0, 16, 3, 16, 16, 0, 0, 16, 16, 16] * 2


def link(step_variance=1e-4, noise=1e-4):
    rng = np.random.default_rng(0)
    starts = np.cumsum(SIZE + np.resize([10, 9, 9, 9], len(COUNTS)))
    grid = qam(rng, 16, len(COUNTS), SIZE)
    bins = [np.arange(count) * SIZE // max(count, 1) + row % 2 for row, count in enumerate(COUNTS)]
    walk = np.cumsum(rng.normal(0, np.sqrt(step_variance), starts[-1] + SIZE))
    ideal = np.exp(-1j * (0.7 + walk[starts[:, None] + np.arange(SIZE)]))
    symbols = np.fft.ifft(grid) / ideal + complex_noise(rng, *grid.shape) * np.sqrt(noise / SIZE)
    return symbols, bins, [row[own] for row, own in zip(grid, bins, strict=True)], starts, ideal


def observation_of(*arguments, **more):
    kept = []
    estimate_phase_noise(lambda seen: kept.append(seen) or seen.samples, *arguments, **more)
    return kept[0]


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "none"])
def test_a_steady_phase_is_found_in_every_symbol(name):
    symbols, bins, pilots, starts, ideal = link(0, 0)
    found = estimate_phase_noise(name, symbols, bins, pilots, starts=starts, n=4)
    np.testing.assert_allclose(found.correction, ideal, atol=3e-3)


@pytest.mark.parametrize("name", ["cpe", "uls", "nls-lft", "gls"])
def test_each_symbol_gets_what_it_would_alone(name):
    symbols, bins, pilots, starts, _ = link()
    together = estimate_phase_noise(name, symbols, bins, pilots, starts=starts).correction
    for row, n in ((0, 8), (1, 8), (4, 1)):
        alone = estimate_phase_noise(name, symbols[row], bins[row], pilots[row], n=n).correction
        np.testing.assert_allclose(together[row], alone[0], atol=1e-4)


def test_a_symbol_without_pilots_lies_between_its_neighbours_by_their_starts():
    symbols = np.exp(1j * np.array([[0.2], [9], [1.0]])) * np.ones(16)
    found = estimate_phase_noise(
        "cpe", symbols, [[0], [], [0]], [[16], [], [16]], starts=[0, 20, 80]
    )
    np.testing.assert_allclose(np.angle(found.correction[:, 0]), [-0.2, -0.4, -1.0], atol=1e-6)


def test_the_smoother_equals_its_plain_version_and_nears_its_bound():
    symbols, bins, pilots, starts, ideal = link()
    seen = observation_of(symbols, bins, pilots, starts=starts)
    tuned = estimate("smoother", seen).correction
    np.testing.assert_allclose(tuned, plain.smoother(seen).correction, atol=5e-3)
    noise = 1e-4 / np.abs(symbols).max() ** 2
    errors, bound = np.mean(abs(tuned - ideal) ** 2, axis=1), bayesian_bound(seen, noise, 1e-4)
    usual = np.array(COUNTS) == 16
    assert errors[usual].mean() == pytest.approx(bound[usual].mean(), rel=0.5)
    assert bound[1] < bound[0] < bound[7]


def test_each_symbols_own_empty_bins_are_used():
    rng = np.random.default_rng(1)
    empty = [np.arange(1 + row % 3, SIZE, 4) for row in range(24)]
    grid, bins = qam(rng, 4, 24, SIZE), np.arange(0, SIZE, 32)
    for row, own in zip(grid, empty, strict=True):
        row[own] = 0
    ideal = np.exp(-1j * np.cumsum(rng.normal(0, 0.01, grid.size))).reshape(grid.shape)
    symbols = np.fft.ifft(grid) / ideal + complex_noise(rng, *grid.shape) * 1e-3
    with_them, without = (
        np.mean(
            abs(
                estimate_phase_noise(
                    "smoother", symbols, bins, grid[:, bins], empty_bins=e
                ).correction
                - ideal
            )
            ** 2
        )
        for e in (empty, None)
    )
    assert with_them < 0.5 * without
    seen = observation_of(symbols, bins, grid[:, bins], empty_bins=np.array(empty))
    assert (len(seen.empty_bins), seen.empty_mask.sum()) == (0, 24 * 32)
    np.testing.assert_allclose(
        estimate("smoother", seen).correction, plain.smoother(seen).correction, atol=5e-3
    )


def test_mistakes_are_named():
    symbols, bins, pilots, starts, _ = link()
    with pytest.raises(InputError, match="15 values for symbol 0"):
        estimate_phase_noise("cpe", symbols, bins, [pilots[0][1:], *pilots[1:]])
    with pytest.raises(InputError, match="ascend by 128"):
        estimate_phase_noise("cpe", symbols, bins, pilots, starts=np.arange(24))
    seen = observation_of(symbols, bins, pilots, starts=starts)
    with pytest.raises(InputError, match="zero where pilot_mask"):
        replace(seen, pilots=seen.pilots + 1)
