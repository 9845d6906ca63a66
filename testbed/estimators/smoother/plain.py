"""The smoother in plain numpy, in the order of its steps. The package's docstring has the model.

It forms the whole prior covariance, and takes about a second for a frame. Shapes: S symbols of Nc
samples, m modes and G groups of CP samples a symbol, K known subcarriers a symbol.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.estimators.observation import ChannelEstimate, Estimate, Observation
from testbed.estimators.smoother import reml
from testbed.estimators.smoother.channel import prior_precision
from testbed.estimators.smoother.estimator import smooth_frame
from testbed.estimators.smoother.fisher import MOST_REWEIGHTINGS
from testbed.estimators.smoother.modes import (
    LEVEL_RAD2,
    MOST_SLOTS,
    Statistics,
    cosines,
    node_covariance,
    node_places,
)
from testbed.estimators.smoother.prior import shapes
from testbed.estimators.smoother.reml import PilotEvidence
from testbed.estimators.smoother.robust_weights import empty_weights, training_weights
from testbed.estimators.smoother.runs import (
    FIRST_MODES,
    MOST_LATER_PASSES,
    Hyperparameters,
    Smoothed,
    SymbolRun,
)
from testbed.estimators.smoother.unwrapping import in_time


def smoother(observation: Observation) -> Estimate:
    """Return what the estimator `smoother` does. It serves as one's own estimator too."""
    return smooth_frame(observation, smooth, refine)


