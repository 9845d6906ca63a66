import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from analysis.scoring import Options
from experiments import monitoring
from experiments.cli import monitor, monitor_view
from instruments.bench import Bench, BenchSettings
from instruments.emulators.air import Air
from instruments.emulators.pluto import PlutoEmulator, pluto_pair
from testbed.link import Link
from testbed.link.filters_pluto import PlutoFilter
from tests.instruments.benches import SHORT
from tests.instruments.vendors import need

TESTBED = Path(sys.executable).with_name("testbed")
ON_AIR = ["--carrier", "2.447G", "--tx-gain", -30]  # An SNR of 30 dB.


@pytest.fixture
def watch(run, monkeypatch, tmp_path):
    """Return the readings of a monitor whose clock moves only when it sleeps."""

    class Clock:
        now_s = 0.0

        def monotonic(self):
            return self.now_s

        def sleep(self, seconds):
            self.now_s += seconds

    def readings(*words, seconds=0.1):
        result = run("monitor", *words, "--seconds", seconds, "--json")
        assert result.exit_code == 0, result.output
        assert not list(tmp_path.iterdir())
        return [json.loads(line) for line in result.stdout.splitlines()]

    monkeypatch.setattr(monitor, "time", Clock())
    monkeypatch.chdir(tmp_path)
    return readings


def test_it_reads_the_link_four_times_a_second_during_one_transmission(watch):
    need("pluto")
    with pluto_pair(Link(snr_db=40), clock_ppm=10) as (tx, rx):
        words = ["--tx", tx.uri, "--rx", rx.uri, *ON_AIR, "--rx-gain", 34, "--seed", 1]
        readings = watch(*words, "--estimators", "cpe,gls", seconds=1)
        assert tx.silent
    assert [reading["time_s"] for reading in readings] == [0, 0.25, 0.5, 0.75]
    assert [entry.gain_db for entry in tx.radiated if entry.kind == "samples"].count(-30) == 1
    for reading in readings:
        assert reading["snr_db"] == pytest.approx(30, abs=0.5)
        assert reading["cfo_hz"] == pytest.approx(24_470, abs=20)
        assert reading["sfo_ppm"] == pytest.approx(10, abs=5 * reading["sfo_error_ppm"])
        assert reading["rms_dbfs"] == pytest.approx(-14 - 10 + 4, abs=0.2)
        assert reading["estimators"]["cpe"]["evm_db"] == pytest.approx(-30, abs=0.7)
        assert (list(reading["estimators"]), reading["clipped_share"]) == (["cpe", "gls"], 0)
        assert (reading["frames"] >= 4, reading["lost_frames"]) == (True, 0)
        assert "emulated" in reading["impairments"][0]


@pytest.mark.parametrize("end", ["receiver", "transmitter"])
def test_injected_phase_noise_shows_and_is_labelled_in_every_reading(watch, end):
    words = ["--radio", "simulated", "--inject", 300, "--inject-at", end, "--seed", 0]
    for reading in watch(*words, "--estimators", "cpe", seconds=0.5):
        expected_db = 10 * np.log10(2 * np.pi * 300 * 512 / 7.68e6 / 6)
        assert reading["estimators"]["cpe"]["evm_db"] == pytest.approx(expected_db, abs=1)
        assert f"injected digitally at the {end}" in reading["impairments"][-1]


def test_the_share_of_clipped_samples_is_that_of_a_gaussian_signal(watch, pluto):
    from scipy.stats import norm

    (reading,) = watch("--radio", pluto.uri, *ON_AIR, "--rx-gain", 51, "--estimators", "cpe")
    sigma = 10 ** ((-14 - 10 + 21) / 20) / np.sqrt(2)
    assert reading["clipped_share"] == pytest.approx(1 - (1 - 2 * norm.sf(1 / sigma)) ** 2, rel=0.1)
    assert any("clipped" in text for text in reading["warnings"])


def test_a_dead_link_is_watched_with_its_frames_counted_as_lost(watch, pluto):
    readings = watch("--radio", pluto.uri, "--carrier", "2.447G", seconds=0.5)
    assert [(it["frames"], it["lost_frames"], it["snr_db"]) for it in readings] == [
        (0, 4, None)
    ] * 2
    assert "no frame found" in readings[0]["error"]


