"""Which axis-aligned boxes touch, without comparing every pair."""

import numpy as np

from estimator.arrays import Array, Indices

TOLERANCE = 1e-10  # coordinates closer than this are the same [m]
_ALL_PAIRS = 8192  # up to this many pairs, testing them all beats dividing further


def touching(lower: Array, upper: Array, others: Array, others_upper: Array) -> Indices:
    """(2, pairs): indices of the boxes of two sets that touch or overlap. A box may be a point.

    Halves the first set again and again, and keeps of the second what each half can reach.
    """
    lower, upper = lower - TOLERANCE, upper + TOLERANCE
    found = [np.empty((2, 0), np.intp)]
    pending = [(np.arange(len(lower)), np.arange(len(others)))] if len(lower) else []
    while pending:
        ours, theirs = pending.pop()
        low, high = lower[ours], upper[ours]
        near = (others[theirs] <= high.max(axis=0)) & (others_upper[theirs] >= low.min(axis=0))
        theirs = theirs[near.all(axis=1)]
        if len(ours) * len(theirs) <= _ALL_PAIRS or len(ours) == 1:
            starts, ends = others[theirs].T[:, None], others_upper[theirs].T[:, None]
            meet = np.less_equal(starts, high.T[..., None], order="C")
            meet &= np.greater_equal(ends, low.T[..., None], order="C")
            rows, columns = np.nonzero(meet.all(axis=0))
            found.append(np.array([ours[rows], theirs[columns]]))
        else:
            centres = low + high
            ordered = ours[np.argsort(centres[:, np.ptp(centres, axis=0).argmax()])]
            pending += [(half, theirs) for half in np.array_split(ordered, 2)]
    return np.hstack(found)
