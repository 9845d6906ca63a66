"""What results show: in Jupyter, as figures, and in the folder of `--out`."""

import json

import numpy as np
import pandas as pd
import pytest

import testbed as tb
from tests.analysis.report import browser
from tests.analysis.twin.cases import SHORT

SIGNALS = {"constellations", "phase-tracks", "evm-by-subcarrier", "evm-by-symbol", "channel"}


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("analysis.figures.saving.rendered", lambda *_, **__: b"")


def figures(folder):
    return {path.stem for path in (folder / "report-figures").glob("*.png")}


def test_a_capture_gets_a_page_that_fits_a_phone_and_fetches_nothing(run, path, tmp_path):
    out = tmp_path / "out"
    assert f"Wrote {out / 'report.html'}" in run("process", path, "--out", out).stdout
    assert figures(out) == SIGNALS | {"spectrum"}
    for page in browser.inspect(out / "report.html", [360, 1200], tmp_path):
        assert (page["overflow"], page["fetched"], len(page["images"])) == (0, [], 6)
        assert all(natural > 500 for natural, _ in page["images"])
        assert "Simulated link: <b>ours</b>" in page["text"]
        assert "The lowest raw BER is that of smoother" in page["text"]


def test_a_twin_is_saved_with_its_verdicts(run, path, tmp_path, undrawn):
    done = run("twin", path, "--estimators", "gls", "--effort", 0.1, "--out", tmp_path, "--json")
    assert json.loads((tmp_path / "results.json").read_text()) == json.loads(done.stdout)
    assert list(pd.read_csv(tmp_path / "results.csv").verdict) == [
        json.loads(done.stdout)["estimators"]["gls"]["verdict"]
    ]
    assert figures(tmp_path) > SIGNALS | {"raw-ber", "agreement", "error-budget", "phase-noise"}
    refused = run("twin", path, "--out", tmp_path)
    assert (refused.exit_code, "give --out another" in refused.stderr) == (2, True)


def test_a_sweep_is_saved_with_its_curves(run, tmp_path, undrawn):
    run(
        "simulate",
        "--snr-db",
        "10,15,20",
        "--symbols",
        64,
        "--estimators",
        "cpe",
        "--out",
        tmp_path,
    )
    table = pd.read_csv(tmp_path / "results.csv")
    assert list(table.snr_db) == [10, 15, 20]
    assert table.impairments.str.startswith("Simulated").all()
    assert figures(tmp_path) == {"raw-ber", "coded-ber", "evm"}


def test_a_batch_gets_a_section_for_each_file_and_a_spectrum_where_there_is_no_frame(
    path, tmp_path, undrawn
):
    tone = np.exp(0.3j * np.arange(50_000))
    page = tb.process([tmp_path / "absent.cf32", tone, path], SHORT, "cpe").save(tmp_path)
    assert {"raw-ber", "spectrum-of-1", "constellations-of-2"} < figures(tmp_path)
    assert all(
        words in page.read_text() for words in ("no such file", "a tone at", "1 of 3 captures")
    )


def test_nothing_of_anyone_elses_is_replaced(path, tmp_path, undrawn):
    result = tb.process(path, estimators="cpe")
    (tmp_path / "report.html").write_text("mine")
    for _ in range(2):
        assert result.save(tmp_path).name == "report-2.html"
        with pytest.raises(tb.InputError, match="give `folder` another"):
            result.save(tmp_path)
        for name in ("results.csv", "results.json"):
            (tmp_path / name).unlink()
    assert (tmp_path / "report.html").read_text() == "mine"


def test_the_curves_are_the_numbers():
    found = tb.simulate(snr_db=[8, 12], oscillator=300, symbols=128, estimators="gls")
    drawn = [line.get_xydata().tolist() for line in found.plot("raw-ber").axes[0].lines]
    assert found.to_dataframe()[["snr_db", "raw_ber"]].to_numpy().tolist() in drawn
    with pytest.raises(tb.InputError, match="did you mean raw-ber"):
        found.plot("raw-bre")


def test_in_jupyter_text_stays_text_and_figures_show(path):
    result = tb.process(path, estimators={"<i>$x^$": lambda o: np.ones(o.samples.shape, complex)})
    page = result._repr_html_()
    assert "<td>&lt;i&gt;$x^$</td>" in page
    assert "&lt;b&gt;ours" in page
    figure = result.plot()
    assert len(figure.subfigs) == 6
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "Simulated link" in [text.get_text() for text in figure.texts]


def test_samples_that_state_no_rate_are_drawn_at_the_waveforms(samples):
    (axes,) = tb.process(samples, SHORT, "cpe").plot("spectrum").axes
    megahertz, density_db = axes.lines[0].get_data()
    assert (megahertz[0], "MHz" in axes.get_xlabel()) == (-3.84, True)
    assert np.mean(10 ** (density_db / 10)) * 7.68e6 == pytest.approx(np.var(samples), rel=0.03)
