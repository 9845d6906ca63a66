"""Each tuned loop of the receiver against its plain version."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from testbed.dsp import toeplitz
from testbed.dsp.median import median
from testbed.dsp.phasors import delayed, picked, plain_delayed
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.channel_estimation import inverse_diagonal, plain_residual_sums, residual_sums
from testbed.receiver.cp_correlation import cp_likeness, local_maxima, plain_cp_likeness
from testbed.receiver.equaliser import divide, plain_divide
from testbed.receiver.sfo_correction import (
    cut_on_time,
    cut_symbols,
    plain_cut_on_time,
    plain_cut_symbols,
)
from testbed.receiver.sfo_fit import fit_sfo, plain_fit_sfo
from testbed.receiver.training_phase import phase_correction, plain_phase_correction
from testbed.waveform import load_waveform
from tests.foreign import complex_noise

SIZES = pytest.mark.parametrize("size", [16, 63, 512, 4096])


def noise(seed, *shape):
    return complex_noise(np.random.default_rng(seed), *shape).astype(np.complex64)


def some_bins(size, rows, count):
    rng = np.random.default_rng(size)
    return np.array([rng.permutation(size)[:count] - size // 2 for _ in range(rows)])


@SIZES
def test_delays_and_picks(size):
    spectra, bins = noise(0, 5, size), some_bins(size, 5, 11)
    timing_offset, values = np.array([0, 0.5, -0.3, 3, -40.2]), picked(spectra, bins)
    np.testing.assert_array_equal(values, np.take_along_axis(spectra, bins, axis=1))
    np.testing.assert_allclose(
        delayed(values, bins, timing_offset, size),
        plain_delayed(values, bins, timing_offset, size),
        rtol=2e-5,
    )


@SIZES
@pytest.mark.parametrize("responses", [1, 5])
def test_the_equaliser(size, responses):
    timing_offset = np.array([0, 0.5, -0.3, 0.1, 0])
    arguments = noise(0, 5, size), noise(1, responses, size), timing_offset, some_bins(size, 5, 11)
    for tuned, plain in zip(divide(*arguments), plain_divide(*arguments), strict=True):
        np.testing.assert_allclose(tuned, plain, rtol=1e-5)


@pytest.mark.parametrize("level", [1e-15, 1, 1e15])
def test_cutting_far_into_a_long_frame(level):
    samples = (noise(0, 2**22) + 3) * np.float32(level)
    dc, spread = mean_and_spread(samples)
    assert dc == pytest.approx(samples.astype(complex).mean(), rel=1e-9)
    assert spread == pytest.approx(samples.astype(complex).var(), rel=1e-9)
    layout = load_waveform("bench").format
    alignment = Alignment(layout, samples, 17, 820.5, 1 / level, dc, 0.4371)
    starts = np.array([0, 1000, 2**22 - 16384])
    np.testing.assert_allclose(
        alignment.cut(starts, 16384), alignment.plain_cut(starts, 16384), atol=1e-5
    )


@pytest.mark.parametrize(
    ("name", "sfo", "cut"),
    [
        ("bench", 6e-5, cut_symbols),
        ("bench", 6e-5, partial(plain_cut_symbols, terms=1)),
        ("paper", -2e-4, cut_symbols),
    ],
)
def test_symbols_are_resampled_to_the_other_clock(name, sfo, cut):
    layout, places = load_waveform(name).format, np.arange(-50, 550)
    spectrum = noise(0, len(layout.used_bins)) / len(layout.used_bins) ** 0.5

    def sampled(times):
        return np.exp(2j * np.pi * np.outer(times, layout.used_bins) / 512) @ spectrum

    received = sampled(255.5 + (places - 255.5) * (1 + sfo)).astype(np.complex64)
    alignment = Alignment(layout, received, 0, 0.0, 1.0, 0j, 0.0, sfo)
    (window,), (before,) = cut(alignment, np.array([50]), 20)
    ideal = sampled(places[30:562])
    stretch = np.mean(np.abs(received[30:562] - ideal) ** 2)
    # A spectrum's derivatives are left with the window's ends, which no longer join.
    assert np.mean(np.abs(np.r_[before, window] - ideal) ** 2) < stretch / 100


def test_slight_lateness_is_removed_as_the_spectrum_would_remove_it():
    waveform = load_waveform("bench")
    samples = np.tile(waveform.samples[36:548], 3) / waveform.data_power**0.5
    alignment = Alignment(waveform.format, samples, 0, 0.0, 1.0, 0j, 0.0, 5e-5)
    arguments = alignment, np.array([100, 700]), np.array([0.028, -0.028])
    tuned, plain = cut_on_time(*arguments), plain_cut_on_time(*arguments, 1)
    assert np.mean(np.abs(plain - alignment.cut(arguments[1], 512)) ** 2) > 1e-3
    assert 0 < np.mean(np.abs(tuned - plain) ** 2) < 3e-6


@SIZES
def test_sliding_products(size):
    sequences, kinds, shifts = (
        noise(0, 3, 2, size + 9),
        np.arange(10) % 2,
        np.arange(10)[::-1].copy(),
    )
    matrix = toeplitz.plain_matrix(sequences, kinds, shifts, size).astype(complex)
    weights, blocks = noise(1, 10).astype(complex), noise(2, 3, size)
    tuned = toeplitz.times(sequences, kinds, shifts, size, weights)
    np.testing.assert_allclose(tuned, matrix @ weights, atol=1e-5)
    tuned = toeplitz.adjoint_times(sequences, kinds, shifts, blocks)
    np.testing.assert_allclose(tuned, np.einsum("bnl,bn->l", matrix.conj(), blocks), atol=1e-3)


@SIZES
@pytest.mark.parametrize("wander", [0, 0.1, 2])
def test_the_known_blocks_phase(size, wander):
    model = noise(0, 3, size)
    phase = np.cumsum(noise(1, 3 * size).real * np.sqrt(2 * wander / size)).reshape(3, size)
    blocks = (model * np.exp(1j * phase) + 0.05 * noise(2, 3, size)).astype(np.complex64)
    tuned, plain = phase_correction(blocks, model), plain_phase_correction(blocks, model)
    np.testing.assert_allclose(tuned, plain, atol=1e-4)


def pilots():
    bins, ages = some_bins(512, 40, 16), 548.0 * np.arange(2, 42)
    expected = noise(0, 40, 16)
    received = plain_delayed(expected, bins, 1e-5 * ages, 512) * np.exp(1j * ages)[:, None]
    received[7] += noise(1, 16)
    return (received + 0.1 * noise(2, 40, 16)).astype(np.complex64), expected, bins, ages


def test_the_timing_line():
    received, expected, bins, ages = pilots()
    line = np.array([0.01, 8e-6, 0])
    plain = plain_fit_sfo(received, expected, bins, 512, ages, line)
    fit_sfo(received[None], expected[None], bins, 512, ages, line[None])
    np.testing.assert_allclose(line, plain, rtol=1e-2, atol=1e-9)


def test_the_pilots_residual():
    received, expected, bins, _ = pilots()
    response = noise(3, 512)
    arrays = received, expected / response[bins], response
    tuned = residual_sums(*(np.array([0 * one, one]) for one in arrays), bins)
    for ours, plain in zip(tuned, plain_residual_sums(*arrays, bins), strict=True):
        np.testing.assert_allclose(ours[1], plain, rtol=1e-4, atol=1e-4)


@given(st.lists(st.integers(0, 5) | st.floats(0, 1e30), min_size=1, max_size=50))
def test_the_median(values):
    assert median(np.array(values, float)) == sorted(values)[len(values) // 2]


@pytest.mark.parametrize(("size", "prefix"), [(16, 1), (64, 9), (128, 32)])
def test_cp_likeness(size, prefix):
    firsts, count = np.array([0, size + prefix + 3, 2 * (size + prefix) + 3]), 40_000
    samples = noise(0, count + firsts[-1] + prefix + size) + np.complex64(30 - 10j)
    samples[5000:9000] *= 1e9  # It must leave no rounding error behind.
    arguments = samples, size, prefix, firsts, count
    assert np.allclose(cp_likeness(*arguments), plain_cp_likeness(*arguments), atol=1e-5)


@pytest.mark.parametrize("width", [3, 8, 41])
def test_local_maxima_are_those_of_a_maximum_filter(width):
    values = np.random.default_rng(0).random(3000)
    peaks = np.flatnonzero(
        (values >= scipy.ndimage.maximum_filter1d(values, width)) & (values > 0.7)
    )
    ours, theirs = (
        [n for n in one if width < n < 2900] for one in (local_maxima(values, width, 0.7), peaks)
    )
    assert ours == theirs


def test_inverse_diagonal():
    rows = noise(0, 30, 12).astype(complex)
    gram = rows.conj().T @ rows
    factor = scipy.linalg.cholesky(gram) + np.tril(gram, -1)  # As LAPACK leaves it.
    assert np.allclose(inverse_diagonal(factor), np.linalg.inv(gram).diagonal().real)
