"""Decisions and the choice of N, through the full receiver."""

import json
from dataclasses import replace

import numpy as np
import pytest

import testbed as tb
from analysis.scoring import Options
from analysis.scoring.counts import Counts
from analysis.scoring.frame_errors import score_symbols
from testbed.errors import InputError
from testbed.waveform import load_waveform
from tests.analysis.no_harm import compared, frames_on, random_link, scored
from tests.bench_link import Conditions, received

NOTCHED = ((0, 1), (2.5, -0.54), (9, 0.44j))


def frames(modulation, count=4, **conditions):
    waveform = load_waveform("bench", symbols=32, modulation=modulation)
    return frames_on(waveform, Conditions(cfo_hz=20e3, **conditions), count, 1)


def errors(found, name, n=8):
    return scored(found, name, n).total("raw_bit_errors")


@pytest.mark.parametrize(
    ("modulation", "snr_db", "share"), [("256qam", 38, 0.1), ("64qam", 26, 0.5)]
)
def test_soft_decisions_buy_much_where_pilots_leave_ici(modulation, snr_db, share):
    found = frames(modulation, 8, snr_db=snr_db, linewidth_hz=1500)
    assert errors(found, "soft-dd") < share * errors(found, "smoother")


@pytest.mark.parametrize(
    "conditions",
    [
        {"snr_db": 24, "linewidth_hz": 2000},
        {"snr_db": 32, "linewidth_hz": 300, "paths": ((0, 1), (120, 0.15j))},
    ],
)
def test_decisions_that_are_mostly_wrong_do_not_run_away(conditions):
    found = frames("256qam", 6, **conditions)
    ours, theirs = (scored(found, name)["raw_bit_errors"] for name in ("soft-dd", "smoother"))
    assert theirs.min() > 3000
    assert (ours < theirs + 3 * np.sqrt(theirs)).all()


def test_the_transmitters_phase_noise_is_not_spilt_into_the_fades():
    found = frames("16qam", snr_db=40, linewidth_hz=1500, oscillator_at_tx=True, paths=NOTCHED)
    assert errors(found, "soft-dd") < 0.5 * errors(found, "smoother")


@pytest.mark.parametrize("seed", range(6))
def test_the_stronger_estimators_do_no_harm(seed):
    holds, _ = compared(frames_on(*random_link(seed), 5, seed))
    assert [name for name, held in holds.items() if not held] == []


@pytest.mark.parametrize("name", ["uls", "nls-lft", "gls"])
@pytest.mark.parametrize(("linewidth_hz", "snr_db"), [(0, 20), (300, 15), (1500, 35)])
def test_auto_is_as_good_as_the_best_n(name, linewidth_hz, snr_db):
    found = frames("16qam", 3, snr_db=snr_db, linewidth_hz=linewidth_hz)
    best = min(scored(found, name, n).evm_db.value for n in (1, 2, 3, 4, 6, 8, 12, 16, 24))
    assert scored(found, name, "auto").evm_db.value < best + 0.1


def test_neither_sees_the_payload():
    """Scored against another payload, each decides just as it did."""
    ((symbols, payload),) = frames("16qam", 1, snr_db=45, linewidth_hz=30)
    other = load_waveform("bench", symbols=32, modulation="16qam", payload_seed=5).payload
    differing = np.unpackbits((payload.labels ^ other.labels).astype(np.uint8)).sum()
    for row in score_symbols(symbols, other, Options(("dd", "soft-dd"), 8)).values():
        assert Counts.of_rows([row]).total("raw_bit_errors") == differing


def test_a_users_estimator_gets_the_constellation_and_the_noise_power():
    def probe(observation):
        spectra = np.fft.fft(observation.samples)
        told.append((observation, np.mean(abs(spectra[:, observation.empty_bins]) ** 2)))
        return np.ones(spectra.shape, complex)

    told = []
    for known in (False, True):
        tb.simulate("bench", snr_db=20, symbols=64, estimators=[probe], known_channel=known)
    for observation, noise_power in told:
        assert len(observation.constellation) == 16
        assert observation.noise_power == pytest.approx(noise_power, rel=0.15)  # 3 standard errors
    assert len(told) == 2


def test_they_stand_apart_in_the_table_and_their_evm_is_warned_of(run):
    words = ("simulate", "--snr-db", 25, "--linewidth-hz", 300, "--symbols", 64, "-n", "auto")
    result = run(*words, "--estimators", "soft-dd,gls")
    assert result.stdout.index("gls ") < result.stdout.index("soft-dd (decisions)")
    assert "N = auto" in result.stdout
    assert "flatters soft-dd" in result.stderr
    summary = json.loads(run(*words, "--estimators", "cpe,gls", "--json").stdout)
    assert summary["estimators"]["cpe"]["mean_n"] is None
    assert 4 < summary["estimators"]["gls"]["mean_n"] < 24
    assert run(*words[:-1], "best").exit_code == 2


def test_an_unknown_modulation_is_refused():
    layout = replace(load_waveform("bench").format, bits=None)
    with pytest.raises(InputError, match="modulation is not known"):
        Options(("cpe", "soft-dd")).fitted(layout)


def test_the_twin_predicts_soft_decisions():
    waveform = load_waveform("bench", symbols=24, modulation="64qam")
    conditions = Conditions(snr_db=21, cfo_hz=20e3, linewidth_hz=1000)
    heard = received(waveform.samples, waveform.format.occupancy, 24, conditions, 0)[0]
    twin = tb.twin(heard, waveform=waveform, estimators=["soft-dd"], effort=0.15, workers=1)
    found = twin.summary()["estimators"]["soft-dd"]
    low, high = found["ratio_interval"]
    assert 0.7 < low < 1 < high < 1.4
