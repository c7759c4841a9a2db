"""From a chip to a mesh that is fine at small, hot blocks and coarse far from them.

Each layer is tiled along its own edges, and elements are then halved until none is larger than

    min over blocks of (the size that the block needs + GROWTH × the distance to it).

That suits silicon. `spreading.py` then thins those at the edges of blocks, if the materials ask.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimator.arrays import Array, Indices
from estimator.chip.description import Chip, Rect
from estimator.chip.workload_fit import typical_power
from estimator.errors import InputError
from estimator.network.boxes import tile, touching
from estimator.network.inserts import inserts_near, rims
from estimator.network.mesh import Mesh
from estimator.network.slivers import heated_areas, outlines
from estimator.network.spreading import thin_at_edges

MAX_BLOCKS = 5_000  # that a mesh can follow; `tiles.py` frees it from more
MAX_ELEMENTS = 100_000
GROWTH = 3.0
FINEST = 1.2  # size of the elements in the hottest block, over its side, at a tenth of the die
FOIL = 0.2  # of the finest size: a slab wholly this near a die is cut along its blocks
PORT = 0.51  # size of the elements at a port, over its side
MAX_COARSENING = 3.0  # the most that a block's elements grow for being cool: any block may wake up


def graded_mesh(chip: Chip, resolution: float = 1.0) -> Mesh:
    """Mesh a chip. Twice the resolution gives elements of about half the size."""
    if not 0 < resolution < np.inf:
        raise InputError(f"the resolution must be a positive number, got {resolution}")
    if len(chip.blocks) > MAX_BLOCKS:
        raise InputError(
            f"the chip has {len(chip.blocks):,} blocks, and a mesh's limit is {MAX_BLOCKS:,}"
        )
    sources = _Sources.of(chip)
    mesh = Mesh.join(
        [
            _extrude(chip, index, *slab)
            for index in range(len(chip.layers))
            for slab in _slabs(chip, index, float(sources.size.min()))
        ]
    )
    new = np.ones(len(mesh), bool)  # an element that was small enough stays so
    while len(mesh) <= MAX_ELEMENTS:
        wanted = np.full(len(mesh), np.inf)
        wanted[new] = sources.wanted_size(mesh.lower[new], mesh.upper[new])
        too_long = mesh.size * resolution > wanted[:, None]
        # Longest sides first: the far half may then need no further cut.
        marked = too_long & (mesh.size > 0.7 * mesh.size.max(axis=1, keepdims=True))
        if not marked.any():
            return thin_at_edges(chip, mesh, typical_power(chip), resolution)
        mesh, new = mesh.split(marked), np.repeat(marked.any(axis=1), 2 ** marked.sum(axis=1))
    raise InputError(f"the mesh needs more than {MAX_ELEMENTS:,} elements; lower the resolution")


def heights(chip: Chip) -> Array:
    """(layers + 1,): z of the bottom of each layer, then of the top of the stack [m]."""
    return np.cumsum([0.0, *(layer.thickness for layer in chip.layers)])


@dataclass(frozen=True, eq=False)
class _Sources:
    """The blocks' rectangles as boxes, with the size of element that each needs."""

    lower: Array  # (r, 3) [m]
    upper: Array  # (r, 3) [m]
    size: Array  # (r,) [m]

    @classmethod
    def of(cls, chip: Chip) -> Self:
        """The exponents are empirical: they balance the error over a range of floorplans."""
        rects = [len(block.rects) for block in chip.blocks]
        layers = np.repeat(np.arange(len(chip.layers)), [len(x.blocks) for x in chip.layers])
        spans = heights(chip)[np.repeat(layers, rects)[:, None] + np.arange(2)]
        corners = _corners(rect for block in chip.blocks for rect in block.rects)
        lower, upper = np.dstack([corners, spans]).transpose(1, 0, 2)

        area = heated_areas(chip)
        tenth = np.sqrt(np.bincount(layers, area).max()) / 10  # of the side of the powered area
        side = np.maximum(np.sqrt(area), tenth / 5)  # a sliver must not set the scale
        heat = typical_power(chip) / side**1.25  # about its rise above its surroundings
        coolness = np.sqrt(heat.max() / np.maximum(heat, heat.max() / MAX_COARSENING**2))
        size = FINEST * tenth * (side / tenth) ** 0.7 * coolness
        own = lower, upper, np.repeat(size, rects)
        every = zip(own, rims(chip, heights(chip)), _ports(chip), strict=True)
        return cls(*map(np.concatenate, every))

    def wanted_size(self, lower: Array, upper: Array) -> Array:
        """(e,) for elements with these corners (e, 3) [m]."""
        wanted, lower, upper = np.full(len(lower), np.inf), lower.T.copy(), upper.T.copy()
        for low, high, size in zip(self.lower, self.upper, self.size, strict=True):
            gap = np.maximum(low[:, None] - upper, lower - high[:, None]).clip(0)
            wanted = np.minimum(wanted, size + GROWTH * np.linalg.norm(gap, axis=0))
        return wanted


