"""The first stage of the search: a correlation that no CFO can spoil.

The products x[n + lag] conj(x[n]) turn a CFO into a constant phase. So one correlation
with the template's own products, by FFT, covers every offset.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.jit import kernel

# Strength is exponential with mean 1 on noise, so 2 places in 10,000 pass by chance.
THRESHOLD = 8.5
_CELL = 16  # The normalising energy is updated every so many samples.
_BLOCKS_AT_ONCE = 8  # Enough for the FFT's vector lanes, few enough for the cache.


class Correlator:
    """Finds where a stream's lagged products resemble a template's."""

    def __init__(self, template: Complexes, lag: int) -> None:
        products = template[lag:] * template[:-lag].conj()
        products = products - products.mean()  # Tones and DC then correlate with nothing.
        self.lag = lag
        self.products = products / np.sqrt(max(energy(products), 1e-30))
        self.size = max(2048, 1 << (4 * len(products)).bit_length())
        self.hop = (self.size - len(products)) // _CELL * _CELL - _CELL
        self._filter = scipy.fft.fft(self.products, self.size).conj().astype(np.complex64)

    @property
    def overhang(self) -> int:
        """Samples needed after the last hop."""
        return self.size + self.lag - self.hop

    def block_count(self, samples: Complexes) -> int:
        """Return how many whole hops of `samples` can be searched."""
        return (len(samples) - self.overhang) // self.hop

    def peaks(self, samples: Complexes, blocks: Integers) -> tuple[Integers, Reals]:
        """Return the places and strengths of the peaks within the hops numbered `blocks`."""
        work = np.empty((_BLOCKS_AT_ONCE, self.size), np.complex64)
        energies = np.empty((_BLOCKS_AT_ONCE, self.size // _CELL), np.float32)
        strengths = np.zeros((len(blocks), self.hop // _CELL), np.float32)
        places, stream = np.zeros(strengths.shape, np.int64), samples.view(np.float32)
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            starts = blocks[first : first + _BLOCKS_AT_ONCE] * self.hop
            _products(stream, starts, self.lag, work.view(np.float32), energies)
            spectra = scipy.fft.fft(work[: len(starts)], overwrite_x=True)
            spectra *= self._filter
            sums = scipy.fft.ifft(spectra, overwrite_x=True).view(np.float32)
            _best_of_cells(
                sums, energies, len(self.products), starts, places[first:], strengths[first:]
            )
        passed = strengths > 0
        return places[passed], strengths[passed]

    def plain_strengths(self, block: Complexes) -> Reals:
        """Return the strength at each place of one block's hop, as `peaks` defines it."""
        block = block[: self.size + self.lag].astype(np.complex128)
        block = block - block.mean()
        products = block[self.lag :] * block[: -self.lag].conj()
        sums = np.correlate(products, self.products)[: self.hop]
        span = (len(self.products) // _CELL + 2) * _CELL
        means = [power(products[n : n + span]).mean() for n in range(0, self.hop, _CELL)]
        return power(sums) / np.repeat(means, _CELL)


@kernel
def _products(stream: Reals, starts: Integers, lag: int, blocks: Reals, energies: Reals) -> None:
    """Fill each row with one block's lagged products, free of its DC and its scale.

    Arrays hold I and Q interleaved. `energies` gets the products' energy in each cell.
    """
    size = blocks.shape[1] // 2
    unit = np.empty(2 * (size + lag), np.float32)
    for row in range(len(starts)):
        x = stream[2 * starts[row] :]
        sum_i = sum_q = total = np.float64(0)
        for n in range(size + lag):
            i, q = np.float64(x[2 * n]), np.float64(x[2 * n + 1])
            sum_i += i
            sum_q += q
            total += i * i + q * q
        mean_i, mean_q = np.float32(sum_i / (size + lag)), np.float32(sum_q / (size + lag))
        scale = np.float32(1 / np.sqrt(total / (size + lag) + 1e-70))
        for n in range(size + lag):
            unit[2 * n] = (x[2 * n] - mean_i) * scale
            unit[2 * n + 1] = (x[2 * n + 1] - mean_q) * scale
        later, out = unit[2 * lag :], blocks[row]
        for n in range(size):
            out[2 * n] = later[2 * n] * unit[2 * n] + later[2 * n + 1] * unit[2 * n + 1]
            out[2 * n + 1] = later[2 * n + 1] * unit[2 * n] - later[2 * n] * unit[2 * n + 1]
        for cell in range(size // _CELL):
            part = np.float32(0)
            for n in range(2 * _CELL):
                part += out[2 * _CELL * cell + n] ** 2
            energies[row, cell] = part


@kernel
def _best_of_cells(
    sums: Reals,
    energies: Reals,
    length: int,
    starts: Integers,
    places: Integers,
    strengths: Reals,
) -> None:
    """Note the strongest place of each cell, if it passes the threshold."""
    span = length // _CELL + 2
    running = np.zeros(energies.shape[1] + 1)
    for row in range(len(sums)):
        for cell in range(energies.shape[1]):
            running[cell + 1] = running[cell] + energies[row, cell]
        floor = 1e-9 * running[-1] + 1e-30  # Below it there is only the FFT's rounding.
        for cell in range(places.shape[1]):
            mean = (running[cell + span] - running[cell] + floor) / (span * _CELL)
            x, bar = sums[row, 2 * _CELL * cell :], np.float32(THRESHOLD * mean)
            over = 0
            for n in range(_CELL):
                over += x[2 * n] ** 2 + x[2 * n + 1] ** 2 > bar
            if over:
                first = starts[row] + _CELL * cell
                for n in range(_CELL):
                    strength = (x[2 * n] ** 2 + x[2 * n + 1] ** 2) / mean
                    if strength > strengths[row, cell]:
                        strengths[row, cell], places[row, cell] = strength, first + n
