"""What every LTE cell sends with the normal cyclic prefix (TS 36.211, 6.10.1, 6.11 and 6.12).

A radio frame is 10 ms: 10 subframes, 20 slots, 140 symbols. The cell's identity is
3 N_ID1 + N_ID2. The primary synchronisation signal (PSS) tells N_ID2, and the secondary (SSS)
N_ID1 and which half of the frame it is in. Cell-specific reference signals (CRS) fill the band.
"""

from functools import cache, lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.errors import InputError
from testbed.waveform.standards.gold import gold_qpsk

SPACING_HZ = 15e3
CELL_IDS = 504
BANDWIDTHS = (6, 15, 25, 50, 75, 100)  # In resource blocks of 12 subcarriers.
SYNC_BINS = np.r_[-31:0, 1:32]
CRS_SYMBOLS = np.flatnonzero(np.isin(np.arange(140) % 7, (0, 4)))
_MAX_BLOCKS = 110


def prefixes(fft_size: int) -> Integers:
    """Return the length of each symbol's cyclic prefix (CP), shape (140,)."""
    if fft_size <= 0 or fft_size % 128:
        raise InputError(f"LTE's prefixes need an FFT size that 128 divides, not {fft_size}.")
    return np.tile([10, 9, 9, 9, 9, 9, 9], 20) * (fft_size // 128)


def pss(n_id_2: int) -> Complexes:
    """Return the PSS on `SYNC_BINS`, shape (62,): a Zadoff-Chu sequence without its middle."""
    n = SYNC_BINS + 31
    return np.exp(-1j * np.pi * (25, 29, 34)[n_id_2] * n * (n + 1) / 63)


def sss(cell_id: int) -> Reals:
    """Return the SSS of subframes 0 and 5 on `SYNC_BINS`, shape (2, 62)."""
    n_id_1, n_id_2 = divmod(cell_id, 3)
    q = (n_id_1 + (n_id_1 // 30) * (n_id_1 // 30 + 1) // 2) // 30
    m = n_id_1 + q * (q + 1) // 2
    shifts = np.array([[m % 31], [(m + m // 31 + 1) % 31]])  # m0 and m1; subframe 5 swaps them.
    s, c, z, n = _signs(0, 2), _signs(0, 3), _signs(0, 1, 2, 4), np.arange(31)
    even = s[(n + shifts) % 31] * c[(n + n_id_2) % 31]
    odd = s[(n + shifts[::-1]) % 31] * c[(n + n_id_2 + 3) % 31] * z[(n + shifts % 8) % 31]
    return np.stack([even, odd], axis=-1).reshape(2, 62)


@cache
def _signs(*taps: int) -> Reals:
    """Return 1 - 2x for the m-sequence x(i + 5) = sum of x(i + tap)."""
    x = [0, 0, 0, 0, 1]
    for i in range(26):
        x.append(sum(x[i + tap] for tap in taps) % 2)
    return 1.0 - 2.0 * np.array(x)


@lru_cache(maxsize=32)
def crs(cell_id: int, resource_blocks: int, port: int = 0) -> tuple[Integers, Complexes]:
    """Return the signed bins and the values of port 0's or 1's CRS in `CRS_SYMBOLS`.

    Both have shape (40, 2 x resource_blocks). A wider cell has the same ones in its middle.
    """
    m = np.arange(-resource_blocks, resource_blocks)
    slots, places = np.divmod(CRS_SYMBOLS, 7)
    seeds = 1024 * (7 * (slots + 1) + places + 1) * (2 * cell_id + 1) + 2 * cell_id + 1
    values = np.array([gold_qpsk(seed, 2 * _MAX_BLOCKS)[m + _MAX_BLOCKS] for seed in seeds])
    subcarriers = 6 * m + (cell_id + 3 * (places[:, None] // 4 + port)) % 6
    bins = subcarriers + (subcarriers >= 0)
    bins.flags.writeable = values.flags.writeable = False
    return bins, values


def crs_grid(cell_id: int, resource_blocks: int, fft_size: int, port: int = 0) -> Complexes:
    """Return one port's CRS over a radio frame, shape (140, fft_size), in FFT order."""
    most = min(_MAX_BLOCKS, (fft_size - 1) // 12)
    if not 1 <= resource_blocks <= most:
        raise InputError(
            f"An FFT of {fft_size} holds 1 to {most} resource blocks, not {resource_blocks}."
        )
    bins, values = crs(cell_id, resource_blocks, port)
    grid = np.zeros((140, fft_size), np.complex128)
    grid[CRS_SYMBOLS[:, None], bins] = values
    return grid
