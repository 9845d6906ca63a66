"""A reference's pilots: those its keys declare, and those that stand out from its data."""

from collections.abc import Iterator

import numpy as np

from testbed.arrays import Flags, Integers, power
from testbed.errors import InputError
from testbed.waveform.fitting.data import listed
from testbed.waveform.reference.content import Content
from testbed.waveform.settings import check_bins


def moving_pilots(content: Content) -> Flags:
    """Return the elements that stand out singly; a block of another modulation is data."""
    found = content.found
    odd = found.odd[:, content.used]
    if (odd[:, 1:] & odd[:, :-1]).sum() > 0.6 * odd.sum():
        return found.odd & found.lost
    return found.odd & (found.lost | (found.bits <= 3))


def fixed_pilots(content: Content) -> Integers:
    """Return the few, separate subcarriers that plainly carry no data, if there are such.

    They have a constant envelope, and differ from the data in constellation or level, or else
    follow one sequence.
    """
    found, is_sent = content.found, content.found.bits > 0
    sent = is_sent.mean(axis=0) > 0.6 * is_sent.any(axis=1).mean()
    rows = np.flatnonzero(is_sent[:, sent].all(axis=1))[:256]
    if len(rows) < 2 or sent.sum() < 8:
        return content.bins[:0]
    values = (content.grid / content.phases)[rows][:, sent]
    levels = power(values).mean(axis=0)
    steady = np.median(abs(power(values) / levels - 1), axis=0) < 0.15
    plain = steady & (len(rows) > 7)
    if content.fits:
        bits = np.sort(found.bits[rows][:, sent], axis=0)[len(rows) // 2]
        sizes, main = abs(found.response[sent]), int(np.bincount(bits).argmax())
        padded = np.pad(sizes, 2, mode="reflect")
        around = np.median([padded[step : step + len(sizes)] for step in (0, 1, 3, 4)], axis=0)
        boosted = sizes > 1.1 * around
        boosted &= np.mean(abs(sizes / around - 1)[~boosted] > 0.08) < 0.2  # Or power loading.
        plain = (bits <= 2) & ((bits != main) | boosted)
        if np.mean(bits[~plain] != main) > 0.05:
            plain[:] = False  # That is bit loading.
        if not plain.any() and len(rows) * min(main, 2) > 2 * np.log2(len(bits)) + 5:
            turns = np.rint(np.angle(values / values[0]) * (2 / np.pi)).astype(int) % 4
            _, kind, times = np.unique(turns, axis=1, return_inverse=True, return_counts=True)
            plain = steady & ((times[kind.ravel()] > 1) | ~turns.any(axis=0))
    if plain.mean() > 0.3 or np.sum(np.diff(content.bins[sent][plain]) == 1) > plain.sum() / 4:
        return content.bins[:0]
    return content.bins[sent][plain]


def check_pilots(given: list[int], evident: Integers, content: Content) -> None:
    """Refuse pilots that are counted in another way than from DC, giving the list that fits."""
    used, size = content.bins[content.used], len(content.used)
    is_valid = len(np.intersect1d(given, used)) == len(given)
    readings = [
        (way, bins)
        for way, bins in _readings(np.array(given), used, size)
        if len(np.intersect1d(bins, used)) == len(given) and set(bins) != set(given)
    ]
    shown = [
        (way, bins)
        for way, bins in readings
        if len(evident) and set(evident) <= set(bins) <= {*evident, *given}
    ]
    if not is_valid and not shown and not len(evident):  # Pilots usually lie evenly about DC.
        shown = [(way, bins) for way, bins in readings if set(bins) == set(-bins)] or readings
    if shown:
        choices = {str(np.sort(bins).tolist()): way for way, bins in shown}
        advice = "; or ".join(f"pilot_carriers = {bins} if {way}" for bins, way in choices.items())
        raise InputError(
            f"pilot_carriers are counted from DC, with negative numbers below it. Set {advice}."
        )
    if not is_valid:
        hint = f"These stand out: pilot_carriers = {evident.tolist()}." if len(evident) else ""
        try:
            check_bins("pilot_carriers", given, size)
        except InputError as error:
            raise InputError(f"{error} {hint}".strip()) from None
        silent = listed("subcarrier", np.setdiff1d(given, used))
        raise InputError(
            f"the reference sends nothing on pilot {silent}. "
            + (hint or "Count pilot_carriers from DC, with negative numbers below it.")
        )


def _readings(given: Integers, used: Integers, size: int) -> Iterator[tuple[str, Integers]]:
    bins = np.arange(size) - size // 2
    tables = {
        "an FFT with DC in the middle": bins,
        "an FFT with DC first": np.fft.ifftshift(bins),
        "the used subcarriers": used,
        "the band, DC included": np.arange(used[0], used[-1] + 1),
    }
    for name, table in tables.items():
        for base in (1, 0):
            if base <= given.min() and given.max() < len(table) + base:
                yield f"yours count from {base} in {name}", table[given - base]
