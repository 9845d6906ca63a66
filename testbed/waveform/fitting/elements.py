"""Each element's modulation and gain, from the values sent.

The model is Y[s, k] = H[k] r[s] X[s, k] + distortion. H holds a filter and any power loading. X
lies on its subcarrier's constellation, unless its symbol has one of its own, as a header does,
with a gain r. Of the models tried, the one kept describes Y most briefly: the sum of `lattice`'s
q, less the cost of each unknown. Elements that it leaves far from their points stand out.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.arrays import Bits, Complexes, Flags, Integers, Reals, power
from testbed.errors import InputError
from testbed.waveform.fitting.lattice import (
    CHANCE,
    FLOOR,
    ORDERS,
    aligned,
    closeness,
    correction,
    nearest,
    search,
    share,
)
from testbed.waveform.fitting.response import first_guesses, slope, smoothed

CLEAN = 10**-4.5
"""Distortion, over the data's power, under which values count as lying on their points."""
_SYMBOLS = 48  # From which H is found.
# Bits and turn. 8PSK holds turned BPSK and QPSK, and would be taken for them if they were not here.
_SHAPES = [(bits, 1 + 0j) for bits in ORDERS] + [(1, 1j), (2, 1j**0.5), (1, 1j**0.5), (1, 1j**1.5)]


@dataclass(frozen=True)
class Elements:
    """What S symbols of K subcarriers hold. Arrays are (S, K) unless noted."""

    bits: Bits  # zero where nothing is sent
    gains: Complexes  # from the points to the values
    response: Complexes  # (K,) H
    odd: Flags  # far from the constellation of their symbol and subcarrier
    lost: Flags  # on no constellation at all
    distortion: float  # the mean e^2 of the others
    evidence: float  # nats by which the model beats chance
    own_rows: int = 0  # symbols with a constellation or gain of their own

    @property
    def fits(self) -> bool:
        """Whether constellations explain most of the data."""
        count = np.count_nonzero(self.bits)
        common = np.flatnonzero(np.bincount(self.bits.ravel())[1:] > 0.15 * count) + 1
        # Any constant envelope is fairly near 8PSK.
        limit = min((0.02 if bits == 3 else 0.5 / 2**bits for bits in common), default=0)
        is_clear = self.evidence > 0.25 * count + 5 and self.distortion < limit
        return is_clear and bool(self.lost.sum() < 0.6 * count)


@dataclass(frozen=True)
class _Model:
    response: Complexes  # (K,)
    bits: Integers  # (K,)
    turns: Complexes  # (K,) of each subcarrier's constellation
    unknowns: int
    scores: Reals  # (S, K) q

    @property
    def evidence(self) -> float:
        count, total = np.count_nonzero(self.scores), float(self.scores.sum())
        _, kinds, times = np.unique(self.bits * self.turns, False, True, True)
        shares = times[kinds] / len(kinds)
        cost = self.unknowns * (total / max(count, 1) + 2) - np.log(shares).sum()
        return total - CHANCE * count - cost


def fit_elements(values: Complexes, bins: Integers, noise: Reals) -> Elements:
    """Fit `values` (S, K) on ascending `bins`, in which zero is no value.

    `noise` (S,) is the power that each symbol has on subcarriers that should be empty.
    """
    columns = values.any(axis=0)
    if not columns.any():
        raise InputError("every element is known or empty, so nothing is left to score.")
    found = _fit(values[:, columns], bins[columns], noise)
    wide: dict[str, Any] = {}
    for name in ("bits", "gains", "response", "odd", "lost"):
        narrow = getattr(found, name)
        wide[name] = np.zeros((*narrow.shape[:-1], len(bins)), narrow.dtype)
        wide[name][..., columns] = narrow
    return replace(found, **wide)


