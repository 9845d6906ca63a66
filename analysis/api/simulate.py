"""`testbed.simulate`: Monte Carlo through the link model, at one point or along a sweep."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np

from analysis.api.simulate_results import SimulatedPoint, SimulationResult
from analysis.scoring import Options, simulation
from analysis.tasks import Progress, no_progress, open_executor, part_of
from testbed.errors import InputError, TestbedError, argument, blaming
from testbed.estimators.table import EstimatorsLike, Unknowns
from testbed.link import Link, link_from_description, oscillator_from_description
from testbed.link.settings import channel_from_description
from testbed.text import parse_quantity, suggestion
from testbed.waveform.files import WaveformLike, load_waveform

_SWEPT = ("linewidth_hz", "cfo_hz", "sfo_ppm", "delay_samples", "gain_db", "noise_dbfs", "snr_db")
_AT_RECEIVER = ("linewidth_hz", "oscillator", "rx_oscillator")


def simulate(
    waveform: WaveformLike = "bench",
    link: Link | Mapping[str, Any] | str | Path | None = None,
    *,
    symbols: int = 2048,
    seed: int = 0,
    known_channel: bool = False,
    estimators: EstimatorsLike | None = None,
    n: Unknowns | None = None,
    correct_iq: bool = False,
    traceback_depth: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **impairments: Any,
) -> SimulationResult:
    """Send random frames through the link model and the receiver, and count the errors.

    Args:
        waveform: a preset such as "bench" or "nr", a TOML file or a `Waveform`.
        link: a `Link`, its table or its TOML file. By default one with no impairment.
        impairments: any fields of `Link`, which replace those of `link`. `oscillator` and
            `linewidth_hz` give the receiver's oscillator. A list for `snr_db`, `linewidth_hz`,
            `cfo_hz`, `sfo_ppm` or another plain number is swept, in every combination.
        symbols: data symbols a point, rounded up to whole frames unless the channel is known.
        seed: every point draws the same payloads, channels and noise from it.
        known_channel: hand the receiver the true timing, offsets and channel, new each symbol.
        progress: called with (done, total).

    The other arguments are those of `process`.

    >>> simulate("bench", snr_db=[10, 20], oscillator=300, symbols=64).to_dataframe().shape[0]
    14
    """
    sent = load_waveform(waveform)
    options = Options(cast(Any, estimators), n, correct_iq, traceback_depth).fitted(sent)
    given = {key: value for key, value in impairments.items() if value is not None}
    sweep = {key: _numbers(key, given.pop(key)) for key in _SWEPT if key in given}
    base = Link() if link is None else link_from_description(link)
    settings = [dict(zip(sweep, row, strict=True)) for row in itertools.product(*sweep.values())]
    links = [_changed(base, given | values) for values in settings]
    count, points = int(_numbers("symbols", [symbols])[0]), []
    with open_executor(workers, scheduler) as executor:
        for number, (values, one) in enumerate(zip(settings, links, strict=True)):
            advance = part_of(progress, 100 * number / len(links), 100 * (number + 1) / len(links))
            found = simulation.simulate(
                sent,
                one,
                count,
                seed,
                options,
                known_channel=known_channel,
                executor=executor,
                progress=advance,
            )
            points.append(SimulatedPoint(values, sent, one, found, count, seed, known_channel))
    if not any(point.scored_frames for point in points):
        raise TestbedError(
            f"no frame found among the {sum(point.lost_frames for point in points)} sent. Raise "
            f"{argument('snr_db')}, or give {argument('known_channel', True)}."
        )
    return SimulationResult(sweep, points, tuple(_summed_lists(given)))


def _numbers(key: str, value: Any) -> list[float]:
    several = isinstance(value, Sequence | Iterator) and not isinstance(value, str)
    values = list(value) if several or np.ndim(value) else [value]
    with blaming(argument(key)):
        if not values:
            raise InputError("the list is empty")
        return list(
            dict.fromkeys(float(v) if v == np.inf else parse_quantity(v, key) for v in values)
        )


def _changed(link: Link, changes: Mapping[str, Any]) -> Link:
    """Return `link` with `changes`. An error names the argument at fault."""
    if len(both := [argument(key) for key in _AT_RECEIVER if key in changes]) > 1:
        raise InputError(f"{both[0]} and {both[1]} each set the receiver's oscillator. Give one.")
    known = [*(field.name for field in fields(Link)), *_AT_RECEIVER[:2]]
    for key, value in changes.items():
        if key not in known:
            raise InputError(f"there is no argument `{key}`; {suggestion(key, known)}")
        if key in _AT_RECEIVER or key == "tx_oscillator":
            value = oscillator_from_description(value, source=argument(key))
        elif key == "channel":
            value = channel_from_description(value, argument(key))
        with blaming(argument(key)):
            link = replace(link, **{"rx_oscillator" if key in _AT_RECEIVER else key: value})
    return link


def _summed_lists(given: Mapping[str, Any]) -> Iterator[str]:
    """As in a TOML file, a list of oscillators is their sum. Whoever meant a sweep is told."""
    for key, value in given.items():
        is_list = key.endswith("oscillator") and isinstance(value, list | tuple)
        if is_list and all(isinstance(part, Real) for part in value):
            yield f"`{key}` is one oscillator, the sum of that list. To sweep, give `linewidth_hz`."
