"""What every stepper shares: the loop from temperature to leakage and back."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.leakage import RUNAWAY
from estimator.errors import ConvergenceError, InputError, RunawayError
from estimator.model.model import Model
from estimator.network.network import Network
from estimator.simulation import newton_krylov

_MIN_CELSIUS = -270.0  # keeps a trial step away from the pole of the leakage law at 0 K [°C]
_MAX_HALVINGS = 60
_MAX_DENSE = 256  # blocks, each of which costs a solve in the matrix of their resistances


class Stepper(ABC):
    """Moves a system's state through time. `power` is the blocks' dynamic power, (m,) [W]."""

    def __init__(self, system: Network | Model) -> None:
        self._chip, self._blocks = system.chip, system.blocks
        self._law = system.chip.leakage_law
        self._leaks = bool(self._law.k1.any())
        self._can_run_away = self._leaks

    @abstractmethod
    def _attempt(self, state: Array, power: Array, dt: float) -> Array | None:
        """The state after dt, or None if leakage changes too much for one step."""

    @abstractmethod
    def _linear_steady(self, power: Array) -> Array:
        """The steady state (n, ...) under a total power (m, ...), with no feedback."""

    @abstractmethod
    def pump(self, factor: float, inlet: float) -> None:
        """Go on with the coolant's flow times `factor`, and its inlet `inlet` K warmer."""

    def _rest(self) -> Array | float:
        """Where the state settles without power, which a pump or the inlet may have moved."""
        return 0.0

    def step(self, state: Array, power: Array, dt: float, time: float | None = None) -> Array:
        """The state after dt seconds of constant power. `time`, the start, dates a runaway."""
        if not 0 < dt < np.inf:
            raise InputError(f"a time step must be a positive number of seconds, got {dt}")
        power, pending = self._checked(power), [dt]
        while pending:
            span = pending.pop()
            after = self._attempt(state, power, span)
            if after is None:
                if len(pending) > _MAX_HALVINGS:
                    raise ConvergenceError(f"the chip changes too fast for a step of {span:.3g} s")
                pending += [span / 2, span / 2]
                continue
            state = after
            if self._can_run_away and (temp := self._blocks(state)).max() > RUNAWAY:
                elapsed = dt - sum(pending)
                when = f"within {elapsed:.4g} s" if time is None else f"by {time + elapsed:.6g} s"
                raise RunawayError(
                    f"thermal runaway: {self._hottest(temp)} passes {RUNAWAY:g} °C {when}; "
                    "lower the power or the leakage, or improve the cooling"
                )
        return state

    def steady(self, power: Array) -> Array:
        """The coolest steady state, with leakage. Raises RunawayError if there is none."""
        return self._settle(self._checked(power), self._rest())

    def _settle(self, power: Array, offset: Array | float) -> Array:
        """That state, where other heat adds `offset` to every linear steady state."""
        state = self._linear_steady(power) + offset
        if not self._leaks:
            return state
        temp, runaway = self._fixed_point(self._blocks(state))
        if runaway:
            raise RunawayError(
                f"thermal runaway: no stable steady state below {RUNAWAY:g} °C at "
                f"{np.sum(power):.4g} W of dynamic power, with {self._hottest(temp)} hottest; "
                "lower the power or the leakage, or improve the cooling"
            )
        return self._linear_steady(power + self._law.power(temp)) + offset

    def _fixed_point(self, base: Array) -> tuple[Array, Mask | bool]:
        """The blocks' steady temperatures with leakage, and whether they run away instead."""
        if len(base) <= _MAX_DENSE:
            return self._law.fixed_point(base, self._resistance)
        return newton_krylov.fixed_point(
            self._law, base, lambda power: self._blocks.matrix @ self._linear_steady(power)
        )

    @cached_property
    def _resistance(self) -> Array:
        """The blocks' thermal resistance R (m, m) [K/W], solved in batches to save memory."""
        count = len(self._chip.blocks)
        batches = np.array_split(np.eye(count), count // 64 + 1, axis=1)
        return np.hstack([self._blocks.matrix @ self._linear_steady(batch) for batch in batches])

    def _temperatures(self, state: Array) -> Array:
        """Return the blocks' temperatures, clipped so that a failed trial step stays finite."""
        return self._blocks(state).clip(_MIN_CELSIUS, 2 * RUNAWAY)

    def _hottest(self, temp: Array) -> str:
        return f"block {self._chip.block_names[int(temp.argmax())]!r}"

    def _checked(self, power: Array) -> Array:
        power, count = np.asarray(power, float), len(self._chip.blocks)
        if power.shape != (count,) or not np.isfinite(power).all():
            raise InputError(f"power must be {count} finite numbers, one for each block")
        return power
