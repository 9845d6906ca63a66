"""Resuming a campaign that another version of the receiver scored."""

import csv
import json
import shutil

import pytest

from analysis.campaigns import completion, open_campaign, read_results
from analysis.scoring.version import SCORING_VERSION
from experiments.campaign import Operator
from tests.experiments.campaign.samples import TINY, contents, finished, saved

FIRST = "point-0000/capture-00000"


class Listener(Operator):
    def __init__(self):
        self.told = []

    def tell(self, text):
        self.told.append(text)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    home = tmp_path_factory.mktemp("fresh")
    path = saved(home, TINY.replace("twin_effort = 0", "twin_effort = 0.01"))
    return path, finished(path, home / "out")[0].path


@pytest.fixture
def old(fresh, tmp_path):
    """The same campaign with no versions, and with scores and twins that differ."""
    out = shutil.copytree(fresh[1], tmp_path / "old")
    for path in [*out.glob("scores/*/*.json"), *out.glob("twins/*.json")]:
        stored = json.loads(path.read_text())
        assert stored.pop("scoring_version") == SCORING_VERSION
        change = {"failure": "old"} if "twin" in stored else {"lost_frames": 100}
        path.write_text(json.dumps(stored | change))
    return out


def test_an_old_folder_opens_whole_and_says_that_it_is_old(old):
    before = contents(old)
    for result in read_results(open_campaign(old)):
        assert result.twin
        assert not result.unreadable
        assert "scoring version 1" in " ".join(result.warnings)
    assert contents(old) == before


@pytest.mark.parametrize("unfinished", [False, True])
def test_resuming_gives_the_bytes_of_a_fresh_run_and_says_so_once(fresh, old, unfinished):
    if unfinished:
        (old / "recordings/point-0000/end.json").unlink()
    for lines in (1, 0):
        finished(fresh[0], old, operator=(listener := Listener()))
        assert sum("again" in text for text in listener.told) == lines
        assert contents(old) == contents(fresh[1])


def test_an_interrupted_rescoring_is_never_pooled_and_resumes(fresh, old, monkeypatch):
    def save_one(*arguments, save=completion.save_score):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(completion, "save_score", save_one)
        with pytest.raises(KeyboardInterrupt):
            finished(fresh[0], old)
    mixed, untouched = read_results(open_campaign(old))
    assert (len(mixed.scores), mixed.lost_frames, mixed.twin) == (1, 0, None)
    assert "not pooled" in " ".join(mixed.warnings)
    assert untouched.scoring_version == 1
    finished(fresh[0], old)
    assert contents(old) == contents(fresh[1])


@pytest.mark.parametrize("unfinished", [False, True])
@pytest.mark.parametrize("suffix", ["meta", "data"])
def test_the_score_of_a_lost_recording_is_kept_but_not_pooled(fresh, old, suffix, unfinished):
    lost = old / f"recordings/{FIRST}.sigmf-{suffix}"
    lost.unlink() if suffix == "meta" else lost.write_bytes(lost.read_bytes()[::-1])
    if unfinished:
        (old / "recordings/point-0000/end.json").unlink()
    kept, recordings = (old / f"scores/{FIRST}.json").read_bytes(), contents(old, "*.sigmf-*")
    _, (result, _) = finished(fresh[0], old)
    assert (old / f"scores/{FIRST}.json").read_bytes() == kept
    assert recordings.items() <= contents(old, "*.sigmf-*").items()
    # An unfinished point takes another capture in its place, up to `max_captures`.
    assert (len(result.scores), result.lost_frames) == (3 + unfinished, 0)
    assert result.twin
    assert result.twin_failure is None
    assert "not pooled" in " ".join(result.warnings)


def test_a_point_with_no_recordings_keeps_its_old_results_and_is_labelled(fresh, old):
    for path in old.glob("recordings/point-0000/capture-*"):
        path.unlink()
    twin = (old / "twins/point-0000.json").read_bytes()
    _, (stranded, rescored) = finished(fresh[0], old)
    assert (stranded.lost_frames, rescored.lost_frames) == (400, 0)
    assert (old / "twins/point-0000.json").read_bytes() == twin
    assert "do not compare" in " ".join(stranded.warnings)
    rows = csv.DictReader((old / "results.csv").read_text().splitlines())
    assert {row["scoring_version"] for row in rows} == {"1", str(SCORING_VERSION)}