def test_a_tone_gives_its_snr_and_cfo(watch):
    need("pluto")
    with PlutoEmulator(Air(Link(noise_dbfs=-42, cfo_hz=-1500))) as pluto:
        (reading,) = watch("--radio", pluto.uri, *ON_AIR, "--tone")
    # The tone is at 0.1 of the rate, and the noise is read up to 0.4 of the rate either side.
    rate_hz, beside = 7.68e6, np.linspace(-0.3, 0.5, 801)
    tx, rx = (abs(PlutoFilter(end).response(0.1 * rate_hz, rate_hz)) for end in ("tx", "rx"))
    noise_gain = np.mean(abs(PlutoFilter("rx").response(beside * rate_hz, rate_hz)) ** 2)
    expected_db = 20 * np.log10(0.25 * tx * rx) - 10 + 42 - 10 * np.log10(noise_gain)
    assert reading["snr_db"] == pytest.approx(expected_db, abs=0.2)
    assert reading["cfo_hz"] == pytest.approx(-1500, abs=1)


def test_faults_are_reported_and_only_those_in_a_row_end_it(run, watch, pluto):
    words = ["--radio", pluto.uri, *ON_AIR, "--rx-gain", 34, "--estimators", "cpe"]
    for kind in ["overflow", "lost connection", "lost lock", "short read", "timeout"]:
        pluto.inject(kind, after=1)
    readings = watch(*words, seconds=1.5)
    assert [len(reading["faults"]) for reading in readings] == [0, 1, 1, 1, 1, 1]
    pluto.inject("overflow", 100, after=1)
    result = run("monitor", *words)
    assert (result.exit_code, "gave up after 4 attempts" in result.stderr) == (1, True)
    assert "SNR" in result.stdout
    assert pluto.silent


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--seconds", 0], "above 0"),
        (["--estimators", "gsl"], "gls"),
        (["--out", "x"], "No such option"),
    ],
)
def test_bad_options_are_refused_before_the_radio_is_opened(run, pluto, words, message):
    result = run("monitor", "--radio", pluto.uri, *ON_AIR, *words)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not pluto.silent  # As it booted.


@pytest.mark.parametrize(("ending", "status"), [("SIGINT", 0), ("SIGTERM", 143), ("pipe", 1)])
def test_every_way_out_leaves_the_transmitter_silent(pluto, ending, status):
    command = [TESTBED, "monitor", "--radio", pluto.uri, *map(str, ON_AIR), "--estimators", "cpe"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "EVM cpe" in process.stdout.readline()
            assert pluto.radiating
            if ending == "pipe":
                process.stdout.close()
            else:
                os.kill(process.pid, getattr(signal, ending))
            assert "Traceback" not in process.stderr.read()
            assert process.wait() == status
        finally:
            process.kill()
    assert pluto.silent


@pytest.mark.parametrize("unicode", [True, False])
def test_the_panel_shows_the_constellation_and_takes_text_literally(unicode):
    waveform = SHORT.with_settings(modulation="qpsk")
    with Bench(BenchSettings(link={"snr_db": 50})) as bench:
        capture = bench.capture(waveform, frames=2, seed=0)
    reading = monitoring.read(capture, Options(("cpe",)).fitted(waveform.format))
    reading.facts.update(time_s=1.0, warnings=["[bold]not markup[/]"])
    totals = dict.fromkeys([*monitor_view.COUNTED, "faults"], 7)
    console = Console(width=80)
    with console.capture() as drawn:
        console.print(monitor_view.panel(reading, totals, unicode))
    for text in ("SNR", "CFO", "SFO", "EVM cpe", "7 lost", "[bold]not markup[/]", "Simulated"):
        assert text in drawn.get()
    plot = monitor_view.scatter(reading.points, unicode)
    marks = {
        (r, c) for r, row in enumerate(plot.split("\n")) for c, x in enumerate(row) if x != " "
    }
    # QPSK lies 0.707 / 3 of the plot from its middle: rows 3.4 and 9.6, columns 6.9 and 19.1.
    assert marks == {(row, column) for row in (3, 9) for column in (6, 19)}
    assert plot.isascii() != unicode
