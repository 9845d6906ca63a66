"""A Pluto keeps its settings from one program to the next: reset them, and put back our own."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from instruments.pluto.connection import ADC, DAC, LO, PHY, IioConnection
from instruments.radio import RadioError

OLDEST_FIRMWARE = "v0.29"
_KERNEL_BUFFERS = 4
_SELF_TESTS_OFF = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
_NO_IQ_CORRECTION = {"calibscale": 1, "calibphase": 0, "calibbias": 0}

# What to put back, by unit, so that a connection opened after a lost one still knows.
_borrowed: dict[str, dict[str, int]] = {}


def rouse(radio: IioConnection) -> None:
    """Bring an idle chip to ALERT. There it sends nothing, but takes settings; asleep it won't."""
    if radio.read(PHY, "ensm_mode") != "fdd":
        radio.write(PHY, "ensm_mode", "alert")


def activate(radio: IioConnection) -> None:
    """Make a silenced chip active, with its transmit calibration left to us.

    Otherwise each new rate, FIR filter or bandwidth, the receiver's too, would send a burst.
    """
    radio.write(PHY, "calib_mode", "manual_tx_quad")
    if radio.read(PHY, "ensm_mode") != "fdd":
        radio.write(PHY, "ensm_mode", "fdd")


def require_firmware(radio: IioConnection, firmware: str) -> None:
    """Refuse a radio that cannot be kept quiet. Other people's builds are judged alike."""
    modes = (
        radio.read(PHY, "calib_mode_available") if radio.has(PHY, "calib_mode_available") else ""
    )
    if "manual_tx_quad" not in modes or not radio.has(LO["tx"], "powerdown"):
        raise RadioError(
            f"the Pluto at {radio.uri} has firmware {firmware}, whose transmitter cannot be kept "
            f"from calibrating; update it to {OLDEST_FIRMWARE} or later"
        )


def reset_leftovers(radio: IioConnection) -> None:
    """Undo another program's self tests and IQ corrections, which would pass for the link's."""
    for name, off in _SELF_TESTS_OFF.items():
        radio.write_debug(name, off)
    for device, output in ((ADC, False), (DAC, True)):
        for name, neutral in _NO_IQ_CORRECTION.items():
            for place in radio.channels_with(device, name, output=output):
                if radio.number(place, name) != neutral:
                    radio.write(place, name, neutral)


class Loan:
    """The settings of one unit that we change and other programs would not expect."""

    def __init__(self, radio: IioConnection, unit: str) -> None:
        self._radio, self._owed = radio, _borrowed.setdefault(unit, {})

    @property
    def original_xo_hz(self) -> int | None:
        """The `xo_correction` that the unit had, if it has been changed."""
        return self._owed.get("xo_correction")

    def set_xo(self, xo_hz: float) -> None:
        """Set the reference frequency that the radio assumes."""
        radio = self._radio
        radio.range(PHY, "xo_correction").check(xo_hz, "this Pluto's xo_correction", "Hz")
        self._owed.setdefault("xo_correction", int(radio.number(PHY, "xo_correction")))
        radio.write(PHY, "xo_correction", round(xo_hz))

    def set_kernel_buffers(self, count: int) -> None:
        """Set how many blocks the next receive buffer has."""
        self._radio.set_kernel_buffers(ADC, count)
        self._owed["kernel buffers"] = _KERNEL_BUFFERS

    def repay(self) -> None:
        """Put everything back, each whatever became of the others.

        Automatic calibration comes last, because a new `xo_correction` can set it off.
        """
        radio = self._radio
        setters: dict[str, Callable[[int], None]] = {
            "kernel buffers": partial(radio.set_kernel_buffers, ADC),
            "xo_correction": partial(radio.write, PHY, "xo_correction"),
        }

        def restore(name: str) -> None:
            with radio.doing(f"restoring its {name}"):
                setters[name](self._owed[name])
            del self._owed[name]

        with ExitStack() as stack:
            stack.callback(self._restore_calibration)
            for name in self._owed:
                stack.callback(restore, name)

    def _restore_calibration(self) -> None:
        with self._radio.doing("restoring its calib_mode"):
            self._radio.write(PHY, "calib_mode", "auto")
