"""Sparse factorisations that also tell what kind of matrix they were given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

Solve = Callable[[Any], Any]  # real or complex, as the matrix is

ASYMMETRY = 1e-9  # of a row's size: what assembly, or a file of ten digits, leaves
SINGULAR = 1e-14  # a product this much smaller than its terms is rounding
PANEL = 4  # columns that are eliminated together; SuperLU's 20 are slower on meshes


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
    """A positive definite matrix, factorised."""

    solve: Solve
    _root: Callable[[], csr_array]

    @classmethod
    def of(cls, matrix: csr_array) -> Self | None:
        """Return None unless the matrix is symmetric and positive definite."""
        diagonal = matrix.diagonal()
        if not (diagonal > 0).all() or not is_symmetric(matrix):
            return None
        if matrix.count_nonzero() == len(diagonal):
            return cls(diags_array(1 / diagonal).dot, lambda: csr_array(diags_array(diagonal**0.5)))
        try:
            lu = sparse_lu(matrix, pivoting=0.0)
        except RuntimeError:
            return None
        pivots, order = lu.U.diagonal(), lu.perm_c
        if (lu.perm_r != order).any() or (pivots[order] <= 100 * SINGULAR * diagonal).any():
            return None
        return cls(lu.solve, lambda: csr_array(lu.L @ diags_array(np.sqrt(pivots)))[order])

    @cached_property
    def root(self) -> csr_array:
        """F with F Fᵀ = matrix."""
        return self._root()


def sparse_lu(matrix: Any, pivoting: float) -> Any:
    """Factorise in a symmetric order, unless small diagonal entries would make it fill in."""
    matrix = csc_array(matrix)
    if pivoting and (abs(matrix.diagonal()) < pivoting * abs(matrix).max(axis=0).toarray()).any():
        return splu(matrix)
    # In this mode, relaxed supernodes can store ten times the entries on a refined mesh.
    options: Any = {"relax": 1, "panel_size": PANEL, "options": {"SymmetricMode": True}}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, **options)
