"""The receiver's DC, from what the pilots leave unexplained, where no samples are known."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, energy, power
from testbed.dsp.phasors import delayed, picked
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_NEAR_BINS = 128  # Further ones add little to what these show of DC.
_CLEAR = 7  # Times its variance. Chance gives a complex value so much once in a thousand.


def dc_from_pilots(
    alignment: Alignment, response: Complexes, response_of: Callable[[Alignment], Complexes]
) -> tuple[complex, Complexes]:
    """Return the receiver's DC and the channel, given those found with the frame's mean as DC.

    The mean holds whatever was sent on the subcarrier that the CFO puts at DC. Where that has
    pilots, the channel takes a share of each error in DC, which two steps show. Where it has only
    data, a DC that they could have made is taken as none.
    """
    layout = alignment.layout
    step, variance = _dc_step(alignment, response)
    dc, place = alignment.dc + step, -alignment.cfo_cycles * layout.fft_size
    if abs(place - round(place)) < 0.1 and abs(step) ** 2 > _CLEAR * variance:
        alignment = replace(alignment, dc=dc)
        second, _ = _dc_step(alignment, response_of(alignment))
        dc += second / (1 - np.clip((second / step).real, 0, 0.8))
        response = response_of(replace(alignment, dc=dc))
    return dc * (abs(dc) ** 2 > _CLEAR * variance), response


def _dc_step(alignment: Alignment, response: Complexes) -> tuple[complex, float]:
    """Return the DC that is left, and its variance: less the pilots, with the data as noise."""
    layout, size = alignment.layout, alignment.layout.fft_size
    starts, timing_offset = alignment.place(layout.body_starts[layout.data_rows])
    spectra = scipy.fft.fft(alignment.cut(starts, size), overwrite_x=True)
    expected = layout.pilots * picked(response[None], layout.pilot_bins)
    expected = delayed(expected, layout.pilot_bins, timing_offset, size)
    errors = picked(spectra, layout.pilot_bins) * layout.pilot_mask
    gains = (errors * expected.conj()).sum(axis=1)
    gains /= power(expected).sum(axis=1) + np.float32(1e-20)
    errors -= gains[:, None] * expected
    # DC falls on the subcarrier that the CFO puts there, and leaks to its neighbours.
    near, data, empty, pilots, places = _near_dc(layout, round(-alignment.cfo_cycles * size))
    spectra, variances = spectra.take(near, axis=1), data * power(response[near])
    spectra.put(places, errors.take(pilots))
    variances += energy(errors) / np.count_nonzero(layout.pilot_mask) + NOISE_FLOOR * size
    # Outside the band there may be a neighbouring channel.
    variances[:, empty] += power(spectra[:, empty]).mean(axis=0)
    turns = np.exp(-2j * np.pi * alignment.cfo_cycles * (starts - starts[0]))
    shape = scipy.fft.fft(alignment.carrier(starts[:1])[0])[near]
    weights = 1 / variances
    precision = float(weights.sum(axis=0) @ power(shape))
    left = complex(turns.conj() @ ((weights * spectra) @ shape.conj())) / precision
    return left / alignment.scale, 1 / (precision * alignment.scale**2)


@lru_cache(maxsize=8)
def _near_dc(layout: FrameFormat, centre: int) -> tuple[Integers, Reals, Flags, Integers, Integers]:
    """Return the M bins about `centre`, 1 where they hold data (S, M), and which are empty.

    Return also the pilots among them, as places in the flattened (S, K) and (S, M).
    """
    size, count = layout.fft_size, min(layout.fft_size, _NEAR_BINS)
    near = (centre + np.arange(count) - count // 2) % size
    data = np.zeros((len(layout.data_rows), size), np.float32)
    data[np.arange(len(data))[:, None], layout.data_bins] = layout.data_mask
    columns = (layout.pilot_bins - near[0]) % size
    pilots = np.flatnonzero(layout.pilot_mask & (columns < count))
    places = pilots // columns.shape[1] * count + columns.take(pilots)
    return near, data[:, near], np.isin(near, layout.empty_bins % size), pilots, places
