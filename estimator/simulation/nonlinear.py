"""Runs of a network whose conductivities follow its temperature.

Every solve uses conductivities that are frozen, and puts the small rest on the right side
(`network/kirchhoff.py`) until that settles. Most stages settle at once, and the conductivities are
frozen anew, and factorised, only when they have moved far.
"""

from dataclasses import replace

import numpy as np

from estimator.arrays import Array
from estimator.chip.leakage import RUNAWAY
from estimator.errors import ConvergenceError, RunawayError
from estimator.network.factor import Solve
from estimator.network.kirchhoff import Frozen, Medium
from estimator.network.network import Network
from estimator.simulation.runge_kutta import RungeKuttaStepper
from estimator.simulation.tableau import THIRD_ORDER, Tableau

# Of the logarithm of a conductivity from the frozen one: about 70 K in silicon. An iteration leaves
# about this share of the error.
MAX_DEPARTURE = 0.25
SETTLED = 1e-4  # the change of any coefficient at which the steady iteration stops [K]
STAGE_SETTLED = 3e-3  # the same of θ - T, in a stage of a time step [K]
MAX_ITERATIONS, MAX_STAGE_ITERATIONS = 200, 30


class _UnsettledError(ConvergenceError):
    pass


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
            frozen = self._near(state)
            heat = frozen.heat(frozen.excess(state))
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

    def _conducted(self, state: Array) -> Array:
        frozen = self._frozen or self._near(state)
        return super()._conducted(state) - frozen.heat(frozen.excess(state))

    def _stage(self, solve: Solve, right: Array, guess: Array) -> Array:
        frozen = self._frozen or self._near(guess)
        excess = frozen.excess(guess)
        for _ in range(MAX_STAGE_ITERATIONS):
            state = solve(right + frozen.heat(excess))
            before, excess = excess, frozen.excess(state)
            if np.abs(excess - before).max(initial=0.0) < STAGE_SETTLED:
                return state
        raise _UnsettledError("conductivity and temperature did not settle within a step")

    def _attempt(self, state: Array, power: Array, dt: float) -> Array | None:
        """A step that ends far from the frozen medium is taken again, frozen at its middle.

        One whose stages do not settle is halved.
        """
        medium, frozen = self.medium, self._near(state)
        try:
            after = super()._attempt(state, power, dt)
            if after is None or self._is_near(after, frozen.base):
                return after
            self._freeze(np.sqrt(medium.kelvin(state) * medium.kelvin(after)))
            return super()._attempt(state, power, dt)
        except _UnsettledError:
            return None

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
