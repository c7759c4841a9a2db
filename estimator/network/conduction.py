"""The conductance matrix, by the symmetric interior penalty method (Arnold, 1982).

Inside an element the weak form is ∫ ∇v·k∇u. On a face with a resistance R, let j be the jump of
the temperature and q the weighted mean of k ∂u/∂n over the two sides. The face adds

    ∫ (j(u) j(v) - γ q(u) j(v) - γ j(u) q(v) - γ R q(u) q(v)) / (R + γ).

With R = 0 this is the usual form, with penalty 1/γ. With γ = 0 it is the plain resistance. A
boundary is a face with one side and R = 1/h. For r = size / k across the face, each side's weight
is r / Σr, and any γ < Σr / (p (p + 1)) makes the matrix positive definite, on any mesh: a
polynomial of degree p - 1 on [0, 1] has f(0)² + f(1)² ≤ p (p + 1) ∫ f².
The weights follow Ern, Stephansen and Zunino (2009), and the terms in R Juntunen and Stenberg
(2009).
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.sparse import csc_array

from estimator.arrays import Array, Indices
from estimator.network.basis import Basis
from estimator.network.boxes import TOLERANCE, touching
from estimator.network.mesh import Mesh

PENALTY_MARGIN = 1.05  # over the least penalty that is provably enough; more costs accuracy
_BATCH = 4096  # faces at a time, which bounds the memory

Side = tuple[Indices, int]  # the element at each face; 1 if the face is its upper one, else 0


def interior(mesh: Mesh, basis: Basis, contacts: Array, *, jumps: bool = True) -> csc_array:
    """Conduction within and between elements [W/K], given each layer's contact resistance.

    Without `jumps` the terms in j(u) are left out, so it acts on gradients alone.
    """
    matrix = _volumes(mesh, basis)
    for axis, below, above in _neighbours(mesh):
        crossing = mesh.layer[below] != mesh.layer[above]
        resistance = np.where(crossing, contacts[mesh.layer[above]], 0.0)
        matrix = matrix + _faces(mesh, basis, axis, [(below, 1), (above, 0)], resistance, jumps)
    return matrix


def boundary(mesh: Mesh, basis: Basis, h: float, *, top: bool, jumps: bool = True) -> csc_array:
    """Cooling through the top or the bottom face of the stack [W/K]."""
    z = mesh.upper[:, 2] if top else -mesh.lower[:, 2]
    elements = np.flatnonzero(z > z.max() - TOLERANCE)
    return _faces(mesh, basis, 2, [(elements, int(top))], np.full(len(elements), 1 / h), jumps)


def penalty_resistance(series: Array, basis: Basis) -> Array:
    """γ, for faces with Σr = series [m² K/W]."""
    return series / (PENALTY_MARGIN * basis.degree * (basis.degree + 1))


def _neighbours(mesh: Mesh) -> Iterator[tuple[int, Indices, Indices]]:
    """Batches of faces: their normal axis, and the elements below and above them."""
    a, b = touching(mesh.lower, mesh.upper, mesh.lower, mesh.upper)
    overlap = np.minimum(mesh.upper[a], mesh.upper[b]) - np.maximum(mesh.lower[a], mesh.lower[b])
    has_area = (overlap > TOLERANCE).sum(axis=1) == 2
    for axis in range(3):
        meets = np.abs(mesh.upper[a, axis] - mesh.lower[b, axis]) <= TOLERANCE
        faces = np.flatnonzero(has_area & meets)
        for start in range(0, len(faces), _BATCH):
            batch = faces[start : start + _BATCH]
            yield axis, a[batch], b[batch]


def _volumes(mesh: Mesh, basis: Basis) -> csc_array:
    points, weights = basis.quadrature
    slopes, identity = basis.slopes(points), np.eye(basis.degree + 1)
    stiffness = slopes.T * weights @ slopes
    patterns = [
        np.prod(
            [basis.tensor_factor(stiffness if i == axis else identity, i) for i in range(3)], axis=0
        )
        for axis in range(3)
    ]
    conductance = mesh.conductivity * mesh.volume[:, None] / mesh.size**2
    elements = np.arange(len(mesh))
    return _scatter(
        mesh, np.tensordot(conductance, _clean(np.array(patterns)), 1), elements, elements
    )


def _faces(
    mesh: Mesh, basis: Basis, axis: int, sides: list[Side], resistance: Array, jumps: bool
) -> csc_array:
    """The face terms. Each integral is a product of three one-dimensional factors."""
    series = np.sum([mesh.size[e, axis] / mesh.conductivity[e, axis] for e, _ in sides], axis=0)
    gamma = penalty_resistance(series, basis)
    # A resistance is imposed as it is, unless it is so small that it would act as a huge penalty.
    gamma = np.where(resistance < gamma, gamma, 0.0)
    lower = np.max([mesh.lower[e] for e, _ in sides], axis=0)
    extent = np.min([mesh.upper[e] for e, _ in sides], axis=0) - lower
    along = [other for other in range(3) if other != axis]
    scale = extent[:, along].prod(axis=1) / (resistance + gamma)
    coefficients = scale * [np.ones_like(gamma), -gamma / series, -gamma * resistance / series**2]

    points, weights = basis.quadrature
    nodes = lower[..., None] + extent[..., None] * points
    traces = []
    for elements, end in sides:
        s = (nodes - mesh.lower[elements, :, None]) / mesh.size[elements, :, None]
        jump, flux = (2 * end - 1) * basis.values(np.array([end])), basis.slopes(np.array([end]))
        traces.append((elements, jump, flux, basis.values(s)))

    matrix = csc_array((len(mesh) * len(basis),) * 2)
    for (rows, jv, qv, v), (columns, ju, qu, u) in product(traces, repeat=2):
        normal = np.array([jumps * jv.T * ju, jv.T * qu + jumps * qv.T * ju, qv.T * qu])
        blocks = basis.tensor_factor(np.tensordot(coefficients.T, normal, 1), axis)
        for other in along:
            blocks *= basis.tensor_factor(_clean(v[:, other].mT * weights @ u[:, other]), other)
        matrix = matrix + _scatter(mesh, blocks, rows, columns)
    return matrix


def _clean(integrals: Array) -> Array:
    """Integrals of order 1, with those that vanish by orthogonality set to exactly zero."""
    return np.where(np.abs(integrals) < 1e-13, 0.0, integrals)


def _scatter(mesh: Mesh, blocks: Array, rows: Indices, columns: Indices) -> csc_array:
    """Sum (f, b, b) blocks, each of which couples two elements, into a sparse matrix."""
    size = blocks.shape[1]
    face, i, j = np.nonzero(blocks)
    entries = blocks[face, i, j], (size * rows[face] + i, size * columns[face] + j)
    return csc_array(entries, shape=(size * len(mesh),) * 2)
