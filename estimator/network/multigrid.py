"""Conjugate gradients with a two-level p-multigrid cycle, for networks too large to factorise.

The coarse level keeps each element's linear functions and is factorised, at under a hundredth of
the cost. The smoother solves each column of elements by itself, since thin layers are tied far
more tightly to each other than along themselves (Fidkowski, Oliver, Lu and Darmofal, 2005).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import LinearOperator, cg

from estimator.arrays import Array, Indices
from estimator.chip.search import TOLERANCE
from estimator.errors import ConvergenceError
from estimator.network.basis import Basis
from estimator.network.factor import Solve, factorize
from estimator.network.mesh import Mesh

RESIDUAL = 1e-7  # relative; the temperatures then err by about as little
MAX_ITERATIONS = 500  # 15 to 40 are usual
DAMPING = 0.8  # a face joins two elements, so the cycle is positive definite for any value below 1
TALLEST = 4  # elements in a column, whose inverse is dense
REMEMBERED = 24  # earlier solutions, from which the next is guessed
SOLVES = 25  # multigrid solves that take as long as a factorisation
SMALL = 10_000  # unknowns, up to which a factorisation takes next to no time
MAX_FACTORISED = 100_000  # unknowns, whose factor takes about 1 GB
MAX_ITERATED = 800_000

Solver = Callable[[csc_array], Solve]


def choose_solver(
    mesh: Mesh | None,
    basis: Basis | None,
    liquid: bool,
    solves: float,
    factor_coarse: Solver = factorize,
) -> Solver:
    """`factorize` or its like, for this many solves with a network's G, or G + shift C.

    Only a power map's mesh is known to suit multigrid, and a coolant's G is not symmetric.
    """
    if mesh is None or basis is None or not mesh.free or basis.degree == 1 or liquid:
        return factorize
    wins = len(mesh) * len(basis) > (SMALL if solves < SOLVES else MAX_FACTORISED)
    if not wins:
        return factorize
    return partial(Multigrid.of(mesh, basis).solver, factor_coarse=factor_coarse)


def factor_once() -> Solver:
    """A `factor_coarse` for one matrix's parts up to several degrees, which share that level."""
    kept: list[Solve] = []

    def factor(matrix: csc_array) -> Solve:
        kept[:] = kept or [factorize(matrix)]
        return kept[0]

    return factor


@dataclass(frozen=True, eq=False)
class Multigrid:
    """The two levels of a mesh, for any symmetric positive definite matrix on its unknowns."""

    coarse: Indices  # the unknowns of degree 0 and 1
    columns: list[Indices]  # for each height, the unknowns (c, height × b) of its c columns

    @classmethod
    def of(cls, mesh: Mesh, basis: Basis) -> Self:
        unknowns = np.arange(len(mesh) * len(basis)).reshape(len(mesh), -1)
        plan = np.round(np.hstack([mesh.lower[:, :2], mesh.upper[:, :2]]) / TOLERANCE)
        order = np.lexsort([mesh.lower[:, 2], *plan.T])
        apart = np.diff(plan[order], axis=0, prepend=np.nan).any(axis=1)
        storey = np.arange(len(mesh)) - np.flatnonzero(apart)[np.cumsum(apart) - 1]
        starts = np.flatnonzero(storey % TALLEST == 0)
        heights = np.diff(starts, append=len(mesh))
        columns = [
            unknowns[order[starts[heights == h, None] + np.arange(h)]].reshape(-1, h * len(basis))
            for h in np.unique(heights)
        ]
        return cls(unknowns[:, basis.orders.sum(axis=1) <= 1].ravel(), columns)

    def solver(self, matrix: csc_array, factor_coarse: Solver = factorize) -> Solve:
        """As `factorize`. A solve raises ConvergenceError if it does not converge."""
        rows = csr_array(matrix.T)  # the same matrix, whose products are faster
        solve = _Memory(rows, self._cycle(rows, factor_coarse)).solve
        return lambda right: np.apply_along_axis(solve, 0, right)

    def _cycle(self, matrix: csr_array, factor_coarse: Solver) -> Callable[[Array], Array]:
        restricted = matrix[self.coarse]
        correct = factor_coarse(csc_array(restricted[:, self.coarse]))
        inverses = [DAMPING * np.linalg.inv(_blocks(matrix, each)) for each in self.columns]

        def smooth(residual: Array) -> Array:
            step = np.empty_like(residual)
            for unknowns, inverse in zip(self.columns, inverses, strict=True):
                step[unknowns] = (inverse @ residual[unknowns, None])[..., 0]
            return step

        def cycle(right: Array) -> Array:
            x = smooth(right)
            x[self.coarse] += correct(right[self.coarse] - restricted @ x)
            return x + smooth(right - matrix @ x)

        return cycle


def _blocks(matrix: csr_array, columns: Indices) -> Array:
    """(c, s, s): the matrix's diagonal blocks on these sets (c, s) of unknowns."""
    count, size = columns.shape
    place = np.full(matrix.shape[0], -1, np.int32)
    place[columns.ravel()] = np.arange(columns.size)
    part = coo_array(matrix[columns.ravel()])
    within = place[part.col] // size == part.row // size
    blocks = np.zeros((count * size, size))
    blocks[part.row[within], place[part.col[within]] % size] = part.data[within]
    return blocks.reshape(count, size, size)


class _Memory:
    """Starts each solve from the best combination of earlier solutions (Fischer, 1998).

    The stages of a time step and the rounds of leakage differ little, so most of the work is saved.
    """

    def __init__(self, matrix: csr_array, cycle: Callable[[Array], Array]) -> None:
        self._matrix, self._cycle = matrix, LinearOperator(matrix.shape, cycle, dtype=float)
        self._known: list[Array] = []  # orthonormal in the matrix's product

    def solve(self, right: Array) -> Array:
        guess = self._nearest(right)
        x, failed = cg(
            self._matrix, right, guess, rtol=RESIDUAL, maxiter=MAX_ITERATIONS, M=self._cycle
        )
        if failed:
            raise ConvergenceError(
                f"multigrid did not converge in {MAX_ITERATIONS} steps: check the chip's sizes"
                " and cooling, or lower the resolution"
            )
        if len(self._known) == REMEMBERED:
            self._known, guess = [], 0 * guess
        new = x - guess
        new -= self._nearest(self._matrix @ new)
        if (energy := new @ (self._matrix @ new)) > 1e-20 * (x @ right):
            self._known.append(new / np.sqrt(energy))
        return np.asarray(x)

    def _nearest(self, right: Array) -> Array:
        return sum(((known @ right) * known for known in self._known), np.zeros(len(right)))
