import numpy as np
import pytest

import testbed as tb
from testbed.receiver import acquisition, cp_search, receive
from testbed.receiver.pilot_match import PilotGroups
from tests.foreign import complex_noise, impair, on_faster_clock

NR = tb.load_waveform("nr", subcarrier_spacing_hz=120e3, resource_blocks=24, slots=4)
LENGTH = NR.format.frame_length


def heard(*parts):
    sent = np.concatenate([np.zeros(700), *parts, np.zeros(700)])
    return impair(sent, np.random.default_rng(0), 15, NR.format.occupancy, 7e-3, [1, 0, 0.4j])


@pytest.mark.parametrize("most", [0, 5, 24])
@pytest.mark.parametrize("waveform", [NR, tb.load_waveform("dvb-t")], ids=["nr", "dvb-t"])
def test_the_tuned_match_agrees_with_the_plain_one(waveform, most):
    layout = waveform.format
    groups = PilotGroups(layout, np.arange(-most, most + 1))
    clean = layout.known_grid[layout.data_rows[groups.rows]]
    for level in (0.01, 3):
        spectra = clean + level * complex_noise(np.random.default_rng(0), *clean.shape)
        tuned, plain = (f(spectra.astype(np.complex64)) for f in (groups.match, groups.plain_match))
        np.testing.assert_allclose(tuned[0], plain[0], atol=1e-5)
        np.testing.assert_allclose(tuned[1], plain[1], rtol=1e-5, atol=1e-3)


def test_frames_are_found_after_gaps_and_lost_samples_however_the_capture_is_divided():
    frame = NR.samples
    parts = [frame, frame, np.zeros(5 * LENGTH + 17), frame, frame[:-100], frame, frame]
    samples = heard(*parts)
    whole = [one.reception for one in tb.receive(samples, NR)]
    starts = 700 + np.cumsum([0, *map(len, parts)])[[0, 1, 3, 4, 5, 6]]
    assert [one.start_sample for one in whole] == starts.tolist()
    for step in (LENGTH // 2 + 1, 3 * LENGTH - 300):
        spans = [range(at, min(at + step, len(samples))) for at in range(0, len(samples), step)]
        assert [f.reception for span in spans for f in tb.receive(samples, NR, span=span)] == whole


def test_most_of_a_looping_capture_is_never_correlated(monkeypatch):
    counts, likeness = [], cp_search.cp_likeness
    monkeypatch.setattr(
        cp_search, "cp_likeness", lambda *given: counts.append(given[-1]) or likeness(*given)
    )
    assert len(list(tb.receive(heard(*[NR.samples] * 30), NR))) == 30
    assert sum(counts) < 10 * LENGTH


def off_clock(ppm, snr_db):
    sent = np.r_[np.zeros(700), on_faster_clock(NR.samples, ppm, 4 * LENGTH), np.zeros(9000)]
    rng = np.random.default_rng(1)
    return impair(sent, rng, snr_db, NR.format.occupancy, 7e-3, [1, 0, 0.4j], 1e-5) + 0.003


@pytest.mark.parametrize("ppm", [-67, 13, 40])
def test_the_first_sfo_is_finer_than_its_trials(ppm):
    """Those lie a quarter of a sample apart over 17 symbols, which is 28 ppm."""
    found = cp_search.CpSearch(NR.format).find(
        np.r_[np.zeros(2000), off_clock(ppm, 30)].astype("F")
    )
    assert [1e6 * one.sfo for one in found] == pytest.approx([ppm] * 4, abs=28 / 8)


@pytest.mark.parametrize("snr_db", [8, 20, 45])
def test_the_pilots_are_followed_again_wherever_that_would_matter(snr_db, monkeypatch):
    def received():
        return [frame.reception for frame in receive(off_clock(40, snr_db), NR)]

    as_needed = received()
    monkeypatch.setattr(acquisition, "_SLIGHT_ICI", 1e-30)
    assert len(as_needed) == 4
    for one, always in zip(as_needed, received(), strict=True):
        assert one.snr_db == pytest.approx(always.snr_db, abs=0.02)
        assert one.sfo_ppm == pytest.approx(always.sfo_ppm, abs=always.sfo_error_ppm / 2)
