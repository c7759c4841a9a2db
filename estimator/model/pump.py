"""A liquid-cooled model at another flow and inlet temperature than its chip states."""

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.model.model import Model
from estimator.model.modes import Complex, real_modes

LEVELS = 32  # to each doubling of the flow, at which the modes are worked out
KEPT_BYTES = 2e7  # of the modes at recent levels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PumpedModel(Model):
    """dx/dt = A (x - rest - steady p), with the model's own states, and A = modes Λ duals.

    Its steady state is that of the very flow, and A that of the nearest level.
    """

    modes: Array  # (n, n)
    duals: Array  # (n, n)
    settled: Array  # (n, m + 1) `steady`, and then `rest`

    def apply(self, values: Complex | Array, states: Array) -> Array:
        return self.modes @ super().apply(values, self.duals @ states)

    @cached_property
    def steady(self) -> Array:
        return self.settled[:, :-1]

    @property
    def rest(self) -> Array:
        """(n,) where the states settle without power."""
        return self.settled[:, -1]


class Pump:
    def __init__(self, model: Model) -> None:
        assert model.flow is not None
        self.flow, self._inputs = model.flow, model.inputs
        self._same: dict[str, Any] = {x.name: getattr(model, x.name) for x in fields(Model)}
        self._matrix = model.apply(model.poles, np.eye(model.order))
        self._modes = lru_cache(4 + int(KEPT_BYTES / (2 * self._matrix.nbytes)))(self._diagonalise)
        self._last = lru_cache(2)(self._model)

    def at(self, factor: float, inlet: float = 0.0) -> PumpedModel:
        """Return the model at `factor` times the flow, and an inlet that is `inlet` K warmer."""
        return self._last(factor, inlet)

    def _model(self, factor: float, inlet: float) -> PumpedModel:
        poles, modes, duals = self._modes(round(LEVELS * math.log2(factor)))
        loads = np.column_stack([self._inputs, self.flow.load(factor, inlet)])
        settled = np.asarray(np.linalg.solve(-self._at(factor), loads), np.float64)
        same: dict[str, Any] = self._same | {"poles": poles}
        return PumpedModel(**same, modes=modes, duals=duals, settled=settled)

    def _at(self, factor: float) -> Array:
        return self._matrix - (factor - 1) * self.flow.advection

    def _diagonalise(self, level: int) -> tuple[Complex, Array, Array]:
        poles, modes = real_modes(self._at(2 ** (level / LEVELS)))
        return poles, modes, np.asarray(np.linalg.inv(modes), np.float64)
