"""The error of a model that has frozen conductivities which follow temperature.

`build` takes them at an operating point, and reports how much the map would warm there for each
kelvin by which the materials are hotter. That error is a share of the rise within the stack, and
grows with the blocks' departure from their temperatures at the operating point.
"""

import numpy as np

from estimator.arrays import Array, Mask
from estimator.model.model import Model


class ConductivityError:
    def __init__(self, model: Model, inner: Mask) -> None:
        """`inner` (n,) marks the modes within the stack."""
        taken, law = model.report["conductivity"], model.chip.leakage_law
        power = model.workload.typical * taken["power"] / model.workload.typical.sum()
        resistance = model.blocks.matrix @ model.steady
        self._point = law.fixed_point(model.blocks.rest + resistance @ power, resistance)[0]
        modes = inner * (model.steady @ (power + law.power(self._point)))
        self._per_kelvin: float = taken["slope"] / (np.abs(model.field.matrix @ modes).max() + 1e-9)
        self._rises = model.blocks.matrix * inner

    def share(self, temp: Array, modes: Array) -> Array:
        """Return the inner rise's relative error (b, 1), at blocks (b, m) [°C] and modes (b, n).

        A block's departure counts as far as heat flows through it.
        """
        rises = np.abs(self._rises @ modes[..., None])[..., 0]
        worst = (np.abs(temp - self._point) * rises).max(axis=1, keepdims=True)
        return np.asarray(self._per_kelvin * worst / (rises.max(axis=1, keepdims=True) + 1e-9))