def first_pass(run: SymbolRun) -> tuple[Reals, Hyperparameters]:
    """Return rough modes u, shape (S, m), and a rough oscillator and noise."""
    layout = run.layout
    u = np.zeros((len(run.samples), layout.modes))

    # 1. Each symbol's CPE.
    matches = [
        (seen * k.expected.conj()).sum(axis=1)
        for seen, k in zip(_seen(run, u), run.known, strict=True)
    ]
    u[:, 0] = unwrapped(np.concatenate(matches), run.slots)

    # 2. A rough oscillator and noise, and with them the slow modes of each symbol by itself.
    slow = u[:, : max(FIRST_MODES, layout.modes // 2)]
    grams = _grams(run, slow, [k.present for k in run.known])
    evidence = reml.pilot_evidence(run, u[:, 0].copy(), grams)
    learnt = reml_step(evidence, reml.first_guess(evidence))
    deviations = reml.prior_deviations(evidence, learnt)
    slow += fit_apart(grams, deviations, learnt.noise)[0] * deviations
    return u, learnt


def smooth(run: SymbolRun, start: Smoothed | None = None) -> Smoothed:
    """Estimate the modes u over a run of neighbouring symbols, from its CPEs or from `start`."""
    layout, data, pilots = run.layout, run.data, run.known[0]
    u, learnt = (start.modes, start.learnt) if start else first_pass(run)
    leakage, channel, sums = _on_empty(run, run.samples[data]), None, None
    for number in range(MOST_LATER_PASSES):
        # 3. What is left on the known subcarriers shows which to discount, and a better channel.
        errors = [seen - k.expected for seen, k in zip(_seen(run, u), run.known, strict=True)]
        weights = [pilot_weights(power(errors[0]), pilots.bins, pilots.present)]
        weights += [training_weights(power(each), 2 * learnt.noise) for each in errors[1:]]
        if number == 0 and run.channel is not None:
            wander_rad2 = learnt.weights @ shapes(layout).mode_variances.sum(axis=1)
            sums = channel_sums(run, errors, weights, wander_rad2) / (2 * learnt.noise)
            channel = refine(run.channel, sums)
            run = run.with_channel(channel)

        # 4. The oscillator and the noise again, from the pilots.
        grams, earlier = _grams(run, u, weights), learnt
        learnt = reml_step(reml.pilot_evidence(run, u[:, 0], grams), learnt)

        # 5. The empty subcarriers and the CP measure the phase too. A burst spoils all of a symbol.
        z, by_symbol = corrected(run.samples, u)[data], run.by_symbol(weights[0])
        weight = (
            by_symbol * run.is_empty * empty_weights(leakage, _on_empty(run, z), 2 * learnt.noise)
        )
        grams[data] += gram(
            z, np.tile(run.empty_bins, (len(z), 1)), np.zeros(weight.shape), weight, u[data]
        )
        cp_rad, cp_precision = np.zeros((2, len(u), layout.groups))
        if layout.groups:
            copy, noise = run.samples[data, -layout.prefix :], 2 * learnt.noise / layout.fft_size
            cp_rad[data], cp_precision[data] = cp_phases(
                run.prefix, copy, layout.group_edges, noise
            )
            cp_precision[data] *= by_symbol
            swing = np.diff(u @ cosines(layout.modes, layout.fft_size)[:, [0, -1]])
            cp_rad += np.rint((swing - cp_rad) / math.tau) * math.tau  # It is known within a turn.

        # 6. The posterior mean of all the symbols together.
        prior = prior_covariance(shapes(layout).mix(learnt.weights), learnt.jumps_rad2, run.slots)
        found = posterior_mean(prior, u[:, 0], grams / learnt.noise, cp_rad, cp_precision)
        step, u = found - u, found

        # What linearising missed is about the square of the step.
        missed = (np.sum(step**2) / len(u)) ** 2
        if missed < 0.2 * learnt.noise and learnt.noise > 0.15 * earlier.noise:
            break
    return Smoothed(u, learnt, channel, sums)


def unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """Unwrap along a smoothed guide, so that one noisy symbol does not slip a whole turn.

    A symbol without pilots, whose correlation is zero, gets a phase between its neighbours'.
    """
    order = in_time(correlations, slots)
    ordered = correlations[order].astype(np.complex128)
    steps = np.diff(slots[order])
    nearest = steps == (least := steps.min(initial=MOST_SLOTS))
    drift_rad = (
        np.angle(np.vdot(ordered[:-1][nearest], ordered[1:][nearest])) / least * slots[order]
    )
    ordered *= np.exp(-1j * drift_rad)
    guide = np.convolve(ordered, [1, 2, 1])[1:-1]
    guide[1:] *= guide[:-1].conj()
    guide_rad = np.angle(guide).cumsum()
    phases_rad = drift_rad + guide_rad + np.angle(ordered * np.exp(-1j * guide_rad))
    return np.interp(slots, slots[order], phases_rad)


def corrected(samples: Complexes, u: Reals) -> Complexes:
    """Return z = y exp(-j theta)."""
    return samples * np.exp(-1j * u @ cosines(u.shape[1], samples.shape[1]))


def gram(
    z: Complexes, bins: Integers, expected: Complexes | Reals, weights: Reals, v: Reals
) -> Reals:
    """Return each symbol's Re([T d]^H W [T d]), shape (S, m + 1, m + 1).

    The modes `v` (S, m) have been taken out of `z`. They are put back into d, but for the CPE.
    """
    t = np.take_along_axis(
        np.fft.fft(z[:, None] * cosines(v.shape[1], z.shape[1])), bins[:, None], 2
    )
    d = -1j * (t[:, 0] - expected) + np.einsum("sj,sjk->sk", v[:, 1:], t[:, 1:])
    columns = np.concatenate([t, d[:, None]], axis=1)
    return ((columns.conj() * weights[:, None]) @ columns.transpose(0, 2, 1)).real


def _grams(run: SymbolRun, v: Reals, weights: list[Reals]) -> Reals:
    each = zip(run.split(corrected(run.samples, v)), run.known, weights, run.split(v), strict=True)
    return np.concatenate([gram(z, k.bins, k.expected, w, own) for z, k, w, own in each])


def _seen(run: SymbolRun, u: Reals) -> list[Complexes]:
    """Return what the known subcarriers hold once the phase of `u` is taken out."""
    spectra = run.split(np.fft.fft(corrected(run.samples, u)))
    return [np.take_along_axis(s, k.bins, axis=1) for s, k in zip(spectra, run.known, strict=True)]


def _on_empty(run: SymbolRun, z: Complexes) -> Reals:
    """Return the mean power on each of the empty subcarriers, where it is empty."""
    return (power(np.fft.fft(z)[:, run.empty_bins]) * run.is_empty).sum(0) / run.is_empty.sum(0)


def fit_apart(grams: Reals, deviations: Reals, noise: float) -> tuple[Reals, Reals, Reals]:
    """Fit each symbol by itself, with its modes in units of their prior `deviations`.

    Return the modes (S, m), their posterior covariance and the residual's energy over the noise.
    """
    scales = np.append(deviations, 1)
    scaled = grams * np.outer(scales, scales) / noise
    covariance = np.linalg.inv(np.eye(len(deviations)) + scaled[:, :-1, :-1])
    modes = np.einsum("sij,sj->si", covariance, scaled[:, :-1, -1])
    return (
        modes,
        covariance,
        scaled[:, -1, -1] - np.sum(modes * (scaled[:, :-1, -1] + modes), axis=1),
    )


def reml_step(evidence: PilotEvidence, learnt: Hyperparameters) -> Hyperparameters:
    """Take a step of Fisher scoring in x = [the a_c, the jumps' weights, the noise's change]."""
    deviations, variances = reml.prior_deviations(evidence, learnt), evidence.mode_variances
    modes, covariance, residuals = fit_apart(evidence.grams, deviations, learnt.noise)
    count, observations = len(variances), 2 * evidence.pilot_count
    x = np.concatenate([learnt.weights, learnt.jumps, [1.0]])

    # Within symbols, each mode's variance is linear in x.
    design = np.zeros((len(x), len(deviations) + 1))
    design[:count, 1:-1], design[-1, -1] = variances[:, 1:] / deviations[1:] ** 2, 1
    fisher, scores = within_symbols(modes, covariance, residuals, observations)

    # Across symbols, so is the spectrum of the CPEs.
    slots = tuple((evidence.slots - evidence.slots[0]).tolist())
    transform, across, shrinkage = reml.across_symbols(evidence.layout, slots)
    across = np.vstack(
        [across[:-1], across[-1] * (covariance[:, 0, 0].mean() * LEVEL_RAD2 + 1e-20)]
    )
    seen = (transform @ (evidence.cpe_rad + modes[:, 0] * deviations[0])) ** 2
    reweigh(design @ fisher @ design.T, design @ scores, across, seen, shrinkage, x)

    ici = x[:count] @ variances @ evidence.energies[:-1] / observations
    noise = max(learnt.noise * max(x[-1], 0.1), reml.LEAST_NOISE, reml.LEAST_NOISE_SHARE * ici)
    return Hyperparameters(float(noise), x[:count], x[count:-1])


def within_symbols(
    modes: Reals, covariance: Reals, residuals: Reals, observations: float
) -> tuple[Reals, Reals]:
    """Return F and q with E q = F r, for r the true over the fitted variance of modes and noise."""
    resolution = np.eye(modes.shape[1]) - covariance
    squares, fitted = np.sum(resolution**2, axis=0), np.einsum("sii->i", resolution)
    shared = fitted - squares.sum(axis=1)
    left = len(modes) * observations - fitted.sum() - shared.sum()
    fisher = np.block([[squares, shared[:, None]], [shared, left]])
    return fisher, np.append(np.sum(modes**2, axis=0), residuals.sum())


def reweigh(
    fisher: Reals, scores: Reals, across: Reals, seen: Reals, shrinkage: Reals, x: Reals
) -> None:
    """Fit x >= 0 in place, to `fisher` x = `scores` and to x `across` = `seen`.

    That spectrum is weighted by its expected value, which the fit itself changes. Each score is
    lowered by `shrinkage` of its standard errors, so that chance alone gives no shape a weight.
    """
    expected = x @ across
    for _ in range(MOST_REWEIGHTINGS):
        weighted = across / expected**2
        matrix = fisher + weighted @ across.T
        target = scores + weighted @ seen - shrinkage * np.sqrt(2 * matrix.diagonal().clip(0))
        for _ in range(100):  # Coordinate descent.
            before = x.copy()
            for i in np.flatnonzero(matrix.diagonal() > 0):
                x[i] = max(x[i] + (target[i] - matrix[i] @ x) / matrix[i, i], 0)
            if (x - before) ** 2 @ matrix.diagonal() < 1e-4:
                break
        change = np.maximum(x @ across, 0.1 * across[-1]) / expected
        if ((change > 0.5) & (change < 2)).all():
            break
        expected *= np.sqrt(change)


def pilot_weights(misfits: Reals, bins: Integers, present: Reals) -> Reals:
    """Return W (S, K): below 1 in symbols, and on subcarriers, whose squared errors stand out."""
    weights, (rows, columns) = np.zeros(bins.shape), np.nonzero(present)
    weights[rows, columns] = 1
    for groups in rows, bins[rows, columns]:
        _, places, counts = np.unique(groups, return_inverse=True, return_counts=True)
        means = np.bincount(places, (misfits * weights)[rows, columns]) / counts
        weights[rows, columns] *= outlier_weights(means, counts)[places]
    return weights


def outlier_weights(means: Reals, counts: Integers | int) -> Reals:
    """Weigh down those `means` of `counts` squared errors each that are far above their median."""
    usual = float(np.sort(means)[len(means) // 2]) + 1e-30
    # The cube root of such a mean is nearly normal; this is 4.5 of its deviations.
    return np.where(means > usual * (1 + 1.5 / np.sqrt(counts)) ** 3, usual / (means + 1e-30), 1.0)


def channel_sums(
    run: SymbolRun, errors: list[Complexes], weights: list[Reals], wander_rad2: float
) -> Complexes:
    """Return each subcarrier's sum of W |X|^2, and of W conj(X) times its error; shape (2, Nc).

    Phase noise that is left shrinks every subcarrier, though the channel has not shrunk. As much
    as `wander_rad2`, the phase's variance within a symbol, can explain of that is discounted.
    """
    sums = np.zeros((2, run.layout.fft_size), complex)
    for k, error, weight in zip(run.known, errors, weights, strict=True):
        gain = np.vdot(k.expected, error).real / (power(k.expected).sum() + 1e-30)
        error = error - np.clip(gain, -wander_rad2 / 2, 0) * k.expected
        np.add.at(sums[0], k.bins, weight * power(k.sent))
        np.add.at(sums[1], k.bins, weight * k.sent.conj() * error)
    return sums


def refine(channel: ChannelEstimate, sums: Complexes) -> Complexes:
    """Return the channel (U,) that is likeliest under the receiver's posterior and that of `sums`.

    The two share data, but each is weighted by its own noise: the new one prevails where phase
    noise limited the receiver, and elsewhere what only the receiver saw, the preamble, is kept.
    """
    energies, correlations = sums[:, channel.bins]
    basis, prior = channel.basis.astype(complex), prior_precision(channel)
    precision = (basis.conj().T * energies) @ basis + np.diag(prior)
    pull = basis.conj().T @ correlations - prior * channel.coefficients
    return channel.response + basis @ np.linalg.solve(channel.precision + precision, pull)


def cp_phases(
    prefix: Complexes, copy: Complexes, edges: Integers, noise_power: float
) -> tuple[Reals, Reals]:
    """Return the phase from each group of CP samples to its copy, and its precision; each (S, G).

    Each sample is weighted by how well the two match. `noise_power` is one sample's.
    """
    products, weights = copy * prefix.conj(), np.ones(prefix.shape[1])
    for _ in range(2):  # Echoes spoil the first phases, but not the second.
        turned = prefix * np.exp(1j * np.angle(products @ weights))[:, None]
        weights = 1 / np.maximum(power(copy - turned).mean(axis=0), 2 * noise_power)
    sums = np.add.reduceat(products * weights, edges[:-1], axis=1)
    precisions = 2 * np.abs(sums)
    # The magnitudes differ as much as the phases err, also where errors are correlated.
    along = np.add.reduceat((power(copy) - power(prefix)) * weights, edges[:-1], axis=1)
    excess = np.sum(along**2, axis=0) / (precisions.sum(axis=0) + 1e-30)
    return np.angle(sums), precisions / np.maximum(excess, 1)


def prior_covariance(statistics: Statistics, jumps_rad2: float, slots: Integers) -> Reals:
    """Return C, for each symbol's m modes and G CP phases in turn.

    A symbol's unknowns are regressed on its three nodes. The nodes carry all that symbols share,
    and the interior that is left is independent from one symbol to the next.
    """
    own, cross, ends = (
        statistics.local[:-2, :-2],
        statistics.local[:-2, -2:],
        statistics.local[-2:, -2:],
    )
    slopes = cross @ np.linalg.inv(ends + (1e-9 * ends.trace() + 1e-30) * np.eye(2))
    interior = own - slopes @ cross.T
    interior[0, 0] += jumps_rad2
    on_cpe = (np.arange(len(own)) == 0) - slopes.sum(axis=1)  # The ends count from the CPE.
    on_nodes = np.kron(np.eye(len(slots)), np.column_stack([slopes[:, 0], on_cpe, slopes[:, 1]]))
    places = node_places(slots).ravel()
    nodes = node_covariance(statistics, slots)[np.ix_(places, places)]
    return on_nodes @ nodes @ on_nodes.T + np.kron(np.eye(len(slots)), interior)


def posterior_mean(
    prior: Reals, cpe_rad: Reals, grams: Reals, cp_rad: Reals, cp_precision: Reals
) -> Reals:
    """Return u = (I + C P)^-1 C q, shape (S, m). In `grams`, mode 0 counts from `cpe_rad`."""
    level = cpe_rad[len(cpe_rad) // 2]  # The prior's mean.
    p = block_diag(
        *(block_diag(g[:-1, :-1], np.diag(w)) for g, w in zip(grams, cp_precision, strict=True))
    )
    q = np.hstack(
        [grams[:, :-1, -1] + grams[:, :-1, 0] * (cpe_rad - level)[:, None], cp_precision * cp_rad]
    )
    u = np.linalg.solve(np.eye(len(p)) + prior @ p, prior @ q.ravel()).reshape(q.shape)
    u[:, 0] += level
    return u[:, : grams.shape[1] - 1]
