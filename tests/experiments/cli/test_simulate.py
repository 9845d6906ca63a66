import json

import pytest

PAPER = "--waveform paper --channel paper --snr-db 20 --linewidth-hz 300 --symbols 64".split()  # noqa: SIM905


def test_json_holds_the_counts_and_says_that_they_are_simulated(run):
    result = run("simulate", *PAPER, "--known-channel", "--estimators", "cpe,gls", "--json")
    summary = json.loads(result.stdout)
    assert summary["simulated"] is True
    assert list(summary["estimators"]) == ["cpe", "gls"]
    cpe, gls = summary["estimators"].values()
    assert (gls["raw_bits"], gls["info_bits"]) == (64 * 471 * 4, 64 * 936)
    assert gls["phase_mse"] < cpe["phase_mse"] / 2
    assert gls["raw_bit_errors"] < cpe["raw_bit_errors"]


def test_the_seed_decides_the_result(run):
    first, again, other = (run("simulate", *PAPER, "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again
    assert first.split("\n\n")[1] != other.split("\n\n")[1]


def test_a_link_file_sets_any_impairment_and_options_override_it(run, tmp_path):
    path = tmp_path / "link.toml"
    path.write_text("snr_db = 5\nrx_iq = { gain_db = 1 }\n")
    evm_db = []
    for extra in ((), ("--correct-iq",)):
        options = "--snr-db", 40, "--symbols", 64, "--estimators", "cpe", "--json", *extra
        evm_db.append(
            json.loads(run("simulate", "--link", path, *options).stdout)["estimators"]["cpe"][
                "evm_db"
            ]
        )
    # 1 dB of imbalance leaves an image 24.8 dB down.
    assert evm_db == pytest.approx([-24.7, -39.8], abs=0.5)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--symbols", 0), 2, "at least one"),
        (("--linewidth-hz", -1), 2, "linewidth"),
        (("--channel", "moon"), 2, "paper"),
        (("--snr-db", "nan"), 2, "snr-db"),
        (("--linewidth-hz", 1, "--oscillator", "free:3"), 2, "Give one"),
        (("--snr-db", -30, "--symbols", 64), 1, "no frame found"),
    ],
)
def test_what_cannot_be_simulated_gets_its_cause(run, options, status, message):
    result = run("simulate", *options)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_too_few_fades_get_a_warning(run):
    assert "fades" in run("simulate", *PAPER, "--estimators", "cpe").stderr
    assert run("simulate", *PAPER, "--estimators", "cpe", "--known-channel").stderr == ""
