"""Bayesian averaging over nested views of how wrong the model is.

The filter always allows for sensor offsets, errors in the physics, and heat that nothing reports.
Where the chip has none of some kind, that freedom only lets noise in. These errors come first in
the state, in that order. So the views in which the first one, two or three kinds are zero, and the
evidence for each (the Savage-Dickey ratio; Dickey, 1971), follow from the root's first columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from estimator.arrays import Array
from estimator.filters import tuning
from estimator.filters.gaussian import Belief
from estimator.plant.plant import Plant

UNSEEN = 2  # the last columns of a root are errors of the map, which no sensor would show


@dataclass(frozen=True, slots=True, eq=False)
class Average:
    """The averages of b beliefs."""

    mean: Array  # (b, N)
    root: Array  # (b, N, N + 6) of the covariance
    by_ambient: Array  # (b, N) how what averaging takes from the mean grows with its ambient


def average(plant: Plant, beliefs: Sequence[Belief]) -> Average:
    at = plant.layout
    ends = np.array([0, at.offsets.stop, at.physics.stop, at.heat.stop])
    k, views = ends[-1], len(ends)
    zeroed = np.arange(k) < ends[:, None]  # (views, k)
    found = np.array([belief.mean for belief in beliefs])
    root = np.zeros((len(beliefs), at.size, at.size + views + UNSEEN))
    for rows, belief in zip(root, beliefs, strict=True):
        rows[:, : at.size] = belief.root
    columns = root[..., :k]
    sides = np.zeros((len(beliefs), k, 2))
    sides[..., 0], sides[:, at.ambient, 1] = found[:, :k], 1.0
    white, per_kelvin = np.moveaxis(np.linalg.solve(columns[:, :k], sides), -1, 0)
    narrowing = np.abs(columns.diagonal(axis1=1, axis2=2)) / at.error_std[:k]
    # Sums go row by row, so that not even the rounding depends on the batch.
    evidence = -np.vecdot((white**2 / 2 + np.log(narrowing))[:, None], zeroed)
    weight = tuning.MAX_NOMINAL_WEIGHT * softmax(evidence, axis=1)
    weight[:, 0] += 1 - tuning.MAX_NOMINAL_WEIGHT

    shifts = columns @ (white[:, :, None] * zeroed.T)  # (b, N, views)
    shift = shifts @ weight[..., None]
    mean, free = found - shift[..., 0], (1 - np.vecdot(weight[:, None], zeroed.T)).clip(0)
    by_ambient = (columns @ (per_kelvin * (1 - free))[..., None])[..., 0]
    root[..., at.size : -UNSEEN] = (shifts - shift) * np.sqrt(weight)[:, None]
    columns *= np.sqrt(free)[:, None]
    # A model that needed a large correction is wrong in other ways too (Kennedy and O'Hagan, 2001).
    correction = np.linalg.norm(mean[:, at.physics], axis=1, keepdims=True)
    misfit = np.hypot(tuning.DISCRETISATION_ERROR, tuning.UNEXPLAINED_CORRECTION * correction)
    if plant.conductivity_error is not None:
        temp = plant.model.blocks.rest + (plant.blocks @ mean[..., None])[..., 0]
        misfit = np.hypot(misfit, plant.conductivity_error.share(temp, mean[:, at.modes]))
    root[:, at.modes, -2] = misfit * mean[:, at.modes] * ~plant.package  # of the rise in the stack
    root[:, at.ambient, -1] = plant.model.chip.uncertainty
    return Average(mean, root, by_ambient)
