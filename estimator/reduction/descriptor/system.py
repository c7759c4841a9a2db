"""A user's sparse descriptor system, and the checks on its matrices."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, issparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from estimator.arrays import Array
from estimator.errors import InputError
from estimator.reduction.descriptor.sparse import Solve, factor
from estimator.reduction.sizing import check_count, check_memory

MAX_PORTS = 2048  # inputs, and outputs: the response is kept at hundreds of frequencies
LIMIT = 1e100  # on an entry's size, so that products of them stay finite


@dataclass(frozen=True, slots=True, eq=False)
class Descriptor:
    """E x' = -G x + B u and y = C x + D u. G is -A, a network's conductance."""

    mass: csr_array  # E, (n, n), which may be singular
    conductance: csr_array  # G, (n, n)
    inputs: Array  # B, (n, p)
    outputs: Array  # C, (q, n)
    feedthrough: Array  # D, (q, p)

    @classmethod
    def of(cls, A: Any, B: Any, C: Any = None, D: Any = None, E: Any = None) -> Self:
        """Take dense or sparse matrices. C defaults to Bᵀ, D to zero and E to the identity."""
        a, b = _real(A, "A"), _real(B, "B")
        c = b.T if C is None else _real(C, "C")
        n, p, q = a.shape[0], b.shape[1], c.shape[0]
        _check_shape(a, "A", (n, n))
        e = None if E is None else _real(E, "E")
        if n > a.nnz + (0 if e is None else e.nnz):  # before anything of that size is allocated
            raise InputError(f"A is singular: it has {n:,} rows and only {a.nnz:,} entries")
        e = coo_array(eye_array(n)) if e is None else e
        _check_shape(e, "E", (n, n))
        _check_shape(b, "B", (n, p))
        _check_shape(c, "C", (q, n))
        check_count("system", p, "inputs", MAX_PORTS)
        check_count("system", q, "outputs", MAX_PORTS)
        check_memory(n, p + q, "use fewer inputs and outputs", floats=200 * p * q)
        d = coo_array((q, p)) if D is None else _real(D, "D")
        d = coo_array((q, p)) if d.shape == (1, 1) and not d.count_nonzero() else d
        _check_shape(d, "D", (q, p))
        for name, matrix in (("B", b), ("C", c), ("E", e)):
            if not matrix.count_nonzero():
                raise InputError(f"{name} is zero, so there are no dynamics to reduce")
        signs = diags_array(_passive_signs(csr_array(a), e.diagonal()))
        mass, conductance = csr_array(signs @ e), csr_array(-signs @ a)
        return cls(mass, conductance, signs @ b.toarray(), c.toarray(), d.toarray())

    @property
    def order(self) -> int:
        return len(self.inputs)

    def renumbered(self) -> Self:
        """Return the same system with neighbours numbered close together.

        A refined mesh numbers its new nodes last, which doubles the time to factorise it.
        """
        order = reverse_cuthill_mckee(csr_array(abs(self.conductance) + abs(self.mass)))
        mass, conductance = (
            csr_array(matrix[order][:, order]).sorted_indices()
            for matrix in (self.mass, self.conductance)
        )
        inputs, outputs = self.inputs[order], self.outputs[:, order]
        return type(self)(mass, conductance, inputs, outputs, self.feedthrough)

    def factor(self, shift: complex) -> Solve:
        """Solves with G + shift E."""
        try:
            return factor(self.conductance + shift * self.mass)
        except RuntimeError:
            raise InputError(f"the system is not stable: it has a pole at {shift:.3g}") from None


def _passive_signs(matrix: csr_array, stored: Array) -> Array:
    """Negating an equation changes no solution, but decides whether projections are passive.

    A circuit in symmetric form has those of its inductors and voltage sources the other way round.
    """
    signs = np.where(stored < 0, -1.0, 1.0)
    if stored.all():
        return signs
    turned = (diags_array(signs) @ matrix).sign()
    alike = turned.multiply(turned.T).sum(axis=1) > 0  # couplings that should be skew
    return np.where((stored == 0) & (matrix.diagonal() == 0) & alike, -1.0, signs)


def _real(matrix: Any, name: str) -> coo_array:
    matrix = matrix if issparse(matrix) else np.asarray(matrix)
    if matrix.dtype.kind == "c":
        raise InputError(f"{name} is complex, and real values are needed")
    if matrix.dtype.kind not in "fiub" or matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} is not a matrix of numbers")
    entries = coo_array(matrix.astype(np.float64))
    for bad in np.flatnonzero(~(np.abs(entries.data) < LIMIT))[:1]:
        where = f"row {entries.row[bad] + 1}, column {entries.col[bad] + 1}"
        raise InputError(f"{name} holds {entries.data[bad]:g} in {where}")
    return entries


def _check_shape(matrix: coo_array, name: str, shape: tuple[int, int]) -> None:
    if matrix.shape != shape:
        found, wanted = (" by ".join(f"{size:,}" for size in s) for s in (matrix.shape, shape))
        turned = name in "BC" and matrix.shape[name == "B"] == shape[name == "C"]
        if turned:
            raise InputError(f"{name} is {found}, which fits A only if it is transposed")
        raise InputError(f"{name} is {found}, but must be {wanted}")
