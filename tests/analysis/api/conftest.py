import numpy as np
import pytest

import testbed as tb
from tests.analysis.plain_link import receive, wiener
from tests.analysis.twin.cases import RATE, SHORT

TAPS = (1, 0, 0.6j)


def common_phase(observation):
    turned = np.sum(observation.pilot_spectrum() * observation.pilots.conj(), axis=1, keepdims=True)
    return np.exp(-1j * np.angle(turned)) * np.ones(observation.fft_size)


@pytest.fixture(scope="session")
def samples():
    """Twelve frames of `SHORT` from the link that was written apart from the product's."""
    return receive(SHORT, 12, 0, snr_db=18, taps=TAPS, cfo_hz=2e4, rx_phase=wiener(300))


@pytest.fixture(scope="session")
def path(samples, tmp_path_factory):
    notes = {"waveform": SHORT.describe(), "impairments": ["Simulated link: <b>ours</b>"]}
    return tb.write_recording(tmp_path_factory.mktemp("api") / "rx", samples, RATE, notes=notes)
