import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.recordings import from_array, resampled
from tests.testbed.recordings.savers import capture

RATES_HZ = [1e6, 7.679999e6, 10e6, 15.36e6, 61.44e6]


def tone(hz, rate_hz, count):
    return np.exp(2j * np.pi * hz / rate_hz * np.arange(count))


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("share", [-0.45, 0.01, 0.3])
def test_a_tone_in_the_band_keeps_its_frequency_phase_and_level(rate_hz, share):
    hz = share * min(rate_hz, 7.68e6)
    samples = resampled(from_array(tone(hz, rate_hz, 8000), rate_hz), 7.68e6).read()
    assert len(samples) == pytest.approx(8000 * 7.68e6 / rate_hz, abs=1)
    error = samples - tone(hz, 7.68e6, len(samples))
    assert np.abs(error[300:-300]).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("hz", [0.55e6, 0.9e6, -1.2e6])
def test_a_tone_outside_the_band_does_not_alias(hz):
    samples = resampled(from_array(tone(hz, 2.5e6, 4000), 2.5e6), 1e6).read()
    assert np.abs(samples[40:-40]).max() < 10 ** (-75 / 20)


@settings(max_examples=15)
@given(rate_hz=st.sampled_from(RATES_HZ), cuts=st.lists(st.integers(0, 2000), max_size=6))
def test_the_samples_do_not_depend_on_how_they_are_cut(rate_hz, cuts):
    recording = resampled(from_array(capture(2000), rate_hz), 7.68e6)
    copy = pickle.loads(pickle.dumps(recording))
    pieces = [copy.read(a, b - a) for a, b in itertools.pairwise([0, *sorted(cuts), 10**6])]
    assert np.array_equal(np.concatenate(pieces), recording.read())


def test_a_long_read_is_its_short_pieces():
    recording = resampled(from_array(capture(300_000), 10e6), 7.68e6)
    assert np.array_equal(recording.read(), np.concatenate(list(recording.pieces(50_001))))


def test_gaps_move_and_nan_stays_near_its_place():
    samples = capture(2000)
    samples[1000] = np.nan
    original = replace(from_array(samples, 2e6), gaps=(501,), gap_lengths=(100,))
    recording = resampled(original, 1e6)
    assert (recording.gaps, recording.gap_lengths) == ((251,), (50,))
    spoilt = np.flatnonzero(np.isnan(recording.read()))
    assert 500 in spoilt
    assert np.abs(spoilt - 500).max() <= 32


def test_an_equal_or_unknown_rate_changes_no_sample():
    for rate_hz in (None, 1e6):
        recording = resampled(from_array(capture(), rate_hz), 1e6)
        assert recording.sample_rate_hz == 1e6
        assert np.array_equal(recording.read(), capture())


def test_a_rate_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="units"):
        resampled(from_array(capture(), 7.68), 7.68e6)
