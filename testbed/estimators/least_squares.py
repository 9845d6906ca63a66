"""The paper's estimators."""

import numpy as np

from testbed.arrays import Complexes, phasor
from testbed.estimators.observation import Estimate, Observation


def _basis(size: int, n: int, lft: bool) -> Complexes:
    times = np.arange(size)
    if lft:
        return np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, times) / size)
    return (times * n // size == np.arange(n)[:, None]) + 0j


def _solve(o: Observation, n: int, lft: bool) -> tuple[Complexes, Complexes, Complexes]:
    bins = np.broadcast_to(o.pilot_bins % o.fft_size, o.pilots.shape)
    spectra = np.fft.fft(o.samples[:, None] * _basis(o.fft_size, n, lft))
    a = np.take_along_axis(spectra, bins[:, None], axis=2)
    m, b = a.conj() @ a.transpose(0, 2, 1), a.conj() @ o.pilots[..., None]
    return m, b[..., 0], (np.linalg.pinv(m, hermitian=True) @ b)[..., 0]


def uls(o: Observation, n: int, lft: bool = False) -> Estimate:
    return Estimate((_solve(o, n, lft)[2] @ _basis(o.fft_size, n, lft)).astype(np.complex64))


def nls(o: Observation, n: int, lft: bool = False) -> Estimate:
    return Estimate(phasor(np.angle(uls(o, n, lft).correction)))


def uls_lft(o: Observation, n: int) -> Estimate:
    return uls(o, n, True)


def nls_lft(o: Observation, n: int) -> Estimate:
    return nls(o, n, True)


def gls(o: Observation, n: int) -> Estimate:
    m, b, x = _solve(o, n, False)
    x = np.exp(1j * np.angle(x))
    for i in list(range(n)) * 20:
        x[:, i] = np.exp(1j * np.angle(b[:, i] - (m[:, i] * x).sum(1) + m[:, i, i] * x[:, i]))
    mu = (x.conj() * (b - (m @ x[..., None])[..., 0])).real
    certified = np.linalg.eigvalsh(m + mu[:, None] * np.eye(n))[:, 0] > 0
    return Estimate((x @ _basis(o.fft_size, n, False)).astype(np.complex64), certified)
