"""Searches among axis-aligned boxes, given by their lower and upper corners."""

import numpy as np

from estimator.arrays import Array
from estimator.chip.search import TOLERANCE, touching

__all__ = ["TOLERANCE", "tile", "touching"]


def tile(outline: Array, rects: Array) -> Array:
    """Cut a rectangle into tiles, none of which straddles an edge of `rects`.

    A rectangle is [[left, bottom], [right, top]]: takes (2, 2) and (r, 2, 2), returns (t, 2, 2).
    Each cut runs along an edge, and divides as few of the rectangles as it can.
    """
    tiles, pending = [], [(outline, rects)]
    while pending:
        box, inside = pending.pop()
        inside = inside.clip(box[0], box[1])
        inside = inside[(inside[:, 1] - inside[:, 0] > TOLERANCE).all(axis=1)]
        score, axis, position = max(_best_cut(box, inside, axis) for axis in (0, 1))
        if score == -np.inf:
            tiles.append(box)
            continue
        below, above = box.copy(), box.copy()
        below[1, axis] = above[0, axis] = position
        pending += [(above, inside), (below, inside)]
    return np.array(tiles)


def _best_cut(box: Array, rects: Array, axis: int) -> tuple[float, int, float]:
    """The score, axis and position of the best cut across one axis."""
    low, high = box[:, axis]
    edges = np.unique(rects[:, :, axis])
    edges = edges[(edges > low + TOLERANCE) & (edges < high - TOLERANCE)]
    if not len(edges):
        return -np.inf, axis, 0.0
    starts, ends = np.sort(rects[:, :, axis], axis=0).T
    divided = np.searchsorted(starts, edges - TOLERANCE) - np.searchsorted(ends, edges + TOLERANCE)
    # Among cuts that divide equally few, take the one that leaves the plumpest pieces.
    margin = np.minimum(edges - low, high - edges) / (box[1] - box[0]).max()
    score = margin - divided
    return float(score.max()), axis, float(edges[score.argmax()])
