import base64
import json
import re

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import resample

from testbed.errors import InputError
from testbed.waveform import load_waveform, waveform_from_description
from tests.foreign import PILOTS, USED, describe, foreign_frame, modulate
from tests.testbed.waveform.senders import KINDS, OPTIONAL, faults, mixture, send

DATA = np.setdiff1d(USED, PILOTS)


def sent_as(*kinds, **shape):
    return send(np.random.default_rng(0), kinds, **shape)


def stored(waveform):
    return waveform_from_description(json.loads(json.dumps(waveform.describe())))


def advice(path):
    """Return the keys that the refusal of `path` says to set."""
    with pytest.raises(InputError) as refusal:
        load_waveform(path)
    pairs = re.findall(r'(\w+) = (\d+|\[.*?\]|".*?"|true|false)', str(refusal.value))
    return {key: json.loads(value) for key, value in reversed(pairs)}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_understood_and_stored(tmp_path, kind):
    sent = sent_as(kind)
    waveform = load_waveform(sent.save(tmp_path))
    assert faults(waveform, sent) == []
    assert waveform.findings or kind in ("resampled", "windowed", "int16", "holes", "no pilots")
    again = stored(waveform)
    assert (again.format, again.findings) == (waveform.format, waveform.findings)
    np.testing.assert_array_equal(again.payload.symbols, waveform.payload.symbols)


@pytest.mark.parametrize("kind", KINDS[7:])
def test_the_format_rebuilds_an_undistorted_reference_exactly(tmp_path, kind):
    waveform = load_waveform(sent_as(kind).save(tmp_path))
    rebuilt = waveform.format.shifted(waveform.format.modulate(waveform.grid)) * waveform.scale
    np.testing.assert_allclose(rebuilt, waveform.samples, atol=3e-3 * abs(rebuilt).max())


