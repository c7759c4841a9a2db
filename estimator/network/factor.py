"""Multifrontal factorisation of sparse, positive definite matrices: Cholesky's, or block LU.

The method is that of Duff and Reid (1983). The unknowns of an element share their neighbours, so
the elimination is planned on the small graph of elements, and all the arithmetic is dense BLAS.
SciPy has only a general sparse LU, which is several times slower on these matrices.
With coolant a matrix is unsymmetric. Its symmetric part is still definite, so LU needs no pivoting
between fronts (Golub and Van Loan, 1979).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import block_diag, coo_array, csc_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from estimator.arrays import Array, Indices
from estimator.errors import ConvergenceError

Solve = Callable[[Array], Array]

_GROUPS = 35, 20, 10, 4, 1  # the unknowns of an element, by falling degree
_SINGULAR = "the network is singular to working precision: check the chip's sizes and cooling"
_SKEW = 1e-11  # a row that is more unsymmetric than this is not so by rounding
_PADDING = 3000  # zeros worth storing to save the overhead of one front


@dataclass
class _Front:
    """Groups of unknowns that are eliminated together, and the later groups that they touch."""

    own: list[int]
    rest: Indices
    children: list["_Front"] = field(default_factory=list)
    zeros: int = 0

    def layout(self, size: int) -> tuple[Indices, Indices, int, slice]:
        """Return its groups, their unknowns, and the count and the span of its own."""
        groups = np.concatenate([self.own, self.rest])
        rows, count = _expand(groups, size), size * len(self.own)
        return groups, rows, count, slice(rows[0], rows[0] + count)


def factorize(matrix: csc_array) -> Solve:
    """Factor once; the result solves for a right side (n,) or for many (n, k)."""
    if not _is_symmetric(matrix):
        return _factorize_unsymmetric(matrix)
    unknowns, fronts, size = _order(matrix)
    panels = _eliminate(csc_array(matrix[unknowns][:, unknowns]), fronts, size)
    back = np.argsort(unknowns)

    def solve(right: Array) -> Array:
        x = np.asarray(right, float)[unknowns]
        for own, rest, inverse, coupling in panels:
            x[own] = inverse @ x[own]
            x[rest] -= coupling @ x[own]
        for own, rest, inverse, coupling in reversed(panels):
            x[own] = inverse.T @ (x[own] - coupling.T @ x[rest])
        return x[back]

    return solve


def _is_symmetric(matrix: csc_array) -> bool:
    """Test a random vector, row by row, to well above rounding."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    skew = np.abs(matrix @ probe - matrix.T @ probe)
    return not (skew > _SKEW * (abs(matrix) @ np.abs(probe))).any()


def _factorize_unsymmetric(matrix: csc_array) -> Solve:
    # The coolant's cells have fewer unknowns than elements, so their last group is filled up.
    n = matrix.shape[0]
    matrix = csc_array(block_diag([matrix, eye_array(-n % np.lcm.reduce(_GROUPS))]))
    unknowns, fronts, size = _order(matrix)
    panels = list(_eliminate_both(csc_array(matrix[unknowns][:, unknowns]), fronts, size))
    back = np.argsort(unknowns)[:n]

    def solve(right: Array) -> Array:
        x = np.zeros((len(unknowns), *right.shape[1:]))
        x[back] = right
        for own, rest, inverse, below, _ in panels:
            x[own] = inverse @ x[own]
            x[rest] -= below @ x[own]
        for own, rest, _, _, beside in reversed(panels):
            x[own] -= beside @ x[rest]
        return x[back]

    return solve


def _order(matrix: csc_array) -> tuple[Indices, list[_Front], int]:
    """The unknowns in the order of their elimination, the fronts, and the size of a group."""
    size, graph = _groups(coo_array(matrix))
    order, fronts = _plan(graph, size)
    return _expand(order, size), fronts, size


def _expand(groups: Indices, size: int) -> Indices:
    return (size * groups[:, None] + np.arange(size)).ravel()


