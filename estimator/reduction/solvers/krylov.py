"""Block rational Krylov bases (Ruhe, 1984), from which every method takes its vectors.

The moments of the response X(s) = (L + s I)⁻¹ B at a point s are (L + s I)⁻ᵏ B for k ≥ 1, and at
infinity they are Lᵏ B for k ≥ 0. A projection matches every moment that its right basis holds.
`rational_blocks` gives the moments at given points. A `KrylovSpace` holds a basis with L's
projection on it, and can grow to wherever a matrix equation's residual is largest.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array
from estimator.reduction.solvers.gram_schmidt import DEFLATION, new_directions, orthonormalise
from estimator.reduction.solvers.shifts import ShiftedSolver

BATCH_COLUMNS = 128  # columns of the network's height that are formed at once
OVERSAMPLING = 8  # columns beyond the rank that a random sketch needs to find a whole range
MISSED = 0.1  # if those columns hold more than this share of the norm, the sketch is too thin
OVERLAP = 1e-8  # below the root of the rounding, lost orthogonality does not harm a projection


@dataclass(frozen=True, slots=True, eq=False)
class OutOfSpaceResidual:
    """The part of a residual that points out of the space: directions × weights × (V Q)ᵀ."""

    directions: Array  # (n, p) orthonormal
    weights: Array  # (p, k) a column for each of the space's rates

    @property
    def norm(self) -> float:
        """The Frobenius norm of this part and its transpose together."""
        return float(np.sqrt(2) * np.linalg.norm(self.weights))


class KrylovSpace:
    """An orthonormal basis V (n, k), with Vᵀ L V = Q diag(rates) Qᵀ.

    Callers work in the modal coordinates V Q, where L is diagonal. These change as the space
    grows. One space serves all equations of a system, so each starts from the work of the last.
    """

    max_sweeps = 100

    def __init__(self, solver: ShiftedSolver) -> None:
        self.solver = solver
        self._store = np.empty((solver.matrix.shape[0], 0), order="F")
        self.size = 0
        self._projected: Array = np.empty((0, 0))
        self._modes: tuple[Array, Array] | None = None
        self._rank = 0  # of the out-of-space residual
        self._random = np.random.default_rng(0)

    @property
    def projected(self) -> Array:
        """Vᵀ L V, (k, k). It is brought up to date on demand, since ADI never needs it."""
        while (old := len(self._projected)) < self.size:
            basis = self.basis[:, : old + BATCH_COLUMNS]
            columns = basis.T @ (self.solver.matrix @ np.ascontiguousarray(basis[:, old:]))
            self._projected = np.block([[self._projected, columns[:old]], [columns.T]])
        return self._projected

    @property
    def basis(self) -> Array:
        return self._store[:, : self.size]

    @property
    def rates(self) -> Array:
        """The eigenvalues of Vᵀ L V, (k,) in increasing order [1/s]."""
        return self._eigen()[0]

    def restrict(self, vectors: Array) -> Array:
        """Convert vectors (n, p) to modal coordinates (k, p), by (V Q)ᵀ."""
        return self._eigen()[1].T @ (self.basis.T @ vectors)

    def expand(self, coordinates: Array) -> Array:
        """Convert modal coordinates (k, p) to vectors (n, p), by V Q."""
        return self.basis @ self.on_basis(coordinates)

    def on_basis(self, coordinates: Array) -> Array:
        """Convert modal coordinates to ones on V, which stay valid as the space grows."""
        return self._eigen()[1] @ coordinates

    def append(self, block: Array) -> None:
        """Add an orthonormal block (n, p) that is already orthogonal to the basis."""
        old, new = self.size, self.size + block.shape[1]
        if new > self._store.shape[1]:
            store = np.empty((len(block), min(2 * new, len(block))), order="F")
            store[:, :old] = self.basis
            self._store = store
        self._store[:, old:new] = block
        self.size = new
        self._modes = None

    def extend(self, vectors: Array) -> int:
        """Add what is new in these vectors (n, p), and return the number of columns added."""
        if (block := orthonormalise([self.basis], vectors, 1e-12)).size:
            self.append(block)
        return int(block.shape[1])

    def include(self, vectors: Array, closed: bool = False) -> None:
        """Hold these vectors (n, p) to rounding, as an equation's right side must be held.

        `closed` says that L maps them into the space, so that they add nothing to the residual.
        """
        while added := self.extend(vectors):
            self._rank += 0 if closed else added

    def residual(self, solution: Array) -> OutOfSpaceResidual:
        """Return (I - V Vᵀ) L V Q Y, for a projected solution Y (k, k).

        In exact arithmetic its rank is at most the number of included vectors, so a thin random
        sketch finds its range. Rounding raises that rank, and the sketch then widens to follow.
        """
        while True:
            width = min(self._rank + OVERSAMPLING, self.size)
            probes = solution @ self._random.standard_normal((self.size, width))
            directions = orthonormalise(
                [self.basis], self.solver.matrix @ self.expand(probes), 1e-14
            )
            weights = self.restrict(self.solver.matrix @ directions).T @ solution
            values = np.linalg.eigvalsh(weights @ weights.T)[::-1]
            if values[self._rank :].sum() <= MISSED**2 * values.sum():
                return OutOfSpaceResidual(directions, weights)
            self._rank += max(self._rank // 2, OVERSAMPLING)

    def grow(self, residual: OutOfSpaceResidual, negligible: float) -> int:
        """Make one sweep: at each shift, solve for the residual at the rates nearest to it.

        Its column j is the residual of a linear system with L + rates[j] I, for which
        the nearest shift is a good preconditioner. Returns the number of vectors added.
        """
        shifts = self.solver.shifts
        centres = np.log(np.clip(shifts, *self.solver.spectrum))
        nearest = np.abs(np.log(self.rates)[:, None] - centres).argmin(axis=1)
        bands = {
            shifts[index]: np.linalg.svd(residual.weights[:, nearest == index], full_matrices=False)
            for index in np.unique(nearest)
        }
        largest = max(band.S.max(initial=0.0) for band in bands.values())
        floor = min(negligible, largest / 2)
        found = [residual.directions[:, :0]]
        for shift, band in bands.items():
            right = residual.directions @ band.U[:, floor < band.S]
            if right.size:
                found.append(right if shift == np.inf else self.solver.solve(shift, right))
        return self.extend(np.hstack(found))

    def _eigen(self) -> tuple[Array, Array]:
        if self._modes is None:
            self._modes = np.linalg.eigh(self.projected)
        return self._modes


class ExtendedSpace(KrylovSpace):
    """The extended Krylov space of S, L⁻¹ S, L S, L⁻² S and so on (Simoncini, 2007).

    It needs one factorisation only, but far more vectors where the rates span many decades.
    """

    max_sweeps = 500

    def grow(self, residual: OutOfSpaceResidual, negligible: float) -> int:
        """Add the next power of L and of its inverse, except for ports that have converged.

        The residual is what L takes out of the space, so its directions are the next power.
        """
        axes, sizes, _ = np.linalg.svd(residual.weights, full_matrices=False)
        block = residual.directions @ axes[:, sizes > min(negligible, sizes.max(initial=0.0) / 2)]
        return self.extend(np.hstack([block, self.solver.solve(0.0, block)]))


def rational_blocks(
    solver: ShiftedSolver, loads: Array, points: Iterable[float], short: bool = False
) -> Iterator[Array]:
    """Yield an orthonormal basis of the responses to `loads` (n, p) at real points ≥ 0 [1/s].

    Each point adds one block of at most p columns, in turn; a point given j times matches j
    moments there. Dependent directions are dropped, and each block has its strongest first.
    """

    def step(point: float, block: Array) -> Array:
        return solver.matrix @ block if point == np.inf else solver.solve(point, block)

    points = iter(points)
    first = next(points)
    return krylov_blocks(loads if first == np.inf else step(first, loads), step, points, short)


def krylov_blocks(
    start: Array,
    step: Callable[[float, Array], Array],
    points: Iterable[float],
    short: bool = False,
) -> Iterator[Array]:
    """Run block Arnoldi: yield `start`, then `step(point, last block)`, until nothing is new.

    Each is made orthogonal to all before it. The `short` recurrence of Lanczos and Falk takes only
    the last two, until rounding makes a block overlap an earlier one by more than `OVERLAP`.
    """
    points = iter(points)
    held: list[Array] = []
    vectors, weights = start, np.ones(start.shape[1])
    while (block := (_three_term if short else new_directions)(held, vectors)).size:
        # The weights follow the loads' sizes from block to block, to rank the new directions.
        axes, weights, _ = np.linalg.svd(block.T @ vectors * weights, full_matrices=False)
        block, weights = block @ axes, (weights / weights[0]).clip(DEFLATION)
        yield block
        held.append(block)
        if (point := next(points, None)) is None:
            return
        vectors = step(point, block)


def take(blocks: Iterator[Array], size: float) -> list[Array]:
    """Return the fewest blocks that hold `size` columns, or all of them."""
    taken = []
    for block in blocks:
        taken.append(block)
        if sum(each.shape[1] for each in taken) >= size:
            break
    return taken


def _three_term(held: Sequence[Array], vectors: Array) -> Array:
    block = new_directions(held[-2:], vectors)
    lost = any(np.abs(earlier.T @ block).max(initial=0.0) > OVERLAP for earlier in held[:-2])
    return new_directions(held, vectors) if lost else block
