"""The points at which maps and the peak are taken, at the mid-thickness of each die."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array, Indices, freeze
from estimator.chip.description import Chip, Layer, Rect
from estimator.chip.rects import bounds
from estimator.chip.search import touching

MAP_CELLS = 4096  # about this many square cells a die
LATTICE_POINTS = 2000  # about this many extra points a chip, shared among its blocks
INSET = 1e-3  # of a block's side: keeps a point on an edge within its own block


@dataclass(frozen=True, slots=True)
class MapGrid:
    """A die's map: the centres of ny × nx equal cells, row by row from the lowest y."""

    layer: int  # index into the chip's layers
    nx: int
    ny: int
    start: int  # index of its first site

    @property
    def sites(self) -> slice:
        return slice(self.start, self.start + self.nx * self.ny)


@dataclass(frozen=True, slots=True, eq=False)
class Sites:
    """The maps' points, then a lattice on each block.

    The lattices reach the blocks' edges and corners, so that the peak is found also in a block
    that is smaller than a cell of the map, or at the rim of a die.
    """

    x: Array  # (s,) [m]
    y: Array  # (s,) [m]
    layer: Indices  # (s,) into the chip's layers
    block: Indices  # (s,) into the chip's blocks; -1 between blocks
    grids: tuple[MapGrid, ...]  # one a die

    def __post_init__(self) -> None:
        freeze(self)


def choose_sites(chip: Chip) -> Sites:
    dies = [(index, layer) for index, layer in enumerate(chip.layers) if layer.blocks]
    groups: list[tuple[int, Array]] = []
    grids: list[MapGrid] = []
    for index, die in dies:
        nx, ny = _map_shape(die)
        grids.append(MapGrid(index, nx, ny, grids[-1].sites.stop if grids else 0))
        centres = (np.arange(nx) + 0.5) / nx, (np.arange(ny) + 0.5) / ny
        groups.append((index, _points([die.footprint], *centres)))

    side = int(np.clip(np.sqrt(LATTICE_POINTS / len(chip.blocks)), 3, 7)) | 1  # odd: has a centre
    ticks = np.linspace(INSET, 1 - INSET, side)
    for index, die in dies:
        rects = [rect for block in die.blocks for rect in block.rects]
        groups.append((index, _points(rects, ticks, ticks)))

    x, y = np.hstack([points for _, points in groups])
    layer = np.concatenate([np.full(points.shape[1], index) for index, points in groups])
    block = np.concatenate([_owners(chip, chip.layers[index], points) for index, points in groups])
    return Sites(x, y, layer, block, tuple(grids))


def _map_shape(die: Layer) -> tuple[int, int]:
    """A power map of more tiles than a map has cells gets a cell for each."""
    cells, frame = max(MAP_CELLS, len(die.blocks)), die.footprint
    nx = int(np.clip(round(np.sqrt(cells * frame.width / frame.height)), 8, cells // 8))
    return nx, round(cells / nx)


def _points(rects: list[Rect], along_x: Array, along_y: Array) -> Array:
    """(2, len(rects) len(along_y) len(along_x)): x and y at these fractions of their sides."""
    corner, size = np.array([[(r.x, r.y), (r.width, r.height)] for r in rects]).transpose(1, 2, 0)
    fractions = np.array(np.meshgrid(along_x, along_y)).reshape(2, 1, -1)
    return np.asarray(corner[..., None] + size[..., None] * fractions).reshape(2, -1)


def _owners(chip: Chip, die: Layer, points: Array) -> Indices:
    """The block of each point, or -1. On an edge it is the later block."""
    lower, upper = bounds(rect for block in die.blocks for rect in block.rects)
    blocks = np.array([chip.block_index[block.name] for block in die.blocks for _ in block.rects])
    rect, point = touching(lower, upper, points.T, points.T)
    inside = ((lower[rect] <= points.T[point]) & (points.T[point] <= upper[rect])).all(axis=1)
    owner = np.full(points.shape[1], -1)
    np.maximum.at(owner, point[inside], blocks[rect[inside]])
    return owner
