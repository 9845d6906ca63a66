"""The fit of the taps' changes c_ql within a frame, in the model that `channel_tracking` states."""

import numpy as np
from scipy.linalg import lapack

from testbed.arrays import Complexes, Reals, phasor, power
from testbed.dsp.median import median
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_estimation import inverse_diagonal
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.channel_tracking import SIGNIFICANT, Pilots, polynomials
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_MOST_ORDERS = 12
_GROWING_STEPS, _MOST_STEPS = 8, 20
_GAIN_SCATTER = 0.01
_MOST_TAPS = 48
_MOST_UNKNOWNS = 400


def moving_channel(
    layout: FrameFormat,
    model: TapModel,
    channel: ChannelEstimate,
    pilots: Pilots,
    still_noise: float,
    white: float,
) -> Complexes | None:
    """Return each data symbol's channel, (S, Nc), if it leaves clearly less than `still_noise`.

    `channel` is that of the known samples, if there are any. Pilots that lie far apart show a
    moving tap at its aliases too, and only its delay profile tells which it is. The noise is no
    less than `white`.
    """
    profile = np.convolve(power(channel.coefficients), [0.1, 0.8, 0.1], "same")
    strong = np.count_nonzero(profile > 1e-4 * profile.max())
    taps = np.argsort(-profile)[: min(max(strong, 3), _MOST_TAPS)]
    orders = min(_MOST_ORDERS, _MOST_UNKNOWNS // len(taps) - 1, pilots.most_orders)
    basis, mean = model.basis[:, taps], model.response(channel.coefficients)[None]
    every = polynomials(layout, layout.body_starts[layout.data_rows], orders)
    trends = every[pilots.rows]
    columns = basis[pilots.bins] * pilots.sent[..., None]  # (R, K, L)
    conjugates = columns.conj()
    grams = conjugates.transpose(0, 2, 1) @ columns
    by_order, by_tap = (
        0.1 * 0.5 ** np.arange(orders + 1),
        profile[taps] ** 0.7 * profile.max() ** 0.3,
    )
    c, seen = np.zeros((orders + 1, len(taps)), complex), pilots.compare(mean)
    fitted = 0.0
    ages = np.abs(layout.body_starts[layout.data_rows[pilots.rows]] - model.anchor)
    ranks, freedom = ages.argsort().argsort(), pilots.freedom
    pairs = (trends[:, :, None] * trends[:, None]).reshape(len(trends), -1).T
    if len(model.block_times):
        at = polynomials(layout, np.array([model.anchor - layout.fft_size / 2]), orders)[0]
        known_gram = model.gram[np.ix_(taps, taps)] * layout.fft_size
    for step in range(1, _MOST_STEPS):  # Gauss-Newton steps in c, and MacKay's in its variances.
        # A channel that has moved far is found by following it from the anchor.
        near = ranks < max(len(ranks) * step / _GROWING_STEPS, 4)
        misfits = power(seen.residual).sum(axis=1) / np.maximum(freedom, 1)
        noise = median(misfits[near].astype(float)) / max(
            1 - fitted / max(freedom[near].sum(), 1), 0.3
        )
        noise = max(noise, white) + NOISE_FLOOR * layout.fft_size
        weights = near / np.maximum(misfits / 4, noise)  # A burst counts for less.
        # Each symbol's own gain is eliminated. Were its size free too, H could shrink to nothing.
        sizes = np.abs(seen.gains)
        slack = 1 / (weights * max(np.mean((sizes[near] - 1) ** 2), _GAIN_SCATTER**2) + 1e-30)
        along, pulls = (np.stack([seen.expected, seen.residual], 1) @ conjugates).swapaxes(0, 1)
        shares = (1 / (seen.levels + slack)).astype(np.float32)
        free = grams - along[:, :, None] * (along.conj() * shares[:, None])[:, None]
        pulls = pulls * phasor(-np.angle(seen.gains))[:, None]
        pull = trends.T @ (
            (pulls + along * ((sizes - 1) * slack * shares)[:, None]) * weights[:, None]
        )
        # By (order, order) and then (tap, tap). The weights are real, so I and Q are summed alike.
        terms, free = (pairs * weights).astype(np.float32), free.reshape(len(free), -1)
        if len(model.block_times):
            terms = np.c_[terms, np.outer(at, at).astype(np.float32).ravel() / np.float32(noise)]
            free = np.r_[free, known_gram.astype(np.complex64).reshape(1, -1)]
            pull -= np.outer(at, known_gram @ (at @ c)) / noise
        blocks = (
            (terms @ free.view(np.float32))
            .view(np.complex64)
            .reshape(orders + 1, -1, len(taps), len(taps))
        )
        prior = np.outer(by_order, by_tap).ravel()
        prior = 1 / (
            1 / prior + 1e-6 * np.einsum("qqll->ql", blocks).real.max()
        )  # Single precision.
        change, resolved = _solve(blocks, prior, pull.ravel() - c.ravel() / prior)
        c, resolved = c + change.reshape(c.shape), resolved.reshape(c.shape)
        surprise, fitted = power(c) / prior.reshape(c.shape), float(resolved.sum())
        if step >= _GROWING_STEPS:
            by_order = by_order * (surprise.sum(axis=1) + 0.1) / (resolved.sum(axis=1) + 0.1)
        shares = (surprise.sum(axis=0) + 0.1) / (resolved.sum(axis=0) + 0.1)
        by_tap = by_tap * shares / ((surprise.sum() + 0.1) / (fitted + 0.1))
        before, seen = (
            seen.noise,
            pilots.compare(mean + (trends @ c).astype(np.complex64) @ basis.T),
        )
        if step > _GROWING_STEPS and abs(seen.noise / before - 1) < 0.005:
            break
    # Akaike's criterion: the fit must explain twice what it would of noise alone.
    if (
        not (still_noise / seen.noise - 1) * (pilots.count - len(trends) - fitted)
        > 2 * fitted + SIGNIFICANT
    ):
        return None
    return mean + (every @ c).astype(np.complex64) @ basis.T


def _solve(blocks: Complexes, prior: Reals, pull: Complexes) -> tuple[Complexes, Reals]:
    """Return (M + 1 / prior)^-1 `pull`, and the share of each unknown that the data resolve.

    M is given as `blocks` (Q, Q, L, L).
    """
    matrix = np.empty((len(prior),) * 2, complex)
    matrix.reshape(blocks.swapaxes(1, 2).shape)[:] = blocks.swapaxes(1, 2)
    matrix.ravel()[:: len(prior) + 1] += 1 / prior
    # The transpose is in LAPACK's order, and is the conjugate.
    factor, change, failed = lapack.zposv(matrix.T, pull.conj(), overwrite_a=True)
    if failed:  # Only samples that overflow can make it so.
        return 0 * pull, 0 * prior
    return change.conj(), np.maximum(1 - inverse_diagonal(factor.astype(np.complex64)) / prior, 0)
