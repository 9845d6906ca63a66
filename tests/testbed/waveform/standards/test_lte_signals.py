import numpy as np
import pytest

from testbed.errors import InputError
from testbed.waveform.standards.gold import gold_bits, gold_qpsk
from testbed.waveform.standards.lte.signals import crs_grid, prefixes, pss, sss
from tests import lte_link


@pytest.mark.parametrize("c_init", [0, 1, 0x12345678, 2**31 - 1])
@pytest.mark.parametrize("count", [0, 1, 385, 7000])
def test_gold_sequence_is_that_of_the_shift_registers(c_init, count):
    assert gold_bits(c_init, count).tolist() == lte_link.gold(c_init, count).tolist()


def test_gold_qpsk_is_py3gpps_dm_rs(recordings):
    slot = np.load(sorted((recordings / "nr").glob("nr_ptrs_*rb.npz"))[0])
    dm_rs = slot["dmrs"].ravel()
    c_init = 2**17 * (2 + 1) * (2 * 1 + 1) + 2 * 1  # Slot 0, symbol 2, N_ID 1.
    assert gold_qpsk(c_init, len(dm_rs)) == pytest.approx(dm_rs, abs=1e-6)


def test_synchronisation_signals_are_the_specifications():
    for cell_id in range(504):
        assert np.array_equal(sss(cell_id), [lte_link.secondary(cell_id, n) for n in (0, 5)])
    for n_id_2 in range(3):
        assert pss(n_id_2) == pytest.approx(lte_link.primary(n_id_2))


@pytest.mark.parametrize(("cell_id", "blocks", "fft_size"), [(0, 6, 128), (503, 25, 384)])
def test_crs_grid_is_the_specifications(cell_id, blocks, fft_size):
    expected = np.zeros((140, fft_size), complex)
    expected[:, lte_link.signed_bins(blocks)] = lte_link.reference_signals(cell_id, blocks, 0)
    np.testing.assert_allclose(crs_grid(cell_id, blocks, fft_size), expected, atol=1e-12)


def test_prefixes_fill_ten_milliseconds():
    assert prefixes(2048)[:8].tolist() == [160, 144, 144, 144, 144, 144, 144, 160]
    assert np.sum(prefixes(2048) + 2048) == 307200


@pytest.mark.parametrize("call", [lambda: prefixes(200), lambda: crs_grid(1, 15, 128)])
def test_an_fft_that_does_not_fit_is_refused(call):
    with pytest.raises(InputError):
        call()
