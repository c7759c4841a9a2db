"""Grade a mesh by the materials: by the length over which heat spreads at a block's edge.

In a thin or poor conductor the temperature falls off within microns of the edge. An element that
is far wider cannot show that, and no comparison of degrees on it tells so.

Let R(λ) be a die's rise under a flux cos λx in it, which the stack gives in closed form. An element
of size h and degree p follows waves up to λ = p (p + 1) / h, and answers all shorter ones alike.
A block of width w, at whose edges the flux steps by q, then has its mean wrong by about

    2 q / (π w) ∫ (R(λ) - R(μ)) / μ² dμ, over μ > λ.

The elements at an edge are thinned, across it and in z, until that is a small share of the rise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.arrays import Array, Indices, Mask
from estimator.chip.description import Boundary, Chip, Layer
from estimator.network.boxes import TOLERANCE, touching
from estimator.network.mesh import Mesh
from estimator.network.slivers import in_lanes

SHARE = 0.008  # of a block's rise, which its edges may cost
WAVES = 12.0  # p (p + 1) at the default degree
GROWTH = 4.0  # of the size, with the distance from the edge
CONTRAST = 10.0  # a layer that conducts this much better than the edge feels stays smooth
MAX_EDGES = 128  # pairs that are thinned at once, the worst
MAX_ADDED = 1500  # elements at once, at resolution 1
_WAVENUMBERS = np.geomspace(1.0, 1e8, 161)  # [1/m]
_FIXED = 1e15  # the h that stands for a fixed face [W/(m² K)]


def thin_at_edges(
    chip: Chip, mesh: Mesh, power: Array, resolution: float, rises: Array | None = None
) -> Mesh:
    """Halve the elements at the edges that need it under `power` (m,) [W].

    The blocks' `rises` (m,) [K] are guessed unless given.
    """
    most = len(mesh) + MAX_ADDED * resolution**2
    every = (edges for die in _dies(chip, mesh, power, rises) for edges in die.sharp(resolution))
    sharp = sorted(every, key=lambda edges: edges.size / edges.width)[:MAX_EDGES]
    while sharp:
        marked = np.any([edges.too_long(chip, mesh, resolution) for edges in sharp], axis=0)
        if not marked.any() or (2 ** marked.sum(axis=1)).sum() > most:
            break
        mesh = mesh.split(marked)
    return mesh


def edge_errors(chip: Chip, mesh: Mesh, power: Array, rises: Array, degree: int) -> Array:
    """(m,): what each block's edges cost on this mesh, as a share of its rise (m,) [K]."""
    errors = np.zeros(len(power))
    for die in _dies(chip, mesh, power, rises):
        np.add.at(errors, die.block, die.errors(WAVES / (degree * (degree + 1))).sum(axis=1))
    return errors


@dataclass(frozen=True, eq=False)
class _Edges:
    """The two sides of a block's rectangle that lie across one axis."""

    layer: int
    corners: Array  # (2, 2): lower left and upper right [m]
    axis: int
    size: float  # of the elements across them [m]
    felt: float  # 1 / (λ R) at that size: the conductivity of a half space like it [W/(m K)]

    @property
    def width(self) -> float:
        return float(np.ptp(self.corners[:, self.axis]))

    def too_long(self, chip: Chip, mesh: Mesh, resolution: float) -> Mask:
        """(e, 3). Depths are stretched by √(k / kz), so that heat spreads alike each way."""
        k = np.array([_conductivity(layer) for layer in chip.layers])
        thickness = np.array([layer.thickness for layer in chip.layers])
        stretch = np.sqrt(k[:, self.axis] / k[:, 2])
        z, depths = np.cumsum([0.0, *thickness]), np.cumsum([0.0, *(thickness * stretch)])
        low, high = np.interp([mesh.lower[:, 2], mesh.upper[:, 2]], z, depths)
        deep = np.maximum(depths[self.layer] - high, low - depths[self.layer + 1]).clip(0)
        lower, upper = mesh.lower[:, :2], mesh.upper[:, :2]
        gaps = np.maximum(self.corners[0] - upper, lower - self.corners[1]).clip(0)
        sides = self.corners[:, self.axis, None]
        across = np.maximum(sides - upper[:, self.axis], lower[:, self.axis] - sides).min(axis=0)
        distance = np.linalg.norm([across.clip(0), gaps[:, 1 - self.axis], deep], axis=0)
        wanted = (self.size + GROWTH * distance) / resolution
        inside = mesh.layer == self.layer
        poor = (k[:, 2] * stretch)[mesh.layer] < CONTRAST * self.felt
        near = (inside | poor) & (distance < self.width)
        marked = np.zeros((len(mesh), 3), bool)
        marked[:, self.axis] = near & (mesh.size[:, self.axis] > wanted)
        marked[:, 2] = near & ~inside & (high - low > 2 * wanted)
        return marked


