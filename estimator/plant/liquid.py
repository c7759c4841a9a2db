"""The plant of a liquid-cooled chip.

Its modes are far from orthogonal, so an error in one of them would mean nothing. Of the errors in
the physics, the first is the logarithm of a factor on the coolant's flow, and the second on all
other conductances. That is the second factor on everything, and their ratio on the flow.
"""

import math
from typing import Self

import numpy as np

from estimator.arrays import Array
from estimator.model.model import Model
from estimator.model.pump import Pump
from estimator.plant.plant import MAX_LOG_FACTOR, Plant
from estimator.plant.priors import Priors
from estimator.plant.signals import Conditions

ON_FLOW = np.array([1.0, -1.0, 0.0, 0.0, 0.0])  # how each error in the physics scales the flow
SLOWEST = 0.005  # of the stated flow


class LiquidPlant(Plant):
    def __init__(self, model: Model, priors: Priors) -> None:
        super().__init__(model, priors)
        every = np.ones(model.order)
        self.package = every < 0
        self.conductance = np.outer(every, [0.0, 1.0, 0.0, 0.0, 0.0])
        self.rate = np.outer(every, [0.0, 1.0, 0.0, 1.0, 0.0])
        self._pump, self._conditions, self._flow = Pump(model), Conditions(np.ones(0)), 1.0
        self._own_resistance = _own_resistance(model)

    def under(self, conditions: Conditions) -> Self:
        plant = super().under(Conditions(conditions.leakage))
        plant._conditions = conditions
        plant._pump_at(conditions.cooling)
        plant.weakening = max(float((_own_resistance(plant.model) / self._own_resistance).max()), 1)
        return plant

    def at(self, state: Array) -> Self:
        error = np.clip(state[self.layout.physics], -MAX_LOG_FACTOR, MAX_LOG_FACTOR) @ ON_FLOW
        plant = self._copy()
        plant._pump_at(max(self._conditions.cooling * math.exp(error), SLOWEST))
        return plant

    def _pump_at(self, flow: float) -> None:
        self.model = model = self._pump.at(flow, self._conditions.inlet)
        self.poles, self.rest, self._flow = model.poles, model.rest, flow

    def by_flow(self, decay: Array, modes: Array) -> Array:
        flow = self._pump.flow
        load = flow.unpowered + self._conditions.inlet * flow.inflow - modes @ flow.advection.T
        effect = self.model.apply(self._flow * (decay - 1) / self.poles, load.T).T
        return np.asarray(effect[..., None, :] * ON_FLOW[:, None])

    def truncated_cov_sqrt(self, mean: Array, root: Array, dt: float) -> Array:
        return root  # at another flow, no state is a fast mode


def plant_of(model: Model, priors: Priors) -> Plant:
    return Plant(model, priors) if model.flow is None else LiquidPlant(model, priors)


def _own_resistance(model: Model) -> Array:
    return np.asarray(np.vecdot(model.blocks.matrix, model.steady.T))
