"""Our driver through the real MultiUSRP, against UHD's own simulator."""

import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest

from tests.instruments.usrp.namespace import ROOT, run_inside, unshare_command
from tests.instruments.usrp.simulator import find_simulator
from tests.needs import missing

IMPORTED_BY_THE_SIMULATOR = ("gevent", "msgpack", "netaddr", "pyroute2", "pyudev", "six")


def test_samples_and_settings_pass_through_the_real_binding(uhd, tmp_path):
    if not find_simulator() or not all(map(importlib.util.find_spec, IMPORTED_BY_THE_SIMULATOR)):
        missing("UHD's simulator, usrp_mpm, and what it imports")
    unshare = unshare_command() or missing("unshare, iproute2 and the right to make a namespace")
    sent = np.random.default_rng(0).uniform(-0.9, 0.9, 6002).astype(np.float32).view(np.complex64)
    np.save(tmp_path / "sent.npy", sent)

    done = run_inside(unshare, "tests.instruments.usrp.smoke", tmp_path, timeout_s=180)
    assert done.returncode == 0, done.stderr
    assert done.stdout == ""  # UHD's chatter would spoil --json.

    captures = dict(np.load(tmp_path / "captures.npz"))
    assert not captures.pop("silence").any()
    assert len(captures) == 3
    for heard in captures.values():
        match = np.fft.ifft(np.fft.fft(sent) * np.fft.fft(heard[: len(sent)]).conj())
        expected = np.resize(np.roll(sent, -np.abs(match).argmax()), 7002)  # Over two seams.
        assert np.abs(heard - expected).max() < 2 / 32767

    facts = json.loads((tmp_path / "facts.json").read_text())
    identity = facts["identity"]
    assert (identity["model"], identity["serial"], identity["emulated"]) == (
        "E320",
        "FA4EDE7",
        True,
    )
    assert identity["libraries"]["uhd"][0].isdigit()
    for direction in ("tx", "rx"):
        assert (facts[direction]["carrier_hz"], facts[direction]["rate_hz"]) == (2.4e9, 1e6)
    assert (facts["gains_db"], facts["lowest_gain_db"]) == ([10.25, 30], 0)
    assert facts["refusals"].keys() == {"carrier_hz", "antenna", "lo_source", "gain", "clock"}
    assert all(facts["refusals"].values())


def test_the_simulators_guard_stops_a_process_outside_the_namespace():
    if sys.platform != "linux":
        pytest.skip("only Linux has network namespaces")
    script = "from tests.instruments.usrp.namespace import require_isolation; require_isolation()"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "only in the network namespace" in done.stderr