@dataclass(frozen=True, eq=False)
class _Die:
    """The edges of a die's r rectangles, across x and across y."""

    layer: int
    block: Indices  # (r,) into the chip's blocks
    corners: Array  # (r, 2, 2) [m]
    sizes: Array  # (r, 2) of the elements at the edges [m]
    weights: Array  # (r, 2) 2 q / (π w), over the block's rise
    responses: Array  # (2, waves) R

    @cached_property
    def _integrals(self) -> Array:
        """(2, waves - 1), from the shortest wave on. By parts, each is that of -dR / μ."""
        middles = np.sqrt(_WAVENUMBERS[1:] * _WAVENUMBERS[:-1])
        return np.cumsum((-np.diff(self.responses) / middles)[:, ::-1], axis=1)

    def errors(self, scale: float) -> Array:
        """(r, 2): shares of the rise, were the elements `scale` times as wide."""
        lengths = WAVES / _WAVENUMBERS[-2::-1]
        lost = [np.interp(scale * self.sizes[:, i], lengths, self._integrals[i]) for i in (0, 1)]
        return np.asarray(self.weights * np.transpose(lost))

    def sharp(self, scale: float) -> Iterator[_Edges]:
        """The edges that cost a block too much, each with the size for its part of SHARE."""
        errors, parts = self.errors(scale), SHARE / (2 * np.bincount(self.block)[self.block])
        beyond = np.bincount(self.block, errors.sum(axis=1))[self.block] > SHARE
        for rect, axis in np.argwhere(beyond[:, None] & (errors > parts[:, None])).tolist():
            allowed = parts[rect] / self.weights[rect, axis]
            wave = float(np.interp(allowed, self._integrals[axis], _WAVENUMBERS[-2::-1]))
            felt = 1 / (wave * float(np.interp(wave, _WAVENUMBERS, self.responses[axis])))
            yield _Edges(self.layer, self.corners[rect], axis, WAVES / wave, felt)


def _dies(chip: Chip, mesh: Mesh, power: Array, rises: Array | None) -> Iterator[_Die]:
    dies = [index for index, layer in enumerate(chip.layers) if layer.blocks]
    common = power.sum() * min(_uniform_resistance(chip, index) for index in dies)
    rects = {index: in_lanes(chip.layers[index]) for index in dies}
    owners = np.repeat(np.arange(len(chip.blocks)), [len(block.rects) for block in chip.blocks])
    area, first = np.bincount(owners, [r.area for each in rects.values() for r in each]), 0
    flux = np.append(power / area, 0.0)  # the last is that outside the blocks
    for index in dies:
        blocks = chip.layers[index].blocks
        block = first + np.repeat(np.arange(len(blocks)), [len(each.rects) for each in blocks])
        corners = np.array([((r.x, r.y), (r.right, r.top)) for r in rects[index]])
        widths, first = corners[:, 1] - corners[:, 0], first + len(blocks)
        responses = np.array([_response(chip, index, axis, _WAVENUMBERS) for axis in (0, 1)])
        own = [np.interp(2 / widths[:, i], _WAVENUMBERS, responses[i]) for i in (0, 1)]
        rise = flux[block] * np.min(own, axis=0) + common if rises is None else rises[block]
        sizes, steps = _at_edges(mesh, index, corners, flux[block], flux[mesh.block])
        weights = 2 * steps / (np.pi * area[block] * rise.clip(1e-100))[:, None]
        yield _Die(index, block, corners, sizes, weights, responses)


