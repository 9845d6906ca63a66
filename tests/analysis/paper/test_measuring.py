import numpy as np
import pytest

from analysis.paper.fades import draw_fades
from analysis.paper.measuring import (
    OMEGA_EDGES_RAD,
    Batch,
    decoding_errors,
    gamma_error,
    link_of,
    measure,
    plain_trials,
    waveform_of,
)
from analysis.paper.plan import PaperPoint, Settings
from analysis.paper.results import Results
from analysis.scoring import Options
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.simulation import simulate
from testbed.estimators import estimate
from testbed.link import channel_named


def results_at(frames, *points, **settings):
    chosen = Settings(**settings)
    return Results(chosen, {p: measure(Batch(chosen, p, range(frames))) for p in points})


def outage(energy):
    """The closed form for a sum of exponentials with the paper's tap powers."""
    powers = np.exp(-np.arange(4) / 0.873)
    powers /= powers.sum()
    terms = [np.prod([p / (p - q) for q in powers if q != p]) * np.exp(-energy / p) for p in powers]
    return 1 - sum(terms)


@pytest.mark.parametrize("energy", [0.01, 0.04, 1.0])
def test_weighted_fades_have_the_true_outage_probability(energy):
    taps, weights = draw_fades(channel_named("paper"), 100_000, 160, 0.25, np.random.default_rng(0))
    hits = weights * (np.sum(np.abs(taps) ** 2, axis=1) < energy)
    error = hits.std() / np.sqrt(len(hits))
    assert hits.mean() == pytest.approx(outage(energy), abs=4 * error)
    # At energy 0.01, one channel in 600,000, plain draws would have seen none.
    assert error < 0.04 * outage(energy)
    assert weights.max() <= 1 / 0.75


def test_weighted_ber_agrees_with_plain_simulation():
    point = PaperPoint("errors", 14)
    results = results_at(24, point)
    names = ("cis", "gls", "smoother")
    plain = simulate(
        waveform_of("16qam"), link_of(point), 3072, 1, Options(names), known_channel=True
    )
    for name in names:
        ours, theirs = results.coded_ber(point, name), plain.counts[name].coded_ber
        # Half of each 95% interval's width is two standard errors.
        error = np.hypot(ours.high - ours.low, theirs.high - theirs.low) / 4
        assert ours.value == pytest.approx(theirs.value, abs=3 * error)
        assert error < 0.2 * theirs.value


def test_without_phase_noise_the_estimated_channel_costs_little():
    known, estimated = PaperPoint("errors", 21, 0), PaperPoint("errors", 21, 0, known_channel=False)
    results = results_at(48, known, estimated)
    truth, found = results.coded_ber(known, "ideal"), results.coded_ber(estimated, "ideal")
    assert found.low < truth.value < found.high < 10 * truth.value
    assert found.low > 0  # 48 plain fades would almost surely have given no error.


def test_a_lost_frame_has_no_bits_and_is_counted():
    point = PaperPoint("errors", -30, 0, known_channel=False)
    results = results_at(2, point)
    assert results.lost_share(point) == 1
    assert np.isnan(results.coded_ber(point, "ideal").value)


@pytest.mark.parametrize("depth", [None, 35])
def test_errors_by_symbol_add_up_to_the_scorer_s(depth):
    trial = next(plain_trials(Batch(Settings(), PaperPoint("errors", 10), range(1))))
    equalised = trial.symbols.equalise(estimate("cpe", trial.symbols.observation))
    row = score_symbols(trial.symbols, trial.sent.payload, Options(("cpe",), 8, False, depth))[
        "cpe"
    ]
    assert decoding_errors(equalised, trial.sent.payload, depth).sum() == row[4] > 0


def test_a_short_traceback_makes_more_errors():
    point = PaperPoint("errors", 12, 0)
    whole, short = (results_at(2, point, traceback_depth=depth) for depth in (None, 8))
    assert short.coded_ber(point, "ideal").value > 1.1 * whole.coded_ber(point, "ideal").value


def test_gamma_error_is_the_paper_s_with_dense_matrices():
    rng = np.random.default_rng(0)
    error = rng.normal(size=64) + 1j * rng.normal(size=64)
    big, small = (np.fft.fft(np.eye(size), norm="ortho") for size in (64, 8))
    transformation = big @ np.kron(np.eye(8), np.ones((8, 1))) @ small.conj().T / np.sqrt(8)
    gamma = transformation.conj().T @ np.fft.fft(error) / 64
    assert gamma_error(error[None])[0] == pytest.approx(np.sum(np.abs(gamma) ** 2))


def test_phase_errors_match_a_separate_implementation_and_lie_above_the_bound():
    phase, omega, bound = (PaperPoint(kind, 30) for kind in ("phase", "omega", "bound"))
    results = results_at(16, phase, omega)
    reference = {"cpe": 0.0211, "uls": 0.00392, "uls-lft": 0.00465, "gls": 0.00321}
    for name, value in reference.items():
        # One symbol's error varies by up to 90%, so three standard errors of 1024 are 9%.
        assert results.mean(phase, "delta", name).value == pytest.approx(value, rel=0.09)

    # What is not in gamma is what no 8 blocks can follow: 2 pi rho / 48.
    beyond = results.mean(phase, "delta", "gls").value - results.mean(phase, "gamma", "gls").value
    assert beyond == pytest.approx(2 * np.pi * 0.02 / 48, rel=0.03)

    # nls keeps the phases of uls, so its error is 2 - 2 cos omega.
    centres = (OMEGA_EDGES_RAD[1:] + OMEGA_EDGES_RAD[:-1]) / 2
    from_omega = results.column(omega, "share", "uls").mean(axis=0) @ (2 - 2 * np.cos(centres))
    assert from_omega == pytest.approx(results.mean(phase, "delta", "nls").value, rel=0.005)

    least = results_at(2, bound).mean(bound, "delta", "bound").value
    assert least < results.mean(phase, "delta", "smoother").value < 1.5 * least


def test_a_frame_depends_on_its_number_and_the_seed_only():
    point = PaperPoint("errors", 12, 0)
    both = measure(Batch(Settings(), point, range(2)))["errors"]
    assert measure(Batch(Settings(), point, range(1, 2)))["errors"][0] == both[1]
    assert measure(Batch(Settings(seed=1), point, range(1, 2)))["errors"][0] != both[1]


def test_uncertified_symbols_are_counted():
    point = PaperPoint("phase", 0)
    results = results_at(4, point)
    # A separate implementation leaves about 40%; three standard errors of 256 symbols are 9%.
    assert results.uncertified(point).value == pytest.approx(0.4, abs=0.09)
    assert results.symbols(point) == 256
