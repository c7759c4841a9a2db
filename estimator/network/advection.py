"""The coolant's equations, by the upwind discontinuous Galerkin method (Reed and Hill, 1973).

A layer with coolant has two temperatures at each point of its plan: the walls', in the mesh, and
the liquid's, u, which is the same over the layer's height. With b = capacity × flow / section,

    porosity × capacity × ∂u/∂t + b ∂u/∂s = Σ h (T - u) / thickness

along the flow s, summed over the plane above, the plane below and the walls. The weak form adds
∫ b (u - u_upstream) v on each cell's inflow face. So the coolant carries off exactly what it is
given, and the matrix has a positive semidefinite symmetric part, which keeps every Galerkin
projection stable.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import product

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, hstack

from estimator.arrays import Array, Indices
from estimator.chip.coolant import Coolant
from estimator.chip.description import Chip
from estimator.model.flow import Flow
from estimator.network.basis import Basis
from estimator.network.boxes import TOLERANCE, touching
from estimator.network.conduction import penalty_resistance
from estimator.network.mesh import Mesh

Boxes = tuple[Array, Array]  # their lower and upper corners, (b, 3) each [m]


@dataclass(frozen=True, eq=False)
class Liquid:
    """The coolant's terms, on the solid's unknowns followed by its own c, n in all."""

    capacity: Array  # (c,) [J/K]
    constant: Array  # (c,) the coefficients of 1 K everywhere
    inlet: Array  # (c,) those of each layer's inlet temperature, over ambient [K]
    exchange: csc_array  # (n, n) symmetric [W/K]
    advection: csc_array  # (n, n) [W/K]

    def inflow(self, inlet: Array) -> Array:
        """Return the load (n,) [W] of inlets at temperatures (c,) that are even in each layer."""
        return np.asarray(self.advection[:, -len(inlet) :] @ inlet)

    def flow(self, rest: Array) -> Flow[csr_array]:
        """`rest` (n,) is the unpowered steady field over ambient."""
        unpowered = self.inflow(self.inlet) - self.advection @ rest
        return Flow(csr_array(self.advection), self.inflow(self.constant), unpowered)


def liquid_terms(chip: Chip, mesh: Mesh, basis: Basis) -> Liquid:
    """A chip without coolant has c = 0, and empty matrices."""
    if not chip.liquid:
        none, empty = np.empty(0), csc_array((0, 0))
        return Liquid(none, none, none, empty, empty)
    coolants = {i: layer.coolant for i, layer in enumerate(chip.layers) if layer.coolant}
    space = _Space(mesh, Mesh.join([_cells(mesh, i) for i in coolants]), basis)
    exchange = advection = csc_array((space.size, space.size))
    for index, coolant in coolants.items():
        layer = chip.layers[index]
        section = layer.thickness * (layer.footprint.height, layer.footprint.width)[coolant.axis]
        rate = coolant.capacity * coolant.flow / section
        advection = advection + rate * _advection(space, index, coolant)
        for difference, conductance in _films(space, chip, index, coolant):
            exchange = exchange + _form(difference, conductance, difference)

    own = [coolants[i] for i in space.cells.layer]
    stored = space.cells.volume * [each.porosity * each.capacity for each in own]
    rises = [0.0 if each.temperature is None else each.temperature - chip.ambient for each in own]
    mean = np.eye(len(space.level))[0]
    return Liquid(
        np.repeat(stored, len(mean)),
        np.tile(mean, len(own)),
        np.kron(rises, mean),
        csc_array((exchange + exchange.T) / 2),
        csc_array(advection),
    )


def widened(rows: csr_array, unknowns: int) -> csr_array:
    """Return rows on the solid's unknowns as rows on all."""
    return csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], unknowns))


def _cells(mesh: Mesh, index: int) -> Mesh:
    """The coolant's cells: the plan of the layer's lowest elements, over its whole height."""
    inside = mesh.layer == index
    lowest = inside & (mesh.lower[:, 2] < mesh.lower[inside, 2].min() + TOLERANCE)
    cells = Mesh(*(getattr(mesh, field.name)[lowest] for field in fields(Mesh)))
    top = np.full(len(cells), mesh.upper[inside, 2].max())
    return replace(cells, upper=np.column_stack([cells.upper[:, :2], top]))


class _Space:
    """The polynomials of the solid and of the liquid, evaluated at points (b, q, 3) of b boxes."""

    def __init__(self, mesh: Mesh, cells: Mesh, basis: Basis) -> None:
        self.mesh, self.cells, self.basis = mesh, cells, basis
        self.level = np.flatnonzero(basis.orders[:, 2] == 0)  # the functions that the liquid has
        self._columns = (len(basis) * np.arange(len(cells))[:, None] + self.level).ravel()
        self._solid = len(mesh) * len(basis)
        self.size = self._solid + len(self._columns)

    def solid(self, elements: Indices, points: Array) -> csr_array:
        return widened(self.basis.within(self.mesh, elements, points), self.size)

    def liquid(self, cells: Indices, points: Array, slope: int | None = None) -> csr_array:
        values = self.basis.within(self.cells, cells, points, slope)[:, self._columns]
        return csr_array(hstack([csr_array((values.shape[0], self._solid)), values]))

    def gauss(self, boxes: Boxes, axes: tuple[int, ...]) -> tuple[Array, Array]:
        """Points (b, q, 3) and weights (b, q) for an integral along these axes of each box."""
        nodes, weights = self.basis.quadrature
        grid = np.array(list(product(range(len(nodes)), repeat=len(axes))))
        shares, (lower, upper) = np.full((len(grid), 3), 0.5), boxes
        shares[:, axes] = nodes[grid]
        measure = (upper - lower)[:, axes].prod(axis=1)
        points = lower[:, None] + (upper - lower)[:, None] * shares
        return points, np.outer(measure, weights[grid].prod(axis=1))


