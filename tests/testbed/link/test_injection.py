import hashlib
import json
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from testbed.errors import InputError, TestbedError
from testbed.link import (
    Channel,
    FreeRunning,
    Link,
    Locked,
    Spur,
    Tabulated,
    propagate,
    tr38803,
)
from testbed.link.injection import (
    injections_in,
    prepare,
    receive_injection,
    sent_phases_rad,
    transmit_injection,
)
from testbed.recordings import Recording, from_array, open_recording, resampled, write_recording

RATE = 7.68e6
MIXED = FreeRunning(300) + Locked(-85, 100e3, -130) + Spur(50e3, -40)


def noise(count, seed=0, level=0.15):
    parts = np.random.default_rng(seed).normal(scale=level, size=(count, 2))
    return parts.astype(np.float32).view(np.complex64)[:, 0]


def phase_of(oscillator, count, seed=0, start=0, rate=RATE):
    return receive_injection(rate, oscillator, seed).phase_rad(start, count)


def test_free_running_steps_are_white_and_gaussian_with_the_linewidths_variance():
    count = 1 << 18
    steps = np.diff(phase_of(FreeRunning(300), count)) / np.sqrt(2 * np.pi * 300 / RATE)
    error = 4 / np.sqrt(count)  # Four standard errors of a mean of unit variance.
    assert np.mean(steps**2) == pytest.approx(1, abs=np.sqrt(2) * error)
    assert np.mean(steps**4) == pytest.approx(3, abs=np.sqrt(96) * error)
    assert np.abs(steps).max() < 5.5  # No jump where two blocks meet.
    for lag in (1, 8192, 16384):
        assert abs(np.mean(steps[lag:] * steps[:-lag])) < 1.1 * error


@pytest.mark.parametrize("span", [8000, 100_000, 600_000_000])
def test_free_running_variance_grows_by_two_pi_linewidth_a_second_over_any_span(span):
    ends = [phase_of(FreeRunning(300), 1, seed, start=span)[0] for seed in range(100)]
    assert np.mean(np.square(ends)) == pytest.approx(
        2 * np.pi * 300 * span / RATE, rel=0.43
    )  # 3 SE


def test_free_running_phase_is_continuous_far_into_a_file():
    steps = np.diff(phase_of(FreeRunning(300), 200, start=16384**2 - 100))
    assert np.abs(steps).max() < 5 * np.sqrt(2 * np.pi * 300 / RATE)


@pytest.mark.parametrize(
    ("oscillator", "rate"),
    [
        (Locked(-85, 100e3, -130), RATE),
        (tr38803(28e9), RATE),
        (Tabulated((1, 10, 100, 1e3, 1e4), (-20, -60, -65, -105, -120)), 30e3),
    ],
)
def test_stationary_noise_has_its_models_spectrum_in_every_octave(oscillator, rate):
    count, size = 1 << 20, 1 << 15
    offsets, density = welch(np.diff(phase_of(oscillator, count, rate=rate)), rate, nperseg=size)
    offsets, density = offsets[1:], density[1:] / 2 / (2 * np.sin(np.pi * offsets[1:] / rate)) ** 2
    ratio = density / oscillator.density(offsets)
    for low in 2 ** np.arange(2, 14):  # From 4 bins to half the rate, across two crossovers.
        error = 4 * np.sqrt(1.1 / (low * count / size))  # Four standard errors.
        assert ratio[low : 2 * low].mean() == pytest.approx(1, abs=error + 0.01)


def test_a_narrow_peak_in_a_table_keeps_its_power():
    peak = Tabulated((199_989, 199_990, 200_010, 200_011), (-200, -50, -50, -200))
    powers = [np.mean(phase_of(peak, 16384, seed) ** 2) for seed in range(40)]
    # Some four independent values in each draw, so 0.25 is three standard errors.
    assert np.mean(powers) == pytest.approx(2 * 20 * 1e-5, rel=0.25)


def test_a_spur_has_its_level_on_both_sides_and_none_is_aliased():
    lines = np.abs(np.fft.fft(np.exp(1j * phase_of(Spur(60e3, -40), 12800)), norm="forward"))
    assert 20 * np.log10(lines[[100, -100]]) == pytest.approx([-40, -40], abs=0.01)
    assert not phase_of(Spur(5e6, -10), 100).any()


