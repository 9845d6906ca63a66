"""The loops that compare received symbols with sent ones, each beside its plain version."""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import plain_delayed, turn


def plain_tally(
    symbols: Complexes, weights: Reals, decided: Integers, sent: Complexes, labels: Integers
) -> tuple[float, ...]:
    used = sent != 0
    errors, levels, weights = power(symbols - sent)[used], power(sent)[used], weights[used]
    wrong = np.unpackbits((decided ^ labels)[used].view(np.uint8)).sum()
    return used.sum(), wrong, errors.sum(), levels.sum(), weights @ errors, weights @ levels


@kernel
def tally(
    symbols: Complexes, weights: Reals, decided: Integers, sent: Complexes, labels: Integers
) -> Reals:
    """Count the subcarriers and wrong bits of `symbols` (S, D), and sum their energies.

    Those are the errors' and the sent symbols', then both again with `weights`. Subcarriers on
    which nothing was sent are left out.
    """
    sums = np.zeros(6)
    for row in range(len(symbols)):
        # Single precision is exact for a row's counts, and twice as wide a vector.
        count = bits = error = level = weighted_error = weighted_level = np.float32(0)
        for d in range(symbols.shape[1]):
            miss = symbols[row, d] - sent[row, d]
            sent_power = sent[row, d].real ** 2 + sent[row, d].imag ** 2
            used = np.float32(sent_power > 0)
            miss_power = used * (miss.real**2 + miss.imag**2)
            count, bits = count + used, bits + used * _ones(decided[row, d] ^ labels[row, d])
            error, level = error + miss_power, level + sent_power
            weighted_error += weights[row, d] * miss_power
            weighted_level += weights[row, d] * sent_power
        for at, value in enumerate((count, bits, error, level, weighted_error, weighted_level)):
            sums[at] += value
    return sums


@kernel
def _ones(word: np.uint16) -> np.float32:
    pairs = np.uint16(word - (word >> 1 & 0x5555))
    nibbles = np.uint16((pairs & 0x3333) + (pairs >> 2 & 0x3333))
    octets = np.uint16((nibbles & 0x0F0F) + (nibbles >> 4 & 0x0F0F))
    return np.float32(np.uint16((octets & 0xFF) + (octets >> 8)))


def plain_match_symbols(
    spectra: Complexes,
    responses: Complexes,
    timing_offset: Reals,
    bins: Integers,
    sent: Complexes,
    step: int,
) -> Reals:
    bins, size = bins[:, ::step], spectra.shape[1]
    present = sent[:, ::step] != 0
    received = np.take_along_axis(spectra, bins, axis=1) * present
    channel = np.take_along_axis(np.broadcast_to(responses, spectra.shape), bins, axis=1)
    expected = plain_delayed(sent[:, ::step] * channel, bins, timing_offset, size)
    levels, turned = power(expected), received * expected.conj()
    energies, common = levels.sum(axis=1), turned.sum(axis=1)
    gains, totals = np.abs(common) / energies, power(received).sum(axis=1) / energies
    variances = (totals - gains**2) / (2 * present.sum(axis=1))
    return np.array([gains, variances, totals])


@kernel
def match_symbols(
    spectra: Complexes,
    responses: Complexes,
    timing_offset: Reals,
    bins: Integers,
    sent: Complexes,
    step: int,
) -> Reals:
    """Compare every `step`-th data subcarrier of S symbols with what was sent; shape (3, S).

    The rows are the sent signal's gain, its variance, and received over expected power.
    `responses` has a row for each symbol, or one for all. Subcarriers on which nothing was `sent`
    are left out.
    """
    size, count = spectra.shape[1], (bins.shape[1] + step - 1) // step
    received, expected = np.empty(count, np.complex64), np.empty(count, np.complex64)
    cycles, table = np.empty(count, np.float32), np.empty((3, len(spectra)))
    for row in range(len(spectra)):
        response, present = responses[min(row, len(responses) - 1)], 0
        for d in range(count):
            k, value = bins[row, d * step], sent[row, d * step]
            received[d], expected[d] = spectra[row, k] if value else 0, value * response[k]
            present += value != 0
            cycles[d] = k * (1 / size)
        common = np.complex64(0)
        heard = level = np.float32(1e-30)
        delay = np.float32(timing_offset[row])
        for d in range(count):
            common += received[d] * expected[d].conjugate() * turn(delay * cycles[d])
            heard += received[d].real ** 2 + received[d].imag ** 2
            level += expected[d].real ** 2 + expected[d].imag ** 2
        gain, total = abs(common) / level, heard / level
        variance = max(float(total - gain**2), 1e-7) / (2 * max(present, 1))
        table[0, row], table[1, row], table[2, row] = gain, variance, total
    return table
