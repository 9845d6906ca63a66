"""A link as people write it: the TOML table, which is also what `Link.describe` returns."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from testbed.errors import InputError
from testbed.link.channel import Channel, channel_named, rayleigh
from testbed.link.frontend import Amplifier, Converter, IqImbalance
from testbed.link.model import Link
from testbed.link.oscillator_settings import oscillator_from_description
from testbed.text import Quantity, Settings, WholeNumber, validate

# A complex number: [real, imaginary], or just the real part.
_Pair = Annotated[
    tuple[Quantity, Quantity],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value, 0)),
]


class _Iq(Settings):
    gain_db: Quantity = 0.0
    phase_deg: Quantity = 0.0


class _Amplifier(Settings):
    backoff_db: Quantity | None = None
    saturation: Quantity | None = None
    smoothness: Quantity = 2.0
    am_pm_deg: Quantity = 0.0


class _Converter(Settings):
    bits: WholeNumber | None = None
    full_scale: Quantity = 1.0


class _Channel(Settings):
    taps: tuple[_Pair, ...] | None = None
    powers_db: tuple[Quantity, ...] | None = None
    delays_samples: tuple[Quantity, ...] = ()
    fading: bool | None = None


class _Link(Settings):
    tx_iq: _Iq | None = None
    tx_dc: _Pair = (0.0, 0.0)
    amplifier: _Amplifier | None = None
    delay_samples: Quantity = 0.0
    sfo_ppm: Quantity = 0.0
    tx_oscillator: Any = None
    channel: Any = "flat"
    gain_db: Quantity = 0.0
    cfo_hz: Quantity = 0.0
    rx_oscillator: Any = None
    snr_db: Quantity | None = None
    noise_dbfs: Quantity | None = None
    noise_shape_db: tuple[Quantity, ...] = ()
    rx_iq: _Iq | None = None
    rx_dc: _Pair = (0.0, 0.0)
    converter: _Converter | None = None


_PARTS = {
    "tx_iq": IqImbalance,
    "rx_iq": IqImbalance,
    "amplifier": Amplifier,
    "converter": Converter,
}


def link_from_description(
    description: Any, folder: str | Path | None = None, source: str = "link"
) -> Link:
    """Build a link from its table. Files are looked for in `folder`; `source` is for messages.

    >>> link_from_description({"cfo_hz": "12 kHz", "channel": "paper"}).describe()
    {'channel': 'paper', 'cfo_hz': 12000.0}
    """
    values = dict(validate(_Link, description, source))
    values["channel"] = channel_from_description(values["channel"], f"{source}.channel")
    for end in ("tx", "rx"):
        values[f"{end}_dc"] = complex(*values[f"{end}_dc"])
        if values[key := f"{end}_oscillator"] is not None:
            values[key] = oscillator_from_description(values[key], folder, f"{source}.{key}")
    try:
        for key, part in _PARTS.items():
            if values[key] is not None:
                values[key] = part(**dict(values[key]))
        return Link(**values)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def channel_from_description(description: Any, source: str = "channel") -> Channel:
    """Build a channel from its name, a list of taps, or a table of `taps` or `powers_db`."""
    if isinstance(description, list | tuple):
        description = {"taps": description}
    table = None if isinstance(description, str) else validate(_Channel, description, source)
    try:
        if table is None:
            return channel_named(description)
        if table.taps is not None and table.powers_db is None:
            gains = tuple(complex(*tap) for tap in table.taps)
            return Channel(gains, table.delays_samples, bool(table.fading))
        if table.powers_db is not None and table.taps is None:
            profile = rayleigh(table.powers_db, table.delays_samples)
            return Channel(profile.gains, profile.delays_samples, table.fading is not False)
        raise InputError("Give either taps, for fixed paths, or powers_db, for fading ones.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
