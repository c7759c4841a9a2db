"""How far a model's temperatures are from a reference's, over one trace or window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Self

import numpy as np

from estimator.arrays import Array
from estimator.chip.trace import Trace
from estimator.model.model import Model
from estimator.model.pump import Pump
from estimator.network.network import Network
from estimator.reduction.bases import Gains
from estimator.simulation.simulate import stepper

MAP_ALLOWANCE = 3.0  # the map may err this many times as much as the blocks
STEPPING = 1e-3  # the network's time stepping errs by up to this share of a row's change
STEPPING_SHARE = 1 / 3  # of the tolerance
MAX_SPLITS = 8
BATCH_ROWS = 256  # rows whose maps are formed at once


@dataclass(frozen=True, slots=True)
class Errors:
    """The largest differences over all rows [K]."""

    blocks: float
    map: float  # over all sites and sensors

    @property
    def tolerance(self) -> float:
        """The least tolerance that these errors meet [K]."""
        return max(self.blocks, self.map / MAP_ALLOWANCE)


@dataclass(frozen=True, slots=True, eq=False)
class Check:
    """A reference's rise above the unpowered chip: at the start, and after each row of a trace."""

    run: Callable[[Model], Array]  # a model's states in the same test
    blocks: Array  # (k + 1, m) [K]
    points: Array  # (k + 1, sites + sensors) [K]

    @classmethod
    def on_network(cls, network: Network, trace: Trace, tolerance: float) -> Self:
        """Run the network as `simulate` does, on a trace whose rows have one length.

        The rows are split where that stepping's own error would take much of the tolerance [K].
        """
        run = partial(_run, trace=trace)
        check = cls._of(network, run, _step(network, trace, 1))
        jumps = (
            float(np.abs(np.diff(rise, axis=0)).max()) for rise in (check.blocks, check.points)
        )
        excess = STEPPING * Errors(*jumps).tolerance / (STEPPING_SHARE * tolerance)
        splits = min(ceil(excess ** (1 / 3)), MAX_SPLITS)  # the stepping is of third order
        return check if splits <= 1 else cls._of(network, run, _step(network, trace, splits))

    @classmethod
    def on_model(cls, model: Model, trace: Trace) -> Self:
        return cls._of(model, partial(_run, trace=trace), _run(model, trace))

    @classmethod
    def in_window(cls, model: Model, gains: Gains, power: Array, absolute: bool) -> Self:
        """The rows are the responses to each level of power (levels, m) [W], across a window.

        They are changes, unless `absolute` adds the initial state to them.
        """
        run = partial(_respond, gains=gains, power=power, absolute=absolute)
        return cls._of(model, run, run(model))

    @classmethod
    def _of(cls, system: Network | Model, run: Callable[[Model], Array], states: Array) -> Self:
        return cls(run, (system.blocks.matrix @ states.T).T, _points(system, states))

    def at(self, flow: float) -> Self:
        """Run each model at this factor on its coolant's flow, as the reference was."""
        return replace(self, run=lambda model: self.run(Pump(model).at(flow)))

    def errors(self, model: Model, limit: float = np.inf) -> Errors:
        """Measure a model, but stop with lower bounds once it misses the tolerance `limit` [K]."""
        states = self.run(model)
        errors = Errors(float(np.abs(states @ model.blocks.matrix.T - self.blocks).max()), 0.0)
        for start in range(0, len(states), BATCH_ROWS):
            if errors.tolerance > limit:
                break
            rows = slice(start, start + BATCH_ROWS)
            worst = float(np.abs(_points(model, states[rows]) - self.points[rows]).max())
            errors = replace(errors, map=max(errors.map, worst))
        return errors


def _points(system: Network | Model, states: Array) -> Array:
    return np.vstack([system.field.matrix @ states.T, system.sensors.matrix @ states.T]).T


def _step(network: Network, trace: Trace, splits: int) -> Array:
    """Step the network without feedback, and return its states (k + 1, n)."""
    linear = stepper(replace(network, chip=replace(network.chip, leakage=None)))
    states, step = [network.initial], float(trace.steps[0]) / splits
    for power in trace.power:
        state = states[-1]
        for _ in range(splits):
            state = linear.step(state, power, step)
        states.append(state)
    return np.array(states)


def _respond(model: Model, gains: Gains, power: Array, absolute: bool) -> Array:
    """Return the states across a window, from their initial slope under each level of power."""
    drive = model.inputs @ power.T + model.apply(model.poles, model.initial)[:, None]
    changes = np.vstack([model.apply(gain, drive).T for gain in gains(model.poles)])
    return changes + model.initial if absolute else changes


def _run(model: Model, trace: Trace) -> Array:
    """Return the exact states (k + 1, n) without feedback, as each row decays to its steady one."""
    states = [model.initial]
    decays = np.exp(trace.steps[:, None] * model.poles)
    for decay, settled in zip(decays, trace.power @ model.steady.T, strict=True):
        states.append(settled + model.apply(decay, states[-1] - settled))
    return np.array(states)
