"""The real modal form of a matrix."""

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Array

Complex = NDArray[np.complex128]


def real_modes(matrix: Array) -> tuple[Complex, Array]:
    """Return the poles, and a real basis that makes the matrix block diagonal, as in `Model`.

    LAPACK puts a + ib, with the vector p + iq, just before its conjugate, and on the basis
    (p, q) the matrix acts as [[a, b], [-b, a]].
    """
    values, vectors = np.linalg.eig(matrix)
    return values.astype(np.complex128), np.where(values.imag < 0, -vectors.imag, vectors.real)
