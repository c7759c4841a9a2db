"""Time stepping of the full network: conduction implicit, leakage explicit."""

from functools import lru_cache
from math import ceil, floor, inf, log2, prod

import numpy as np
from scipy.sparse import csc_array, diags_array

from estimator.arrays import Array
from estimator.network.factor import Solve
from estimator.network.multigrid import choose_solver
from estimator.network.network import Network
from estimator.simulation.feedback import Stepper
from estimator.simulation.tableau import THIRD_ORDER, Tableau

SUBSTEPS = 4  # the third-order scheme then follows a step of power to 0.1% in every mode
MAX_FEEDBACK = 0.05  # the most that the change of leakage may add to a block in one sub-step [K]
_CACHED_UNKNOWNS = 100_000  # over all the factorisations that are kept
_SAME_STEP = 1e-6  # steps that differ by less than this share are the same


class RungeKuttaStepper(Stepper):
    """Each step is made of equal sub-steps.

    Their length is the first one used times a power of two, so irregular steps share a few
    factorisations. Where sub-steps do not fit a step, they pass its end, and the state there is
    interpolated.
    """

    def __init__(self, network: Network, tableau: Tableau = THIRD_ORDER) -> None:
        super().__init__(network)
        self._tableau = tableau
        self._first: float | None = None
        self._flow = 1.0  # the factor on a coolant's
        self._load: Array | None = None  # (n,) what that and its inlet add [W]
        self._use(network)

    def pump(self, factor: float, inlet: float) -> None:
        assert self._stated.flow is not None
        self._load = self._stated.flow.load(factor, inlet)
        if factor != self._flow:
            self._flow = factor
            self._use(self._stated)

    def _rest(self) -> Array | float:
        return 0.0 if self._load is None else self._solver(0.0)(self._load)

    def _use(self, network: Network) -> None:
        """Go on with this network, and drop all that was worked out from the last."""
        self._stated = network
        self._network = network if self._flow == 1 else network.at_flow(self._flow)
        vars(self).pop("_resistance", None)
        self._solver = lru_cache(min(max(_CACHED_UNKNOWNS // network.order, 3), 32))(self._factor)

    def substep(self, state: Array, power: Array, h: float) -> Array:
        """One step of the scheme, of length h, with no control of its error."""
        network, tableau = self._network, self._tableau
        shift = 1 / (h * tableau.diagonal)
        solve, stored = self._solver(shift), shift * network.capacity * state
        sources = []
        flows = [self._conducted(state) if tableau.implicit[:, 0].any() else 0 * state]
        stages = zip(tableau.explicit, tableau.implicit, strict=True)
        for i, (explicit, implicit) in enumerate(stages, 1):
            sources.append(self._heat(state, power))
            heat = explicit[:i] @ sources - implicit[:i] @ flows
            right = stored + heat / tableau.diagonal
            state = self._stage(solve, right, state)
            flows.append(right - shift * network.capacity * state)  # G X, without the product
        return state

    def _heat(self, state: Array, power: Array) -> Array:
        """The heat (n,) that the scheme takes explicitly [W]."""
        leakage = self._law.power(self._temperatures(state))
        heat = self._network.loads @ (power + leakage)
        return np.asarray(heat if self._load is None else heat + self._load)

    def _conducted(self, state: Array) -> Array:
        return np.asarray(self._network.conductance @ state)

    def _stage(self, solve: Solve, right: Array, guess: Array) -> Array:
        """The state X at which shift C X and the conducted heat add up to `right`."""
        return solve(right)

    def _factor(self, shift: float) -> Solve:
        network = self._network
        if not shift and network.rise_errors is not None:  # whose estimate has factorised G
            return network.solve
        solves = inf if shift else 1  # the rounds of leakage are nearly free after the first
        solver = choose_solver(network.mesh, network.basis, network.chip.liquid, solves)
        return solver(csc_array(network.conductance + diags_array(shift * network.capacity)))

    def _linear_steady(self, power: Array) -> Array:
        return self._solver(0.0)(self._network.loads @ power)

    def _attempt(self, state: Array, power: Array, dt: float) -> Array | None:
        self._first = self._first or dt
        h = self._first / SUBSTEPS * 2.0 ** floor(log2(dt / self._first) + _SAME_STEP)
        states = [state, self.substep(state, power, h)]
        if not self._follows_leakage(state, states[1], h):
            return None
        for _ in range(ceil(dt / h * (1 - _SAME_STEP)) - 1):
            states.append(self.substep(states[-1], power, h))
        if not self._follows_leakage(states[-2], states[-1], h):
            return None
        return _interpolate(states[-4:], dt / h - (len(states) - 4))

    def _follows_leakage(self, before: Array, after: Array, h: float) -> bool:
        """Whether the change of leakage over a sub-step moves the blocks little within it."""
        if not self._leaks:
            return True
        old, new = (self._law.power(self._temperatures(state)) for state in (before, after))
        effect = self._solver(1 / (h * self._tableau.diagonal))(self._network.loads @ (new - old))
        return bool(np.abs(self._network.blocks.matrix @ effect).max() <= MAX_FEEDBACK)


def _interpolate(states: list[Array], at: float) -> Array:
    """Evaluate the Lagrange polynomial through the states at 0, 1, 2 ..."""
    nodes = range(len(states))
    weights = [prod((at - j) / (i - j) for j in nodes if j != i) for i in nodes]
    return np.asarray(np.array(weights) @ states)
