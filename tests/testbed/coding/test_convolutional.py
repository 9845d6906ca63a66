import itertools
import subprocess
import sys

import komm
import numpy as np
import pytest

from testbed.coding import constellation, decode, encode, interleaver
from testbed.coding.viterbi_simd import LIMIT, decode_lanes
from testbed.errors import InputError

both_decoders = pytest.mark.parametrize("exact", [False, True])


def peer(length):
    """komm's encoder and soft decoder, each for one codeword."""
    code = komm.ConvolutionalCode([[0o155, 0o117]])  # komm's lowest bit taps the newest input.
    block = komm.TerminatedConvolutionalCode(code, length, "zero-termination")
    if hasattr(komm, "ViterbiDecoder"):
        return block.encode, komm.ViterbiDecoder(block, input_type="soft").decode
    # The last releases that run on numpy 1.26.
    return komm.BlockEncoder(block), komm.BlockDecoder(block, method="viterbi_soft")


def noisy_blocks(count, length, sigma):
    bits = np.random.default_rng(1).integers(0, 2, (count, length))
    sent = 1.0 - 2.0 * encode(bits)
    return bits, sent + sigma * np.random.default_rng(2).standard_normal(sent.shape)


def in_lanes(soft):
    """The fast kernel's own answer, and which codewords it would hand to the plain decoder."""
    bits = np.empty((len(soft), soft.shape[1] // 2 - 6), np.uint8)
    doubtful = np.empty(len(soft), bool)
    decode_lanes(soft.astype(np.float32), bits, doubtful)
    return bits, doubtful


def cost(bits, soft):
    return np.maximum((2.0 * encode(bits) - 1) * soft, 0).sum(axis=1)


def faded_blocks(name, snr_db, count, taps, gain=1.0):
    """Interleaved QAM on 352 carriers, through Rayleigh taps of equal power."""
    rng, mapping = np.random.default_rng(3), constellation(name)

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    order = interleaver(352 * mapping.bits_per_symbol)
    bits = rng.integers(0, 2, (count, len(order) // 2 - 6), dtype=np.uint8)
    channel = gain * np.fft.fft(gaussian(count, taps), 352) / np.sqrt(taps)
    symbols = mapping.points[mapping.labels(encode(bits)[:, order])]
    symbols = symbols + gaussian(count, 352) * 10 ** (-snr_db / 20) / channel
    return bits, mapping.soft_bits(symbols, np.abs(channel) ** 2)[:, np.argsort(order)]


def test_encoder_and_plain_decoder_equal_komm():
    bits, soft = noisy_blocks(8, 100, sigma=1.1)
    encoder, decoder = peer(100)
    assert np.array_equal(encode(bits), [encoder(row) for row in bits])
    expected = np.array([decoder(row) for row in soft])
    assert (expected != bits).any()
    assert np.array_equal(decode(soft, exact=True), expected)


@both_decoders
@pytest.mark.parametrize("length", [1, 3, 9])
def test_pure_noise_decodes_to_the_best_of_all_codewords(length, exact):
    messages = np.array(list(itertools.product([0, 1], repeat=length)))
    soft = np.random.default_rng(0).normal(size=(200, 2 * length + 12))
    least = [cost(messages, row).min() for row in soft]
    # Rounding moves each of 30 values by at most 1 / 256 of the typical size, about 0.5.
    assert cost(decode(soft, exact=exact), soft) == pytest.approx(
        least, abs=1e-5 if exact else 0.03
    )


def test_reference_blocks_give_the_errors_of_itpp_komm_and_sionna():
    bits, soft = noisy_blocks(1000, 1000, sigma=10 ** (-2.5 / 20))
    assert (decode(soft, exact=True) != bits).sum() == 1193
    fast, doubtful = in_lanes(soft)
    assert (fast != bits).sum() == pytest.approx(1193, rel=0.03)
    assert not doubtful.any()


@pytest.mark.parametrize(("ebn0_db", "published"), [(2, 6.83e-2), (3, 1.09e-2)])
def test_frame_error_rate_matches_aff3ct(ebn0_db, published):
    bits, soft = noisy_blocks(40_000, 64, sigma=(2 * 64 / 140 * 10 ** (ebn0_db / 10)) ** -0.5)
    # Three standard errors, if the published point rests on as few as 100 errored frames.
    assert (decode(soft) != bits).any(axis=1).mean() == pytest.approx(published, rel=0.33)


@pytest.mark.parametrize(
    ("name", "snr_db", "taps"),
    [("qpsk", 4, 36), ("16qam", 11, 4), ("64qam", 14, 352), ("256qam", 18, 352), ("256qam", 21, 4)],
)
def test_rounding_costs_nothing_with_fading_and_dense_constellations(name, snr_db, taps):
    bits, soft = faded_blocks(name, snr_db, 400, taps)
    fast, doubtful = in_lanes(soft)
    exact_errors = (decode(soft, exact=True) != bits).sum()
    assert exact_errors > 1000
    assert (fast != bits).sum() == pytest.approx(exact_errors, rel=0.03)
    assert doubtful.mean() < 0.01


def test_a_band_mostly_sixty_db_down_is_decoded_exactly():
    _, soft = faded_blocks("64qam", 70, 40, 352, gain=np.where(np.arange(352) < 100, 1, 1e-3))
    assert not np.array_equal(in_lanes(soft)[0], decode(soft, exact=True))
    assert np.array_equal(decode(soft), decode(soft, exact=True))


def test_clipping_never_changes_the_result():
    rng = np.random.default_rng(0)
    _, soft = noisy_blocks(50, 200, sigma=0.5)
    soft[:, 100:130] = 1e3 * rng.normal(size=(50, 30))  # A burst of confident nonsense.
    soft = soft.astype(np.float32)
    least = cost(decode(soft, exact=True), soft)
    assert (cost(in_lanes(soft)[0], soft) > 1.1 * least).any()
    assert cost(decode(soft), soft) == pytest.approx(least, abs=0.2)


def test_result_depends_on_neither_batch_nor_scale():
    _, soft = faded_blocks("16qam", 7, 70, 4)
    together = decode(soft)
    scaled = soft * 2.0 ** np.arange(-350, 350, 10)[:, None]
    assert np.array_equal(decode(scaled[::-1])[::-1], together)
    assert np.array_equal(np.vstack([decode(row[None]) for row in soft]), together)


@both_decoders
@pytest.mark.parametrize("size", [1e-44, 1e-35, 1, 3e38, np.inf])
def test_clean_codewords_decode_at_any_size(size, exact):
    bits, soft = noisy_blocks(3, 300, sigma=0)
    assert np.array_equal(decode((soft * size).astype(np.float32), exact=exact), bits)


@both_decoders
@pytest.mark.parametrize("erased", [0, np.nan])
def test_erasures_carry_no_weight_and_infinities_do_not_swamp_the_rest(erased, exact):
    bits, soft = noisy_blocks(3, 300, sigma=0.3)
    soft[:, 5::20] = np.inf * (1.0 - 2.0 * encode(bits))[:, 5::20]
    soft[:, ::4] = erased
    assert np.array_equal(decode(soft, exact=exact), bits)
    assert not decode(np.full((2, 100), float(erased)), exact=exact).any()


def test_costs_cannot_overflow_in_a_long_block_of_saturated_values():
    """Values that are all clipped are quantised without error, so the best cost is exact."""
    rng = np.random.default_rng(0)
    bits, clean = noisy_blocks(1, 100_000, sigma=0)
    signs = np.vstack([clean, -np.ones_like(clean), rng.choice([-1.0, 1.0], clean.shape)])
    fast, _ = in_lanes(signs * np.inf)
    assert np.array_equal(fast[:1], bits)
    assert np.array_equal(cost(fast, signs), cost(decode(signs, exact=True), signs))
    assert np.iinfo(np.int16).max >= 14 * LIMIT


def test_a_block_too_long_for_the_lanes_still_decodes():
    bits, soft = noisy_blocks(1, 300_000, sigma=0.4)
    assert np.array_equal(decode(soft), bits)


def test_a_bit_traced_from_a_depth_ignores_all_later_values():
    _, soft = noisy_blocks(100, 200, sigma=1.2)
    changed = soft.copy()
    changed[:, 2 * 136 :] *= -1
    same = (decode(soft, 35) == decode(changed, 35)).all(axis=0)
    assert same[:101].all()
    assert not same[101:104].all()


def test_depth_35_is_nearly_as_good_as_the_whole_codeword_and_depth_10_is_not():
    bits, soft = noisy_blocks(100, 1000, sigma=10 ** (-2 / 20))
    errors = {depth: (decode(soft, depth) != bits).sum() for depth in (10, 35, 10**6)}
    assert errors[10**6] == (decode(soft, exact=True) != bits).sum()
    assert errors[35] < 1.5 * errors[10**6] < errors[10] / 2


def test_empty_batches_and_messages_pass():
    assert decode(1.0 - 2.0 * encode(np.zeros((0, 5), np.uint8))).shape == (0, 5)
    assert decode(1.0 - 2.0 * encode(np.zeros((2, 0), np.uint8))).shape == (2, 0)


@pytest.mark.parametrize(
    "soft", [np.ones(20), np.ones((1, 21)), np.ones((1, 10)), np.ones((1, 20), np.uint8)]
)
def test_soft_values_of_the_wrong_shape_or_type_are_refused(soft):
    with pytest.raises(InputError, match="LLRs must"):
        decode(soft)


def test_sending_does_not_import_numba():
    script = (
        "import sys, numpy; from testbed.coding import *;"
        "constellation('qpsk').labels(encode(scramble(numpy.ones((1, 8), 'u1'))));"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
