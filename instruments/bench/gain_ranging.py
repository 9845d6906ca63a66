"""The transmit gain under its limit, and the receive gain that suits the converter."""

import math
from collections.abc import Callable

import numpy as np

from instruments.bench.ends import TransmitterSettings
from instruments.radio import Range
from testbed.arrays import Complexes
from testbed.errors import InputError

CLIPPED_DBFS = -0.01
TOLERANCE_DB = 3.0
_MOST_PROBES = 8
_BLIND_STEP_DB = 18.0


def transmit_gain_db(tx: TransmitterSettings, gains: Range, limit_db: float | None) -> float:
    """Return the gain to transmit at, or refuse one outside the radio's range or over a limit.

    By default it is the lowest, but 0 dB on the simulated radio, which has no address.
    """
    limit_db = min(math.inf if db is None else db for db in (limit_db, tx.max_gain_db))
    gain_db = tx.gain_db
    if gain_db is None:
        gain_db = gains.low if tx.make.addressing else min(0, limit_db)
    gains.check(gain_db, f"this {tx.radio} radio's transmit gain", "dB")
    if gain_db > limit_db:
        raise InputError(
            f"a transmit gain of {gain_db:g} dB is above the limit of {limit_db:g} dB; "
            "lower the gain, or raise max_gain_db if the bench can take it"
        )
    return gain_db


def peak_dbfs(samples: Complexes) -> float:
    """Return the largest |I| or |Q|, in dB below the converter's full scale."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return 20 * math.log10(max(float(parts.max()), -float(parts.min()), 1e-10))


def range_gain(
    set_gain: Callable[[float], float],
    probe: Callable[[], Complexes],
    gains: Range,
    start_db: float,
    target_dbfs: float,
) -> float:
    """Move the receive gain until probes peak near `target_dbfs`, and return it as read back.

    The capture itself is never the probe: keeping only those at the right level would throw away
    the ones that interference hit, and so flatter the link.
    """
    asked_db = gains.floor(start_db)
    gain_db = set_gain(asked_db)
    for _ in range(_MOST_PROBES):
        peak = peak_dbfs(probe())
        if abs(peak - target_dbfs) <= TOLERANCE_DB:
            break
        # A clipped or empty probe says which way to go, but not how far.
        step_db = min(target_dbfs - peak, 2 * _BLIND_STEP_DB)
        step_db = min(step_db, -_BLIND_STEP_DB) if peak >= CLIPPED_DBFS else step_db
        if (next_db := gains.floor(round(gain_db + step_db))) == asked_db:
            break
        asked_db, gain_db = next_db, set_gain(next_db)
    return gain_db