STORED = {
    "version": 1,
    "label": "",
    "oscillator": {},
    "stream": "injection/rx/0",
    "rate_hz": 7.68e6,
    "linewidth_hz": 0,
    "spurs": [],
    "table": [],
    "applied": False,
}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"linewidth_hz": 300}, [0.003268, -0.517046, 295.2076]),
        ({"spurs": [[50e3, -20]]}, [0.065054, -0.170276, 0.008988]),
        (
            {"table": [[0.01, 0], [1, 0], [1e5, -85], [3.84e6, -115]]},
            [0.882313, 0.567197, -3.146691],
        ),
    ],
)
def test_version_1_notes_give_the_same_phase_in_every_release(keys, expected):
    """If this fails, old recordings have lost their ground truth. Add a version instead."""
    injection = injections_in({"injection": {"rx": STORED | keys}})["rx"]
    found = [injection.phase_rad(start, 1)[0] for start in (0, 20_001, 300_000_007)]
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_spurs_phase_follows_from_shake_128_alone():
    digest = hashlib.shake_128(b"ofdm-testbed/injection/rx/7/spur/0").digest(4)
    turns = (int.from_bytes(digest, "little") + 0.5) / 2**32 + np.arange(50) * 50e3 / RATE
    assert phase_of(Spur(50e3, -20), 50, seed=7) == pytest.approx(0.2 * np.sin(2 * np.pi * turns))


def test_seeds_and_ends_draw_independent_noise():
    sent = transmit_injection(noise(20_000), RATE, FreeRunning(300), 0, 1).phase_rad(0, 20_000)
    tracks = [sent, phase_of(FreeRunning(300), 20_000, 0), phase_of(FreeRunning(300), 20_000, 1)]
    assert np.abs(np.corrcoef(np.diff(tracks)) - np.eye(3)).max() < 4 / np.sqrt(20_000)


# At the transmitter.


@pytest.mark.parametrize("seed", range(5))
def test_the_buffer_has_no_jump_at_its_wrap(seed):
    frame = np.full(10_000, 0.5, np.complex64)
    injection = transmit_injection(frame, RATE, FreeRunning(300), seed, 45_000)
    buffer = injection.apply(frame)
    steps = np.angle(np.roll(buffer, -1) * buffer.conj())
    assert len(buffer) == 50_000
    assert np.abs(steps).max() < 5.5 * np.sqrt(2 * np.pi * 300 / RATE)
    assert abs(injection.closing_rad) <= np.pi
    assert np.allclose(buffer, 0.5 * np.exp(1j * injection.phase_rad(50_000, 50_000)), atol=1e-6)


def test_a_frame_that_would_clip_once_turned_is_scaled_and_labelled():
    frame = np.full(5000, 1 + 1j, np.complex64)
    injection = transmit_injection(frame, RATE, FreeRunning(30e3), 0, 5000)
    assert 0.999 < np.abs(injection.apply(frame).view(np.float32)).max() <= 1
    assert "3.01 dB" in injection.label
    assert transmit_injection(frame / 2, RATE, FreeRunning(30e3), 0, 5000).scale == 1


@pytest.mark.parametrize(
    ("most", "changes", "scorable"),
    [
        (None, {}, 9500),
        (4500, {}, 4000),
        (4500, {"sample_rate_hz": 2 * RATE}, 8000),
        (4500, {"gaps": (1000,), "gap_lengths": (500,)}, 3500),
        (4500, {"gaps": (1000,)}, 1000),
    ],
)
def test_only_one_turn_of_the_buffer_may_be_scored(most, changes, scorable):
    notes = transmit_injection(noise(1000), RATE, FreeRunning(300), 0, 9500, most).noted()
    prepared = prepare(replace(from_array(noise(9500), RATE, notes), **changes))
    assert prepared.scorable == range(scorable)
    assert any("repeats" in warning for warning in prepared.warnings) == (scorable < 9500)


def test_a_frame_must_fit_the_buffer_and_the_plan():
    with pytest.raises(InputError, match="does not fit"):
        transmit_injection(noise(1000), RATE, MIXED, 0, 5000, 999)
    with pytest.raises(InputError, match="another length"):
        transmit_injection(noise(1000), RATE, MIXED, 0, 5000).apply(noise(999))


def capture_from_the_middle(oscillator):
    """Return what `sent_phases_rad` needs, for a capture whose first whole frame is the fourth."""
    frame = noise(8000)
    injection = transmit_injection(frame, RATE, oscillator, 3, 40_000)
    link = Link(channel=Channel((0.4, 1j), (0, 3)), snr_db=20, cfo_hz=90e3)
    rng = np.random.default_rng(0)
    heard = propagate(link, injection.apply(frame), RATE, rng, start=21_000, cyclic=True).samples
    starts = [3000, 19_000, 27_000]  # One frame was missed.
    return injection, (from_array(heard, RATE, injection.noted()), frame, starts, [90.2e3] * 3)


@pytest.mark.parametrize("oscillator", [FreeRunning(30), FreeRunning(1500), Locked(-80, 50e3)])
def test_each_received_frame_is_matched_with_its_true_phase(oscillator):
    injection, arguments = capture_from_the_middle(oscillator)
    expected = [injection.phase_rad(8000 * number, 8000) for number in (3, 0, 1)]
    assert np.array_equal(sent_phases_rad(*arguments), expected)


def test_noise_too_weak_to_place_is_not_guessed_at():
    with pytest.raises(TestbedError, match="too weak"):
        sent_phases_rad(*capture_from_the_middle(Locked(-130, 50e3))[1])


# At the receiver.


