import numpy as np
import pytest

from analysis.figures import looks, paper_style
from analysis.figures.rates import UPPER_BOUND
from analysis.report.drawing.agreement import draw_agreement
from analysis.report.drawing.curves import draw_series
from analysis.report.series import series_of
from tests.analysis.report.made_up import CLEAR, FLAWLESS, scores, silence, study, twin

GLS = looks(["gls"])["gls"]


def _series_of(found):
    return series_of(found.folder.definition.sweep, found.points)


def swept(sweep):
    count = int(np.prod([len(values) for values in sweep.values()]))
    return _series_of(study(sweep, [scores(CLEAR)] * count))


@paper_style()
def drawn(found):
    (series,) = _series_of(found)
    return {one.name: one.figure for one in draw_series(series, found.folder.estimators)}


def lines(figure, marker):
    mine = (line for line in figure.axes[0].lines if line.get_color() == GLS.colour)
    return [line.get_xydata() for line in mine if line.get_marker() == marker]


def test_the_longest_numeric_axis_runs_along_in_order():
    found = swept({"snr_db": [20, 10], "modulation": ["bpsk", "qpsk", "16qam"]})
    assert [series.fixed for series in found] == ["BPSK", "QPSK", "16-QAM"]
    assert (found[1].title, found[1].positions) == ("SNR (dB)", [10, 20])
    assert [point.index for point in found[1].points] == [4, 1]


def test_a_wide_axis_is_logarithmic_and_keeps_its_zero():
    (series,) = swept({"linewidth_hz": [0, 10, 100, 1000]})
    np.testing.assert_allclose(series.positions, [0, 1, 2, 3])
    assert list(series.ticks.values()) == ["0", "10", "100", "1000"]


def test_frequencies_take_a_prefix():
    (series,) = swept({"carrier_hz": [9e8, 2.4e9]})
    assert (series.title, series.positions) == ("Carrier (GHz)", [0.9, 2.4])


def test_words_are_not_joined_by_a_curve():
    (series,) = swept({"rx_gain_db": [30, "auto"]})
    assert not series.continuous
    assert list(series.ticks.values()) == ["30 dB", "auto"]


def test_points_twin_bounds_and_lost_frames_are_where_the_counts_put_them():
    captures = [silence(), scores(CLEAR, lost=1), scores(CLEAR), scores(FLAWLESS)]
    fitted = twin(CLEAR, {"gls": (2, 1.5, 2.5, "disagrees")})
    figure = drawn(study({"snr_db": [0, 10, 20, 30]}, captures, [None, fitted, fitted]))["raw-ber"]
    np.testing.assert_allclose(lines(figure, GLS.marker), [[[10, 1e-3], [20, 1e-3]]])
    np.testing.assert_allclose(lines(figure, "None")[0][:, 1], [np.nan, 5e-4, 5e-4, np.nan])
    (((x, y),),) = lines(figure, UPPER_BOUND)
    assert (x, y) == (pytest.approx(30, abs=1), pytest.approx(3.689 / 400_000, rel=1e-3))
    assert figure.axes[0].get_ylim()[0] < y / 2
    marks = {text.get_position()[0]: text.get_text() for text in figure.axes[0].texts}
    assert marks == {0: "no\nframe", 10: "4/8\nlost"}


def test_the_compared_frames_are_shown_where_fading_sets_them_apart():
    fitted = twin({"gls": [500]}, {"gls": (1, 0.9, 1.1, "agrees")})
    fitted["fit"]["channel"]["changes"] = "between captures"
    whole, part = lines(drawn(study({}, [scores(CLEAR)], [fitted]))["raw-ber"], GLS.marker)
    assert (whole[0, 1], part[0, 1]) == (1e-3, 5e-3)


def test_an_uncoded_link_has_no_coded_figure():
    assert list(drawn(study({}, [scores(CLEAR, coded=False)]))) == ["raw-ber", "evm"]


def test_a_disagreement_with_a_flawless_twin_is_in_view():
    fitted = twin(CLEAR, {"gls": (None, 50, None, "disagrees")})
    (series,) = _series_of(study({}, [scores(CLEAR)], [fitted]))
    axes = draw_agreement(series, ["gls"]).figure.axes[0]
    assert axes.lines[-1].get_ydata().tolist() == [50]
    assert axes.get_ylim()[1] > 75
    figure = drawn(study({}, [scores(CLEAR)], [fitted]))["raw-ber"]
    assert lines(figure, "v")[0][0, 1] == 1e-5 > figure.axes[0].get_ylim()[0]


@pytest.mark.parametrize(
    ("sweep", "names"),
    [
        ({}, ["cpe", "_$\\frac{$ with a very long name indeed.py:track"]),
        (
            {"manual": [f"$x^{{$ set attenuator {n} and then press the button" for n in "abc"]},
            CLEAR,
        ),
        (
            {"manual": ["turn " * 50], "tx_gain_db": [-10.25, -20.5]},
            [f"f{n}.py:f" for n in range(9)],
        ),
    ],
)
def test_long_and_odd_text_stays_inside_the_figure(sweep, names):
    errors = dict.fromkeys(names, CLEAR["gls"])
    labels = ["The receiver is an emulated pluto.", "Phase noise injected digitally.", "Other."]
    figure = drawn(study(sweep, [scores(errors, impairments=labels)] * 3))["evm"]
    heading = " ".join(text.get_text() for text in figure.texts)
    assert heading.startswith("Emulated radio, injected phase noise, impairment added on purpose")
    with paper_style():
        box = figure.get_tightbbox()
    assert min(box.x0, box.y0, *(figure.get_size_inches() - box.max)) > -0.01
