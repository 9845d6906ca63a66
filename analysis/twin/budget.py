"""The error budget: what BER and EVM would be with each impairment removed."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.scoring.counts import Counts
from analysis.scoring.intervals import Interval, rate_interval
from analysis.scoring.simulation import Rows
from analysis.twin.amplifier import compressed
from analysis.twin.fitted_links import FittedLink
from analysis.twin.frame_fit import unit_frame
from analysis.twin.prediction import SimulatedFrame
from analysis.twin.verdict import EVM, METRICS, Metric, paired_interval, ratio_interval
from testbed.arrays import power
from testbed.link import Bursts, Channel

_ENOUGH_BURSTS = 30
NOTHING = "nothing"
_Removal = Callable[[FittedLink], FittedLink]


def _amplifier_gain(fitted_link: FittedLink) -> float:
    amplifier = fitted_link.link.amplifier
    return abs(compressed(amplifier, unit_frame(fitted_link.waveform)[0])[1]) if amplifier else 1.0


def _changed(fitted_link: FittedLink, **changes: Any) -> FittedLink:
    link = replace(fitted_link.link, **changes)
    return fitted_link if link == fitted_link.link else replace(fitted_link, link=link)


def _without_multipath(fitted_link: FittedLink) -> FittedLink:
    powers, motion = power(fitted_link.fit.response), fitted_link.motion
    if powers.std() < 0.1 * powers.mean() or (motion and motion.tap_changes is not None):
        return fitted_link
    gain = math.sqrt(powers.mean()) / _amplifier_gain(fitted_link)
    return _changed(fitted_link, channel=Channel((gain,)), delay_samples=0)


def _without_cfo(fitted_link: FittedLink) -> FittedLink:
    layout, link = fitted_link.waveform.format, fitted_link.link
    subcarriers = abs(link.cfo_hz) * layout.fft_size / layout.sample_rate_hz
    free = layout.expected_cfo_hz is None  # Otherwise the receiver looks at that CFO alone.
    return _changed(fitted_link, cfo_hz=0) if subcarriers > 0.05 and free else fitted_link


def _without_compression(fitted_link: FittedLink) -> FittedLink:
    if not fitted_link.link.amplifier:
        return fitted_link
    gain_db = fitted_link.link.gain_db + 20 * math.log10(_amplifier_gain(fitted_link))
    return _changed(fitted_link, amplifier=None, gain_db=gain_db)


def _without(**changes: Any) -> _Removal:
    return lambda fitted_link: _changed(fitted_link, **changes)


def _unreplayed(name: str) -> _Removal:
    nothing: dict[str, Any] = {name: None}
    return lambda one: one if getattr(one, name) is None else replace(one, **nothing)


# Each keeps the received power, so that the SNR stays as it was.
_REMOVALS: dict[str, _Removal] = {
    "noise": _without(noise_dbfs=None),
    "1/f noise": _without(flicker_corner_hz=0.0),
    "phase noise": _without(tx_oscillator=None, rx_oscillator=None),
    "multipath": _without_multipath,
    "change within frames": _unreplayed("motion"),
    "carrier offset": _without_cfo,
    "clock offset": _without(sfo_ppm=0),
    "IQ imbalance": _without(tx_iq=None, rx_iq=None),
    "DC": _without(tx_dc=0j, rx_dc=0j),
    "compression": _without_compression,
    "amplifier memory": _unreplayed("memory"),
    "unexplained distortion": _unreplayed("unexplained"),
    "clipping": _without(converter=None),
    "bursts": _without(bursts=None),
}


def budget_frames(
    runs: Sequence[SimulatedFrame], bursts: Bursts | None = None
) -> dict[str, list[SimulatedFrame]]:
    """Return `runs` without each impairment that they have. The noise drawn stays the same.

    `bursts` are added first, and the runs with them are then those with "nothing" removed.
    """
    variants = {}
    if bursts:
        runs = [replace(run, fitted_link=_changed(run.fitted_link, bursts=bursts)) for run in runs]
        variants[NOTHING] = runs
    for name, remove in _REMOVALS.items():
        links = [remove(run.fitted_link) for run in runs]
        if any(link is not run.fitted_link for link, run in zip(links, runs, strict=True)):
            variants[name] = [
                replace(run, fitted_link=link) for link, run in zip(links, runs, strict=True)
            ]
    return variants


def budget_row(
    removed: str,
    without: Sequence[Rows | None],
    whole: Sequence[Rows | None],
    predicted: Mapping[str, Mapping[Metric, Interval]],
) -> dict[str, Any] | None:
    """Scale each prediction by what the removal did to the same simulated frames."""
    pairs = [(a, b) for a, b in zip(without, whole, strict=True) if a and b]
    if not pairs:
        return None
    estimators: dict[str, dict[str, Any]] = {}
    for name, intervals in predicted.items():
        after, before = (Counts.of_rows([pair[side][name] for pair in pairs]) for side in (0, 1))
        estimators[name] = {}
        for quantity in METRICS:
            found = intervals.get(quantity)
            estimators[name] |= quantity.report(found and _scaled(quantity, found, after, before))
    return {"removed": removed, "frames": len(pairs), "estimators": estimators}


def _scaled(quantity: Metric, prediction: Interval, after: Counts, before: Counts) -> Interval:
    amounts, usual = after[quantity.amount], before[quantity.amount]
    if np.array_equal(amounts, usual) and np.allclose(
        after[EVM.amount], before[EVM.amount], 0.01, 0
    ):
        return prediction
    if usual.sum() <= _ENOUGH_BURSTS * quantity.burst:  # Too few errors to scale by.
        return rate_interval(amounts, after[quantity.size], quantity.burst)
    size = float(after[quantity.size].sum())
    own = paired_interval(amounts, usual, size, quantity.burst)
    with np.errstate(divide="ignore"):
        inverse = usual.sum() / size / np.array([prediction.value, prediction.high, prediction.low])
    if not own.value:
        return Interval(0.0, 0.0, own.high / float(inverse[0]))
    return ratio_interval(own, Interval(*inverse.tolist()))
