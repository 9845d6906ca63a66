import hashlib
import json

import numpy as np
import pytest

import testbed as tb
from testbed.errors import InputError
from testbed.waveform import load_waveform, waveform_from_description
from tests.foreign import impair


def from_toml(tmp_path, text):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    return load_waveform(path)


def demodulated(waveform):
    layout = waveform.format
    symbols = waveform.samples[len(layout.preamble) :].reshape(layout.symbol_count, -1)
    prefix = layout.cyclic_prefix
    np.testing.assert_array_equal(symbols[:, :prefix], symbols[:, -prefix:])
    return np.fft.fft(symbols[:, prefix:]) / waveform.scale


def test_bench_uses_384_carriers_around_an_empty_dc():
    bench = load_waveform("bench")
    sounding = np.abs(demodulated(bench)).max(axis=0) > 0.1
    assert np.flatnonzero(sounding).tolist() == [*range(1, 193), *range(320, 512)]
    assert bench.format.pilot_bins[0].tolist() == list(range(-186, 187, 12))
    assert bench.payload.info_bits.shape == (64, 352 * 2 - 6)


def test_paper_has_41_unit_qpsk_pilots_on_a_full_band():
    paper = load_waveform("paper")
    bins = [round(512 * k / 41) for k in range(41)]
    grid = demodulated(paper)[2:]
    assert sorted(paper.format.pilot_bins[0] % 512) == bins
    np.testing.assert_allclose(grid[:, bins] ** 4, -1, atol=1e-4)
    assert np.abs(grid).min() > 0.44


def test_known_symbols_follow_from_shake_128_as_documented():
    layout = load_waveform("bench").format
    byte = hashlib.shake_128(b"ofdm-testbed/pilots").digest(1)[0]
    signs = np.array([1 - 2 * (byte >> shift & 1) for shift in range(7, -1, -1)])
    expected = (signs[::2] + 1j * signs[1::2]) / np.sqrt(2)
    np.testing.assert_allclose(layout.pilots[0, :4], expected, atol=1e-6)


def test_the_payload_follows_from_shake_128_as_documented():
    bits = load_waveform("bench").with_payload(7).payload.info_bits
    expected = hashlib.shake_128(b"ofdm-testbed/payload/16qam/7").digest(bits.size // 8)
    assert np.packbits(bits).tobytes() == expected


def test_another_payload_leaves_the_format_alone():
    bench = load_waveform("bench")
    other = bench.with_settings(payload_seed=5)
    assert other.format == bench.format
    assert np.mean(other.payload.labels == bench.payload.labels) == pytest.approx(1 / 16, abs=0.007)
    np.testing.assert_array_equal(other.samples, bench.with_payload(5).samples)


def test_a_file_sets_every_key(tmp_path):
    waveform = from_toml(
        tmp_path,
        'sample_rate_hz = "2 MHz"\nfft_size = 128\ncyclic_prefix = 10\nused_carriers = 100\n'
        'pilot_spacing = 10\npilot_shift = 3\npilot_boost_db = 6\nmodulation = "64-QAM"\n'
        "coded = false\nsymbols = 200\ntraining_symbols = 1\npayload_seed = 9\nbackoff_db = 20\n",
    )
    layout, grid = waveform.format, demodulated(waveform)[1:]
    assert (layout.sample_rate_hz, len(waveform.samples)) == (2e6, 202 * 138)
    assert waveform.payload.info_bits is None
    boosted = np.abs(grid) > 1.9  # 64-QAM's corner is 1.53.
    assert np.flatnonzero(boosted[0, :50]).tolist() == [5, 15, 25, 35, 45]
    assert np.flatnonzero(boosted[1, :50]).tolist() == [8, 18, 28, 38, 48]
    assert (boosted.sum(axis=1) == 10).all()
    # 18,000 points of 64-QAM give their power to 0.5%.
    assert np.mean(np.abs(waveform.samples[276:]) ** 2) == pytest.approx(0.01, rel=0.02)


def test_a_preset_can_be_the_base(tmp_path):
    layout = from_toml(tmp_path, 'preset = "paper"\npilot_count = 16').format
    assert (len(layout.used_bins), layout.pilot_count) == (512, 16)


@pytest.mark.parametrize(
    "text", ["preset = 'paper'", "fft_size = 64", "pilot_shift = 5\npilot_count = 7"]
)
def test_the_stored_description_rebuilds_the_same_samples(tmp_path, text):
    waveform = from_toml(tmp_path, text).with_payload(2**61 + 1)
    again = waveform_from_description(json.loads(json.dumps(waveform.describe())))
    np.testing.assert_array_equal(again.samples, waveform.samples)


def test_too_little_back_off_clips_and_says_so():
    waveform = load_waveform("bench").with_settings(backoff_db=3)
    assert np.abs(waveform.samples.view(np.float32)).max() == 1
    assert "backoff_db" in waveform.warnings[0]
    assert not load_waveform("bench").warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "sets nothing"),
        ("\nfft_sise = 64", "line 2.*fft_size"),
        ("fft_size = 1e9", "16384"),
        ("symbols = 100000", "limit is 4,194,304"),
        ("cyclic_prefix = 600", "longer than fft_size"),
        ("used_carriers = 513", "more than fft_size"),
        ("pilot_carriers = [0]", "not a used subcarrier"),
        ("pilot_carriers = [300]", "negative numbers"),
        ("pilot_carriers = [3, 3]", "more than once"),
        ("pilot_spacing = 1", "for no pilots set pilot_count = 0"),
        ("pilot_count = 4000", "for no pilots set pilot_count = 0"),
        ("pilot_spacing = 4\npilot_count = 4", "Keep one"),
        ('modulation = "32apsk"', "256qam"),
        ('fft_size = 16\nmodulation = "bpsk"', "coded = false"),
        ('preset = "wimax"', "bench, paper, nr"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        from_toml(tmp_path, text)
    assert "mine.toml" in str(caught.value)


def test_a_description_from_a_later_release_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        waveform_from_description(load_waveform("bench").describe() | {"version": 3})


@pytest.mark.parametrize(
    "keys",
    [
        {"cyclic_prefix": [40, 36, 36], "modulation": "8psk"},
        {"pilot_symbol_spacing": 3, "pilot_shift": 4, "coded": False, "modulation": "1024qam"},
        {"pilot_count": 0},
        {"training_symbols": 0, "code": "convolutional", "payload": "known"},
    ],
)
def test_grids_that_version_1_lacked_are_stored_and_received(keys):
    waveform = load_waveform("bench", symbols=10, **keys)
    description = json.loads(json.dumps(waveform.describe()))
    assert description["version"] == 2
    again = waveform_from_description(description)
    heard = impair(
        np.pad(waveform.samples, 700), np.random.default_rng(0), 45, 0.75, 1e-3, [1, 0.2j]
    )
    for counts in tb.process(heard, again).counts.values():
        assert (counts.total("raw_bit_errors"), counts.total("info_bit_errors") or 0) == (0, 0)
        assert counts.evm_db.value < -40
