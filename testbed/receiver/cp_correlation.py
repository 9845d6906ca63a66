"""How like the cyclic prefixes (CPs) are to the ends of their symbols, at every start.

With a the samples of several symbols' CPs, b those an FFT later and m the mean of both, the
likeness is (mean(b conj(a)) - |m|^2) / (mean(|a|^2 + |b|^2) / 2 - |m|^2).
"""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel

_RUN = 512  # Starts whose sums stay in the nearest cache.


def cp_likeness(
    samples: Complexes, size: int, prefix: int, firsts: Integers, count: int
) -> Complexes:
    """Return the likeness for `count` starts, of the CPs that begin `firsts` after each."""
    reach = int(firsts[-1]) + _RUN + prefix
    likeness, boxes = np.empty(count, np.complex64), np.empty((5, reach + max(reach, 1 << 14)))
    _likeness(samples, size, prefix, firsts, boxes, likeness)
    return likeness


def plain_cp_likeness(
    samples: Complexes, size: int, prefix: int, firsts: Integers, count: int
) -> Complexes:
    places = np.arange(count)[:, None] + (firsts[:, None] + np.arange(prefix)).ravel()
    early, late = samples[places].astype(complex), samples[places + size].astype(complex)
    offset = power((early + late).mean(axis=1) / 2)
    spread = (power(early) + power(late)).mean(axis=1) / 2 - offset
    return ((late * early.conj()).mean(axis=1) - offset) / (spread + 1e-9 * offset)


@kernel
def _likeness(
    samples: Complexes, size: int, prefix: int, firsts: Integers, boxes: Reals, likeness: Complexes
) -> None:
    """`boxes` holds five sums over one CP's length, from each of the samples `base` to `done`."""
    totals, share = np.empty((5, _RUN)), 1 / (len(firsts) * prefix)
    base = done = 0
    for start in range(0, len(likeness), _RUN):
        count = min(_RUN, len(likeness) - start)
        stop = start + count + firsts[-1]
        if stop + prefix - base > boxes.shape[1]:
            for kind in range(5):
                kept, line = boxes[kind, start - base : done - base], boxes[kind]
                for n in range(len(kept)):
                    line[n] = kept[n]
            base = start
        while done < stop:
            # Summed afresh so often that a loud passage leaves no rounding error in a quiet one.
            length = min(prefix, len(samples) - size - prefix + 1 - done)
            _boxes(samples[done:], samples[done + size :], prefix, length, boxes, done - base)
            done += length
        for kind in range(5):
            total = totals[kind]
            for n in range(count):
                total[n] = 0
            for first in firsts:
                line = boxes[kind, start + first - base :]
                for n in range(count):
                    total[n] += line[n]
        out = likeness[start:]
        for n in range(count):
            offset = (totals[0, n] ** 2 + totals[1, n] ** 2) * (share * share / 4)
            scale = 1 / (max(totals[2, n] * share / 2 - offset, 0.0) + 1e-9 * offset + 1e-300)
            out[n] = complex((totals[3, n] * share - offset) * scale, totals[4, n] * share * scale)


@kernel
def _boxes(
    early: Complexes, late: Complexes, prefix: int, length: int, boxes: Reals, at: int
) -> None:
    """Each sum is the end of one block of `prefix` samples, plus the start of the next."""
    i = q = level = real = imag = np.float64(0)
    for n in range(prefix - 1, -1, -1):
        a, b = np.complex128(early[n]), np.complex128(late[n])
        product = b * a.conjugate()
        i, q, real, imag = (
            i + a.real + b.real,
            q + a.imag + b.imag,
            real + product.real,
            imag + product.imag,
        )
        level += a.real**2 + a.imag**2 + b.real**2 + b.imag**2
        boxes[0, at + n], boxes[1, at + n], boxes[2, at + n] = i, q, level
        boxes[3, at + n], boxes[4, at + n] = real, imag
    i = q = level = real = imag = np.float64(0)
    for n in range(1, length):
        a, b = np.complex128(early[prefix + n - 1]), np.complex128(late[prefix + n - 1])
        product = b * a.conjugate()
        i, q, real, imag = (
            i + a.real + b.real,
            q + a.imag + b.imag,
            real + product.real,
            imag + product.imag,
        )
        level += a.real**2 + a.imag**2 + b.real**2 + b.imag**2
        boxes[0, at + n] += i
        boxes[1, at + n] += q
        boxes[2, at + n] += level
        boxes[3, at + n] += real
        boxes[4, at + n] += imag


def local_maxima(values: Reals, width: int, least: float) -> Integers:
    """Return the places above `least` that nothing within a window of `width` exceeds.

    Those nearer to an end than half of it are left out, as are some of a plateau's.
    """
    cell = max(width // 4, 1)
    cells = values[: len(values) // cell * cell].reshape(-1, cell)
    places = cells.argmax(axis=1) + cell * np.arange(len(cells))
    tops = values[places]
    places = places[1:-1][(tops[1:-1] > least) & (tops[1:-1] >= np.maximum(tops[:-2], tops[2:]))]
    places = places[(places >= width // 2) & (places - width // 2 + width < len(values))]
    return places[values[places] >= largest_near(values, places, width)]


def largest_near(values: Reals, places: Integers, width: int) -> Reals:
    """Return the largest value in a window of `width` about each place."""
    edges = np.add.outer(places - width // 2, [0, width]).ravel()
    return np.maximum.reduceat(values, edges)[::2]
