"""A link as people write it: the TOML table, which is also what `Link.describe` returns."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from testbed.errors import InputError, blaming
from testbed.link.bursts import Bursts
from testbed.link.channel import Channel, channel_named, rayleigh
from testbed.link.filters import Butterworth, Cascade, Filter, Fir
from testbed.link.filters_pluto import PlutoFilter
from testbed.link.frontend import Amplifier, Converter, IqImbalance
from testbed.link.oscillator_settings import oscillator_from_description
from testbed.text import Quantity, Settings, WholeNumber, parse_quantity, shown, validate


def _as_pair(value: Any) -> Any:
    """A complex number is written [real, imaginary], or as its real part."""
    if isinstance(value, complex | np.complexfloating):
        return value.real, value.imag
    return value if isinstance(value, list | tuple) else (value, 0)


def _as_drift(value: Any) -> float:
    """A drift is a frequency, which may be followed by /s."""
    frequency = re.sub(r"(?i)(?<=hz)\s*/\s*s\s*$", "", value) if isinstance(value, str) else value
    return parse_quantity(frequency, "cfo_drift_hz")


_Drift = Annotated[float, BeforeValidator(_as_drift)]
_Pair = Annotated[tuple[Quantity, Quantity], BeforeValidator(_as_pair)]


class _Iq(Settings):
    gain_db: Quantity = 0.0
    phase_deg: Quantity = 0.0
    skew_s: Quantity = 0.0


class _Amplifier(Settings):
    backoff_db: Quantity | None = None
    saturation: Quantity | None = None
    smoothness: Quantity = 2.0
    am_pm_deg: Quantity = 0.0
    memory: Quantity = 0.0
    memory_s: Quantity = 0.0


class _Converter(Settings):
    bits: WholeNumber | None = None
    full_scale: Quantity = 1.0


class _Bursts(Settings):
    rate_hz: Quantity
    duration_s: Quantity
    power_dbc: Quantity


class _Channel(Settings):
    taps: tuple[_Pair, ...] | None = None
    powers_db: tuple[Quantity, ...] | None = None
    delays_samples: tuple[Quantity, ...] = ()
    fading: bool | None = None
    doppler_hz: Quantity = 0.0
    rice_k_db: Quantity | None = None
    shifts_hz: tuple[Quantity, ...] = ()


class _Filter(Settings):
    order: WholeNumber | None = None
    cutoff_hz: Quantity | None = None
    taps: tuple[_Pair, ...] | None = None
    name: str | None = None
    end: str | None = None
    bandwidth_hz: Quantity | None = None


class _Link(Settings):
    tx_filter: Any = None
    tx_iq: _Iq | None = None
    tx_dc: _Pair = (0.0, 0.0)
    amplifier: _Amplifier | None = None
    delay_samples: Quantity = 0.0
    sfo_ppm: Quantity = 0.0
    tx_oscillator: Any = None
    channel: Any = "flat"
    gain_db: Quantity = 0.0
    cfo_hz: Quantity = 0.0
    cfo_drift_hz_per_s: _Drift = 0.0
    rx_oscillator: Any = None
    snr_db: Quantity | None = None
    noise_dbfs: Quantity | None = None
    noise_shape_db: tuple[Quantity, ...] = ()
    flicker_corner_hz: Quantity = 0.0
    bursts: _Bursts | None = None
    rx_filter: Any = None
    rx_iq: _Iq | None = None
    rx_dc: _Pair = (0.0, 0.0)
    converter: _Converter | None = None


_FILTER_FORMS = '{order, cutoff_hz}, {taps}, "pluto", or a list of those'
_PARTS = {
    "tx_iq": IqImbalance,
    "rx_iq": IqImbalance,
    "amplifier": Amplifier,
    "converter": Converter,
    "bursts": Bursts,
}


def link_values(description: Any, folder: str | Path | None, source: str) -> dict[str, Any]:
    """Return the keys that a link's table gives, as the values of `Link`'s fields."""
    table = validate(_Link, description, source)
    values = {key: getattr(table, key) for key in table.model_fields_set}
    for key, value in values.items():
        if key == "channel":
            values[key] = channel_from_description(value, f"{source}.{key}")
        elif key.endswith("_dc"):
            values[key] = complex(*value)
        elif key.endswith("_oscillator") and value is not None:
            values[key] = oscillator_from_description(value, folder, f"{source}.{key}")
        elif key.endswith("_filter") and value is not None:
            values[key] = _filter(value, key.removesuffix("_filter"), f"{source}.{key}")
        elif key in _PARTS and value is not None:
            with blaming(source):
                values[key] = _PARTS[key](**dict(value))
    return values


def _filter(description: Any, end: str, source: str) -> Filter:
    """Build the filter of one `end` from a name, a table, or a list of them."""
    if isinstance(description, Filter):
        return description
    if isinstance(description, list | tuple):
        parts = tuple(_filter(part, end, f"{source}[{i}]") for i, part in enumerate(description))
        with blaming(source):
            return Cascade(parts)
    if isinstance(description, str):
        description = {"name": description}
    table = (
        validate(_Filter, description, source) if isinstance(description, Mapping) else _Filter()
    )
    given = {key: value for key, value in table if value is not None}
    with blaming(source):
        if given.keys() == {"order", "cutoff_hz"}:
            return Butterworth(**given)
        if given.keys() == {"taps"}:
            return Fir(tuple(complex(*tap) for tap in given["taps"]))
        if "name" in given and given.keys() <= {"name", "end", "bandwidth_hz"}:
            if given["name"].strip().lower() != "pluto":
                raise InputError(
                    f"There is no filter {shown(given['name'])}; give {_FILTER_FORMS}."
                )
            return PlutoFilter(given.get("end", end), table.bandwidth_hz)
        raise InputError(f"A filter is {_FILTER_FORMS}.")


def channel_from_description(description: Any, source: str = "channel") -> Channel:
    """Build a channel from its name, a list of taps, or a table of `taps` or `powers_db`."""
    if isinstance(description, Channel):
        return description
    if isinstance(description, list | tuple | np.ndarray):
        description = {"taps": list(description)}
    table = None if isinstance(description, str) else validate(_Channel, description, source)
    with blaming(source):
        if table is None:
            return channel_named(description)
        motion = table.doppler_hz, table.rice_k_db, table.shifts_hz
        if table.taps is not None and table.powers_db is None:
            gains = tuple(complex(*tap) for tap in table.taps)
            return Channel(gains, table.delays_samples, bool(table.fading), *motion)
        if table.powers_db is not None and table.taps is None:
            profile = rayleigh(table.powers_db, table.delays_samples)
            return Channel(
                profile.gains, profile.delays_samples, table.fading is not False, *motion
            )
        raise InputError("Give either taps, for fixed paths, or powers_db, for fading ones.")
