"""A capture saved awkwardly gives the clean result, at once or by following the printed advice."""

import json
import re
import shlex

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from click.testing import CliRunner

from experiments.cli import cli
from testbed.waveform import load_waveform
from tests.testbed.recordings.instrument_savers import blue, cells, sdriq
from tests.testbed.recordings.savers import pairs, put, tar

RATE_HZ = 7_680_000


@pytest.fixture(scope="module")
def samples():
    frames = np.pad(np.tile(load_waveform("bench").samples, 2), (300, 500))
    noise = np.random.default_rng(0).normal(size=(len(frames), 2)) @ [1, 1j]
    turn = np.exp(1j * (0.7 + 1e-3 * np.arange(len(frames))))
    return (900 * frames * turn / frames.std() + 15 * noise).round()[: len(frames) // 8 * 8]


def process(path, *options):
    arguments = ["process", str(path), "--waveform", "bench", "--estimators", "cpe", "--json"]
    result = CliRunner().invoke(cli, [*arguments, *options])
    summary = json.loads(result.stdout.splitlines()[0]) if result.stdout else {}
    evm_db = summary["estimators"]["cpe"]["evm_db"] if summary.get("frames") else None
    return (len(summary.get("frames", ())), evm_db), result.stderr


@pytest.fixture(scope="module")
def clean(samples, tmp_path_factory):
    (frames, evm_db), _ = process(put(tmp_path_factory.mktemp("a") / "a.cs16", shorts(samples)))
    assert frames == 2
    # Moving Q by a sample changes only the ends; another scale changes only the rounding.
    return frames, pytest.approx(evm_db, abs=0.02)


def shorts(samples):
    return pairs(samples, "<i2").tobytes()


def _saved(save, name):
    def saver(folder, samples):
        save(folder / name, samples)
        return folder / name

    return saver


def _bytes(name, make):
    return _saved(lambda path, samples: put(path, make(samples)), name)


ADVISED = {
    "no type": _bytes("a.dat", shorts),
    "wrong type": _bytes("a.cf32", shorts),
    "odd header": _bytes("a.cs16", lambda x: b"\x01\x02\x03" + shorts(x)),
    "odd header and wrong type": _bytes("a.cs16", lambda x: b"\x01" + x.astype("<c8").tobytes()),
    "two channels": _bytes("a.cs16", lambda x: shorts(np.stack([x, 1j * np.roll(x, 3)], 1))),
    "like channels": _bytes("a.cs16", lambda x: shorts(np.stack([x] * 4, 1))),
    "damaged header": _bytes("a.sdriq", lambda x: sdriq(b"")[:-1] + b"?" + shorts(x)),
    "frames": _bytes(
        "a.tmp",
        lambda x: blue(shorts(x), kind=2000).replace(
            np.float64(5e-7).tobytes(), np.float64(1).tobytes()
        ),
    ),
    "wrong rate": _saved(
        lambda p, x: scipy.io.wavfile.write(p, 4 * RATE_HZ, pairs(x, "i2")), "a.wav"
    ),
    "buffers": _saved(lambda p, x: np.save(p, x.reshape(8, -1)), "a.npy"),
    "buffers in MATLAB": _saved(
        lambda p, x: scipy.io.savemat(p, {"x": x.reshape(8, -1).T}), "a.mat"
    ),
    "cells": _saved(lambda p, x: scipy.io.savemat(p, {"c": cells(x, x)}), "a.mat"),
    "structs": _saved(
        lambda p, x: scipy.io.savemat(p, {"s": np.array([(x,), (x,)], [("iq", "O")])}), "a.mat"
    ),
    "sent and received": _saved(lambda p, x: np.savez(p, tx=0 * x, rx=x), "a.npz"),
    "archive": _saved(lambda p, x: tar(p, {"my rx.cs16": shorts(x), "b.cs16": bytes(8)}), "a.tar"),
}


@pytest.mark.parametrize("name", ADVISED)
def test_following_the_advice_gives_the_clean_result(tmp_path, samples, clean, name):
    path = ADVISED[name](tmp_path, samples)
    result, said = process(path)
    assert result != clean
    said = re.sub(r"--format \(the bytes look like", "--format", said).split(", or if they")[0]
    words = re.findall(r"--[a-z-]+ (?:'[^']+'|(?!--|or\b|and\b|says\b|is\b)[^\s;,)]+)", said)
    assert process(path, *shlex.split(" ".join(words)))[0] == clean


@pytest.mark.parametrize(
    ("arrange", "warning"),
    [
        (lambda values: values.ravel()[1:-1], "as in a file that starts on Q"),
        (lambda values: values[:, ::-1].ravel()[1:-1], "paired one sample apart"),
        (lambda values: np.c_[values[1:, 0], values[:-1, 1]], "paired one sample apart"),
    ],
)
def test_i_and_q_of_different_instants_are_paired_again(tmp_path, samples, clean, arrange, warning):
    path = put(tmp_path / "a.cs16", arrange(pairs(samples, "<i2")))
    result, said = process(path)
    assert (result, warning in said) == (clean, True)


def test_a_noisy_link_is_not_taken_for_one_that_starts_on_q(tmp_path, samples):
    noise = np.random.default_rng(1).normal(size=(len(samples), 2)) @ [500, 500j]
    (frames, _), said = process(put(tmp_path / "a.cs16", shorts(samples + noise)))
    assert (frames, "paired" in said) == (2, False)


def test_a_command_says_once_how_it_read_a_table(tmp_path):
    (tmp_path / "lo.csv").write_text("OffsetkHz,PN\n1,-80\n1000,-110\n")
    table = str(tmp_path / "lo.csv")
    arguments = ["--symbols", "8", "--estimators", "cpe", "--oscillator", table]
    result = CliRunner().invoke(cli, ["simulate", *arguments])
    # L(f) = 1e-5 / f, so the variance is 2e-5 ln(1000).
    line = "lo.csv: L(f) from 1 kHz to 1 MHz, -90.0 dBc/Hz at 10 kHz, 0.673 degrees rms."
    assert result.stderr.count(line) == 1