def _groups(matrix: coo_array) -> tuple[int, csc_array]:
    """The length of the runs of unknowns that have the fewest neighbours, and their graph.

    Any length gives the right answer; an element's gives it soonest.
    """
    n = matrix.shape[0]

    def graph(size: int) -> csc_array:
        entries = np.ones(matrix.nnz), (matrix.row // size, matrix.col // size)
        return csc_array(entries, shape=(n // size, n // size))

    graphs = {size: graph(size) for size in _GROUPS if n % size == 0}
    return min(graphs.items(), key=lambda item: item[0] * item[1].nnz)


def _plan(graph: csc_array, size: int) -> tuple[Indices, list[_Front]]:
    """The order of elimination, and its fronts, children first, numbered in that order."""
    graph = csc_array(graph + graph.T)
    dominant = csc_array(diags_array(graph.sum(axis=0) + 1.0) - graph)
    lu = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    order = np.argsort(lu.perm_c)  # by minimum degree
    graph = csc_array(graph[order][:, order])

    waiting: list[list[_Front]] = [[] for _ in order]
    fronts: dict[int, _Front] = {}
    for group, children in enumerate(waiting):
        neighbours = graph.indices[graph.indptr[group] : graph.indptr[group + 1]]
        reach = np.unique(np.concatenate([neighbours, *(child.rest for child in children)]))
        front = fronts[group] = _Front([group], reach[reach > group])
        for child in sorted(children, key=lambda child: -len(child.rest)):
            added = len(child.own) * (len(front.own) + len(front.rest) - len(child.rest))
            zeros = front.zeros + child.zeros + added
            entries = (len(front.own) + len(child.own)) * len(front.rest)
            if added * size**2 <= _PADDING or zeros < 0.1 * entries:
                del fronts[child.own[-1]]
                front.own, front.zeros = child.own + front.own, zeros
                front.children += child.children
            else:
                front.children.append(child)
        if len(front.rest):
            waiting[front.rest[0]].append(front)

    merged = np.concatenate([front.own for front in fronts.values()])
    position = np.argsort(merged)
    for front in fronts.values():
        front.own, front.rest = position[front.own].tolist(), np.sort(position[front.rest])
    return order[merged], list(fronts.values())


def _eliminate(
    matrix: csc_array, fronts: list[_Front], size: int
) -> list[tuple[slice, Indices, Array, Array]]:
    """For each front: its unknowns, the later ones, and the blocks L₁₁⁻¹ and L₂₁ of the factor.

    Only lower triangles are kept up to date.
    """
    panels = []
    updates: dict[int, Array] = {}
    for front in fronts:
        groups, rows, count, own = front.layout(size)
        dense = np.zeros((len(rows), len(rows)), order="F")
        _gather(dense, matrix, rows, own)
        for child in front.children:
            _extend_add(dense, updates.pop(child.own[0]), np.searchsorted(groups, child.rest), size)
        factor, failed = lapack.dpotrf(dense[:count, :count], lower=True)
        if failed or not np.isfinite(factor.diagonal()).all():
            raise ConvergenceError(_SINGULAR)
        inverse = lapack.dtrtri(factor, lower=True)[0]
        coupling = dense[count:, :count] @ inverse.T
        if len(front.rest):
            schur = blas.dsyrk(-1.0, coupling.T, 1.0, dense[count:, count:], trans=1, lower=1)
            updates[front.own[0]] = schur
        panels.append((own, rows[count:], inverse, coupling))
    return panels


def _eliminate_both(
    matrix: csc_array, fronts: list[_Front], size: int
) -> Iterator[tuple[slice, Indices, Array, Array, Array]]:
    """For each front: its unknowns, the later ones, and its blocks A₁₁⁻¹, A₂₁ and A₁₁⁻¹ A₁₂."""
    transposed, updates = csc_array(matrix.T), dict[int, Array]()
    for front in fronts:
        groups, rows, count, own = front.layout(size)
        dense = np.zeros((len(rows), len(rows)))
        _gather(dense, matrix, rows, own)
        _gather(dense.T, transposed, rows, own)
        for child in front.children:
            at = _expand(np.searchsorted(groups, child.rest), size)
            dense[np.ix_(at, at)] += updates.pop(child.own[0])
        factor, pivots, failed = lapack.dgetrf(dense[:count, :count])
        if failed or not np.isfinite(factor.diagonal()).all():
            raise ConvergenceError(_SINGULAR)
        inverse = lapack.dgetri(factor, pivots, 64 * count)[0]
        below, beside = dense[count:, :count].copy(), inverse @ dense[:count, count:]
        if len(front.rest):
            updates[front.own[0]] = dense[count:, count:] - below @ beside
        yield own, rows[count:], inverse, below, beside


def _gather(dense: Array, matrix: csc_array, rows: Indices, own: slice) -> None:
    """Copy a front's own columns into it, from their first row down."""
    columns = matrix[:, own].tocoo()
    later = columns.row >= own.start
    dense[np.searchsorted(rows, columns.row[later]), columns.col[later]] = columns.data[later]


def _extend_add(dense: Array, update: Array, groups: Indices, size: int) -> None:
    """Add a child's update at these groups of a front, a run of adjacent columns at a time."""
    rows = _expand(groups, size)
    breaks = size * (np.flatnonzero(np.diff(groups) > 1) + 1)
    for start, stop in zip([0, *breaks], [*breaks, len(rows)], strict=True):
        columns = slice(rows[start], rows[start] + stop - start)
        dense[rows[start:], columns] += update[start:, start:stop]