@pytest.mark.parametrize("seed", range(6))
def test_leakage_at_a_sharp_filters_edge_is_no_subcarrier(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame, _ = foreign_frame(rng, rng.normal(size=200), 64, 9)
    keys = {"fft_size": 256, "cyclic_prefix": 64, "modulation": "64qam"}
    path = describe(tmp_path, resample(frame, 4 * len(frame)), 800, 9, **keys)
    assert load_waveform(path).format.used_bins.tolist() == sorted(USED)


def test_most_random_mixtures_are_understood(tmp_path):
    right = 0
    for seed in range(300, 316):
        sent, _, without = mixture(seed)
        try:
            right += not faults(load_waveform(sent.save(tmp_path, without)), sent)
        except InputError:
            continue
    assert right >= 13


@pytest.mark.parametrize("kinds", [(), ("resampled",), ("zeros before",), ("shift",)])
def test_the_rate_and_the_file_are_keys_enough(tmp_path, kinds):
    sent = sent_as(*kinds)
    waveform = load_waveform(sent.save(tmp_path, (*OPTIONAL, "fft_size")))
    assert faults(waveform, sent) == []
    assert "Pilots were found on subcarriers -21, -7, 8, 22." in waveform.findings
    assert len(waveform.findings) >= 6


def test_a_clipped_reference_is_kept_as_sent(tmp_path):
    frame, grid = foreign_frame(np.random.default_rng(0))
    frame *= np.minimum(1, 1.9 / abs(frame))
    values = np.fft.fft(frame.reshape(20, 80)[:, 16:])[:, DATA]
    gain = np.vdot(grid[:, DATA], values) / np.vdot(grid[:, DATA], grid[:, DATA])
    off_db = 10 * np.log10(np.mean(abs(values / gain - grid[:, DATA]) ** 2))
    waveform = load_waveform(describe(tmp_path, frame, 0))
    np.testing.assert_allclose(waveform.payload.symbols, values / gain, atol=0.03)
    assert float(re.search(r"(-\S+) dB off", waveform.findings[0])[1]) == pytest.approx(
        off_db, 0.02
    )


@pytest.mark.parametrize(
    "wrong",
    [
        {"first_symbol_sample": 321},
        {"first_symbol_sample": 319},
        {"first_symbol_sample": 336},
        {"first_symbol_sample": 321, "symbols": 19},
        {"symbols": 25},
        {"cyclic_prefix": 8},
        {"cyclic_prefix": 20},
        {"fft_size": 128},
        {"modulation": "256qam"},
        {"pilot_carriers": [12, 26, 41, 55]},
        {"pilot_carriers": [11, 25, 40, 54]},
        {"pilot_carriers": [44, 58, 9, 23]},
        {"pilot_carriers": [43, 57, 8, 22]},
        {"pilot_carriers": [6, 20, 34, 48]},
    ],
    ids=str,
)
def test_following_a_refusal_mends_the_keys(tmp_path, wrong):
    sent = sent_as()
    keys = wrong | advice(sent.save(tmp_path, **wrong))
    assert sent.keys | keys in (sent.keys, sent.keys | {"symbols": 19})
    assert load_waveform(sent.save(tmp_path, **keys)).findings == ()


def test_a_symbol_on_no_constellation_is_named(tmp_path):
    rng = np.random.default_rng(0)
    _, grid = foreign_frame(rng)
    grid[3, USED] = np.exp(2j * np.pi * rng.random(52))
    frame = modulate(grid, (), 16)
    assert advice(describe(tmp_path, frame, 0)) == {"training_symbols": [3]}
    waveform = load_waveform(describe(tmp_path, frame, 0, training=[3]))
    assert waveform.format.training_rows.tolist() == [3]


def test_dft_spread_data_are_named_and_scored_by_held_out_pilots(tmp_path):
    _, grid = foreign_frame(np.random.default_rng(0))
    grid[:, DATA] = np.fft.fft(grid[:, DATA], norm="ortho")
    frame = modulate(grid, (), 16)
    with pytest.raises(InputError, match=r'DFT-spread.*payload = "unknown"'):
        load_waveform(describe(tmp_path, frame, 0))
    waveform = stored(load_waveform(describe(tmp_path, frame, 0, payload="unknown")))
    assert waveform.payload.scored_against == "held-out pilots"
    assert (waveform.payload.scored.sum(), waveform.format.pilot_mask.sum()) == (20, 60)


@pytest.mark.parametrize("kinds", [(), ("gap",)])
def test_only_the_payload_key_can_be_changed(tmp_path, kinds):
    waveform = load_waveform(sent_as(*kinds).save(tmp_path))
    unknown = stored(waveform.with_settings(payload="unknown"))
    assert (unknown.payload.scored_against, unknown.format) == ("decisions", waveform.format)
    assert unknown.with_settings(payload="known").payload.scored_against == "payload"
    with pytest.raises(InputError, match="symbols cannot be changed"):
        waveform.with_settings(symbols=3)


def test_a_mask_gives_pilots_that_do_not_stand_out(tmp_path):
    mask = np.zeros((20, 53), bool)
    mask[np.arange(20), np.arange(20)] = mask[np.arange(20), 30 + np.arange(20)] = True
    sent = sent_as("no pilots", order=2)
    savemat(tmp_path / "mask.mat", {"pilots": mask.T})
    path = sent.save(tmp_path, ["pilot_carriers"], known="mask.mat")
    path = sent.save(tmp_path, ["pilot_carriers"], known="mask.mat", **advice(path))
    known = stored(load_waveform(path)).format.known_grid
    np.testing.assert_array_equal(known[:, np.arange(-26, 27)] != 0, mask)


def test_version_one_is_written_when_it_will_do_and_keeps_its_meaning(tmp_path):
    rng = np.random.default_rng(0)
    frame, grid = foreign_frame(rng)
    description = load_waveform(describe(tmp_path, frame, 0)).describe()
    assert description["version"] == 1
    noisy = (frame + 0.0075 * rng.normal(size=len(frame))).astype("<c8")
    old = waveform_from_description(description | {"cf32_le_base64": base64.b64encode(noisy)})
    np.testing.assert_allclose(old.payload.symbols, grid[:, DATA], atol=1e-6)
    assert old.describe()["version"] == 1
    assert load_waveform(describe(tmp_path, noisy, 0)).describe()["version"] == 2


@pytest.mark.parametrize("samples", [None, 5, "AAAA", "", "A" * 32, "/" * 32_000])
def test_a_damaged_description_is_refused(tmp_path, samples):
    description = load_waveform(sent_as("gap").save(tmp_path)).describe()
    with pytest.raises(InputError, match="the recording's waveform"):
        waveform_from_description(description | {"cf32_le_base64": samples})


def test_a_shaped_reference_from_a_real_bench(recordings):
    layout = load_waveform(recordings / "ad9361-shaped" / "waveform.toml").format
    assert layout.used_bins.tolist() == USED.tolist()
    assert (layout.bits == 2).all()
    assert abs(layout.gains).min() / abs(layout.gains).max() == pytest.approx(0.88, abs=0.01)


@pytest.mark.parametrize("prefix", [16, 10])
def test_the_pilots_tell_a_shift_down_from_a_shift_up(tmp_path, prefix):
    sent = sent_as(prefix=prefix)
    sent.samples = sent.samples * np.exp(-1j * np.pi * np.arange(len(sent.samples)) / 64)
    waveform = load_waveform(sent.save(tmp_path))
    assert (waveform.format.subcarrier_shift, faults(waveform, sent)) == (-0.5, [])


def test_a_prefix_beyond_any_fft_is_refused(tmp_path):
    with pytest.raises(InputError, match="longer than"):
        load_waveform(sent_as().save(tmp_path, ["fft_size"], cyclic_prefix=10**25))
