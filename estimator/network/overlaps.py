"""Block means on a mesh that does not follow the blocks: exact integrals over each overlap."""

from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array, diags_array

from estimator.arrays import Array, Indices
from estimator.chip.description import Chip, Layer
from estimator.chip.rects import bounds
from estimator.chip.search import TOLERANCE, touching
from estimator.network.basis import Basis
from estimator.network.mesh import Mesh


def block_rects(chip: Chip, die: Layer) -> tuple[Array, Array, Indices]:
    """The corners (r, 2) and (r, 2) of a die's rectangles, and the block (r,) of each."""
    owners = [chip.block_index[block.name] for block in die.blocks for _ in block.rects]
    return *bounds(rect for block in die.blocks for rect in block.rects), np.array(owners)


def overlaps(
    lower: Array, upper: Array, others: Array, others_upper: Array
) -> tuple[Indices, Indices, Array, Array]:
    """The pairs of rectangles of two sets that share an area, and the corners (pairs, 2) of it."""
    ours, theirs = touching(lower, upper, others, others_upper)
    low, high = (
        np.maximum(lower[ours], others[theirs]),
        np.minimum(upper[ours], others_upper[theirs]),
    )
    real = (high - low > TOLERANCE).all(axis=1)
    return ours[real], theirs[real], low[real], high[real]


def overlap_means(chip: Chip, mesh: Mesh, basis: Basis) -> csr_array:
    """(m, n): volume means. The transpose spreads each block's watt evenly through it."""
    dies = [
        (die, np.flatnonzero(mesh.layer == i)) for i, die in enumerate(chip.layers) if die.blocks
    ]
    integrals = reduce(
        add, (_integrals(chip, die, mesh, elements, basis) for die, elements in dies)
    )
    return csr_array(diags_array(1 / (integrals @ basis.constant(mesh))) @ integrals)


def _integrals(chip: Chip, die: Layer, mesh: Mesh, elements: Indices, basis: Basis) -> csr_array:
    """(m, n): the integral of each function over each block of a die with these elements [m³]."""
    *corners, owner = block_rects(chip, die)
    element, rect, low, high = overlaps(
        mesh.lower[elements, :2], mesh.upper[elements, :2], *corners
    )
    element, size = elements[element], mesh.size[elements[element]]
    points, weights = basis.quadrature
    nodes = (low - mesh.lower[element, :2])[..., None] + (high - low)[..., None] * points
    along = weights @ basis.values(nodes / size[:, :2, None])  # (pairs, 2, p + 1) means
    along[np.abs(along) < 1e-12] = 0.0  # over an element's whole width
    # A block is as thick as its layer, so every function that varies with z integrates to zero.
    flat = np.flatnonzero(basis.orders[:, 2] == 0)
    values = along[:, np.arange(2), basis.orders[flat, :2]].prod(axis=2)
    values *= ((high - low).prod(axis=1) * size[:, 2])[:, None]
    columns = len(basis) * element[:, None] + flat
    entries = values.ravel(), (np.repeat(owner[rect], len(flat)), columns.ravel())
    return csr_array(entries, shape=(len(chip.blocks), len(basis) * len(mesh)))
