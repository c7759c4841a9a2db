"""Rectangles, and how they lie against points and each other."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array
from estimator.chip.search import touching

COINCIDENT = 1e-12  # edges this close are the same edge [m]
_BATCH = 256  # rectangles at a time, which bounds the memory where all of them overlap


@dataclass(frozen=True, slots=True)
class Rect:
    """An axis-aligned rectangle, from its lower left corner."""

    x: float
    y: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.x + self.width

    @property
    def top(self) -> float:
        return self.y + self.height

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.width / 2, self.y + self.height / 2


def corners(rect: Rect) -> tuple[tuple[float, float], tuple[float, float]]:
    return (rect.x, rect.y), (rect.right, rect.top)


def outside(rect: Rect, x: float, y: float) -> float:
    """How far a point lies outside a rectangle; negative inside."""
    return max(rect.x - x, x - rect.right, rect.y - y, y - rect.top)


def shared_size(a: Rect, b: Rect) -> tuple[float, float]:
    """The width and height of an intersection; negative where there is none."""
    return min(a.right, b.right) - max(a.x, b.x), min(a.top, b.top) - max(a.y, b.y)


def bounds(rects: Iterable[Rect]) -> tuple[Array, Array]:
    """The lower left and the upper right corners, each (r, 2)."""
    table = np.array([(r.x, r.y, r.right, r.top) for r in rects], float).reshape(-1, 4)
    return table[:, :2], table[:, 2:]


def overlapping_pairs(rects: Sequence[Rect]) -> Iterator[tuple[int, int]]:
    """The indices of rectangles that overlap, the earlier one first, in the later one's order."""
    lower, upper = bounds(rects)
    for start in range(0, len(rects), _BATCH):
        stop = start + _BATCH
        later, earlier = touching(lower[start:stop], upper[start:stop], lower[:stop], upper[:stop])
        later, earlier = later[earlier < later + start] + start, earlier[earlier < later + start]
        shared = np.minimum(upper[later], upper[earlier]) - np.maximum(lower[later], lower[earlier])
        pairs = np.array([earlier, later])[:, (shared > COINCIDENT).all(axis=1)]
        for first, second in pairs.T[np.lexsort(pairs)]:
            yield int(first), int(second)
