import numpy as np
import pytest

from analysis.campaigns import open_campaign
from analysis.report.drawing.signals import spectrum_of
from analysis.report.gallery import open_capture
from analysis.report.study import read_study
from analysis.report.wording import artifice, subject
from analysis.scoring import Options
from analysis.scoring.captures import prepare_capture
from analysis.scoring.frame_view import view_of
from testbed.link.injection import injections_in
from testbed.recordings import from_array


@pytest.fixture(scope="module")
def seen(measured):
    study = read_study(open_campaign(measured))
    point = study.points[2]
    recording = open_capture(study, point, point.scores[0])
    score = point.scores[0]
    return (
        score,
        recording,
        view_of(prepare_capture(recording), score.frames[1], Options(n=score.n)),
    )


def test_the_reference_track_is_the_phase_that_was_injected(seen):
    _, recording, view = seen
    places = np.rint(view.times_s * recording.sample_rate_hz).astype(int)
    first = int(view.observation.starts[0])
    truth = injections_in(recording.notes)["rx"].phase_rad(first, places.max() + 1)[places]
    truth -= 2 * np.pi * (view.cfo_hz - 3000) * view.times_s
    # The truth moves by 0.25 rad within a symbol; smoothing over 20 samples misses 0.03.
    assert np.std(truth) > 0.1
    assert np.std(view.reference_phase_rad() - truth) < 0.05
    assert np.var(view.phase_rad("gls") - truth) < 0.5 * np.var(view.phase_rad("cpe") - truth)


def test_the_constellation_is_the_one_that_was_scored(seen):
    score, _, view = seen
    for name in ("cpe", "gls"):
        energy = np.sum(np.abs(view.constellation(name) - view.sent) ** 2)
        assert energy == pytest.approx(score.counts[name]["error_energy"][1], rel=1e-3)


def test_the_spectrum_is_a_density_with_a_tone_on_its_own_side():
    rng, count = np.random.default_rng(0), 2**16
    samples = rng.normal(size=(count, 2)) @ [0.1, 0.1j] + np.exp(-0.5j * np.pi * np.arange(count))
    offsets_hz, levels_db = spectrum_of(from_array(samples, 1e6))
    assert offsets_hz[levels_db.argmax()] == -250e3
    assert np.median(levels_db) == pytest.approx(10 * np.log10(0.02 / 1e6), abs=0.2)


def test_the_benchs_own_labels_are_understood(seen):
    assert artifice(seen[0].impairments) == "Simulated radio, injected phase noise"
    assert subject(seen[0].impairments) == "the simulated radio"
    assert (artifice([]), subject([])) == ("", "the bench")
    assert (
        subject(["The receiver is an emulated pluto, not a physical radio."])
        == "the emulated bench"
    )
