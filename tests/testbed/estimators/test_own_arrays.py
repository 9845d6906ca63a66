import numpy as np
import pytest

from testbed.errors import InputError
from testbed.estimators import (
    ESTIMATORS,
    Observation,
    check_estimators,
    default_estimators,
    estimate,
    estimate_phase_noise,
)
from tests.testbed.estimators.plain_link import BENCH, free, receive

SEEN = receive(0, 6, 25, free(0.02), **BENCH).observation
GOOD = {
    "name": "gls",
    "symbols": SEEN.samples,
    "pilot_bins": SEEN.pilot_bins,
    "pilots": SEEN.pilots,
}


@pytest.mark.parametrize("name", ["cpe", "cis", "nls-lft", "gls", "smoother"])
def test_own_arrays_in_any_units_give_what_the_receiver_would_get(name):
    samples, pilots, prefix = (
        1e-60 * values.astype(complex) for values in (SEEN.samples, SEEN.pilots, SEEN.prefix)
    )
    found = estimate_phase_noise(
        name,
        np.asfortranarray(samples),
        (SEEN.pilot_bins % 512).tolist(),
        pilots,
        cyclic_prefix=36,
        prefix=prefix,
        empty_bins=SEEN.empty_bins,
    )
    np.testing.assert_allclose(found.correction, estimate(name, SEEN).correction, atol=1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_one_symbol_is_enough(name):
    found = estimate_phase_noise(name, SEEN.samples[0], SEEN.pilot_bins, SEEN.pilots[0])
    assert found.correction.shape == (1, 512)
    if name != "none":
        common = estimate("cpe", SEEN).correction[0, 0]
        assert abs(np.angle(found.correction.mean() / common)) < 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "gsl"}, "Did you mean gls"),
        ({"n": 33}, "N = 33 is more than the 32 pilots"),
        ({"n": 0}, "at least 1"),
        ({"n": 2.5}, "whole number"),
        ({"symbols": SEEN.samples.T}, "transposed"),
        ({"symbols": SEEN.samples[None]}, r"must be \(symbols, FFT size\)"),
        ({"symbols": []}, "symbols has shape"),
        ({"symbols": [[1, 2], [3]]}, "one length"),
        ({"symbols": "capture.npy"}, "must hold numbers"),
        ({"symbols": SEEN.samples * np.nan}, "NaN"),
        ({"symbols": SEEN.samples * 512**0.5}, "your FFT's scale"),
        ({"pilots": SEEN.pilots * 1000}, "your FFT's scale"),
        ({"pilots": SEEN.pilots.T}, r"one shape|one each"),
        ({"pilot_bins": SEEN.pilot_bins / 512}, "whole numbers"),
        ({"pilot_bins": np.r_[SEEN.pilot_bins[:-1], SEEN.pilot_bins[0] + 512]}, "twice"),
        ({"pilot_bins": np.zeros((5, 32))}, "pilot_bins has . rows"),
        ({"pilot_bins": [], "pilots": []}, "needs pilots"),
        ({"cyclic_prefix": -1}, "cyclic_prefix"),
        ({"prefix": SEEN.prefix}, "at most 0, the samples that cyclic_prefix"),
        ({"empty_bins": SEEN.pilot_bins[:1]}, "both"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        estimate_phase_noise(**GOOD | change)


def test_an_observation_refuses_shapes_that_disagree():
    with pytest.raises(InputError, match=r"pilots has shape \(32,\); it must be \(6, 32\)"):
        Observation(SEEN.samples, SEEN.pilot_bins, SEEN.pilots[0], SEEN.starts)
    with pytest.raises(InputError, match="ascend"):
        Observation(SEEN.samples, SEEN.pilot_bins, SEEN.pilots, SEEN.starts[::-1])


@pytest.mark.parametrize("pilot_count", [0, 1, 3, 4, 32, 400])
def test_the_default_list_fits_the_waveform(pilot_count):
    names = default_estimators(pilot_count, 4096)
    assert check_estimators(names, None, pilot_count, 4096) == names
    assert ("smoother" in names, "gls" in names) == (pilot_count > 0, pilot_count >= 4)


def test_names_are_tidied():
    assert check_estimators(" GLS, nls_lft,gls,", 5, 32, 512) == ("gls", "nls-lft")
    with pytest.raises(InputError, match="No estimator was named"):
        check_estimators([""], None, 32, 512)
