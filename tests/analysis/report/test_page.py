import base64
import csv
import json
import re
import shutil
from html.parser import HTMLParser

import pytest

from analysis.report import build_report, conclusion_of, gallery, page
from tests.analysis.report import browser
from tests.analysis.report.conftest import ODD, OWN
from tests.analysis.report.made_up import CLEAR, scores, study

FIGURES = [
    *("raw-ber", "coded-ber", "evm", "agreement", "constellations", "phase-tracks"),
    *("phase-noise", "spectrum", "channel", "error-budget"),
]


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data * (self.lasttag not in ("style", "title"))

    def values(self, attribute):
        return [found[attribute] for _, found in self.tags if attribute in found]

    @property
    def figures(self):
        return [name.removesuffix("-figure") for name in self.values("id") if "-figure" in name]


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are made but not rendered, which is most of a report's time."""
    monkeypatch.setattr("analysis.figures.saving.rendered", lambda *_, **__: b"")


def test_the_whole_report(measured, folder, run, tmp_path):
    """One test, since each worker would otherwise build the report again."""
    shutil.copy(measured.parent / OWN.partition(":")[0], folder)
    result = run("report", folder, "--json")
    path, conclusion = folder / "report.html", conclusion_of(folder)
    assert json.loads(result.stdout) == {"report": str(path), "conclusion": conclusion}
    assert not [*measured.parent.glob("was-run"), *folder.glob("was-run")]

    found = Parsed(path)
    assert found.text.startswith(f"{ODD} {conclusion} Simulated radio, injected phase noise.")
    assert OWN in found.text
    assert not {"script", "i", "link", "iframe"} & {tag for tag, _ in found.tags}
    assert str(tmp_path) not in found.text

    assert found.figures == FIGURES
    for name, source in zip(FIGURES, found.values("src"), strict=True):
        embedded = base64.b64decode(source.removeprefix("data:image/png;base64,"))
        assert embedded == (folder / f"figures/{name}.png").read_bytes()
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    for link in found.values("href"):
        assert link[1:] in found.values("id") or (folder / link).is_file()

    with (folder / "results.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["raw_bits"]]
    assert len(rows) == 6
    for row in rows:
        assert f"{int(row['raw_bit_errors']):,} of {int(row['raw_bits']):,}" in found.text
    for words in ("no frame found", "free-running, linewidth", "no phase noise", "numpy = "):
        assert words in found.text

    phone, desk = browser.inspect(path, [360, 1280], tmp_path)
    for seen in (phone, desk):
        assert seen["title"] == f"{ODD}: campaign report"
        assert conclusion in seen["text"]
        assert (seen["overflow"], seen["fetched"]) == (0, [])
        assert seen["conclusion_bottom"] < 640
        # 336 CSS pixels are a figure's natural 3.5 inches.
        assert [(natural, shown >= 336) for natural, shown in seen["images"]] == [(1050, True)] * 10
    assert desk["cut_tables"] == 0
    pdf = browser.printed(path, tmp_path)
    assert len(re.findall(rb"/Subtype /Image\s+/Width 1050", pdf)) >= len(FIGURES)


@pytest.mark.usefixtures("unrendered")
def test_a_rebuild_without_recordings_drops_only_the_figures_that_need_them(folder):
    build_report(folder)
    (folder / "figures/raw-ber-2.pdf").write_text("the user's own")
    for path in folder.glob("recordings/*/*.sigmf-data"):
        path.unlink()
    found = Parsed(build_report(folder))
    assert set(FIGURES) - set(found.figures) == {"constellations", "phase-tracks", "spectrum"}
    assert "need a recording" in found.text
    assert {path.stem for path in folder.glob("figures/*")} == {*found.figures, "raw-ber-2"}


@pytest.mark.usefixtures("unrendered")
def test_an_unfinished_campaign_without_twins(folder):
    shutil.rmtree(folder / "twins")
    for part in ("scores", "recordings"):
        shutil.rmtree(next(folder.glob(f"{part}/*2")))
    found = Parsed(build_report(folder))
    assert "With the campaign unfinished (2 of 3 points done)" in found.text
    assert "not measured" in found.text
    assert set(FIGURES) - set(found.figures) == {"agreement", "phase-noise", "error-budget"}


@pytest.mark.usefixtures("unrendered")
def test_a_point_without_frames_shows_its_spectrum(folder, run):
    assert run("report", folder, "--point", 0).exit_code == 0
    assert Parsed(folder / "report.html").figures[4:] == ["spectrum"]


def test_a_campaign_that_has_not_begun(measured, tmp_path, run):
    shutil.copy(measured / "campaign.json", tmp_path)
    (tmp_path / "private").write_text("not for the page")
    (tmp_path / "campaign.toml").symlink_to(tmp_path / "private")
    assert run("report", tmp_path).stdout.startswith("Nothing has been measured yet")
    assert "not for the page" not in Parsed(tmp_path / "report.html").text
    for index, words in ((1, "has no capture yet"), (3, "from 0 to 2"), (-1, "from 0 to 2")):
        result = run("report", tmp_path, "--point", index)
        assert (result.exit_code, words in result.stderr) == (2, True)


def test_damaged_scores_are_not_passed_over_in_silence(folder):
    next(folder.glob("scores/*2/*.json")).write_text("{")
    assert conclusion_of(folder).endswith("1 unreadable capture.")
    shutil.rmtree(folder / "scores")
    assert "No capture has a readable score" in Parsed(build_report(folder)).text


def test_a_folder_that_is_no_campaign(tmp_path, run):
    result = run("report", tmp_path)
    assert (result.exit_code, "not a campaign's folder" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("unrendered")
def test_a_large_sweep_says_what_it_leaves_out(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "MOST_SERIES", 2)
    monkeypatch.setattr(page, "MOST_POINTS", 4)
    sweep = {"manual": ["../a", "<b>", "c"], "snr_db": [1, 2]}
    found = Parsed(page.write_page(study(sweep, [scores(CLEAR, coded=False)] * 6, path=tmp_path)))
    assert found.figures == ["raw-ber-1", "evm-1", "raw-ber-2", "evm-2"]
    assert "Only the first 2 of 3" in found.text
    assert "leave out 2 more points" in found.text
    assert "artifice" not in found.values("id")
