import json
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.estimators import anchored, check_estimators, estimate
from tests.testbed.estimators.plain_link import WIFI, free, receive

SEEN = receive(0, 4, 25, free(0.02, 64), **WIFI).observation
MY_CPE = """
import numpy as np

def mine(observation, gain=1.0):
    print("at work")
    common = np.angle((observation.pilot_spectrum() * observation.pilots.conj()).sum(axis=1))
    observation.samples[:] = 0
    return np.exp(-1j * gain * common)[:, None] * np.ones(observation.fft_size)
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(text, file="my file é.py"):
        (tmp_path / file).write_text(text, encoding="utf-8")
        return f"{tmp_path / file}:mine"

    return write


def test_a_file_runs_on_a_copy_and_prints_to_standard_error(write, capsys):
    found = estimate(write(MY_CPE), SEEN)
    np.testing.assert_allclose(found.correction, estimate("cpe", SEEN).correction, atol=1e-6)
    assert SEEN.samples.all()
    assert capsys.readouterr() == ("", "at work\n")


def test_a_module_gets_n():
    found = estimate("testbed.estimators.gls:gls", SEEN, 3)
    np.testing.assert_array_equal(found.correction, estimate("gls", SEEN, 3).correction)
    assert found.certified.shape == (4,)


def test_a_package_in_the_current_folder_is_found(write, tmp_path, monkeypatch):
    (tmp_path / "my_lab").mkdir()
    write(MY_CPE, "my_lab/tracking.py")
    monkeypatch.chdir(tmp_path)
    found = estimate("my_lab.tracking:mine", SEEN)
    np.testing.assert_allclose(found.correction, estimate("cpe", SEEN).correction, atol=1e-6)


def test_it_runs_in_a_fresh_process_beside_its_own_helpers(write, tmp_path):
    write(MY_CPE, "my_helpers.py")
    write("from my_helpers import mine", "top.py")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = pool.submit(estimate, anchored("top.py:mine", tmp_path), SEEN).result()
    np.testing.assert_allclose(found.correction, estimate("cpe", SEEN).correction, atol=1e-6)


def test_the_command_scores_it_on_the_same_samples(write, run):
    name = write(MY_CPE)
    words = "simulate --waveform bench --snr-db 15 --linewidth-hz 300 --symbols 64 --json"
    scores = json.loads(run(*words.split(), "--estimators", f"cpe,{name}").stdout)["estimators"]
    assert scores[name]["raw_bit_errors"] == pytest.approx(scores["cpe"]["raw_bit_errors"], abs=1)
    assert scores[name]["raw_bit_errors"] > 100


def test_checking_only_the_name_runs_nothing(write, tmp_path):
    name = write(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n" + MY_CPE)
    assert check_estimators([name], None, 4, 64, load=False) == (name,)
    assert not (tmp_path / "ran").exists()
    check_estimators([name], None, 4, 64)
    assert (tmp_path / "ran").exists()


def test_an_edited_file_is_read_again(write):
    for value in (1j, -1j):
        name = write(f"def mine(o): return o.samples * 0 + {value}")
        assert (estimate(name, SEEN).correction == value).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def mine(o:", "could not be loaded.*SyntaxError.*line 1"),
        ("import not_installed_anywhere", "at line 1 of .*ModuleNotFoundError"),
        ("def other(o): pass", "no function 'mine'. It defines: other"),
        ("def mine(a, b, c): pass", r"must take \(observation\)"),
        ("def mine(o):\n    return 1 / 0", "failed at line 2 of .*ZeroDivisionError"),
        ("def mine(o):\n    raise SystemExit(0)", "SystemExit"),
        ("def mine(o): pass", "returned None"),
        ("def mine(o): return o.samples[0]", r"shape \(64,\).*shape \(4, 64\)"),
        ("def mine(o): return o.samples.real", r"float32.*exp\(-j theta\)"),
        ("def mine(o): return o.samples * float('nan')", "NaN"),
        ("from testbed.estimators import *\nmine = lambda o: Estimate(o.samples, [1])", "4 bool"),
        (
            "from testbed.estimators import *\nmine = lambda o: Estimate(o.samples, None, [1j])",
            "known exactly",
        ),
    ],
)
def test_faults_in_users_code_are_reported(write, text, message):
    with pytest.raises(InputError, match=message):
        estimate(write(text), SEEN)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.py:mine", "No such file"),
        ("absent.module:mine", "No module named"),
        ("notes/mine.txt:mine", "my_file.py:function"),
        ("mine.py:", "my_file.py:function"),
        ("mine.py", "my_file.py:function"),
    ],
)
def test_bad_names_are_reported(name, message):
    with pytest.raises(InputError, match=message):
        check_estimators([name], None, 4, 64)
