"""Time stepping of a reduced model: exact, but for the change of leakage within a step."""

import numpy as np

from estimator.arrays import Array
from estimator.model.model import Model
from estimator.model.pump import Pump, PumpedModel
from estimator.simulation.feedback import Stepper

MAX_CORRECTION = 0.01  # the most that the change of leakage may add to a block in one step [K]


class ModalStepper(Stepper):
    """Exponential Runge-Kutta of second order (Cox and Matthews, 2002).

    With z = A dt and leakage L,

    y = exp(z) x + A⁻¹ (exp(z) - 1) B (p + L(x)),
    x⁺ = y + A⁻¹ ((exp(z) - 1) / z - 1) B (L(y) - L(x)).
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._model = model
        self._pump = None if model.flow is None else Pump(model)

    def pump(self, factor: float, inlet: float) -> None:
        assert self._pump is not None
        self._model = self._pump.at(factor, inlet)
        vars(self).pop("_resistance", None)

    def _rest(self) -> Array | float:
        return self._model.rest if isinstance(self._model, PumpedModel) else 0.0

    def _linear_steady(self, power: Array) -> Array:
        return self._model.steady @ power

    def _attempt(self, state: Array, power: Array, dt: float) -> Array | None:
        model, leakage = self._model, self._law.power(self._temperatures(state))
        z = model.poles * dt
        growth = np.expm1(z)
        held = state + model.apply(
            growth, state - self._linear_steady(power + leakage) - self._rest()
        )
        if not self._leaks:
            return held
        change = self._law.power(self._temperatures(held)) - leakage
        correction = model.apply(1 - growth / z, self._linear_steady(change))
        if np.abs(model.blocks.matrix @ correction).max() > MAX_CORRECTION:
            return None
        return held + correction
