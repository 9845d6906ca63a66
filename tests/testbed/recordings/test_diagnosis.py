"""Levels, likely types, and what is said when no frame is found."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal

from testbed.errors import InputError
from testbed.recordings import (
    explain_absence,
    from_array,
    level_warnings,
    measure_levels,
    open_recording,
    resampled,
)
from testbed.recordings.spectra import spectrogram
from tests.testbed.recordings.savers import metadata, pairs, put, sigmf

FRAME = SimpleNamespace(sample_rate_hz=1e6, fft_size=128, cyclic_prefix=16, frame_length=2000)


def noise(count=30_000, seed=0):
    """Unit variance in each of I and Q."""
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]


def ofdm(fft_size, prefix, symbols=200):
    grid = noise(symbols * fft_size, 1).reshape(symbols, -1)
    grid[:, np.abs(np.fft.fftfreq(fft_size)) > 0.38] = 0
    bodies = np.fft.ifft(grid, norm="ortho")
    return np.hstack([bodies[:, -prefix:], bodies]).ravel()


def converted(samples, rail):
    return pairs(samples, "f8").round().clip(-rail, rail - 1) @ [1, 1j]


def test_levels_match_closed_forms():
    levels = measure_levels(from_array(3 * np.exp(0.2j * np.pi * np.arange(1000)) + 4j, None))
    assert (levels.rms, levels.dc) == pytest.approx((5, 4j), abs=1e-4)
    clipped = measure_levels(from_array(converted(1024 * noise(), 2048), None))
    share = 1 - 0.9545**2  # Two standard deviations, in I or in Q.
    assert clipped.clipped_share == pytest.approx(share, abs=3 * np.sqrt(share / 30_000))
    assert clipped.bits_used == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("scale", [1, 1 / 2048, 16, 1e-7, 0.37])
@pytest.mark.parametrize(
    ("rms", "advice"),
    [(0.6, "raise"), (4, "raise"), (30, ""), (400, ""), (700, "lower"), (9e3, "lower")],
)
def test_gain_advice_does_not_depend_on_the_files_scale(scale, rms, advice):
    recording = from_array(scale * converted(rms * noise(), 2048), 1e6)
    for found in (level_warnings(recording), level_warnings(resampled(recording, 2e6))):
        assert [text.split("; ")[1].split()[0] for text in found] == advice.split()


def test_clipping_is_seen_on_one_rail_in_floats_and_in_the_envelope(tmp_path):
    one_sided = converted(20 * noise() + 90, 128)
    assert (
        "clipped"
        in level_warnings(open_recording(put(tmp_path / "a.cs8", pairs(one_sided, "i1"))))[0]
    )
    assert "clipped" in level_warnings(from_array(one_sided, None))[0]
    floats = pairs(noise(), "f4").clip(-1.7, 1.7) @ [1, 1j]
    assert "clipped" in level_warnings(from_array(floats, None))[0]
    limited = noise() / np.maximum(np.abs(noise()) / 2, 1)
    assert "clipped" in level_warnings(from_array(limited, None))[0]


@pytest.mark.parametrize(
    "samples",
    [
        np.tile(ofdm(64, 16, 10), 40),
        np.exp(0.123j * np.arange(30_000)),
        converted(1500 * np.exp(0.123j * np.arange(30_000)), 2048),
        np.zeros(500),
        np.full(500, np.nan),
        np.concatenate([converted(300 * noise(3000), 2048), converted(noise(), 2048)]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_clean_signals_draw_no_warning(samples):
    assert level_warnings(from_array(samples, None)) == []


def test_real_captures_draw_no_warning(recordings):
    for name in ("recorded_signal_strong.npy", "recorded_signal_weak.npy", "tx_signal.npy"):
        assert level_warnings(open_recording(recordings / "pluto-bpsk" / name)) == []
    packet = open_recording(recordings / "usrp-16qam" / "packet.ci16")
    assert [*packet.warnings, *level_warnings(packet)] == []


def test_level_warnings_read_a_bounded_part():
    class Endless:
        count, asked = 10**11, 0

        def read(self, start, count):
            self.asked += count
            return noise(count, start).astype(np.complex64)

    recording = replace(from_array([], None), source=Endless())
    assert level_warnings(recording) == []
    assert recording.source.asked < 10**6


STORED = {
    "cf32_le": [pairs(noise() * size, "<f4") for size in (1e-4, 0.2, 500)]
    + [pairs(converted(noise() * 300, 2048), "<f4")],
    "cf64_le": [pairs(noise() * 0.1, "<f8"), pairs(converted(noise() * 300, 2048), "<f8")],
    "ci16_le": [pairs(converted(noise() * rms, 32768), "<i2") for rms in (10, 400, 6000)],
    "ci16_be": [pairs(converted(noise() * 400, 32768), ">i2")],
    "ci8": [pairs(converted(noise() * rms, 128), "i1") for rms in (3, 25)],
    "cu8": [pairs(converted(noise() * rms, 128) + 128 + 128j, "u1") for rms in (3, 25)],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("true", STORED)
@pytest.mark.parametrize("given", STORED)
def test_a_wrong_type_is_named_and_a_right_one_is_left_alone(tmp_path, true, given):
    for stored in STORED[true]:
        try:
            recording = open_recording(put(tmp_path / "a.bin", stored), format=given)
            said = " ".join(recording.warnings)
            assert (recording.type_doubt or "") in explain_absence(recording, FRAME)
        except InputError as error:
            said = str(error)
        assert f"try --format {true}" in said if true != given else said == ""


def test_a_wrong_type_in_sigmf_is_named(tmp_path):
    with pytest.raises(InputError, match="set core:datatype to ci16_le"):
        open_recording(sigmf(tmp_path, STORED["ci16_le"][1], metadata("cf32_le")))


def test_floats_that_are_mostly_nan_or_zero_are_still_floats(tmp_path):
    for filler in (np.nan, 0, 1e-42):
        samples = noise().astype("<c8")
        samples[2000:] = complex(filler, filler)
        assert open_recording(put(tmp_path / "a.cf32", samples)).warnings == ()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("samples", "seen"),
    [
        (np.zeros(5000), "silence"),
        (np.full(5000, 3 + 1j), "silence"),
        (np.full(5000, np.nan), "100% of the samples are NaN"),
        (noise() + 5, "only noise"),
        (noise() * 1e30, "only noise"),
        (noise(100), "100 samples and one frame takes 2,000"),
        (noise() + np.exp(-0.2j * np.pi * np.arange(30_000)), "a tone at -100 kHz"),
        (scipy.signal.upfirdn(np.hanning(9), np.sign(noise(8000).real), 4), "no sign of an OFDM"),
        (ofdm(64, 16) + 0.5 * noise(16_000), "FFT of about 64 samples and a prefix of about 16"),
        (ofdm(1024, 72, 60), "another waveform, so check --waveform"),
        (np.tile(ofdm(128, 16, 20), 8), "as the waveform has"),
        (scipy.signal.resample_poly(ofdm(128, 16), 5, 2), "--rate 2500000"),
        (scipy.signal.resample_poly(ofdm(128, 16), 128, 125), "--rate 1024000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_was_seen_is_said(samples, seen):
    assert seen in explain_absence(from_array(samples, None), FRAME)


def test_a_rate_is_suggested_for_the_file_and_not_for_its_resampled_copy():
    recording = resampled(from_array(scipy.signal.resample_poly(ofdm(128, 16), 2, 1), 4e6), 1e6)
    assert "--rate 2000000" in explain_absence(recording, FRAME)


def test_noise_is_never_taken_for_ofdm_or_a_tone():
    for seed in range(30):
        assert "only noise" in explain_absence(from_array(noise(2000 + 300 * seed, seed), 1e6))


def test_real_captures_are_recognised(recordings):
    def seen(name):
        return explain_absence(open_recording(recordings / name), FRAME)

    assert "tones at" in seen("pluto-bpsk/tones_only.npy")
    assert "about 64 samples and a prefix of about 16" in seen(
        "pluto-bpsk/recorded_signal_weak.npy"
    )
    assert "FFT of about 64 samples" in seen("formats/wifi36_inline.meta")


def test_a_spectrogram_puts_power_at_its_time_and_frequency():
    turns = np.concatenate([np.full(8192, -0.25), np.full(8192, 0.125)]) * np.arange(16384)
    spectra = spectrogram(from_array(2 * np.exp(2j * np.pi * turns), None), 64, 16)
    assert spectra.frequencies[spectra.power.argmax(axis=1)].tolist() == [-0.25] * 8 + [0.125] * 8
    assert spectra.power.sum(axis=1) == pytest.approx(4, rel=1e-5)
