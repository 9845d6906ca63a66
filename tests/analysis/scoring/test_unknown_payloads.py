import numpy as np
import pytest

import testbed as tb
from analysis.scoring.capture_score import CaptureScore
from tests.foreign import USED, describe, foreign_frame, impair, modulate, qam

DATA = np.setdiff1d(USED, [-21, -7, 7, 21])


def packets(folder, count, changed, snr_db=30, order=16, first_as_saved=True, **keys):
    """Return a capture whose packets have new data on the elements `changed`, and its waveform."""
    rng = np.random.default_rng(0)
    preamble = qam(rng, 4, 200)
    frame, grid = foreign_frame(rng, preamble, order)
    name = {4: "qpsk", 16: "16qam"}[order]
    waveform, sent = describe(folder, frame, 200, modulation=name, **keys), [np.zeros(100)]
    for number in range(count):
        own = grid.copy()
        if number or not first_as_saved:
            own[changed] = qam(rng, order, *own[changed].shape)
        sent += [modulate(own, preamble, 16), np.zeros(300)]
    return impair(np.concatenate(sent), rng, snr_db, 52 / 64, 1e-3), waveform


EVERYTHING = np.ix_(range(20), DATA)


def test_decisions_give_the_evm_and_no_bits(tmp_path):
    heard, waveform = packets(tmp_path, 8, EVERYTHING, payload="unknown")
    result = tb.process(heard, waveform, "cpe,smoother")
    summary = result.summary()
    assert (summary["scored_against"], len(summary["frames"]), summary["warnings"]) == (
        "decisions",
        8,
        [],
    )
    assert (
        summary["estimators"]["cpe"]["raw_bit_errors"]
        is summary["estimators"]["cpe"]["raw_ber"]
        is None
    )
    assert summary["estimators"]["smoother"]["evm_db"] == pytest.approx(-29.2, abs=0.6)
    assert "EVM dB against decisions" in repr(result)
    assert set(result.to_dataframe().scored_against) == {"decisions"}
    assert CaptureScore.from_dict(result.score.to_dict()) == result.score
    assert "Scored against decisions" in [
        text.get_text() for text in result.plot("constellations").texts
    ]
    both = tb.process([heard, heard], waveform, "cpe")
    assert "Scored against decisions" in [text.get_text() for text in both.plot("evm").texts]
    assert "no bits are counted" in result.save(tmp_path / "out").read_text()


def test_decisions_that_flatter_are_said_to(tmp_path):
    heard, waveform = packets(tmp_path, 8, EVERYTHING, snr_db=11, payload="unknown")
    result = tb.process(heard, waveform, "cpe")
    assert result.counts["cpe"].evm_db.value < -11  # Better than the SNR allows.
    assert any("flatters" in warning for warning in result.warnings)


def test_other_payloads_are_named_with_the_key_that_scores_them(tmp_path):
    result = tb.process(*packets(tmp_path, 4, EVERYTHING), "cpe")
    assert (result.scored_against, len(result.frames), len(result.unscored_frames)) == (
        "payload",
        1,
        3,
    )
    assert 'payload = "unknown"' in result.warnings[0]
    result = tb.process(*packets(tmp_path, 4, EVERYTHING, first_as_saved=False), "cpe")
    assert (result.scored_against, len(result.frames)) == ("decisions", 4)
    assert "No frame carries the reference's data" in result.warnings[0]


@pytest.mark.parametrize(
    "changed", [np.ix_([0, 19], DATA[:6]), np.ix_([18, 19], DATA)], ids=["fields", "last symbols"]
)
def test_elements_that_differ_between_packets_are_reported_and_not_counted(tmp_path, changed):
    result = tb.process(*packets(tmp_path, 6, changed), "cpe")
    expected = {(int(row), int(k)) for row in changed[0].ravel() for k in changed[1].ravel()}
    assert {
        (one["symbol"], one["subcarrier"]) for one in result.summary()["varying_elements"]
    } == expected
    counts = result.counts["cpe"]
    assert (counts.total("raw_bit_errors"), counts.total("raw_bits")) == (
        0,
        6 * 4 * (960 - len(expected)),
    )
    assert f"{len(expected)} data elements" in result.warnings[0]
    assert np.count_nonzero(result.frames[1].sent) == 960 - len(expected)


def test_on_a_noisy_link_many_packets_show_them(tmp_path):
    result = tb.process(*packets(tmp_path, 150, np.ix_([3], DATA[:8]), 10, 4), "cpe")
    assert result.score.varying_elements == tuple((3, k) for k in DATA[:8])


@pytest.mark.parametrize("trouble", ["noise", "tone", "bursts", "clipping", "phase noise"])
def test_a_bad_link_has_no_varying_elements(tmp_path, trouble):
    heard, waveform = packets(tmp_path, 60, ([], []), 13 if trouble == "noise" else 30)
    rng, n = np.random.default_rng(1), np.arange(len(heard))
    heard = {
        "noise": heard,
        "tone": heard + 0.1 * np.exp(2j * np.pi * (10 / 64 + 1.01e-3) * n),
        "bursts": heard + 0.5 * (n % 2100 // 80 == 12) * rng.normal(size=len(n)),
        "clipping": heard / np.maximum(abs(heard), 1),
        "phase noise": heard * np.exp(1j * np.cumsum(rng.normal(0, 0.04, len(n)))),
    }[trouble]
    result = tb.process(heard, waveform, "cpe")
    assert result.counts["cpe"].total("raw_bit_errors") > 100
    assert result.score.varying_elements == ()


def test_lost_samples_are_seen_by_the_pilots():
    waveform = tb.load_waveform("bench", symbols=16, payload="unknown")
    sent = np.concatenate([waveform.with_payload(seed).samples for seed in (1, 2, 3)])
    heard = impair(
        np.pad(np.delete(sent, 16_000 + np.arange(100)), 500), np.random.default_rng(2), 25, 0.75
    )
    result = tb.process(heard, waveform, "cpe")
    assert (len(result.frames), [one.start_sample for one in result.unscored_frames]) == (
        2,
        [10_912],
    )
