"""Patches: rectangles of a die within which a power map is even enough for one element.

An element feels the exact moments of its tiles' power, but cannot show detail finer than its
polynomials. In a sheet of conductance k t, a patch of side h misses about

    (δP ln(h / a) (1 - a / h)² / 2π + δq h² / BLUR) / (k t),

where δP is the excess power of the tile, of side a, that stands out most, and δq is the standard
deviation of the power density. The first term is a point source's field between radii a and h. The
second is that of a ripple too short for a cubic. Both count the tiles around the patch too, so
that patches shrink gradually towards a hot tile.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from estimator.arrays import Array, Indices
from estimator.chip.description import Block, Chip, Layer
from estimator.chip.rects import Rect, bounds
from estimator.chip.search import TOLERANCE
from estimator.network.overlaps import block_rects, overlaps

BLUR = 200.0  # about (4π)²: a cubic loses waves of half its element's length
MARGIN = 0.3  # of a patch's side: tiles this near count as its own
SLIVER = 0.05  # of a patch's side: no narrower piece is cut off
FEW = 64  # the patches that stand for a die's blocks when its mesh is graded
_BATCH = 4_000_000  # numbers at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class PowerMap:
    """The r rectangles of a die's blocks, under k rows of power that last `duration` in all."""

    die: Layer
    lower: Array  # (r, 2) [m]
    upper: Array  # (r, 2) [m]
    block: Indices  # (r,) into the chip's blocks
    density: Array  # (r, k) [W/m²]
    duration: float  # infinite for a steady state [s]

    @classmethod
    def of(cls, chip: Chip, die: Layer, power: Array, duration: float) -> Self:
        """`power` is (k, m) [W]."""
        lower, upper, block = block_rects(chip, die)
        area = np.bincount(block, (upper - lower).prod(axis=1))[block]
        return cls(die, lower, upper, block, power.T[block] / area[:, None], duration)

    def as_blocks(self) -> tuple[Block, ...]:
        """A few patches that fill the die, as blocks with the highest power of their tiles."""
        frame = np.stack(bounds([self.die.footprint]), axis=1)
        patches, _ = self.divide(frame, np.full(len(self.block), 1e-6), FEW)
        patch, rect, low, high = self._under(patches)
        shares = (high - low).prod(axis=1) * self.density.max(axis=1)[rect]
        table = np.column_stack([patches[:, 0], patches[:, 1] - patches[:, 0]]).tolist()
        return tuple(
            Block(f"{self.die.name} {index}", (Rect(*table[index]),), watts)
            for index, watts in enumerate(np.bincount(patch, shares, len(patches)).tolist())
        )

    def divide(self, patches: Array, allowed: Array, most: int) -> tuple[Array, Indices]:
        """Cut patches (p, 2, 2) until no tile misses more than `allowed` (r,) [K], or into `most`.

        Returns the pieces, and the patch that each came from.
        """
        origin = np.arange(len(patches))
        excess, axis, position = self._judge(patches, allowed)
        while excess.max() > 1 and len(patches) < most:
            chosen = np.argsort(-excess)[: most - len(patches)]
            chosen = chosen[excess[chosen] > max(1, excess.max() / 4)]  # as room may run out
            below, above, each = patches[chosen], patches[chosen], np.arange(len(chosen))
            below[each, 1, axis[chosen]] = above[each, 0, axis[chosen]] = position[chosen]
            halves = np.concatenate([below, above])
            old = patches, origin, excess, axis, position
            new = halves, np.tile(origin[chosen], 2), *self._judge(halves, allowed)
            patches, origin, excess, axis, position = (
                np.concatenate([np.delete(kept, chosen, axis=0), added])
                for kept, added in zip(old, new, strict=True)
            )
        return patches, origin

    def missed(self, patches: Array) -> Array:
        """(r,): what each tile misses on these patches [K]."""
        (patch, rect, _, _), missed = self._under(patches), np.zeros(len(self.block))
        np.maximum.at(missed, rect, self._judge(patches, np.ones(len(missed)))[0][patch])
        return missed

    def _under(self, patches: Array) -> tuple[Indices, Indices, Array, Array]:
        return overlaps(patches[:, 0], patches[:, 1], self.lower, self.upper)

    def _judge(self, patches: Array, allowed: Array) -> tuple[Array, Indices, Array]:
        """Each patch's error over the allowed one, and the axis and position at which to cut it.

        The cut is the tiles' edge that is nearest the middle. A patch that has none lies within
        one tile, but for its rim, and misses nothing of this kind.
        """
        patch, rect, low, high = self._under(patches)
        least = np.full(len(patches), np.inf)
        np.minimum.at(least, patch, allowed[rect])
        size, middle = patches[:, 1] - patches[:, 0], patches.mean(axis=1)
        edges, owner = np.concatenate([low, high]), np.tile(patch, 2)
        # The nudge settles a tie between two edges the same way in every patch, so cuts line up.
        offsets, nearest = np.abs(edges - middle[owner] - TOLERANCE), np.full(size.shape, np.inf)
        np.minimum.at(nearest, owner, offsets)
        edge, along = np.nonzero(offsets == nearest[owner])
        cuts = np.zeros(size.shape)
        cuts[owner[edge], along] = edges[edge, along]
        narrower = size / 2 - nearest
        narrower[narrower < SLIVER * size] = 0.0
        axis = (narrower * [1.001, 1.0]).argmax(axis=1)
        excess = self._error(patches) / least * narrower.any(axis=1)
        return excess, axis, cuts[np.arange(len(axis)), axis]

    def _error(self, patches: Array) -> Array:
        """(p,): what one element on each patch would miss, in the worst row [K]."""
        size = patches[:, 1] - patches[:, 0]
        around = patches + MARGIN * np.stack([-size, size], axis=1)
        around = around.clip(*bounds([self.die.footprint]))
        patch, rect, low, high = self._under(around)
        share = (high - low).prod(axis=1) / (around[patch, 1] - around[patch, 0]).prod(axis=1)
        departure, spread = self._unevenness(patch, rect, share, len(patches))

        side, area = size.max(axis=1), (self.upper - self.lower)[rect].prod(axis=1)
        ratio = np.minimum(np.sqrt(area) / side[patch], 1.0)
        point, highest = np.zeros(len(patches)), spread.copy()
        np.maximum.at(point, patch, departure * area * -np.log(ratio) * (1 - ratio) ** 2)
        np.maximum.at(highest, patch, departure)
        materials = [self.die.material, *(region.material for region in self.die.regions)]
        sheet = self.die.thickness * min(min(each.conductivity[:2]) for each in materials)
        steady = (point / (2 * np.pi) + spread * side**2 / BLUR) / sheet
        # In a short run, no tile gets further from its neighbours than if it kept all its heat.
        stored = self.die.thickness * min(each.capacity for each in materials)
        if self.duration < np.inf:
            steady = np.minimum(steady, highest * self.duration / stored)
        return np.asarray(steady)

    def _unevenness(
        self, patch: Indices, rect: Indices, share: Array, count: int
    ) -> tuple[Array, Array]:
        """How far the density departs from its patch's mean, in the worst row [W/m²].

        Takes pairs, with the share of its patch that each covers. Returns the departure of each
        pair, and the standard deviation (count,) in each patch, whose gaps count as unpowered.
        """
        average = csr_array((share, (patch, np.arange(len(patch)))), shape=(count, len(patch)))
        departure, variance = np.zeros(len(patch)), np.zeros(count)
        step = _BATCH // (len(rect) + 1) + 1
        for start in range(0, self.density.shape[1], step):
            density = self.density[rect, start : start + step]
            mean = np.asarray(average @ density)
            departure = np.maximum(departure, np.abs(density - mean[patch]).max(axis=1))
            variance = np.maximum(variance, (average @ density**2 - mean**2).max(axis=1))
        return departure, np.sqrt(variance)
