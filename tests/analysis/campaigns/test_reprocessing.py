import json
import shutil
import subprocess
import sys

import pytest

from analysis.campaigns import open_campaign, read_results, reprocess
from analysis.scoring import Options
from testbed.errors import InputError
from tests.experiments.campaign.samples import contents


def edit(folder, **changes):
    path = folder / "campaign.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_other_estimators_are_scored_on_the_same_samples_and_nothing_is_written(measured):
    before, folder = contents(measured), open_campaign(measured)
    _, results = reprocess(folder, Options(("GLS", "nls")))
    for new, old in zip(results, read_results(folder), strict=True):
        assert list(new.counts) == ["gls", "nls"]
        assert new.counts["gls"] == old.counts["gls"] != new.counts["nls"]
    assert contents(measured) == before


def test_the_new_folder_stands_alone_and_has_the_same_table(measured, tmp_path):
    table = (measured / "results.csv").read_bytes()
    for _ in range(2):  # The second call finds the work done.
        reprocess(open_campaign(measured), out=tmp_path / "again")
    shutil.rmtree(measured)
    reprocess(open_campaign(tmp_path / "again"), out=tmp_path / "third")
    assert (tmp_path / "third" / "results.csv").read_bytes() == table


def test_earlier_results_are_never_replaced_or_mixed_in(measured, tmp_path):
    folder, out = open_campaign(measured), tmp_path / "again"
    reprocess(folder, out=out)
    with pytest.raises(InputError, match="own folder"):
        reprocess(folder, out=measured)
    with pytest.raises(InputError, match="holds a campaign's run"):
        reprocess(open_campaign(out), out=measured)
    with pytest.raises(InputError, match="estimators was"):
        reprocess(folder, Options(("nls",)), out=out)
    meta = folder.recording_path(folder.points[0], 0)
    meta.write_text(meta.read_text() + " ")
    with pytest.raises(InputError, match="other recordings"):
        reprocess(folder, out=out)


def test_damaged_and_missing_recordings_are_named_and_the_rest_are_scored(measured):
    folder = open_campaign(measured)
    first, second, *others = folder.recordings(folder.points[0])
    data = first.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[::-1])
    second.unlink()
    _, (result, _) = reprocess(folder)
    assert len(result.scores) == len(others) > 0
    assert "checksum" in result.unreadable[0].message
    assert second.name in result.unreadable[1].message


def test_an_estimator_named_by_the_folder_is_not_run(measured, monkeypatch):
    monkeypatch.chdir(measured)
    (measured / "theirs.py").write_text("open('ran', 'w')")
    edit(measured, estimators=["cpe", "theirs.py:estimate"])
    assert reprocess(open_campaign(measured))[0].estimators == ("cpe",)
    assert not (measured / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "upgrade"),
        ({"sweep": {"snr_db": []}}, "sweep.snr_db"),
        ({"sweep": {key: list(range(999)) for key in "abc"}}, "limit of 10,000"),
        ({"estimators": 3}, "estimators"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(measured, changes, message):
    edit(measured, **changes)
    with pytest.raises(InputError, match=message):
        open_campaign(measured)


def test_reprocessing_imports_no_instrument(measured):
    script = (
        "import sys; from analysis.campaigns import *; reprocess(open_campaign(sys.argv[1]));"
        "sys.exit('instruments' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, measured], check=True)
