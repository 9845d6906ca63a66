import json

import pandas as pd
import pytest

TINY = ("reproduce", "--effort", "0.01", "--workers", "1")


def test_a_tiny_run_draws_every_figure_and_a_second_only_reads_it(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, folder = run(*TINY, "--json"), tmp_path / "reproduction-quick"
    assert first.exit_code == 0
    summary = json.loads(first.stdout, parse_constant=pytest.fail)
    assert summary.pop("folder") == folder.name
    assert summary == json.loads((folder / "results.json").read_text())

    assert {name.split("/")[1][0] for name in summary["figures"]} >= set("1234567")
    for name in summary["figures"]:
        assert (folder / name).read_bytes().startswith(b"\x89PNG")
        assert (folder / name).with_suffix(".pdf").read_bytes().startswith(b"%PDF")

    verdicts = {claim["key"]: claim["verdict"] for claim in summary["claims"]}
    assert verdicts.pop("strong-duality") == "fails"
    assert set(verdicts.values()) == {"unresolved"}  # Two frames a point can show nothing.
    links = {(row["modulation"], row["linewidth_hz"]) for row in summary["required_snr"]}
    assert links == {(m, hz) for m in ("16qam", "64qam") for hz in (300, 1500)}

    table = pd.read_csv(folder / "results.csv")
    assert not table.duplicated(list(table.columns[:6])).any()
    ber = table[table.quantity == "coded_ber"]
    assert set(ber.channel) == {"known", "estimated"}
    assert {"gls", "smoother", "ideal"} < set(ber.estimator)
    assert ((ber.low <= ber.value) & (ber.value <= ber.high)).all()

    before = (folder / "results.json").read_bytes()
    monkeypatch.setattr("analysis.paper.results.measure", pytest.fail)
    monkeypatch.setattr("analysis.paper.figures.save_figure", lambda *arguments: None)
    second = run(*TINY)
    assert "already held 100%" in second.stderr
    assert (folder / "results.json").read_bytes() == before
    assert "no numerical match" in second.stdout
    assert "SNR in dB for a coded BER of 1e-4" in second.stdout
    claim, counter_example, shares = second.stdout.splitlines()[-3:]
    assert claim.split()[:3] == ["fails", "Strong", "duality"]
    assert "9.26295" in counter_example
    assert "certified" in shares

    other = run(*TINY, "--traceback-depth", "35")
    assert (other.exit_code, other.stdout) == (2, "")
    assert "a different reproduction" in other.stderr


@pytest.mark.parametrize(
    "words",
    [
        ("--effort", "0"),
        ("--effort", "1e6"),
        ("--effort", "nan"),
        ("--seed", "-1"),
        ("--out", "file"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    assert run("reproduce", *words).exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
