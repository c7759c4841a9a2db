"""Runs of a network whose conductivities follow its temperature.

Conduction at frozen conductivities is implicit, and the small rest is explicit, as leakage is
(`network/kirchhoff.py`). So a step takes no more solves than a linear one, and the conductivities
are frozen anew only when they have moved far.
"""

from dataclasses import replace

import numpy as np

from estimator.arrays import Array
from estimator.chip.leakage import RUNAWAY
from estimator.errors import ConvergenceError, RunawayError
from estimator.network.kirchhoff import Frozen, Medium
from estimator.network.network import Network
from estimator.simulation.runge_kutta import RungeKuttaStepper
from estimator.simulation.tableau import THIRD_ORDER, Tableau

# Of the logarithm of a conductivity from the frozen one: about 50 K in silicon. The third-order
# scheme leaves 1.6 times this of a fast mode's error after each sub-step.
MAX_DEPARTURE = 0.2
SETTLED = 1e-7  # the change of any coefficient at which the steady iteration stops [K]
MAX_ITERATIONS = 200


class NonlinearStepper(RungeKuttaStepper):
    def __init__(self, network: Network, tableau: Tableau = THIRD_ORDER) -> None:
        super().__init__(network, tableau)
        self.medium = Medium(network)
        self._can_run_away = True
        self._frozen: Frozen | None = None

    def steady(self, power: Array) -> Array:
        """The coolest steady state. From the unpowered chip, each iterate warms towards it."""
        power, state = self._checked(power), np.zeros(self._network.order)
        for _ in range(MAX_ITERATIONS):
            heat = self._near(state).heat(state)
            before, state = state, self._settle(power, self._solver(0.0)(heat) + self._rest())
            if (temp := self._blocks(state)).max() > RUNAWAY:
                raise RunawayError(
                    f"thermal runaway: conductivity falls until {self._hottest(temp)} passes "
                    f"{RUNAWAY:g} °C, at {power.sum():.4g} W of dynamic power; "
                    "lower the power, or improve the cooling"
                )
            if np.abs(state - before).max() < SETTLED:
                return state
        raise ConvergenceError(
            f"conductivity and temperature did not settle in {MAX_ITERATIONS} iterations; "
            "the chip may be at the edge of thermal runaway"
        )

    def _heat(self, state: Array, power: Array) -> Array:
        return super()._heat(state, power) + (self._frozen or self._near(state)).heat(state)

    def _attempt(self, state: Array, power: Array, dt: float) -> Array | None:
        """A step that ends too far from the frozen medium is tried again about its middle."""
        medium, frozen = self.medium, self._near(state)
        after = super()._attempt(state, power, dt)
        if after is None or self._is_near(after, frozen.base):
            return after
        middle = np.sqrt(medium.kelvin(state) * medium.kelvin(after))
        if not self._is_near(after, middle):
            return None
        self._freeze(middle)
        after = super()._attempt(state, power, dt)
        return after if after is not None and self._is_near(after, middle) else None

    def _is_near(self, state: Array, base: Array) -> bool:
        return self.medium.departure(self.medium.kelvin(state), base) <= MAX_DEPARTURE

    def _near(self, state: Array) -> Frozen:
        """Return the frozen medium, made anew if this state is too far from it."""
        if self._frozen is not None and self._is_near(state, self._frozen.base):
            return self._frozen
        return self._freeze(self.medium.kelvin(state))

    def _freeze(self, kelvin: Array) -> Frozen:
        self._frozen = frozen = Frozen(self.medium, kelvin)
        self._use(replace(self.medium.network, conductance=frozen.network.conductance))
        return frozen
