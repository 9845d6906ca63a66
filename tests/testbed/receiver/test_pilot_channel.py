import numpy as np
import pytest

import testbed as tb
from testbed.receiver.channel_taps import tap_model
from testbed.receiver.pilot_channel import channel_from_pilots
from tests.foreign import complex_noise

WAVEFORMS = {
    "nr": tb.load_waveform("nr", subcarrier_spacing_hz=15e3, resource_blocks=25),
    "dvb-t": tb.load_waveform("dvb-t"),
    "few pilots": tb.load_waveform("nr", resource_blocks=14),
}


@pytest.mark.parametrize("snr_db", [10, 50])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_taps_solve_the_normal_equations_written_out(name, snr_db):
    layout, rng = WAVEFORMS[name].format, np.random.default_rng(0)
    model, sent, mask = tap_model(layout), layout.pilots[:20], layout.pilot_mask[:20]
    columns = np.exp(-2j * np.pi / layout.fft_size * layout.pilot_bins[:20, :, None] * model.delays)
    columns *= sent[..., None]
    true = np.zeros(len(model.prior), complex)
    true[model.prior.argmax() + np.array([0, 3])] = 1, 0.5j
    noise = 10 ** (-snr_db / 10)
    received = columns @ true + noise**0.5 * complex_noise(rng, *sent.shape) * mask
    received *= np.exp(2j * np.pi * rng.random((20, 1)))
    found = channel_from_pilots(layout, model, received.astype(np.complex64), sent)
    expected = columns @ found.coefficients
    turned = received * np.exp(-1j * np.angle(np.sum(received * expected.conj(), 1, keepdims=True)))
    misfit = np.mean(np.abs(turned - expected)[mask] ** 2)
    assert misfit == pytest.approx(noise, rel=0.3)
    matrix = columns[mask]
    precision = matrix.conj().T @ matrix / misfit + np.diag(1 / found.prior_variance)
    taps = np.linalg.solve(precision, matrix.conj().T @ turned[mask] / misfit)
    assert np.mean(np.abs(matrix @ (taps - found.coefficients)) ** 2) < 1e-3 * noise
