"""Cholesky's method for the small matrices inside compiled loops, real or complex."""

from typing import Any

from numpy.typing import NDArray

from testbed.dsp.jit import kernel


@kernel
def factor(matrix: NDArray[Any], least_pivot: float) -> bool:
    """Factor a Hermitian matrix as L D L^H in place, and say whether it is positive definite.

    Only the lower triangle is read. It becomes L D, with 1 / D on the diagonal; the upper
    triangle becomes L^H.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[k, j]
            if j < i:
                matrix[i, j] = total
                matrix[j, i] = total.conjugate() * matrix[j, j].real
            elif total.real > least_pivot:
                matrix[i, i] = 1 / total.real
            else:
                return False
    return True


@kernel
def substitute(factored: NDArray[Any], vector: NDArray[Any]) -> None:
    """Replace `vector` by the solution of the system that `factor` has factored."""
    size = len(vector)
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factored[i, k] * vector[k]
        vector[i] = total * factored[i, i].real
    for i in range(size - 2, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= factored[i, k] * vector[k]
        vector[i] = total
