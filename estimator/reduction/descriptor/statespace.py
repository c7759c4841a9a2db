"""The small dense system that `reduce` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import matrix_balance, rsf2csf, schur, solve_sylvester, solve_triangular

from estimator.arrays import Array
from estimator.model.model import Complex
from estimator.reduction.projection import Projection

PARASITIC = 1e-13  # of the largest capacity, for a direction that has none
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = A x + B u and y = C x + D u."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, small: Projection, feedthrough: Array, galerkin: bool) -> Self:
        """Remove the projection's mass. Raises LinAlgError if a two-sided one has broken down."""
        a, b, c = -small.matrix, small.inputs, small.outputs
        if small.mass is None:
            return cls(a, b, c, feedthrough)
        if galerkin and (root := _inverse_root(small.mass)) is not None:
            return cls(root.T @ a @ root, root.T @ b, c @ root, feedthrough)
        a, b = np.hsplit(np.linalg.solve(small.mass, np.hstack([a, b])), [len(a)])
        return cls(a, b, c, feedthrough)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def poles(self) -> Complex:
        return np.diag(self._triangular[0]).astype(np.complex128)

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < 0).all())

    def response(self, rates: Array) -> Complex:
        """Return H(i ω), (frequencies, q, p), for each ω [1/s]."""
        matrix, inputs, outputs = self._triangular
        poles, shifted = np.diag(matrix), np.array(-matrix, complex, order="F")
        values = np.empty((len(rates), *self.D.shape), complex)
        if np.isin(poles, 1j * rates).any():
            raise np.linalg.LinAlgError("the model has a pole at one of the frequencies")
        for index, rate in enumerate(rates):
            if matrix.dtype.kind == "f":
                states = inputs / (1j * rate - poles)[:, None]
            else:
                np.fill_diagonal(shifted, 1j * rate - poles)
                states = solve_triangular(shifted, inputs, check_finite=False)
            values[index] = outputs @ states + self.D
        return values

    def stable_part(self) -> tuple[Self, Array, Array]:
        """Return the response's terms with stable poles, and their right and left bases."""
        balanced, (scale, _) = matrix_balance(self.A, permute=False, separate=True)
        matrix, axes, count = schur(balanced, sort="lhp")
        kept, rest = slice(count), slice(count, None)
        right = left = axes[:, kept]
        if 0 < count < self.order:
            coupling = solve_sylvester(matrix[kept, kept], -matrix[rest, rest], matrix[kept, rest])
            left = right + axes[:, rest] @ coupling.T
        right, left = right * scale[:, None], left / scale[:, None]
        return type(self)(matrix[kept, kept], left.T @ self.B, self.C @ right, self.D), right, left

    def is_passive(self, gain: float) -> bool:
        """Tell whether the energy |x|²/2 never rises faster than the power uᵀ y: that is passivity.

        `gain` is the response's size, against which rounding at the ports is judged.
        """
        if len(self.D) != len(self.D.T):
            return False
        loss = np.block([[-self.A, -self.B], [self.C, self.D]])
        sizes = np.sqrt(np.r_[np.abs(self.A).max(axis=1), np.full(len(self.D), gain)])
        return bool(np.linalg.eigvalsh((loss + loss.T) / np.outer(sizes, sizes))[0] > -ROUNDING)

    @cached_property
    def _triangular(self) -> tuple[Any, Any, Any]:
        """A, B and C on a basis in which A is real and diagonal, or else complex and triangular."""
        if not np.isfinite(self.A).all():
            raise np.linalg.LinAlgError("the projection has broken down")
        if (self.A == self.A.T).all():
            poles, axes = np.linalg.eigh(self.A)
            return np.diag(poles), axes.T @ self.B, self.C @ axes
        balanced, (scale, _) = matrix_balance(self.A, permute=False, separate=True)
        matrix, axes = rsf2csf(*schur(balanced))
        return matrix + 0j, axes.conj().T @ (self.B / scale[:, None]), self.C * scale @ axes


def _inverse_root(mass: Array) -> Array | None:
    """Find R with Rᵀ mass R = I, if the mass is semidefinite. A congruence keeps passivity."""
    values, axes = np.linalg.eigh(mass)
    noise = ROUNDING * values[-1]
    if values[-1] <= 0 or values[0] < -noise or np.abs(mass - mass.T).max() > noise:
        return None
    return np.asarray(axes / np.sqrt(values.clip(PARASITIC * values[-1])))
