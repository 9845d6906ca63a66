import shutil

import pytest

from experiments.campaign import load_campaign, run_campaign

# Its text would be markup in HTML, an error in mathtext, and a way out of the folder in a path.
ODD = r"../<script>document.title=1</script> $\frac{$ {{7*7}} é"
OWN = "_$x^{$ <i>.py:track"
CAMPAIGN = f"""
name = '{ODD}'
description = '<img src="missing.png"> {"unbroken" * 20}'
waveform = "bench"
estimators = ["cpe", "gls", '{OWN}']
frames_per_capture = 2
twin_effort = 0.05

[link]
channel = {{ taps = [[1.0, 0.0], [0.5, 0.0]] }}
delay_samples = 0.4
sfo_ppm = 20
cfo_hz = 3000

[injection]
at = "receiver"
oscillator = 300

[sweep]
snr_db = [-30, 18, 30]

[stop]
max_captures = 3
"""
ESTIMATOR = """
from pathlib import Path
from testbed.estimators import estimate

def track(observation):
    Path(__file__).with_name("was-run").touch()
    return estimate("cis", observation)
"""


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    """A small campaign on the simulated radio, with twins but no report. Do not change it."""
    home = tmp_path_factory.mktemp("report")
    (home / "campaign.toml").write_text(CAMPAIGN, "utf-8")
    (home / OWN.partition(":")[0]).write_text(ESTIMATOR)
    run_campaign(load_campaign(str(home / "campaign.toml")), home / "out", report=False)
    (home / "was-run").unlink()
    return home / "out"


@pytest.fixture
def folder(measured, tmp_path):
    """A copy of that campaign, in another place."""
    return shutil.copytree(measured, tmp_path / "moved é")
