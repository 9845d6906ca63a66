"""The FFT of symbols that are padded with zeros to twice their length."""

from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.simd import (
    WIDTH,
    aligned,
    interleave,
    load,
    load_complex,
    load_one,
    reordering,
    spread,
    store,
)

_LANE_BITS = WIDTH.bit_length() - 1
_bits_reversed = reordering([int(f"{i:0{_LANE_BITS}b}"[::-1], 2) for i in range(WIDTH)])


def transform_plain(samples: Complexes, out: Complexes) -> None:
    """Fill `out` (S, 2 Nc) with the spectra of the first Nc columns of `samples`, or its own."""
    import scipy.fft

    out[:] = scipy.fft.fft(samples[:, : out.shape[1] // 2], out.shape[1])


def transform(samples: Complexes, out: Complexes) -> None:
    """As `transform_plain`, for complex64. Where Nc is a power of two this is faster, because
    scipy's wheels use vectors of four numbers only."""
    length = out.shape[1]
    if length < 2 * WIDTH or length & (length - 1):
        transform_plain(samples, out)
    else:
        # Rows a whole number of pages apart would contend for the same cache lines.
        work = aligned(2, 2, length + 5 * WIDTH)
        _transform_each(
            samples, length.bit_length() - 1, _twiddles(length), work, out.view(np.float32)
        )


@lru_cache(maxsize=8)
def _twiddles(length: int) -> Reals:
    """Return the real and imaginary parts of the first stages' factors, (stages, 2, length / 2)."""
    stages = np.arange(_LANE_BITS)[:, None]
    angles = (np.arange(length // 2) >> stages << stages) * (-2 * np.pi / length)
    twiddles = aligned(_LANE_BITS, 2, length // 2)
    twiddles[:, 0], twiddles[:, 1] = np.cos(angles), np.sin(angles)
    return twiddles


@kernel
def _transform_each(
    samples: Complexes, stages: int, twiddles: Reals, work: Reals, out: Reals
) -> None:
    """Stockham's radix-2 stages, back and forth between the two halves of `work`.

    While the stride is shorter than a vector, sums and differences are interleaved singly
    instead of in groups. That leaves the lanes in bit-reversed order.
    """
    half = twiddles.shape[2]
    for s in range(len(out)):
        for stage in range(stages):
            stride, old, new = 1 << stage, stage % 2, 1 - stage % 2
            for j in range(0, half, WIDTH):
                if stage:
                    a, b = load(work, (old, 0, j)), load(work, (old, 1, j))
                    c, d = load(work, (old, 0, j + half)), load(work, (old, 1, j + half))
                else:
                    a, b = load_complex(samples, (s, j))
                    c = d = spread(0)
                a, b, c, d = a + c, b + d, a - c, b - d
                if stride < WIDTH:
                    cos, sin = load(twiddles, (stage, 0, j)), load(twiddles, (stage, 1, j))
                    c, d = c * cos - d * sin, c * sin + d * cos
                    (a, c), (b, d) = interleave(a, c), interleave(b, d)
                    first, second = 2 * j, 2 * j + WIDTH
                else:
                    group = j & -stride
                    cos, sin = load_one(twiddles, (0, 0, group)), load_one(twiddles, (0, 1, group))
                    c, d = c * cos - d * sin, c * sin + d * cos
                    first, second = j + group, j + group + stride
                store(work, (new, 0, first), a)
                store(work, (new, 1, first), b)
                store(work, (new, 0, second), c)
                store(work, (new, 1, second), d)
        for j in range(0, 2 * half, WIDTH):
            a, b = load(work, (stages % 2, 0, j)), load(work, (stages % 2, 1, j))
            a, b = interleave(_bits_reversed(a), _bits_reversed(b))
            store(out, (s, 2 * j), a)
            store(out, (s, 2 * j + WIDTH), b)
