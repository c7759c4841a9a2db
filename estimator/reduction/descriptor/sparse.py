"""Sparse factorisations that also tell what kind of matrix they were given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

Solve = Callable[[Any], Any]  # real or complex, as the matrix is

ASYMMETRY = 1e-9  # of a row's size: what assembly, or a file of ten digits, leaves
SINGULAR = 1e-14  # a product this much smaller than its terms is rounding
JACOBI_DAMPING = 1.6  # over each row's size; below 2, no definite matrix diverges
JACOBI_RATE = 0.9  # a step that leaves more of the error than this is too slow
JACOBI_PROOF = 1e-6  # the chance that a random vector has so little of a given mode
PANEL = 4  # columns that are eliminated together in a thin matrix, for which 20 are slower
THIN = 20  # entries a row, as low-order elements give


def is_symmetric(matrix: csr_array) -> bool:
    return bool((abs(matrix - matrix.T).sum(axis=1) <= ASYMMETRY * abs(matrix).sum(axis=1)).all())


def factor(matrix: Any) -> Solve:
    """LU of a regular matrix. Networks have a symmetric pattern, whatever their values."""
    return sparse_lu(matrix, pivoting=0.1).solve  # type: ignore[no-any-return]


def regular_factor(matrix: csr_array) -> Solve | None:
    """Factorise a matrix, or return None if it is singular to working precision."""
    matrix = matrix.sorted_indices()  # unsorted ones can make the matching take minutes
    matrix.eliminate_zeros()
    if not matrix.diagonal().all() and structural_rank(matrix) < matrix.shape[0]:
        return None
    try:
        solve = factor(matrix)
    except RuntimeError:
        return None
    return solve if is_regular(matrix, solve) else None


def is_regular(matrix: csr_array, solve: Solve) -> bool:
    """Tell whether a matrix that could be factorised is regular to working precision."""
    # Inverse iteration finds a null vector, on which each row's terms cancel.
    sizes = abs(matrix).sum(axis=1)
    vector = np.random.default_rng(0).standard_normal(len(sizes))
    for _ in range(3):
        vector = solve(sizes * vector)
        if not np.isfinite(vector).all():
            return False
        vector /= np.abs(vector).max()
    left, terms = np.abs(matrix @ vector) / sizes, abs(matrix) @ np.abs(vector) / sizes
    return bool(left.max() > SINGULAR * terms.max())


@dataclass(frozen=True, eq=False)
class Definite:
    """A positive definite matrix and its solves."""

    solve: Solve
    estimate: Solve  # of one vector, to a tenth or better, which may save factorising
    _root: Callable[[], csr_array]

    @classmethod
    def of(cls, matrix: csr_array) -> Self | None:
        """Return None unless the matrix is symmetric and positive definite."""
        diagonal = matrix.diagonal()
        if not (diagonal > 0).all() or not is_symmetric(matrix):
            return None
        if matrix.count_nonzero() == len(diagonal):
            solve = diags_array(1 / diagonal).dot
            return cls(solve, solve, lambda: csr_array(diags_array(np.sqrt(diagonal))))
        lu = cache(lambda: sparse_lu(matrix, pivoting=0.0))
        estimate = _jacobi(matrix)
        try:
            if estimate is None and not _has_positive_pivots(lu(), diagonal):
                return None
        except RuntimeError:
            return None
        return cls(lambda x: lu().solve(x), estimate or lu().solve, lambda: _root(lu()))

    @cached_property
    def root(self) -> csr_array:
        """F with F Fᵀ = matrix."""
        return self._root()


def _has_positive_pivots(lu: Any, diagonal: Any) -> bool:
    small = lu.U.diagonal()[lu.perm_c] <= 100 * SINGULAR * diagonal
    return bool((lu.perm_r == lu.perm_c).all() and not small.any())


def _root(lu: Any) -> csr_array:
    lower = csr_array(lu.L @ diags_array(np.sqrt(lu.U.diagonal())))
    return csr_array(lower[lu.perm_c])


def _jacobi(matrix: csr_array) -> Solve | None:
    """Return a rough solve, if damped Jacobi steps converge quickly, as for a mass matrix.

    That proves a symmetric matrix definite: the steps never shrink the part of a random vector
    that lies along an eigenvalue of zero or less.
    """
    weights = JACOBI_DAMPING / abs(matrix).sum(axis=1)
    error = np.random.default_rng(0).standard_normal(len(weights)) * np.sqrt(weights)
    size, steps = np.sqrt(len(weights)), 0
    while size > JACOBI_PROOF:
        error -= weights * (matrix @ error)
        before, size, steps = size, np.sqrt(error @ (error / weights)), steps + 1
        if size > JACOBI_RATE * before:
            return None

    def estimate(right: Any) -> Any:
        found = weights * right.ravel()
        for _ in range(steps // 8):  # the proof took eight decades or so
            found += weights * (right.ravel() - matrix @ found)
        return found.reshape(right.shape)

    return estimate


def sparse_lu(matrix: Any, pivoting: float) -> Any:
    """Factorise in a symmetric order, unless small diagonal entries would make it fill in."""
    matrix = csc_array(matrix)
    if pivoting and (abs(matrix.diagonal()) < pivoting * abs(matrix).max(axis=0).toarray()).any():
        return splu(matrix)
    panel = PANEL if matrix.nnz < THIN * matrix.shape[0] else None
    # In this mode, relaxed supernodes can store ten times the entries on a refined mesh.
    options: Any = {"relax": 1, "panel_size": panel, "options": {"SymmetricMode": True}}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, **options)
