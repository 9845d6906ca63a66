import json

import numpy as np
import pytest

import testbed as tb
from testbed.waveform import waveform_from_description
from testbed.waveform.grid import grid_rows
from tests.foreign import impair, on_faster_clock

SMALL = {"subcarrier_spacing_hz": "15 kHz", "resource_blocks": 25, "slots": 2}


def slot_of(waveform, blocks, slot=0):
    return waveform.format.known_grid[14 * slot :][:14, np.arange(12 * blocks) - 6 * blocks]


@pytest.mark.parametrize("blocks", [66, 264])
def test_reference_signals_are_py3gpps(recordings, blocks):
    theirs = np.load(recordings / "nr" / f"nr_ptrs_{blocks}rb.npz")
    expected = np.zeros(14 * 12 * blocks, complex)
    for name in ("dmrs", "ptrs"):
        expected[theirs[f"{name}_index"]] = theirs[name]
    ours = slot_of(tb.load_waveform("nr", resource_blocks=blocks, slots=1), blocks)
    np.testing.assert_allclose(ours.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("density", "additional", "symbols"),
    [
        (2, 0, [0, 4, 6, 8, 10, 12]),
        (4, 0, [0, 6, 10]),
        (2, 1, [0, 4, 6, 8, 10, 13]),
        (4, 2, [0, 6]),
        (0, 3, []),
    ],
)
def test_ptrs_count_afresh_from_each_dmrs(density, additional, symbols):
    """By the steps of TS 38.211, 7.4.1.2.2."""
    keys = {"ptrs_time_density": density, "dmrs_additional_positions": additional}
    counts = np.count_nonzero(slot_of(tb.load_waveform("nr", **SMALL, **keys), 25), axis=1)
    assert np.flatnonzero(counts == 13).tolist() == symbols
    assert np.count_nonzero(counts == 150) == 1 + additional


@pytest.mark.parametrize(("blocks", "rnti", "first"), [(24, 7, 3), (27, 7, 1), (25, 7, 0)])
def test_the_rnti_chooses_the_first_ptrs_block(blocks, rnti, first):
    keys = {"resource_blocks": blocks, "rnti": rnti, "ptrs_frequency_density": 4}
    slot = slot_of(tb.load_waveform("nr", **keys, ptrs_re_offset=2), blocks)
    assert np.flatnonzero(slot[0]).tolist() == list(range(12 * first + 6, 12 * blocks, 48))


@pytest.mark.parametrize("spacing_khz", [15, 30, 120, 480])
def test_the_slots_of_a_subframe_last_a_millisecond(spacing_khz):
    keys = {"subcarrier_spacing_hz": 1e3 * spacing_khz, "slots": spacing_khz // 15}
    layout = tb.load_waveform("nr", resource_blocks=11, **keys).format
    assert layout.frame_length / layout.sample_rate_hz == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"coded": True}, "LDPC"),
        ({"subcarrier_spacing_hz": 20e3}, "15, 30, 60"),
        ({"fft_size": 512}, "fft_size = 1024"),
        ({"ptrs_time_density": 3}, "ptrs_time_density"),
        ({"pilot_count": 3}, "unknown key"),
    ],
)
def test_a_slip_is_named(keys, cause):
    with pytest.raises(tb.InputError, match=cause):
        tb.load_waveform("nr", **keys)


def test_a_description_gives_the_same_samples():
    waveform = tb.load_waveform("nr", **SMALL, modulation="1024qam").with_payload(5)
    again = waveform_from_description(json.loads(json.dumps(waveform.describe())))
    np.testing.assert_array_equal(again.samples, waveform.samples)


@pytest.mark.parametrize(
    "keys",
    [{}, {"ptrs_time_density": 0}, {"ptrs_time_density": 4, "dmrs_cdm_groups_without_data": 2}],
)
def test_it_is_received_on_a_link_written_apart(keys):
    waveform = tb.load_waveform("nr", **SMALL, **keys)
    length, rng = len(waveform.samples), np.random.default_rng(0)
    sent = on_faster_clock(waveform.samples, 40, 5 * length)[1234:]
    result = tb.process(
        impair(sent, rng, 25, 300 / 512, 7.4 / 512, [1, 0, 0, 0.3j]) + 0.01, waveform
    )
    starts = np.arange(1, 5) * length / (1 + 40e-6) - 1234
    assert [frame.start_sample for frame in result.frames] == pytest.approx(starts, abs=1)
    assert (result.cfo_hz, result.sfo_ppm) == pytest.approx((111e3, 40), abs=3)
    assert result.counts["smoother"].total("raw_bit_errors") == 0
    assert result.counts["smoother"].weighted_evm_db.value == pytest.approx(-25.37, abs=0.3)


@pytest.mark.parametrize(
    ("oscillator", "cpe_db", "gains_db"),
    [
        ("3gpp:29.55G", -26.3, (-0.25, -0.3, 0.3)),
        ("3gpp:30G:set-a", -26.1, (1.75, 2.8, 3.3)),
        ("3gpp:60G:ue", -18.8, (1.4, 4.1, 7.5)),
    ],
)
def test_gains_are_those_of_a_separate_implementation(oscillator, cpe_db, gains_db):
    def levels(estimators, **keys):
        link = {"snr_db": 30, "oscillator": oscillator, "symbols": 448}
        return tb.simulate("nr", estimators=estimators, **link, **keys).to_dataframe().evm_db.values

    cpe, gls, smoother = levels("cpe,gls,smoother", known_channel=True)
    (de_ici,) = levels("uls-lft", n=3, known_channel=True)
    assert cpe == pytest.approx(cpe_db, abs=0.5)
    assert cpe - np.array([de_ici, gls, smoother]) == pytest.approx(gains_db, abs=0.5)
    assert levels("smoother")[0] < smoother + 0.5


def test_some_rows_of_a_ragged_grid_are_those_of_the_whole():
    waveform, rows = tb.load_waveform("nr", resource_blocks=5), np.array([0, 2, 3, 55])
    layout = waveform.format
    assert np.array_equal(grid_rows(layout, rows, waveform.payload.symbols), waveform.grid[rows])
    assert np.array_equal(grid_rows(layout, rows), layout.known_grid[rows])
