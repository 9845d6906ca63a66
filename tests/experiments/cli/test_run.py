import json

import pandas as pd
import pytest
from click.testing import CliRunner

from experiments.campaign import load_campaign, shipped_campaigns
from experiments.campaign.cost import cost_of
from experiments.cli import cli
from tests.experiments.campaign.samples import TINY, contents, finished, saved


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes seconds, and the demo's test does it."""
    monkeypatch.setattr("analysis.report.build_report", lambda folder, results: None)


def test_the_demo_agrees_with_its_twin_and_can_be_run_twice(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, out = run("demo", "--workers", 1), tmp_path / "demo-output"
    assert first.exit_code == 0
    assert "Simulated radio" in first.stdout
    assert first.stdout.endswith("Report: demo-output/report.html\n")
    assert (out / "report.html").stat().st_size > 10_000
    table = pd.read_csv(out / "results.csv")
    ber = table.pivot(index="snr_db", columns="estimator", values="raw_ber")
    assert (ber.diff().iloc[1:] < 0).all(axis=None)
    assert ber.smoother[20] < ber.gls[20] < ber.cpe[20]
    assert (table.verdict == "agrees").mean() > 0.5
    assert "disagrees" not in set(table.verdict)

    before = contents(out, "*.sigmf-*") | contents(out, "results.csv")
    second = run("demo", "--workers", 1)
    assert (second.exit_code, second.stdout) == (0, first.stdout)
    assert "measured already" in second.stderr
    assert contents(out, "*.sigmf-*") | contents(out, "results.csv") == before


@pytest.mark.parametrize("name", shipped_campaigns())
def test_a_copied_campaign_passes_a_dry_run_that_writes_nothing(run, tmp_path, name):
    copy = tmp_path / "mine.toml"
    assert run("run", name, "--copy-to", copy).exit_code == 0
    assert run("run", name, "--copy-to", copy).exit_code == 2
    result = run("run", copy, "--dry-run", "--out", tmp_path / "out")
    assert result.exit_code == 0
    assert all(f"\n{title}:" in result.stdout for title in ("Points", "Time", "Disk"))
    assert list(tmp_path.iterdir()) == [copy]


def test_the_dry_runs_disk_figure_is_what_a_run_takes(tmp_path):
    path = saved(tmp_path, 'estimators = ["cpe"]\ntwin_effort = 0\nstop.max_captures = 2')
    finished(path, tmp_path / "out")
    used = sum(map(len, contents(tmp_path / "out").values()))
    assert cost_of(load_campaign(path)).disk_bytes == pytest.approx((used, used), rel=0.02)


def test_a_hardware_campaign_without_an_address_says_which_options_to_give(run, tmp_path):
    result = run("run", "two-plutos", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert all(option in result.stderr for option in ("--address", "--rx-address", "--emulate"))
    assert not (tmp_path / "out").exists()


def test_out_must_be_given_and_be_a_folder(run, tmp_path):
    path = saved(tmp_path)
    assert "--out" in run("run", path).stderr
    assert run("run", path, "--out", path, "--workers", 1).exit_code == 2
    assert path.read_text() == TINY


@pytest.mark.usefixtures("no_report")
def test_prompts_wait_for_enter_and_fail_when_no_one_is_there(tmp_path):
    path = saved(tmp_path, TINY.replace("snr_db = [30, 8]", "attenuation_db = [3, 6]"))
    words = ["run", str(path), "--out", str(tmp_path / "out"), "--workers", "1"]
    first, second = (CliRunner().invoke(cli, words, "\n", catch_exceptions=False) for _ in range(2))
    assert (first.exit_code, second.exit_code) == (1, 0)
    assert "no one answered" in first.stderr
    assert "attenuator to 6 dB, then press Enter" in second.stderr
    assert "attenuator to 3 dB" not in second.stderr


@pytest.mark.usefixtures("no_report")
def test_a_campaign_that_finds_no_frame_fails(run, tmp_path):
    path = saved(tmp_path, TINY.replace("30, 8", "-30"))
    result = run("run", path, "--out", tmp_path / "out", "--workers", 1)
    assert result.exit_code == 1
    assert "no frame found" in result.stderr


def test_process_gives_a_row_a_point_or_a_json_line_a_capture(run, tmp_path):
    folder, results = finished(saved(tmp_path), tmp_path / "out")
    table = run("process", folder.path, "--estimators", "uls")
    assert (table.exit_code, table.stdout.count(" uls ")) == (0, 2)

    words = ("process", folder.path, "--estimators", "uls", "--json", "--workers", 1)
    printed = run(*words, "--out", tmp_path / "again")
    lines = [json.loads(line) for line in printed.stdout.splitlines()]
    assert len(lines) == sum(len(result.scores) for result in results)
    assert (lines[0]["point"], list(lines[0]["estimators"])) == ({"snr_db": 30}, ["uls"])
    assert "uls" in (tmp_path / "again" / "report.html").read_text()

    folder.recording_path(folder.points[0], 1).write_text("{")
    damaged = run(*words)
    assert damaged.exit_code == 2
    errors = [json.loads(line)["error"] for line in damaged.stdout.splitlines()]
    assert [bool(error) for error in errors] == [place == 1 for place in range(len(lines))]
