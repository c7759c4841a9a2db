"""Blocks too narrow to have elements of their own, which would be too stiff to reduce.

Such a sliver lies within wider elements, and its power and mean are exact integrals over its part
of them. It must not lie at the side of a large one, where the field is free to jump.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from itertools import compress

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip, Layer, Rect
from estimator.chip.geometry import subtract
from estimator.chip.rects import bounds, corners
from estimator.chip.search import TOLERANCE, touching

# The elements' width, over the lesser of the sliver's length and its layer's thickness. A cubic
# misses an eighth of that width, out of the distance over which the heat spreads.
LANE = 0.1


def has_slivers(chip: Chip) -> bool:
    return any(_is_sliver(r, die) for die in chip.dies for b in die.blocks for r in b.rects)


def heated_areas(chip: Chip) -> Array:
    """(m,): each block's area, with a sliver as wide as its heat spreads at the least [m²]."""

    def area(rect: Rect, die: Layer) -> float:
        length = max(rect.width, rect.height)
        return length * min(length, die.thickness) if _is_sliver(rect, die) else rect.area

    return np.array([sum(area(r, die) for r in b.rects) for die in chip.dies for b in die.blocks])


def in_lanes(die: Layer, fixed: Sequence[Rect] = ()) -> list[Rect]:
    """The rectangles of a die's blocks, with each sliver as wide as its lane of elements.

    The mesh follows the edges of `fixed` in any case, so lanes end there if they can.
    """
    fixed = [die.footprint, *(region.rect for region in die.regions), *fixed]
    faces = [sorted(at[axis] for rect in fixed for at in corners(rect)) for axis in (0, 1)]
    return [
        _lane(rect, _lane_width(rect, die), faces) if _is_sliver(rect, die) else rect
        for block in die.blocks
        for rect in block.rects
    ]


def outlines(die: Layer, fixed: Sequence[Rect]) -> list[Rect]:
    """Where to cut a die: around a lane for each sliver, and what those leave of other blocks."""
    rects = [rect for block in die.blocks for rect in block.rects]
    if not any(narrow := [_is_sliver(rect, die) for rect in rects]):
        return rects
    lanes = list(compress(in_lanes(die, fixed), narrow))
    others = [rect for rect in rects if not _is_sliver(rect, die)]
    pieces = [[rect] for rect in others]
    for index, near in touching(*bounds(others), *bounds(lanes)).T:
        rect, lane = others[index], lanes[near]
        if min(rect.width, rect.height) > 2 * min(lane.width, lane.height):  # or it is left whole
            pieces[index] = [rest for piece in pieces[index] for rest in subtract(piece, lane)]
    return lanes + [piece for each in pieces for piece in each]


def _is_sliver(rect: Rect, die: Layer) -> bool:
    return min(rect.width, rect.height) <= _lane_width(rect, die) / 2


def _lane_width(rect: Rect, die: Layer) -> float:
    return LANE * min(max(rect.width, rect.height), die.thickness)


def _lane(sliver: Rect, width: float, faces: list[list[float]]) -> Rect:
    """Widen a sliver to the nearest of the sorted `faces` of each axis, or add new ones to them."""
    axis = int(sliver.height < sliver.width)
    (low, high), known = (corner[axis] for corner in corners(sliver)), faces[axis]
    middle = (low + high) / 2
    before = known[: bisect_right(known, low + TOLERANCE)][-1:]
    after = known[bisect_left(known, high - TOLERANCE) :][:1]
    low, high = (
        near[0] if near and abs(near[0] - middle) <= width else middle + side * width / 2
        for near, side in ((before, -1), (after, 1))
    )
    insort(known, low)
    insort(known, high)
    if axis:
        return Rect(sliver.x, low, sliver.width, high - low)
    return Rect(low, sliver.y, high - low, sliver.height)
