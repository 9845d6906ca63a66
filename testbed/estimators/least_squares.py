"""The paper's unconstrained (ULS) and normalised (NLS) least-squares estimators."""

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.dsp.cholesky import factor, substitute
from testbed.dsp.jit import kernel
from testbed.estimators import bases
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.ragged import symbol_by_symbol

# Relative to M's mean diagonal. Too small to move an unknown that the pilots determine; one
# that they do not goes to the value that corrects nothing.
_RIDGE = 1e-11


def normal_equations_plain(columns: Complexes, pilots: Complexes) -> tuple[Complexes, Complexes]:
    """Return M = A^H A and b = A^H w, both divided by the mean of M's diagonal."""
    columns = columns.astype(np.complex128)
    m = columns.conj() @ columns.transpose(0, 2, 1)
    b = (columns.conj() @ pilots[..., None])[..., 0]
    scale = np.einsum("sii->s", m).real / m.shape[1]
    scale[scale == 0] = 1
    return m / scale[:, None, None], b / scale[:, None]


def normal_equations(columns: Complexes, pilots: Complexes) -> tuple[Complexes, Complexes]:
    """Return M (S, N, N) and b (S, N) from A transposed (S, N, K) and w (S, K).

    Each symbol's pair is scaled so that M's diagonal has mean 1, which moves no minimiser.
    """
    count, n, _ = columns.shape
    m, b = np.empty((count, n, n), np.complex128), np.empty((count, n), np.complex128)
    parts = np.empty((2, n + 1, columns.shape[2]))
    columns = np.ascontiguousarray(columns, np.complex64)
    _multiply_out(columns, np.array(pilots, np.complex64, order="C"), parts, m, b)
    return m, b


def solve_uls(m: Complexes, b: Complexes, neutral: Complexes | None = None) -> Complexes:
    """Return M^-1 b, shape (S, N), for M and b as `normal_equations` scales them.

    Where M is singular this is the solution nearest to `neutral` (N,), by default all ones.
    """
    n = b.shape[1]
    x = b + _RIDGE * (1 if neutral is None else neutral)
    _solve_each(m, x, np.empty((n, n), np.complex128))
    return x


def unit_modulus(values: Complexes) -> Complexes:
    """Scale each value to modulus 1; zero becomes 1."""
    modulus = np.abs(values)
    zero = modulus < np.finfo(modulus.dtype).tiny
    modulus[zero] = 1
    unit = values * (1 / modulus)
    unit[zero] = 1
    return unit


def block_equations(observation: Observation, n: int) -> tuple[Complexes, Complexes]:
    """Return each symbol's M (S, N, N) and b (S, N) in the piecewise-constant basis."""
    columns = bases.block_columns(observation, n)
    if observation.pilot_mask is not None:
        columns *= observation.pilot_mask[:, None]
    return normal_equations(columns, observation.pilots)


@symbol_by_symbol
def uls(observation: Observation, n: int) -> Estimate:
    """Fit one complex gain to each of N blocks."""
    x = solve_uls(*block_equations(observation, n))
    return Estimate(bases.from_blocks(x, observation.fft_size))


@symbol_by_symbol
def nls(observation: Observation, n: int) -> Estimate:
    """Keep only the phases of `uls`."""
    x = solve_uls(*block_equations(observation, n))
    return Estimate(bases.from_blocks(unit_modulus(x), observation.fft_size))


@symbol_by_symbol
def uls_lft(observation: Observation, n: int) -> Estimate:
    """Fit the N lowest bins of the correction's spectrum."""
    m, b = normal_equations(bases.tone_columns(observation, n), observation.pilots)
    x = solve_uls(m, b, (np.arange(n) == n // 2) + 0j)
    return Estimate(bases.from_tones(x, observation.fft_size))


def nls_lft(observation: Observation, n: int) -> Estimate:
    """Keep only the phases of `uls_lft`."""
    return Estimate(unit_modulus(uls_lft(observation, n).correction))


@kernel
def _multiply_out(
    columns: Complexes, pilots: Complexes, parts: Reals, m: Complexes, b: Complexes
) -> None:
    count, n, pilot_count = columns.shape
    re, im = parts[0], parts[1]  # [A w] in double precision, split so that the sums vectorise
    for s in range(count):
        total = 0.0
        for i in range(n):
            for k in range(pilot_count):
                re[i, k], im[i, k] = columns[s, i, k].real, columns[s, i, k].imag
                total += re[i, k] * re[i, k] + im[i, k] * im[i, k]
        for k in range(pilot_count):
            re[n, k], im[n, k] = pilots[s, k].real, pilots[s, k].imag
        scale = n / total if total > 0 else 1.0
        for i in range(n):
            for j in range(i, n + 1):
                real, imag = 0.0, 0.0
                for k in range(pilot_count):
                    real += re[i, k] * re[j, k] + im[i, k] * im[j, k]
                    imag += re[i, k] * im[j, k] - im[i, k] * re[j, k]
                if j == n:
                    b[s, i] = complex(real * scale, imag * scale)
                else:
                    m[s, i, j] = complex(real * scale, imag * scale)
                    m[s, j, i] = complex(real * scale, -imag * scale)


@kernel
def _solve_each(m: Complexes, x: Complexes, work: Complexes) -> None:
    for s in range(len(x)):
        for i in range(len(work)):
            for j in range(i + 1):
                work[i, j] = m[s, i, j]
            work[i, i] += _RIDGE
        if factor(work, 0.0):
            substitute(work, x[s])
