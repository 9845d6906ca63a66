"""The two RF synthesisers: tuning, lock, and the carriers at which they make spurs.

Each is a fractional-N PLL whose VCO, between 6 and 12 GHz, is divided by a power of two. Within
1.25% of a whole multiple of the phase detector's frequency it makes integer-boundary spurs, with
which Analog Devices measures an EVM of -40 dB in place of -48 dB.
"""

import math
import time

from instruments.notices import megahertz
from instruments.pluto.connection import LO, PHY, IioConnection
from instruments.radio import Direction, RadioError, RadioFault

_LOCK_REGISTER, _LOCKED = {"rx": 0x247, "tx": 0x287}, 2
_LOCK_WAIT_S = 0.5
_NUDGE_HZ = 1000
_TOLERANCE_HZ = 100  # The step is under 5 Hz.
_SLOWEST_VCO_HZ, _FASTEST_DETECTOR_HZ = 6e9, 80.008e6
_BOUNDARY_WIDTH = 0.0125
_CLEAR_FRACTION = 0.35  # Away from the lesser spurs at a half and a third, too.


def tune_lo(radio: IioConnection, direction: Direction, carrier_hz: float) -> None:
    """Tune, and return with the LO powered and locked. It is powered only once it is there."""
    lo, wanted_hz = LO[direction], round(carrier_hz)
    radio.write(lo, "frequency", wanted_hz)
    if not _locked(radio, direction):
        # The kernel does nothing for the frequency that it has, so the VCO would stay unlocked.
        inward = 1 if wanted_hz < 1e9 else -1
        radio.write(lo, "frequency", wanted_hz + inward * _NUDGE_HZ)
        radio.write(lo, "frequency", wanted_hz)
    if abs((actual_hz := radio.number(lo, "frequency")) - wanted_hz) > _TOLERANCE_HZ:
        raise RadioError(
            f"the {direction.upper()} LO of the Pluto at {radio.uri} went to "
            f"{megahertz(actual_hz)} when asked for {megahertz(wanted_hz)}; end other programs "
            "that use it, or replug it"
        )
    radio.write(lo, "powerdown", 0)
    require_running(radio, direction, _LOCK_WAIT_S)


def require_running(radio: IioConnection, direction: Direction, wait_s: float = 0) -> None:
    """Raise `RadioFault` unless the chip is active, and locked within `wait_s`."""
    # An idle chip goes on delivering samples, which would pass for a dead link.
    if (state := radio.read(PHY, "ensm_mode")) != "fdd":
        raise RadioFault("standby", f"the Pluto at {radio.uri} fell into its state {state}")
    deadline = time.monotonic() + wait_s
    while not _locked(radio, direction):
        if time.monotonic() >= deadline:
            raise RadioFault(
                "lost lock",
                f"the {direction.upper()} synthesizer of the Pluto at {radio.uri} is not locked; "
                "check its reference",
            )
        time.sleep(0.01)


def spur_warnings(carrier_hz: float, reference_hz: float) -> list[str]:
    """Warn of a carrier on an integer boundary, and name one nearby that is not."""
    detector_hz = 2 * reference_hz
    while detector_hz > _FASTEST_DETECTOR_HZ * 1.001:
        detector_hz /= 2
    divider = 2 ** max(1, math.floor(math.log2(_SLOWEST_VCO_HZ / carrier_hz)) + 1)
    spacing_hz = detector_hz / divider
    multiple = carrier_hz / spacing_hz
    if abs(multiple - round(multiple)) > _BOUNDARY_WIDTH:
        return []
    inward = 1 if carrier_hz < 3.7e9 else -1
    clear_hz = round((round(multiple) + inward * _CLEAR_FRACTION) * spacing_hz, -5)
    return [
        f"at {megahertz(carrier_hz)} a Pluto's synthesiser makes an integer-boundary spur, which "
        f"would pass for phase noise and can worsen the EVM by 8 dB; move the carrier to "
        f"{megahertz(clear_hz)}"
    ]


def _locked(radio: IioConnection, direction: Direction) -> bool:
    return bool(radio.register(PHY, _LOCK_REGISTER[direction]) & _LOCKED)
