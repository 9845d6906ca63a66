import numpy as np
import pytest

from analysis.scoring.error_kernels import match_symbols, plain_match_symbols, plain_tally, tally
from testbed.coding.demapping import reordered
from testbed.waveform import load_waveform
from tests.foreign import complex_noise


@pytest.mark.parametrize("carriers", [1, 47, 16384])
def test_the_tally_agrees_with_the_plain_one(carriers):
    rng = np.random.default_rng(0)
    symbols, sent = complex_noise(rng, 2, 200, carriers).astype(np.complex64)
    decided, labels = rng.integers(0, 256, (2, 200, carriers), np.uint8)
    sent[::7, ::3] = 0
    arguments = symbols, rng.exponential(1, sent.shape).astype(np.float32), decided, sent, labels
    tuned, plain = tuple(tally(*arguments)), plain_tally(*arguments)
    assert tuned[:2] == plain[:2]
    assert tuned[2:] == pytest.approx(plain[2:], rel=1e-3)


def test_reordering_is_indexing():
    rng = np.random.default_rng(1)
    soft, order = rng.random((3, 11), np.float32), rng.permutation(10).astype(np.uint32)
    np.testing.assert_array_equal(reordered(soft, order), soft[:, order])


@pytest.mark.parametrize("step", [1, 4])
def test_the_comparison_agrees_with_the_plain_one(step):
    rng, waveform = np.random.default_rng(2), load_waveform("bench").with_settings(pilot_shift=5)
    response = complex_noise(rng, 64, 512).astype(np.complex64)
    spectra = waveform.grid[2:] * response + 0.3 * complex_noise(rng, 64, 512)
    late, bins = rng.uniform(-0.5, 0.5, 64), waveform.format.data_bins
    sent = waveform.payload.symbols * (rng.random(bins.shape) < 0.8)
    arguments = spectra.astype(np.complex64), response, late, bins, sent, step
    np.testing.assert_allclose(
        match_symbols(*arguments), plain_match_symbols(*arguments), rtol=1e-3, atol=1e-5
    )
