"""Mean |c - exp(-j theta)|^2 on the paper's link, against a separate implementation's."""

import numpy as np
import pytest

from testbed.estimators import estimate
from tests.testbed.estimators.plain_link import PAPER, free, receive

NAMES = ("cpe", "cis", "uls-lft", "nls-lft", "uls", "nls", "gls")
REFERENCE = {
    20: (0.0213, 0.0168, 0.00899, 0.00581, 0.00824, 0.00533, 0.00505),
    30: (0.0211, 0.0168, 0.00465, 0.00373, 0.00392, 0.00328, 0.00321),
}


@pytest.mark.parametrize("snr_db", REFERENCE)
def test_reference_table(snr_db):
    # A symbol's error scatters by about its mean, so 8000 symbols leave 1.1%.
    links = (receive(seed, 1000, snr_db, free(0.02), **PAPER) for seed in range(8))
    errors = [[link.error(estimate(name, link.observation)) for name in NAMES] for link in links]
    np.testing.assert_allclose(np.mean(errors, axis=0), REFERENCE[snr_db], rtol=0.05)


def test_cpe_leaves_a_sixth_of_the_variance_gained_in_a_symbol():
    link = receive(1, 4000, 60, free(0.002), **PAPER, fading=False)
    # The pilots' interference adds about 1 / (2 K) of that; sampling error is 1.4%.
    expected = 2 * np.pi * 0.002 / 6 * (1 + 1 / 82)
    assert link.error(estimate("cpe", link.observation)) == pytest.approx(expected, rel=0.045)


def test_cis_follows_a_steady_turning_between_the_outer_centres():
    link = receive(2, 40, 80, lambda count, rng: np.arange(count) * 4e-4, **PAPER, fading=False)
    turned = estimate("cis", link.observation).correction * np.exp(1j * link.phase_rad)
    # The phase passes pi; interference on 41 pilots leaves 0.007 rad rms.
    assert np.abs(np.angle(turned[1:-1])).max() < 0.03