def test_stored_samples_stay_untouched_and_the_notes_bring_the_noise_back(tmp_path):
    samples, injection = noise(40_000), receive_injection(RATE, MIXED, "capture 4")
    path = write_recording(tmp_path / "a.sigmf-meta", samples, RATE, notes=injection.noted())
    stored = open_recording(path)
    prepared = pickle.loads(pickle.dumps(prepare(stored)))
    expected = samples * np.exp(1j * injection.phase_rad(0, 40_000))
    assert np.allclose(prepared.recording.read(), expected, atol=1e-6)
    assert np.array_equal(stored.read(), samples)
    assert prepared.recording.notes["impairments"] == [injection.label]
    assert "300 Hz" in injection.label
    assert injections_in(stored.notes) == {"rx": injection}


@given(st.lists(st.integers(0, 50_000), max_size=6))
def test_samples_do_not_depend_on_how_the_file_is_cut(cuts):
    stored = from_array(noise(50_000) + 0.02, RATE)
    recording, whole = prepare(stored, MIXED).recording, prepare(stored, MIXED).recording
    edges = [0, *sorted(cuts), 50_000]
    backwards = [recording.read(a, b - a) for a, b in zip(edges[-2::-1], edges[:0:-1], strict=True)]
    assert np.array_equal(np.concatenate(backwards[::-1]), whole.read())


def test_the_receivers_dc_offset_stays_still_as_behind_a_real_lo():
    signal, dc = noise(100_000), 0.05 - 0.03j
    signal[70_000] = np.nan
    recording = prepare(from_array(signal + dc, RATE), FreeRunning(300)).recording
    expected = signal * np.exp(1j * phase_of(FreeRunning(300), 100_000)) + dc
    error = 3 * 0.15 * np.sqrt(2 / 100_000)  # Three standard errors of the mean.
    assert np.allclose(recording.read(), expected, atol=2 * error, equal_nan=True)


@pytest.mark.parametrize("level", [0, 0.5])
def test_a_bare_carrier_is_turned_and_silence_stays_silent(level):
    recording = prepare(from_array(np.full(1000, level), RATE), FreeRunning(3e3)).recording
    assert np.allclose(recording.read(), level * np.exp(1j * phase_of(FreeRunning(3e3), 1000)))


class Endless:
    count = 10**10

    def read(self, start, count):
        return np.ones(count, np.complex64)


def test_memory_does_not_grow_with_the_file():
    recording = prepare(Recording(Endless(), sample_rate_hz=RATE), MIXED, "memory").recording
    tracemalloc.start()
    for start in range(0, 10**10, 4 * 10**8):
        recording.read(start, 50_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 32e6


def test_a_plain_recording_passes_through_and_noise_is_never_added_twice():
    plain = from_array(noise(1000), None)
    assert prepare(plain).recording is plain
    once = prepare(replace(plain, sample_rate_hz=RATE), MIXED).recording
    assert np.array_equal(prepare(once).recording.read(), once.read())
    with pytest.raises(InputError, match="already holds"):
        prepare(once, MIXED)
    with pytest.raises(InputError, match="`rate_hz`"):
        prepare(plain, MIXED)


def test_a_given_oscillator_replaces_the_stored_one_and_its_label_only():
    sent = transmit_injection(noise(1000), RATE, FreeRunning(10), 0, 1000)
    notes = receive_injection(RATE, FreeRunning(20), 0).noted(sent.noted({"impairments": ["A."]}))
    prepared = prepare(from_array(noise(1000), RATE, notes), FreeRunning(30), 5)
    labels = " ".join(prepared.recording.notes["impairments"])
    assert [word in labels for word in ("A.", "10 Hz", "20 Hz", "30 Hz")] == [1, 1, 0, 1]
    assert "replaces" in prepared.warnings[0]
    assert prepared.streams == ("injection/tx/0", "injection/rx/5")


def test_noise_drawn_at_the_stored_rate_goes_in_before_resampling():
    samples, injection = noise(5000), receive_injection(8e6, FreeRunning(3000), 0)
    stored = from_array(samples, 8e6, injection.noted())
    expected = resampled(from_array(injection.apply(samples), 8e6), RATE).read()
    assert np.array_equal(prepare(resampled(stored, RATE)).recording.read(), expected)
    with pytest.raises(InputError, match="leave its rate"):
        prepare(replace(stored, sample_rate_hz=1e6))


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"rx": STORED | {"version": 2, "new": 1}}, "upgrade"),
        ({"rx": STORED | {"rate_hz": 0}}, "rate_hz"),
        ({"rx": STORED | {"linewidth_hz": json.loads("NaN")}}, "linewidth_hz"),
        ({"rx": STORED | {"table": [[2, -80], [1, -80]]}}, "must rise"),
        ({"tx": STORED}, "applied"),
        ({"both": STORED}, "unknown key"),
        ("300 Hz", "table"),
    ],
)
def test_damaged_notes_are_refused(stored, message):
    with pytest.raises(InputError, match=message):
        prepare(from_array(noise(10), RATE, {"injection": stored}))