def _advection(space: _Space, index: int, coolant: Coolant) -> csc_array:
    """One layer's transport, for b = 1."""
    axis, forward, cells = coolant.axis, coolant.direction[0] == "+", space.cells
    own, across = np.flatnonzero(cells.layer == index), (1 - axis, 2)
    points, weights = space.gauss((cells.lower[own], cells.upper[own]), (0, 1, 2))
    slopes = space.liquid(own, points, axis) * (1 if forward else -1)
    matrix = _form(space.liquid(own, points), weights, slopes)

    entries, exits = (_faces(cells, own, axis, upper=end) for end in (not forward, forward))
    points, weights = space.gauss(entries, across)
    entering = _form(space.liquid(own, points), weights, space.liquid(own, points))
    down, up, shared = _overlaps(entries, exits, across)
    points, weights = space.gauss(shared, across)
    upstream = _form(space.liquid(own[down], points), weights, space.liquid(own[up], points))
    return csc_array(matrix + entering - upstream)


def _films(
    space: _Space, chip: Chip, index: int, coolant: Coolant
) -> Iterator[tuple[csr_array, Array]]:
    """Yield T - u at the points of a quadrature, with the conductance [W/K] of each point."""
    mesh, cells = space.mesh, space.cells
    walls, own = np.flatnonzero(mesh.layer == index), np.flatnonzero(cells.layer == index)
    columns = cells.lower[own], cells.upper[own]
    if coolant.h_walls:
        wall, cell, shared = _overlaps((mesh.lower[walls], mesh.upper[walls]), columns, (0, 1, 2))
        points, weights = space.gauss(shared, (0, 1, 2))
        difference = space.solid(walls[wall], points) - space.liquid(own[cell], points)
        yield difference, weights * coolant.h_walls / chip.layers[index].thickness
    for top, h in (True, coolant.h_top), (False, coolant.h_bottom):
        wall, other, share, patches = _plane(space, chip, index, top)
        patch, cell, shared = _overlaps(patches, columns, (0, 1))
        points, weights = space.gauss(shared, (0, 1))
        inner, outer = space.solid(wall[patch], points), space.solid(other[patch], points)
        plane = inner + diags_array(np.repeat(share[patch], weights.shape[1])) @ (outer - inner)
        yield csr_array(plane - space.liquid(own[cell], points)), weights * h


def _plane(
    space: _Space, chip: Chip, index: int, top: bool
) -> tuple[Indices, Indices, Array, Boxes]:
    """Cut a layer's top or bottom into patches, each with a wall's element and the one beyond it.

    The two have different temperatures there. Heat leaves the plane consistently if the one beyond
    has the wall's weight in the face's flux (Ern, Stephansen and Zunino, 2009); that share is
    returned too. It is zero behind a contact resistance, and where nothing lies beyond.
    """
    mesh, inside = space.mesh, space.mesh.layer == index
    z = np.where(inside, mesh.upper[:, 2] if top else -mesh.lower[:, 2], -np.inf)
    walls = np.flatnonzero(z > z.max() - TOLERANCE)
    beyond = np.flatnonzero(mesh.layer == index + (1 if top else -1))
    faces = _faces(mesh, walls, 2, upper=top)
    wall, other, (lower, upper) = _overlaps(faces, _faces(mesh, beyond, 2, upper=not top), (0, 1))
    bare = np.setdiff1d(np.arange(len(walls)), wall)
    wall, other = walls[np.r_[wall, bare]], np.r_[beyond[other], walls[bare]]
    own, theirs = (mesh.size[each, 2] / mesh.conductivity[each, 2] for each in (wall, other))
    contact = chip.layers[min(index + top, len(chip.layers) - 1)].contact
    share = own / (own + theirs) * (contact < penalty_resistance(own + theirs, space.basis))
    patches = np.vstack([lower, faces[0][bare]]), np.vstack([upper, faces[1][bare]])
    return wall, other, share, patches


def _faces(mesh: Mesh, elements: Indices, axis: int, *, upper: bool) -> Boxes:
    low, high = mesh.lower[elements], mesh.upper[elements]
    low[:, axis] = high[:, axis] = (high if upper else low)[:, axis]
    return low, high


def _overlaps(first: Boxes, second: Boxes, axes: tuple[int, ...]) -> tuple[Indices, Indices, Boxes]:
    """The pairs of boxes that share a length along each of these axes, and what they share."""
    a, b = touching(*first, *second)
    lower, upper = np.maximum(first[0][a], second[0][b]), np.minimum(first[1][a], second[1][b])
    real = ((upper - lower)[:, axes] > TOLERANCE).all(axis=1)
    return a[real], b[real], (lower[real], upper[real])


def _form(test: csr_array, weights: Array, trial: csr_array) -> csc_array:
    return csc_array(test.T @ diags_array(weights.ravel()) @ trial)