def _ports(chip: Chip) -> tuple[Array, Array, Array]:
    """The ports as flat boxes, with the size of element that each needs: heat may enter there."""
    corners = _corners(port.rect for port in chip.ports)
    z = np.repeat([heights(chip)[-1] * port.top for port in chip.ports], 2).reshape(-1, 2)
    lower, upper = np.dstack([corners, z]).transpose(1, 0, 2)
    return lower, upper, PORT * np.sqrt([port.rect.area for port in chip.ports])


def _slabs(chip: Chip, index: int, finest: float) -> Iterator[tuple[Array, float, float]]:
    """The tiles, bottom and top of a layer's slabs, which thicken away from the nearest die."""
    z, layer = heights(chip), chip.layers[index]
    dies = [index] if layer.blocks else [i for i, other in enumerate(chip.layers) if other.blocks]
    edges = [other.footprint for other in chip.layers[max(index - 1, 0) : index + 2]]
    edges += [region.rect for region in layer.regions]
    edges += [p.rect for p in chip.ports if index == (len(chip.layers) - 1 if p.top else 0)]
    pending = [(z[index], z[index + 1])]
    while pending:
        bottom, top = pending.pop()
        gap, die = min((max(z[i] - top, bottom - z[i + 1], 0.0), i) for i in dies)
        depth = 1.3 * finest + 2 * gap
        if die != index and top - bottom > 1.5 * depth:
            cut = bottom + depth if die < index else top - depth
            pending += [(cut, top), (bottom, cut)]
            continue
        # The heat flux still shows the edges of the blocks in a slab that is near their die.
        near = gap == 0 or gap + top - bottom < FOIL * finest
        blocks = outlines(chip.layers[die], edges) if near else []
        cuts = edges + blocks + inserts_near(chip, z, bottom, top)
        yield tile(_corners([layer.footprint])[0], _corners(cuts)), bottom, top


def _extrude(chip: Chip, index: int, tiles: Array, bottom: float, top: float) -> Mesh:
    """Give tiles of a layer their height, block and material."""
    layer, count, centres = chip.layers[index], len(tiles), tiles.mean(axis=1)

    def holder(rects: Iterable[Rect]) -> Indices:
        """The rectangle that each tile lies in, or -1."""
        corners, found = _corners(rects), np.full(count, -1)
        inside, rect = touching(centres, centres, corners[:, 0], corners[:, 1])
        found[inside] = rect
        return found

    first = sum(len(below.blocks) for below in chip.layers[:index])
    owners = [i for i, block in enumerate(layer.blocks, first) for _ in block.rects]
    stated = [*(region.material for region in layer.regions), layer.material]
    materials = list(map(layer.homogenised, stated))
    made_of = holder(region.rect for region in layer.regions)
    return Mesh(
        np.column_stack([tiles[:, 0], np.full(count, bottom)]),
        np.column_stack([tiles[:, 1], np.full(count, top)]),
        np.full(count, index),
        np.array([*owners, -1])[holder(rect for block in layer.blocks for rect in block.rects)],
        np.array([material.conductivity for material in materials], float)[made_of],
        np.array([material.capacity for material in materials], float)[made_of],
    )


def _corners(rects: Iterable[Rect]) -> Array:
    """(r, 2, 2): the lower left and upper right corner of each rectangle."""
    return np.array([(r.x, r.y, r.right, r.top) for r in rects], float).reshape(-1, 2, 2)
