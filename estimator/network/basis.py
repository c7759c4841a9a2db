"""The polynomials on each element: products of Legendre polynomials, of total degree p.

Each has a mean square of 1 and they are orthogonal, so the capacity matrix is diagonal, and an
element's first coefficient is its mean temperature.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from estimator.arrays import Array, Indices
from estimator.errors import InputError
from estimator.network.boxes import touching
from estimator.network.mesh import Mesh


@dataclass(frozen=True)
class Basis:
    """Unknown number `len(basis) * element + i` is the coefficient of function i."""

    degree: int

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def orders(self) -> Indices:
        """(b, 3): each function's degree along x, y and z. The constant comes first."""
        triples = product(range(self.degree + 1), repeat=3)
        return np.array([orders for orders in triples if sum(orders) <= self.degree])

    def values(self, s: Array) -> Array:
        """(..., p + 1): the one-dimensional polynomials at s, which runs from 0 to 1."""
        return np.asarray(legendre.legvander(2 * s - 1, self.degree) * self._norms)

    def slopes(self, s: Array) -> Array:
        """(..., p + 1): their derivatives by s."""
        derivatives = legendre.legder(np.diag(self._norms), scl=2)
        return np.asarray(legendre.legvander(2 * s - 1, self.degree - 1) @ derivatives)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Gauss points and weights on [0, 1], exact for a product of two of the polynomials."""
        points, weights = legendre.leggauss(self.degree + 1)
        return (points + 1) / 2, weights / 2

    @property
    def _norms(self) -> Array:
        return np.sqrt(2.0 * np.arange(self.degree + 1) + 1)

    def tensor_factor(self, factor: Array, axis: int) -> Array:
        """A one-dimensional (..., p + 1, p + 1) matrix as a factor of a (..., b, b) one."""
        orders = self.orders[:, axis]
        return factor[..., orders[:, None], orders]

    def constant(self, mesh: Mesh) -> Array:
        """(n,): the coefficients of a field that is 1 everywhere."""
        return np.tile(np.eye(len(self))[0], len(mesh))

    def at(self, mesh: Mesh, points: Array) -> csr_array:
        """(q, n): the field at points (q, 3). On a face, the mean of the elements that meet."""
        point, element = touching(points, points, mesh.lower, mesh.upper)
        shared = np.bincount(point, minlength=len(points))
        if not shared.all():
            raise InputError(f"the point {points[shared.argmin()].tolist()} is outside the chip")
        means = 1 / shared[point], (point, np.arange(len(point)))
        sides = self.within(mesh, element, points[point, None])
        return csr_array(csr_array(means, shape=(len(points), len(point))) @ sides).sorted_indices()

    def within(
        self, mesh: Mesh, elements: Indices, points: Array, slope: int | None = None
    ) -> csr_array:
        """(b q, n): the field at points (b, q, 3) of b elements, or its slope along an axis."""
        element = np.repeat(elements, points.shape[1])
        size = mesh.size[element]
        s = (points.reshape(-1, 3) - mesh.lower[element]) / size
        along = self.values(s)
        if slope is not None:
            along[:, slope] = self.slopes(s[:, slope]) / size[:, slope, None]
        values = along[:, np.arange(3), self.orders].prod(axis=2)
        columns = len(self) * element[:, None] + np.arange(len(self))
        entries = values.ravel(), columns.ravel(), len(self) * np.arange(len(s) + 1)
        return csr_array(entries, shape=(len(s), len(self) * len(mesh)))
