"""The makes of radio. Another takes a driver, and one entry here."""

from collections.abc import Callable
from dataclasses import dataclass

from instruments import pluto, simulated, usrp
from instruments.radio import Direction, Radio, Range, Tuning


@dataclass(frozen=True)
class Make:
    """How to open a make of radio, and what is known of it without one."""

    open: Callable[..., Radio]  # Takes the address, and `options` by keyword.
    options: tuple[str, ...]
    check_address: Callable[[str], object]
    check_tuning: Callable[[Direction, Tuning], None]
    max_samples: int  # In a capture, and in a transmitted loop.
    tx_gain_db: Range | None = None


MAKES = {
    "pluto": Make(
        pluto.Pluto,
        ("xo_correction_hz", "timeout_s"),
        pluto.check_uri,
        pluto.check_tuning,
        pluto.MAX_SAMPLES,
        pluto.TX_GAIN_DB,
    ),
    "usrp": Make(
        usrp.Usrp,
        ("clock_source", "lock_timeout_s"),
        usrp.check_arguments,
        lambda direction, tuning: None,  # All depends on the model.
        2**27,
    ),
    "simulated": Make(
        lambda address: simulated.SimulatedRadio(),
        (),
        lambda address: None,
        simulated.check_tuning,
        simulated.MAX_SAMPLES,
        simulated.GAINS_DB["tx"],
    ),
}
OPTIONS = tuple(dict.fromkeys(option for make in MAKES.values() for option in make.options))