def _at_edges(
    mesh: Mesh, layer: int, corners: Array, own: Array, flux: Array
) -> tuple[Array, Array]:
    """Return two arrays (r, 2), for rectangles with the fluxes `own` among elements with `flux`.

    They are the mean size of the elements on the coarser side of the edges across each axis [m],
    and the step of the flux there, summed along an edge and averaged over the two [W/m].
    """
    inside = np.flatnonzero(mesh.layer == layer)
    lower, upper = mesh.lower[inside, :2], mesh.upper[inside, :2]
    rect, near = touching(corners[:, 0], corners[:, 1], lower, upper)
    shared = np.minimum(corners[rect, 1], upper[near]) - np.maximum(corners[rect, 0], lower[near])
    flush = np.minimum(lower[near] - corners[rect, 0], corners[rect, 1] - upper[near]) <= TOLERANCE
    pair, axis = np.nonzero(flush & (shared[:, ::-1] > TOLERANCE))
    at, element = (rect[pair], axis), inside[near[pair]]
    height = mesh.size[element, 2] / np.ptp([mesh.lower[inside, 2], mesh.upper[inside, 2]])
    length, outside = shared[pair, 1 - axis] * height, shared[pair, axis] <= TOLERANCE
    lengths, sizes = np.zeros((2, 2, len(corners), 2))
    np.add.at(lengths, (outside.astype(int), *at), length)
    np.add.at(sizes, (outside.astype(int), *at), length * mesh.size[element, axis])
    steps = np.zeros((len(corners), 2))
    np.add.at(steps, at, np.abs(own[rect[pair]] - flux[element]) * length / 2)
    return (sizes / lengths.clip(1e-100)).max(axis=0), steps


def _response(chip: Chip, index: int, axis: int, waves: Array) -> Array:
    """R (q,): a layer's mean rise under a flux in it that is a wave along an axis [m² K/W].

    Each layer is a Π of conductances, as in the quadrupole method (Maillet et al., 2000).
    """

    def section(layer: Layer) -> tuple[Array, Array, Array]:
        k = _conductivity(layer)
        s = waves * layer.thickness * np.sqrt(k[axis] / k[2])
        scale = k[2] / layer.thickness * s
        return s, scale * 2 * np.exp(-s) / -np.expm1(-2 * s), scale * np.tanh(s / 2) + _drain(layer)

    def admittance(boundary: Boundary | None, order: range, contact: int) -> Array:
        behind = np.full(len(waves), min(boundary.h, _FIXED) if boundary else 0.0)
        for i in order:
            _, through, aside = section(chip.layers[i])
            behind = aside + through * (aside + behind) / (through + aside + behind)
            behind = behind / (1 + chip.layers[i + contact].contact * behind)
        return behind

    die = chip.layers[index]
    s, through, aside = section(die)
    below = aside + admittance(chip.bottom, range(index), 1)
    above = aside + admittance(chip.top, range(len(chip.layers) - 1, index, -1), 0)
    half = np.tanh(s / 2) / s  # of the flux, which each face takes if both are held
    held = np.where(s < 1e-3, 1 / 12, (1 - 2 * half) / s**2) * die.thickness / _conductivity(die)[2]
    faces = (4 * through + below + above) / (below * above + through * (below + above))
    return np.asarray(held + half**2 * faces)


def _uniform_resistance(chip: Chip, index: int) -> float:
    """From a layer to the cooling, if each layer spread the heat perfectly [K/W]."""
    area = np.array([layer.footprint.area for layer in chip.layers])
    across = np.array([x.thickness / _conductivity(x)[2] for x in chip.layers]) / area
    conductance = sum(2 * _drain(layer) * layer.footprint.area for layer in chip.layers)
    for face, end, between in (chip.bottom, 0, across[:index]), (chip.top, -1, across[index + 1 :]):
        if face is not None and face.h > 0:
            conductance += 1 / (1 / (min(face.h, _FIXED) * area[end]) + between.sum())
    return float(1 / conductance) if conductance else 0.0


def _conductivity(layer: Layer) -> tuple[float, float, float]:
    solid = layer.material.conductivity
    return layer.coolant.conductivity(solid) if layer.coolant else solid


def _drain(layer: Layer) -> float:
    """From each of a layer's faces to its coolant, taken as cold [W/(m² K)]."""
    coolant = layer.coolant
    return (coolant.h_top + coolant.h_bottom + coolant.h_walls) / 2 if coolant else 0.0
