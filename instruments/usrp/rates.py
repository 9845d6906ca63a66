"""What to say of a sample rate that the master clock does not give well."""

import math

from instruments.usrp.families import Family

RATE_TOLERANCE = 1e-8  # A synthesised master clock misses by a fraction of a hertz.


def rate_warnings(family: Family, asked_hz: float, rate_hz: float, clock_hz: float) -> list[str]:
    """Warn of a rate that was rounded, or that leaves the radio without its halfband filters."""
    troubles, ratio = [], round(clock_hz / rate_hz)
    if not math.isclose(asked_hz, rate_hz, rel_tol=RATE_TOLERANCE):
        troubles.append(f"gives {rate_hz:.10g} S/s, not {asked_hz:.10g}")
    if ratio > 1 and ratio % 2:
        troubles.append(
            f"is {ratio} times the rate, an odd ratio that leaves only the CIC filter, so the "
            f"passband droops by about {_droop_db(0.375, ratio):.0f} dB at 3/8 of the rate"
        )
    if not troubles:
        return []
    remedy = _remedy(family, asked_hz, clock_hz)
    return [f"the master clock of {clock_hz:.10g} Hz {' and '.join(troubles)}; {remedy}"]


def _droop_db(cycles: float, ratio: int) -> float:
    """The loss of a fourth-order CIC filter at `cycles` a sample of the lower rate."""
    turn = math.pi * cycles
    return 80 * math.log10(ratio * math.sin(turn / ratio) / math.sin(turn))


def _remedy(family: Family, asked_hz: float, clock_hz: float) -> str:
    if family.ad936x:
        return (
            f"set master_clock_rate in the device arguments to an even multiple of {asked_hz:.10g}"
        )
    for other_hz in family.clocks_hz:
        pairs = other_hz / asked_hz / 2
        if other_hz != clock_hz and math.isclose(pairs, round(pairs), rel_tol=RATE_TOLERANCE):
            return f"put master_clock_rate={other_hz / 1e6:g}e6 in the device arguments"
    ratio = clock_hz / asked_hz
    good = 4 * round(ratio / 4) if ratio > 3 else 2  # A multiple of 4 has both halfband filters.
    return f"choose a sample rate of {clock_hz / good:.10g} S/s"
