"""`dd` and `soft-dd` on a link that shares no code with the product."""

import numpy as np
import pytest
from scipy.linalg import solveh_banded

from testbed.coding.mapping import MODULATIONS, constellation
from testbed.errors import InputError
from testbed.estimators import estimate, estimate_phase_noise
from testbed.estimators.decisions import tridiagonal
from testbed.estimators.decisions.soft_points import plain_soft_points, soft_points
from testbed.estimators.table import estimator_names
from tests.testbed.estimators.plain_link import BENCH, PAPER, free, receive

PATHS = np.array([1, 0.4j, 0, -0.25]) / np.sqrt(1.2225)


def run(name, link, levels=4, **more):
    seen = link.observation
    return estimate_phase_noise(
        name,
        1e3 * seen.samples,
        seen.pilot_bins,
        1e3 * seen.pilots,
        cyclic_prefix=36,
        prefix=1e3 * seen.prefix,
        empty_bins=seen.empty_bins,
        **{"modulation": f"{levels**2}qam", "channel": 1e3 * link.channel} | more,
    )


def all_data_known(link, rho):
    """Return the error of the Wiener smoother that is told the data, in windows and prefixes."""
    seen, count = link.observation, len(link.grid)
    clean = np.fft.ifft(link.grid * link.channel)[:, np.arange(-36, 512)]
    clean[:, :3] = 0  # The last symbol's echoes.
    truth = np.hstack([link.phase_rad[:, :1].repeat(36, axis=1), link.phase_rad])
    products = np.hstack([seen.prefix, seen.samples]) * clean.conj()
    noise, stiffness = link.noise_power / 512 / 2, 512 / (2 * np.pi * rho)
    precisions, phase = (abs(clean) ** 2).ravel() / noise, truth.ravel()
    bands = np.stack([np.full(phase.size, -stiffness), precisions + 2 * stiffness])
    bands[1, [0, -1]] -= stiffness
    for _ in range(3):  # Gauss-Newton steps, to where the start no longer matters.
        pulls = (products.ravel() * np.exp(-1j * phase)).imag / noise
        phase = solveh_banded(bands, pulls + precisions * phase)
    return np.mean((phase - truth.ravel()).reshape(count, -1)[:, 36:] ** 2)


@pytest.mark.parametrize(
    ("levels", "rho", "snr_db", "most_db"),
    [
        (4, 0.02, 14, 1),
        (4, 0.1, 20, 0.5),
        (8, 0.1, 26, 0.5),
        (16, 0.02, 32, 0.5),
        (16, 0.1, 38, 0.5),
    ],
)
def test_soft_decisions_come_near_knowing_the_data(levels, rho, snr_db, most_db):
    link = receive(0, 200, snr_db, free(rho), **PAPER, fading=False, levels=levels, paths=PATHS)
    excess_db = 10 * np.log10(link.error(run("soft-dd", link, levels)) / all_data_known(link, rho))
    assert -0.1 < excess_db < most_db


def test_with_right_decisions_dd_leaves_what_its_bins_cannot_hold():
    link = receive(0, 200, 50, free(0.002), **PAPER, fading=False)
    # Between its ends' jump and its own wander, bin k of a Wiener phase holds rho / (pi k^2).
    beyond = 2 * 0.002 / np.pi * np.sum(1 / np.arange(5, 257) ** 2)
    assert link.error(run("dd", link, n=9)) == pytest.approx(beyond, rel=0.2)  # 3 standard errors


@pytest.mark.parametrize("name", ["dd", "soft-dd"])
@pytest.mark.parametrize("count", [1, 20])
def test_a_perfect_link_is_left_alone(name, count):
    link = receive(0, count, 200, free(0), **BENCH)
    assert link.error(run(name, link)) < 1e-6


def test_dd_may_have_more_unknowns_than_pilots():
    link = receive(0, 20, 45, free(0.002), **BENCH, fading=False)
    assert link.error(run("dd", link, n=65)) < 0.5 * link.error(run("dd", link, n=9))


@pytest.mark.parametrize("name", MODULATIONS)
def test_the_kernel_gives_the_posterior_of_the_whole_constellation(name):
    rng, points = np.random.default_rng(0), constellation(name)
    seen, noises = rng.normal(size=(500, 2)) @ [1, 1j], 10 ** rng.uniform(-4, 1, 500)
    for ours, plain in zip(
        soft_points(points, seen, noises), plain_soft_points(points, seen, noises), strict=True
    ):
        np.testing.assert_allclose(ours, plain, atol=2e-3)


def test_bpsk_has_the_textbooks_posterior_mean():
    seen = np.linspace(-2, 2, 9) + 0.3j
    means, _ = soft_points(constellation("bpsk"), seen, np.full(9, 0.7))
    np.testing.assert_allclose(means, np.tanh(2 * seen.real / 0.7), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modulation": None, "channel": None}, "Give modulation and channel"),
        ({"channel": None}, "go together"),
        ({"channel": np.ones(100)}, r"must be \(512,\)"),
        ({"modulation": "17qam"}, "17qam"),
        ({"n": 300}, "half of the subcarriers"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        run("dd", receive(0, 2, 30, free(0), **BENCH), **change)


def test_a_users_own_function_may_be_called_dd():
    def dd(observation):
        return np.full(observation.samples.shape, 1j)

    assert (estimate(dd, receive(0, 2, 30, free(0), **BENCH).observation).correction == 1j).all()
    assert estimator_names({"dd": dd}) == estimator_names([dd]) == ("dd",)
    assert estimator_names([dd, "dd"]) == ("dd (2)", "dd")


@pytest.mark.parametrize("time_constant", [1, 30, 1e5])
@pytest.mark.parametrize("weight", [1e-4, 1, 1e12])
def test_the_chain_is_solved_however_long_and_stiff(time_constant, weight):
    signs, levels = np.random.default_rng(0).random((2, 5, 2000), np.float32)
    kept = np.exp(-1 / time_constant)
    given = (signs - 0.5) * levels, levels, weight * np.arange(1.0, 6), kept
    after = np.append(kept ** np.array([1, 37, 500, 1e7]), 0)
    plain = tridiagonal.plain_solve_chain(*given, after)
    ours = tridiagonal.solve_chain(*given, after)
    np.testing.assert_allclose(ours, plain, atol=1e-5 * abs(plain).max())
