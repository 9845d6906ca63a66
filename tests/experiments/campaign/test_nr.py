import pandas as pd

from experiments.campaign import shipped_campaigns


def test_the_shipped_campaign_shows_what_denser_ptrs_buy(run, tmp_path):
    text = shipped_campaigns()["nr-ptrs"].read_text().replace("_captures = 6", "_captures = 1")
    for whole, part in (("[1, 2, 4]", "[1, 4]"), ("[2, 4]", "[2]"), (' "3gpp:29.55G",', "")):
        text = text.replace(whole, part)
    (tmp_path / "nr.toml").write_text(text)
    assert (
        run("run", tmp_path / "nr.toml", "--out", tmp_path / "out", "--workers", 1).exit_code == 0
    )
    table = pd.read_csv(tmp_path / "out" / "results.csv").query("estimator == 'smoother'")
    evm_db = table.set_index(["oscillator", "ptrs_time_density"]).evm_db
    assert evm_db["3gpp:60G:ue", 4] > evm_db["3gpp:60G:ue", 1] + 3 > evm_db["3gpp:30G:set-a", 1] + 4
    assert "PT-RS time density" in (tmp_path / "out" / "report.html").read_text()


def test_a_campaign_needs_a_payload_that_it_knows(run, tmp_path):
    (tmp_path / "a.toml").write_text('waveform = "dvb-t"\n')
    assert (
        'set payload = "known"' in run("run", tmp_path / "a.toml", "--out", tmp_path / "out").stderr
    )
