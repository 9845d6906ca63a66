"""Delay and sampling frequency offset (SFO): an ideal converter's output, read at other instants.

Interpolation goes through the FFT, so it holds up to the band's edge. Frequencies run from
minus half the rate, inclusive, to plus half the rate.
"""

import math

import numpy as np

from testbed.arrays import Complexes, phasor

# Silence put after a burst, to keep its end from ringing into its beginning.
GUARD_SAMPLES = 4096


def read_at(samples: Complexes, first: float, step: float, count: int, cyclic: bool) -> Complexes:
    """Return a new array of the signal at the positions first + n step, shape (count,).

    Beyond its ends the signal repeats if `cyclic`, and is otherwise silent.
    """
    if cyclic:
        return _read_loop(samples, first, step, count)
    guard = 0 if step == 1 and float(first).is_integer() else GUARD_SAMPLES
    begin = min(max(math.ceil((-guard - first) / step), 0), count)
    end = min(max(math.ceil((samples.size + guard - first) / step), begin), count)
    if guard:
        from scipy import fft

        samples = np.pad(samples, (0, fft.next_fast_len(samples.size + 2 * guard) - samples.size))
    result = np.zeros(count, np.complex64)
    result[begin:end] = _read_loop(samples, first + begin * step, step, end - begin)
    return result


def _read_loop(loop: Complexes, first: float, step: float, count: int) -> Complexes:
    from scipy import fft

    if step != 1:
        from testbed.dsp.interpolation import KaiserSinc  # It imports numba.

        spectrum = fft.fft(loop, norm="forward")
        size = fft.next_fast_len(2 * loop.size)
        above = (loop.size + 1) // 2
        wide = np.zeros(size, np.complex64)
        wide[:above] = spectrum[:above]
        wide[size - loop.size + above :] = spectrum[above:]
        ratio = size / loop.size
        dense = fft.ifft(wide, norm="forward", overwrite_x=True)
        sinc = KaiserSinc(7, 10.5, 8192, blend=False)  # On half its band it errs by under -80 dB.
        wrapped = np.pad(dense, sinc.reach + 1, mode="wrap")
        first = first % loop.size * ratio % size
        return sinc.interpolate(wrapped, -sinc.reach - 1, first, step * ratio, range(count), size)
    whole = math.floor(first)
    if first != whole:
        turn = phasor(2 * np.pi * (first - whole) * fft.fftfreq(loop.size))
        loop = fft.ifft(fft.fft(loop) * turn, overwrite_x=True)
    head = loop[whole % loop.size :][:count]
    repeats, rest = divmod(count - head.size, loop.size)
    return np.concatenate([head, np.tile(loop, repeats), loop[:rest]])
