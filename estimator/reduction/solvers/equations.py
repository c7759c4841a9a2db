"""Low-rank solutions of L X + X L = K(X)ᵀ K(X), by Galerkin projection on a Krylov space.

Both the Lyapunov equation (K constant) and the Riccati equation (K affine) have this form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpstrf

from estimator.arrays import Array
from estimator.errors import ConvergenceError
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.krylov import BATCH_COLUMNS, KrylovSpace

RESIDUAL = 1e-8
SAFETY = 0.5  # the sweeps aim this far below the tolerance, to leave room for compression


@dataclass(frozen=True, slots=True, eq=False)
class LowRankSolution:
    """X = Z Zᵀ. Residuals are Frobenius norms, relative to the residual of X = 0."""

    space: KrylovSpace
    coordinates: Array  # (k, rank) Z on the first k vectors of the space's basis
    residual: float  # of this factor, on the sparse system
    history: tuple[float, ...]  # the residual before each sweep, and after the last
    newton: tuple[float, ...] = ()  # the same for Newton's steps, on the final space

    @property
    def padded(self) -> Array:
        """Z on the space's whole basis, which may have grown since."""
        return np.pad(self.coordinates, ((0, self.space.size - len(self.coordinates)), (0, 0)))

    @property
    def factor(self) -> Array:
        """Z, (n, rank)."""
        return self.space.basis @ self.padded

    def times(self, vectors: Array) -> Array:
        """Multiply vectors (n, p) by X."""
        basis = self.space.basis[:, : len(self.coordinates)]
        return basis @ (self.coordinates @ (self.coordinates.T @ (basis.T @ vectors)))

    @property
    def report(self) -> dict[str, Any]:
        return {
            "residual": self.residual,
            "rank": self.coordinates.shape[1],
            "sweeps": len(self.history) - 1,
            "history": list(self.history),
        } | ({"newton": list(self.newton)} if self.newton else {})


class FactorSum:
    """Σ Z R Zᵀ over ADI's blocks Z (n, p), compressed on a space a few blocks at a time."""

    def __init__(self, space: KrylovSpace, core: Array | None = None) -> None:
        self._space, self._core = space, core
        self._sum: Array = np.empty((0, 0))
        self._waiting: list[Array] = []

    def add(self, block: Array) -> None:
        self._waiting.append(block)
        if sum(each.shape[1] for each in self._waiting) >= BATCH_COLUMNS / 4:
            self.total()

    def total(self) -> Array:
        """Return the sum (k, k) on the space's basis."""
        if self._waiting:
            space, columns = self._space, np.hstack(self._waiting)
            space.include(columns)
            core = None if self._core is None else block_diag(*[self._core] * len(self._waiting))
            self._sum = np.pad(self._sum, (0, space.size - len(self._sum)))
            self._sum += outer(space.basis.T @ columns, core)
            self._waiting = []
        return self._sum


def affordable_residual(ports: int) -> float:
    """Return the residual to aim for with this many inputs or outputs.

    Each digit costs about four vectors a port, and the dense work grows with the cube of their
    number. Reduction needs few of those digits, and its error is measured in any case.
    """
    return RESIDUAL if ports <= 80 else 1e-5 if ports <= 160 else 1e-3


def outer(factor: Array, core: Array | None = None) -> Array:
    """Return factor core factorᵀ, where the core is the identity unless given."""
    return factor @ factor.T if core is None else factor @ core @ factor.T


def outer_norm(factor: Array, core: Array | None = None) -> float:
    """Return the Frobenius norm of `outer`, for a tall factor."""
    # An indefinite core may cancel digits that a Gram matrix would already have lost.
    thin = factor.T if core is None else np.asarray(np.linalg.qr(factor, mode="r"))
    return float(np.linalg.norm(outer(thin, core)))


def converge(
    space: KrylovSpace,
    constant: Array,
    project: Callable[[], Array],
    tolerance: float,
    name: str,
    progress: Progress = silent,
    core: Array | None = None,
) -> tuple[Array, tuple[float, ...]]:
    """Grow the space until the solution from `project` is good on the whole system.

    `constant` is K(0)ᵀ (n, p), and `core` (p, p) stands between it and its transpose.
    Returns the solution in modal coordinates (k, k) and the history.
    """
    space.include(constant)
    scale = outer_norm(constant, core)
    history: list[float] = []
    for _ in range(space.max_sweeps):
        solution = project()
        outside = space.residual(solution)
        history.append(outside.norm / scale)
        progress(name, f"residual {history[-1]:.1e} on {space.size} vectors")
        if history[-1] <= SAFETY * tolerance:
            return solution, tuple(history)
        if not space.grow(outside, negligible=0.05 * SAFETY * tolerance * scale):
            break
    raise unconverged(name, history[-1], tolerance)


def compress(rates: Array, solution: Array) -> Array:
    """Return a factor (k, rank) of a projected solution, by Cholesky's method with pivoting.

    Scaling by the rates first keeps the small, fast components that the residual magnifies.
    """
    scale = np.sqrt(rates)[:, None]
    scaled = scale * solution * scale.T
    lower, pivots, rank, _ = dpstrf(scaled, lower=1, tol=1e-15 * scaled.diagonal().max())
    return np.asarray(np.tril(lower)[np.argsort(pivots), :rank] / scale)


def verify(
    space: KrylovSpace, solution: Array, right: Array, scale: float, tolerance: float, name: str
) -> float:
    """Return the true residual over `scale`, for a solution and right side in modal coordinates.

    It multiplies by the sparse matrix itself, and assumes nothing about the residual's rank.
    """
    inside, outside = space.rates[:, None] * solution, 0.0
    for start in range(0, space.size, BATCH_COLUMNS):
        batch = slice(start, start + BATCH_COLUMNS)
        product = space.solver.matrix @ space.expand(solution[:, batch])
        outside += float(np.sum((product - space.expand(inside[:, batch])) ** 2))
    within = np.linalg.norm(inside + inside.T - right)
    residual = float(np.sqrt(within**2 + 2 * outside) / scale)
    if not residual <= tolerance:
        raise unconverged(name, residual, tolerance)
    return residual


def unconverged(name: str, residual: float, tolerance: float) -> ConvergenceError:
    return ConvergenceError(
        f"the {name} stopped at a relative residual of {residual:.1e}, short of {tolerance:.0e}"
    )
