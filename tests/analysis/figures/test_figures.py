import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.figures import (
    draw_rates,
    file_stem,
    log_axis,
    looks,
    new_figure,
    paper_style,
    plain,
    save_figure,
    stamp,
)
from analysis.scoring.intervals import Interval
from testbed.estimators.table import BUILT_IN


def test_no_two_estimators_look_alike_even_in_grey():
    found = looks(BUILT_IN)
    assert len({look.marker for look in found.values()}) == len(BUILT_IN)
    assert all(looks([name])[name] == look for name, look in found.items())


def test_users_estimators_differ_from_ours_and_from_each_other():
    names = [*BUILT_IN, *(f"mine.py:f{n}" for n in range(20))]
    found = looks(names)
    assert len({(look.colour, look.marker) for look in found.values()}) == len(names)
    assert found == looks(names[::-1])


def test_a_users_estimator_keeps_its_look_when_its_folder_moves():
    assert looks(["/a/m.py:f"])["/a/m.py:f"] == looks(["gls", "b/m.py:f"])["b/m.py:f"]


def test_files_of_one_name_in_two_folders_get_different_labels():
    assert [look.label for look in looks(["a/m.py:f", "b/m.py:f"]).values()] == [
        "a/m.py:f",
        "b/m.py:f",
    ]


@given(st.text("$\\{}^_a ", max_size=12))
def test_users_text_is_never_mathtext(text):
    assert not matplotlib.cbook.is_math_text(plain(text))
    assert plain(text).lstrip("\u200b").replace("\\$", "$") == " ".join(text.split())


@given(st.text())
def test_a_file_stem_is_one_harmless_name(text):
    assert 0 < len(stem := file_stem(text)) < 100
    assert set(stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_")


def test_no_errors_are_drawn_at_their_upper_bound():
    axes = new_figure().subplots()
    rates = [Interval(1e-2, 5e-3, 2e-2), None, Interval(0, 0, 1e-5)]
    draw_rates(axes, [1, 2, 3], rates, looks(["gls"])["gls"])
    markers, bars, bounds = axes.lines
    assert markers.get_xydata().tolist() == [[1, 1e-2]]
    np.testing.assert_array_equal(bars.get_ydata(), [5e-3, 2e-2, np.nan])
    assert bounds.get_xydata().tolist() == [[3, 1e-5]]
    assert bounds.get_marker() != markers.get_marker()


@pytest.mark.filterwarnings("error::UserWarning")
def test_saving_repeats_itself_and_leaves_the_users_settings_alone(tmp_path):
    @paper_style()
    def draw():
        figure = new_figure()
        axes = figure.subplots()
        axes.plot([1, 2], [2e-3, 8e-3], label=plain("_$\\frac{$"))
        log_axis(axes.yaxis)
        stamp(figure, "Simulated")
        assert len(axes.legend().get_texts()) == 1
        return figure

    first = save_figure(draw(), tmp_path / "a", "../x")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        figure = draw()
        second = save_figure(figure, tmp_path / "b", "../x")
        assert dict.__eq__(matplotlib.rcParams, before)
    assert [path.name for path in first] == ["x.pdf", "x.png"]
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    assert b"/Type3" not in first[0].read_bytes()
    assert "5·10⁻³" in [text.get_text() for text in figure.axes[0].get_yticklabels(minor=True)]


def test_pyplot_is_never_imported():
    code = "import sys, analysis.report.page; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
