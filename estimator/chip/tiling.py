"""Blocks that were merged from tiles: the sums of the tiles' power, and the heat that these hide.

A block spreads its power evenly. In a sheet of conductance k t, the tiles' departures δP from that
warm a point by -Σ δP ln(r) / (2π k t), to which their mirror images in the die's nearest edges add.
That leaves out the cooling of the sheet, so it errs on the hot side.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimator.arrays import Array, Indices
from estimator.chip.parts import Block, Layer, Tile
from estimator.chip.rects import bounds
from estimator.errors import Notice

NOTABLE = 0.3  # hidden heat that is worth a notice: what `build` allows the map by default [K]
CORE = 0.35  # of a square's side: the distance at which a point source warms as it does its centre


def as_tile(block: Block) -> Tile:
    return Tile(block.name, *block.centre, block.area)


@dataclass(frozen=True, eq=False)
class Tiling:
    """t tiles, each in one block."""

    names: list[str]
    block: Indices  # (t,)
    centre: Array  # (t, 2) [m]
    area: Array  # (t,) [m²]
    edge: Array  # (t, 2) x and y of the die's nearest edges [m]
    sheet: Array  # (t,) k t of the die [W/K]

    @classmethod
    def of(cls, layers: Sequence[Layer], *, blocks_as_tiles: bool = False) -> Self:
        """The tiles of these layers' merged blocks; or else their blocks, as tiles."""
        blocks = [(layer, block) for layer in layers for block in layer.blocks]
        owned = [
            (index, layer, tile)
            for index, (layer, block) in enumerate(blocks)
            for tile in ((as_tile(block),) if blocks_as_tiles else block.tiles)
        ]
        centre = np.reshape([(tile.x, tile.y) for *_, tile in owned], (-1, 2))
        lower, upper = bounds(layer.footprint for _, layer, _ in owned)
        return cls(
            [tile.name for *_, tile in owned],
            np.array([index for index, *_ in owned], np.intp),
            centre,
            np.array([tile.area for *_, tile in owned]),
            np.where(centre - lower < upper - centre, lower, upper),
            np.array([die.thickness * min(die.material.conductivity[:2]) for _, die, _ in owned]),
        )

    def as_one_block(self, tiles: Indices) -> Self:
        rest = (each[tiles] for each in (self.centre, self.area, self.edge, self.sheet))
        return type(self)([self.names[i] for i in tiles], np.zeros_like(tiles), *rest)

    def hidden(self, power: Array) -> tuple[float, int]:
        """The most that a block's densest tile is hotter than the block shows [K], and that tile.

        `power` is (t,) [W], and a block with a NaN in it hides nothing.
        """
        block = self.block
        power = np.where(np.isnan(np.bincount(block, power))[block], 0.0, power)
        mean = np.bincount(block, power)[block] / np.bincount(block, self.area)[block]
        density, most = power / self.area, np.full(block.max() + 1, -np.inf)
        np.maximum.at(most, block, density)
        densest, tops = np.zeros(len(most), np.intp), np.flatnonzero(density == most[block])
        densest[block[tops]] = tops
        at = densest[block]
        xs, ys = np.array([self.centre[at], 2 * self.edge[at] - self.centre[at]]).transpose(2, 0, 1)
        squares = (xs[:, None] - self.centre[:, 0]) ** 2 + (ys - self.centre[:, 1]) ** 2
        logs = np.log(np.maximum(squares, CORE**2 * self.area)).sum(axis=(0, 1))
        rise = np.bincount(block, (mean - density) * self.area * logs / (4 * np.pi * self.sheet))
        return float(rise.max()), int(densest[rise.argmax()])


class TileSums:
    """Adds up the power that tiles report, with a notice of the first hot tile that this hides."""

    def __init__(self, layers: Sequence[Layer], allowed: float) -> None:
        """`allowed` is the hidden heat that the chip's uncertainty already covers [K]."""
        self._tiling, self._allowed = Tiling.of(layers), max(1.5 * allowed, NOTABLE)
        self.names, self.block = self._tiling.names, self._tiling.block
        self._blocks = np.unique(self.block)

    def fill(self, blocks: Array, tiles: Array) -> None:
        """Where a block (m,) has NaN, give it the sum of its `tiles` (t,), if none is NaN [W]."""
        if np.isnan(tiles).all():
            return
        own, sums = blocks[self._blocks], np.bincount(self.block, tiles)[self._blocks]
        blocks[self._blocks] = np.where(np.isnan(own), sums, own)
        rise, tile = self._tiling.hidden(tiles)
        if rise > self._allowed:
            self._allowed = 2 * rise
            warnings.warn(
                f"tile {self.names[tile]!r} may be {rise:.2g} K hotter than its merged block shows,"
                " and the peak that much too low; build with this power as the --workload",
                Notice,
                stacklevel=2,
            )
