"""Which subcarriers and which symbols of a cell bear cell-specific reference signals (CRS)."""

import numpy as np

from testbed.arrays import Complexes, Flags
from testbed.waveform.standards.lte.measures import (
    ALWAYS,
    central,
    crs_products,
    lagged,
    ratio,
    significance,
)
from testbed.waveform.standards.lte.signals import (
    BANDWIDTHS,
    CRS_SYMBOLS,
)

_CRS_IN_BAND = 12  # The `significance` that they must have at a band's edge.
_ROLL_OFF = 0.1  # The least power at the band's edges, over the median.
_TDD_PATTERNS = (  # TS 36.211, table 4.2-2: downlink, special and uplink subframes.
    *("DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD"),
    *("DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"),
)
_DWPTS = (3, 6, 9, 12)  # The shortest downlink part of a special subframe with 1 to 4 CRS symbols.
_MBSFN_SUBFRAMES = {"FDD": (1, 2, 3, 6, 7, 8), "TDD": (3, 4, 7, 8, 9)}


def holds(h: Complexes, blocks: int) -> bool:
    """Say whether CRS reach the edges of this bandwidth, and the receiver's filter passes them."""
    h, ring = central(h, blocks), blocks - BANDWIDTHS[BANDWIDTHS.index(blocks) - 1]
    products = crs_products(h)
    sides = products[..., :ring], products[..., -ring:]  # One may lie in a fade.
    levels = np.abs(np.convolve(lagged(h * ALWAYS, 2, 0).sum(axis=(0, 1)), np.ones(4), "valid"))
    is_passed = levels[[0, -1]].mean() > _ROLL_OFF * np.median(central(levels, blocks // 2))
    return bool(is_passed) and max(map(significance, sides)) > _CRS_IN_BAND


def live_symbols(products: Complexes) -> Flags:
    """Mark the CRS symbols that were recorded while the cell was there, shape (frames, 40)."""
    recorded = products.any(axis=-1)
    # Subframes 0 and 5 always bear CRS.
    counts = recorded.reshape(-1, 20)[:, :4].sum(axis=1)
    levels = ratio(products.real.mean(axis=-1).reshape(-1, 20)[:, :4].sum(axis=1), counts)
    typical = np.average(levels, weights=counts * levels.clip(1e-9))
    spread = np.sqrt(ratio(0.5, counts * products.shape[-1]))
    there = (counts == 0) | (levels > np.minimum(typical / 3, typical - 6 * spread))
    halves = np.repeat(there & np.append(there[1:], True), 20).reshape(-1, 20)
    halves[:, :4] = there[:, None]
    return halves.reshape(-1, 40)


def downlink_symbols(products: Complexes, duplex: str) -> tuple[int, ...]:
    """Return the symbols of the likeliest layout of uplink, special and MBSFN subframes."""
    along = products.real.mean(axis=-1).reshape(-1, 10, 4)
    heard = products.any(axis=-1).reshape(-1, 10, 4)
    level = along[:, ::5].sum() / max(heard[:, ::5].sum(), 1)
    # The log-likelihood ratio for CRS: a mean of `level`, not 0, with a variance of 1 / 2n.
    llrs = 2 * products.shape[-1] * level * (along - level / 2) * heard
    total, lengths = llrs.sum(axis=0), np.full(10, 14)
    for subframe in _MBSFN_SUBFRAMES[duplex]:
        # A subframe may be MBSFN in only some frames. It keeps the CRS of symbol 0.
        control, rest = llrs[:, subframe, 0], llrs[:, subframe, 1:].sum(axis=1)
        if rest.sum() < -2 or np.any((control > 0) & (rest < -10)):
            lengths[subframe] = 1
    if duplex == "TDD":
        kinds = np.array([list(pattern) for pattern in _TDD_PATTERNS])
        layouts = np.vstack([lengths * (kinds == "D") + n * (kinds == "S") for n in _DWPTS])
        lengths = max(layouts, key=lambda layout: total[CRS_SYMBOLS[:4] < layout[:, None]].sum())
    lengths = lengths * heard.any(axis=(0, 2))
    return tuple(np.flatnonzero(np.arange(14) < lengths[:, None]).tolist())