def _fit(values: Complexes, bins: Integers, noise: Reals) -> Elements:
    unit = math.sqrt(power(values).sum(dtype=float) / np.count_nonzero(values))
    values = (values / unit).astype(np.complex64)
    block = values[max(len(values) - _SYMBOLS, 0) // 2 :][:_SYMBOLS].copy()
    for column in np.flatnonzero(~block.any(axis=0)):
        sent = values[values[:, column] != 0, column][: len(block)]
        block[: len(sent), column] = sent
    for _ in range(2):
        model = _best_model(block, bins)
        response = _continuous(model, bins)
        columns = aligned(model.response * model.turns, model.bits, response).astype(np.complex64)
        row_gains, row_bits = _own_symbols(values / columns, model.bits, columns / response)
        # Headers can mislead the choice for a subcarrier, so where that is open, choose without.
        others = block[row_bits[max(len(values) - _SYMBOLS, 0) // 2 :][: len(block)] == 0]
        is_open = np.ptp(model.bits) or model.unknowns > len(bins) / 4
        if not (is_open and len(block) > len(others) > 1 and others.any(axis=0).all()):
            break
        block = others
    bits = np.where(row_bits[:, None], row_bits[:, None], model.bits).astype(np.uint8)
    gains = np.where(row_bits[:, None], row_gains[:, None] * response, columns)
    found = _sorted_out(values / gains, bits, noise / unit**2, np.maximum(1 / power(response), 1))
    cost = (model.unknowns + np.count_nonzero(row_bits)) * (
        2 - math.log(min((found.distortion + FLOOR) * 2.0 ** int(model.bits.min()), 1))
    )
    return replace(
        found,
        gains=found.gains * gains * np.float32(unit),
        response=response * np.float32(unit),
        evidence=found.evidence - cost,
        own_rows=np.count_nonzero(row_bits),
    )


def _best_model(values: Complexes, bins: Integers) -> _Model:
    best = None
    for number, guess in enumerate(first_guesses(values, bins)):
        model = _refined(values, bins, guess)
        if number == 2 and len(values) > 5 and model.evidence < values.size / 2:
            model = _own_subcarriers(values, bins, model)  # No smooth response may fit.
        best = model if best is None or model.evidence > best.evidence else best
        if best.evidence > values.size / 2 and _suspects(best.scores.T).mean() < 0.15:
            break
    assert best is not None
    for _ in range(3):
        before, best = best, _own_subcarriers(values, bins, best)
        if best.evidence < before.evidence + 5:
            break
    return best


def _judged(values: Complexes, response: Complexes, unknowns: int) -> _Model:
    """Choose each subcarrier's constellation. A rare one needs more evidence."""
    level = values / response
    scores = np.array([closeness(level * np.complex64(1 / turn), bits) for bits, turn in _SHAPES])
    sums = scores.sum(axis=1) - np.array([[0.4 * (turn != 1)] for _, turn in _SHAPES])
    odds, shares = np.exp(sums - sums.max(axis=0)), np.ones(len(_SHAPES))
    for _ in range(15):  # Expectation-maximisation of the shares, of which few are not zero.
        shares = np.maximum(shares * (odds @ (1 / (shares @ odds))) - 1.5, 0.003)
    chosen = (sums + np.log(shares)[:, None]).argmax(axis=0)
    bits, turns = (np.array(column)[chosen] for column in zip(*_SHAPES, strict=True))
    scores = scores[chosen, :, np.arange(len(chosen))].T
    return _Model(response, bits, turns.astype(np.complex64), unknowns, scores)


def _refined(values: Complexes, bins: Integers, response: Complexes) -> _Model:
    """Alternate between decisions and a smooth response, trusting the subcarriers that fit."""
    best = model = _judged(values, response, 2 + 24 * bool(np.ptp(abs(response)) > 1e-4))
    for turn in range(12):
        for _ in range(2):
            factor, precision = correction(values / (response * model.turns), model.bits, 0)
            trust = np.clip(model.scores.mean(axis=0), 0.3, 3) ** 2 / 9
            response, unknowns = smoothed(response * factor, precision * trust, bins)
        before, model = model.evidence, _judged(values, response, unknowns)
        best = max(model, best, key=lambda one: one.evidence)
        if turn and model.evidence < before + 0.01 * values.size:
            break
    return best


def _suspects(scores: Reals) -> Flags:
    """Return the rows in which not even a third of the elements fit as well as elsewhere."""
    upper = share(scores, scores != 0, 0.65)
    usual = np.quantile(upper[np.isfinite(upper)], 0.8) if np.isfinite(upper).any() else 0
    return upper < max(usual - 1.5, 2)


def _own_subcarriers(values: Complexes, bins: Integers, model: _Model) -> _Model:
    """Give a gain of their own to the subcarriers that need one, or else to all."""
    suspects, usual = _suspects(model.scores.T), int(np.bincount(model.bits).argmax())
    is_free = model.unknowns > len(bins) / 4
    is_partial = np.mean((model.scores < 2) & (values != 0), axis=0) > 0.3
    columns = np.flatnonzero(suspects | (is_free & ((model.bits != usual) | is_partial)))
    if len(columns) and len(values) > 1:
        groups = values[:, columns].T
        if suspects.mean() > 0.25:
            usual = int(np.bincount(search(groups[:: len(groups) // 32 + 1])[1]).argmax())
        gains, bits = search(groups, usual)
        scores = closeness(groups / gains[:, None], bits[:, None])
        gained = scores.sum(axis=1) - model.scores[:, columns].sum(axis=0)
        price = np.minimum(scores.max(axis=1), 2 * scores.mean(axis=1)) + 3
        won = gained > (np.where(bits == usual, -6, 0) if is_free else price)
        response = model.response * model.turns
        response[columns[won]] = aligned(gains, bits, response[columns])[won]
        unknowns = min(model.unknowns + int(won.sum()), len(bins))
        own = _judged(values, response, unknowns)
        model = own if is_free or own.evidence > model.evidence else model
    response = model.response
    for _ in range(3):
        response = response * correction(values / (response * model.turns), model.bits, 0)[0]
    others = [_judged(values, response, len(bins))]
    if model.unknowns > 2:
        others.append(_refined(values, bins, _continuous(model, bins)))
    return max(model, *others, key=lambda one: one.evidence)


def _continuous(model: _Model, bins: Integers) -> Complexes:
    """Return the response without the jumps in phase that a constellation's symmetry hides."""
    order = 8 if np.mean(model.bits == 3) > 0.5 else 4
    guides = (model.bits != 3) | (order == 8)
    gains = model.response * model.turns
    turns = np.exp(1j * order * np.angle(gains[guides]))
    step = slope(turns, bins[guides])
    rest = np.unwrap(np.angle(turns * np.exp(-1j * step * bins[guides])))
    like = np.exp(1j * (step * bins + np.interp(bins, bins[guides], rest)) / order)
    gains = aligned(gains, np.maximum(model.bits, 2), like)
    return gains.astype(np.complex64)


def _own_symbols(values: Complexes, bits: Integers, turns: Complexes) -> tuple[Complexes, Integers]:
    """Return each symbol's gain, and its constellation if it has its own, else 0."""
    gains, orders = np.ones(len(values), np.complex64), np.zeros(len(values), int)
    scores = closeness(values, bits)
    suspects, sizes = _suspects(scores), np.count_nonzero(values, axis=1)
    best = np.maximum(scores.sum(axis=1) + 8 + math.log(len(values)), 1.5 * sizes)
    # QPSK and 8PSK hold sparser constellations; but a constant symbol is padding, and no BPSK.
    nested = np.isin(bits, (2, 3)).any() & (abs(values.sum(axis=1)) < 0.7 * sizes)
    for order, turn in _SHAPES:
        rows = np.flatnonzero(suspects | (nested & (order < 3)))
        total = closeness(values[rows] * turns * np.complex64(1 / turn), order).sum(axis=1)
        won = total > best[rows]
        gains[rows[won]], orders[rows[won]], best[rows[won]] = turn, order, total[won]
    if len(rows := np.flatnonzero(suspects)):
        groups = values[rows] * turns
        found, own = search(groups, int(np.bincount(bits).argmax()))
        scores = closeness(groups / found[:, None], own[:, None])
        won = scores.sum(axis=1) - scores.max(axis=1) > best[rows] + 0.3 * sizes[rows]
        # A symbol that clipping has only shrunk is no header.
        won &= (abs(found - 1) > 0.12) | (scores.sum(axis=1) > 6 * sizes[rows])
        gains[rows[won]], orders[rows[won]] = found[won], own[won]
    return gains, orders


def _sorted_out(values: Complexes, bits: Bits, noise: Reals, weakness: Reals) -> Elements:
    """Tell the elements that are merely distorted from those that are empty or stand out.

    Distortion is white, so it is larger by `weakness` (K,) on a weak subcarrier.
    """
    present, scores = values != 0, closeness(values, bits)
    errors = power(values - nearest(values, bits))
    least = np.minimum(errors, power(values))
    usual = present & (least < 30 * share(least, present, 0.3)[:, None] + FLOOR)
    spread = (least * usual).sum(axis=1) / np.maximum(usual.sum(axis=1), 1)
    fits = share(scores - 1.2 * (bits == 3), present, 0.65) > 2
    typical = float(np.median(spread[fits & present.any(axis=1)])) if (present[fits]).any() else 0
    lost = present & (~fits & (spread > 10 * np.maximum(noise, typical) + CLEAN))[:, None]
    limit = 14 * np.maximum(spread, noise)[:, None] * weakness + 4 * CLEAN
    far = present & ~lost & (errors > limit)
    empty = far & (power(values) < np.minimum(limit, errors / 2))
    far &= ~empty
    gains, odd = np.ones_like(values), np.zeros_like(far)
    for _ in range(3):  # Those that stand out may share a constellation, as pilots do.
        if far.sum() < 4:
            break
        (gain,), (order,) = search(values[far][None], most=96)
        misses = power(values - gain * nearest(values / gain, int(order)))
        on = present & ~lost & ~odd & ~empty & (misses < limit) & (errors > 2 * misses + limit / 5)
        found = closeness(values[far & on] / gain, int(order))
        if (far & on).sum() < far.sum() / 4 or (found - CHANCE).sum() < found.max(initial=0) + 12:
            break
        gains[on], bits[on], errors[on] = gain, order, misses[on] / abs(gain) ** 2
        scores[on], odd, far = closeness(values[on] / gain, int(order)), odd | on, far & ~on
    stray = far & (errors > 5 * limit)
    good = present & ~empty & ~lost & ~stray
    return Elements(
        bits=bits * (present & ~empty),
        gains=gains,
        response=gains[0],
        odd=odd | stray,
        lost=lost | stray,
        distortion=float(errors[good].mean()) if good.any() else 1.0,
        evidence=float((scores[good] - CHANCE).sum()),
    )
