"""IQ imbalance at each end, from what the known blocks leave unexplained.

A mixer turns X(f) into X(f) + b(f) conj(X(-f)). Unequal gains and a quadrature error give a
constant b, skew between I and Q gives a slope, and unequal filters give more. So b is taken as a
polynomial in f, and its terms beyond the constant are kept only where they clearly show.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.dc import turn_of_blocks
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit, solve, transmitter_image

TERMS = 4
# The usual size of an image, at the receiver and the transmitter. With no CFO the two
# look alike, and then the receiver's is the better one to correct: that also cleans the pilots.
_USUAL_IMAGES = np.array([0.1, 0.02])
_CLEAR = 6  # Noise explains so many times its power with a probability of exp(-6).


def shapes(frequencies: Reals) -> Reals:
    """Return each term of b at `frequencies`, in cycles a sample; shape (TERMS, F)."""
    return np.polynomial.legendre.legvander(2.5 * frequencies, TERMS - 1).T.astype(np.float32)


def images(
    alignment: Alignment, starts: Integers, fit: TrainingFit, model: TapModel, known: Complexes
) -> Complexes:
    """Return the terms of b that are left, (2, TERMS): at the receiver, and at the transmitter.

    Those already `known` are fitted again, whether they show or not.
    """
    noise = fit.misfit + NOISE_FLOOR
    whole = (
        fit.model.conj() * turn_of_blocks(alignment, starts, fit) ** 2,
        transmitter_image(fit.taps, model),
    )
    bands = shapes(np.fft.fftfreq(alignment.layout.fft_size))[:, None]
    every = [scipy.fft.ifft(scipy.fft.fft(image) * bands) for image in whole]
    # The part of an image that looks like a channel is already in the taps.
    columns = np.array(
        [
            model.masked(shape - model.predict(solve(shape, model, noise)[0])).ravel()
            for shape in np.concatenate(every)
        ],
        np.complex128,
    )
    gram = columns.conj() @ columns.T + np.diag(noise / _USUAL_IMAGES.repeat(TERMS) ** 2)
    pull = columns.conj() @ fit.residual.ravel()
    chosen = (known.ravel() != 0) | (np.arange(2 * TERMS) % TERMS == 0)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        across = gram[:, chosen] @ inverse
        left = (gram.diagonal() - np.sum(across * gram[chosen].T, axis=1)).real
        gains = power(pull - across @ pull[chosen]) / np.maximum(left, 1e-30) * ~chosen
        if gains.max() < _CLEAR * noise:
            break
        chosen[np.argmax(gains > 0.9 * gains.max())] = True
    terms = np.zeros(2 * TERMS, complex)
    terms[chosen] = inverse @ pull[chosen]
    return terms.reshape(2, TERMS)


def without_image(alignment: Alignment, plain: Complexes, terms: Complexes) -> Alignment:
    """Return `alignment` on the `plain` samples less the receiver's image, of these `terms`."""
    image = (plain - np.complex64(alignment.dc)).conj()
    if not terms[1:].any():
        return replace(alignment, samples=plain - np.complex64(terms[0]) * image)
    size = scipy.fft.next_fast_len(len(plain))
    response = terms.astype(np.complex64) @ shapes(np.fft.fftfreq(size) - alignment.cfo_cycles)
    image = scipy.fft.ifft(scipy.fft.fft(image, size) * response)[: len(plain)]
    return replace(alignment, samples=plain - image)
