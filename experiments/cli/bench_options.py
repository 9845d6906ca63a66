"""The options with which `capture`, `monitor` and `doctor` describe a bench."""

from pathlib import Path
from typing import Any

import click

from experiments.cli.options import QUANTITY, option_group
from instruments.bench import BenchSettings
from instruments.bench.makes import address_forms, end_at
from testbed.errors import InputError
from testbed.text import read_toml, validate

_OPTIONS = {
    "radio": click.option(
        "--radio",
        metavar="ADDRESS",
        help=f"One radio in loopback: {address_forms()}.",
    ),
    "tx": click.option("--tx", metavar="ADDRESS", help="The transmitter, of two radios."),
    "rx": click.option("--rx", metavar="ADDRESS", help="The receiver. Alone, it only listens."),
    "bench": click.option(
        "--bench",
        type=Path,
        metavar="FILE",
        help="A TOML file of bench settings, in place of --radio, --tx and --rx.",
    ),
    "carrier_hz": click.option(
        "--carrier", "carrier_hz", type=QUANTITY, metavar="HZ", help="Such as 2.447G."
    ),
    "tx_gain_db": click.option(
        "--tx-gain",
        "tx_gain_db",
        type=QUANTITY,
        metavar="DB",
        help="On the radio's own scale. By default its lowest.",
    ),
    "max_gain_db": click.option(
        "--max-tx-gain",
        "max_gain_db",
        type=QUANTITY,
        metavar="DB",
        help="Refuse any higher transmit gain.",
    ),
    "rx_gain_db": click.option(
        "--rx-gain", "rx_gain_db", metavar="DB", help="A gain, or 'auto', which is the default."
    ),
}


def _settings(
    radio: str | None,
    tx: str | None,
    rx: str | None,
    bench: Path | None,
    max_gain_db: float | None,
    **values: Any,
) -> BenchSettings | None:
    ways = [radio is not None, tx is not None or rx is not None, bench is not None]
    if not any(ways):
        if max_gain_db is not None or any(value is not None for value in values.values()):
            raise InputError("gains and a carrier need a radio; name one with --radio")
        return None
    if sum(ways) > 1:
        raise InputError("name the radios in one way: --radio, or --tx and --rx, or --bench")
    if bench is not None:
        settings = validate(BenchSettings, read_toml(bench), bench).resolved(bench.parent)
    else:
        if tx is not None and rx is None:
            raise InputError("--tx needs --rx; for one radio in loopback, use --radio")
        ends = {"transmitter": radio if tx is None else tx, "receiver": rx}
        data: dict[str, Any] = {key: end_at(end) for key, end in ends.items() if end is not None}
        if values["carrier_hz"] is None and any("address" in end for end in data.values()):
            raise InputError("a real radio needs --carrier; choose one on which you may transmit")
        settings = validate(BenchSettings, data | {"carrier_hz": values["carrier_hz"]}, "the bench")
    if max_gain_db is not None and (sender := settings.tx):
        # The option can tighten a file's limit, and never loosen it.
        limits = [limit for limit in (max_gain_db, sender.max_gain_db) if limit is not None]
        limited = sender.model_copy(update={"max_gain_db": min(limits)})
        settings = settings.model_copy(update={"transmitter": limited})
    return settings.with_values(**values)


# The command gets `settings`, which is None with no radio.
bench_options = option_group("settings", _OPTIONS, _settings)
