"""A model as the filter sees it: the parts of its equations that no step changes."""

import math
from typing import Self

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.channels import Channels
from estimator.chip.cooling import convection
from estimator.chip.leakage import LeakageLaw
from estimator.model.model import Model
from estimator.plant.conductivity import ConductivityError
from estimator.plant.layout import Layout
from estimator.plant.priors import Priors
from estimator.plant.sensors import SensorModel
from estimator.plant.signals import Conditions

# Leakage is held beyond these, so that no guess can overflow [°C].
LEAKAGE_MIN_TEMP, LEAKAGE_MAX_TEMP = -100.0, 200.0
NEGLIGIBLE = 0.01  # of the noise of a sensor, or of 1 K: a ten-thousandth of its variance
FEEDBACK = 0.05  # the share of a deviation that leakage may carry into the next step
MAX_LOG_FACTOR = 3.0  # of the logarithm of any error in the physics


class Plant:
    """What all steps of one model have in common."""

    def __init__(self, model: Model, priors: Priors) -> None:
        self.model, self.priors = model, priors
        self.layout = at = Layout(model, priors)
        self.channels = Channels(model.chip, signals=False)
        self.poles = model.poles if model.poles.imag.any() else model.poles.real
        self.package = model.poles.real == model.poles.real.max()  # the slowest mode: the sink
        # (n, 5): how each error in the physics scales each mode's conductance, and its rate.
        tilt, none = (_depth(model, ~self.package) - 0.5) * ~self.package, np.zeros(model.order)
        self.conductance = np.column_stack([self.package, ~self.package, tilt, none, none])
        self.rate = np.column_stack([self.package, ~self.package, tilt, none + 1, tilt])
        self.blocks = np.zeros((len(model.chip.blocks), at.size))  # reads their rises
        self.blocks[:, at.ambient], self.blocks[:, at.modes] = 1.0, model.blocks.matrix
        self.sensors = SensorModel(model, at, self.blocks)
        self.watched = np.r_[self.channels.temp, self.channels.rail]  # the channels that see heat
        self.burst = model.sample(priors.burst_seconds)[1]  # (n, m) what a brief watt leaves
        self.burst_resistance = np.abs(np.einsum("bi,ib->b", model.blocks.matrix, self.burst))

        chip, m = model.chip, len(self.blocks)
        patterns = [each.patterns(chip.block_names, chip.rail_names) for each in chip.disturbances]
        joined = np.hstack([np.empty((m + len(chip.rail_names), 0)), *patterns])
        self.disturbance_power, self.disturbance_rail = joined[:m], joined[m:]
        taus = [each.tau for each in chip.disturbances for _ in range(each.rank)]
        self.disturbance_tau = np.array(taus, float)

        self.readout = self._readout()
        frozen = "conductivity" in model.report
        self.conductivity_error = ConductivityError(model, ~self.package) if frozen else None

        # What `under` changes: the leakage, each mode's resistance, and where the modes rest.
        self.law, self.resistance, self.rest = chip.leakage_law, none + 1, none
        self.weakening = 1.0  # the factor on the blocks' own resistance, at a coolant's flow
        self._convective, self._per_kelvin = _convection(model)

        self._slowest = np.maximum.accumulate(model.poles.real[::-1])[::-1]  # from each mode on
        finest = min([1.0, *(sensor.noise for sensor in model.chip.sensors)])
        reach = np.linalg.norm(model.blocks.matrix, axis=0).max()  # of a unit of a mode [K]
        self._negligible = (NEGLIGIBLE * finest / reach) ** 2

    def under(self, conditions: Conditions) -> Self:
        """Return the plant at a supply voltage, a fan speed and an inlet temperature."""
        plant, law = self._copy(), self.model.chip.leakage_law
        plant.law = LeakageLaw(law.k1 * conditions.leakage, law.k2)
        plant.resistance = 1 + self._convective * (1 / conditions.cooling - 1)
        plant.rest = conditions.inlet * self._per_kelvin
        return plant

    def _copy(self) -> Self:
        plant = object.__new__(type(self))
        vars(plant).update(vars(self))  # far quicker than `copy.copy`
        return plant

    def at(self, state: Array) -> Self:
        """Return the plant with the modes that a state believes in. Only coolant changes them."""
        return self

    def by_flow(self, decay: Array, modes: Array) -> Array | float:
        """Return how the next modes depend on the physics (..., 5, n) through a coolant's flow,
        for a step with this decay (n,) that ends at `modes` (..., n)."""
        return 0.0

    def with_errors(self, state: Array) -> tuple[Array, Array]:
        """Return the poles (n,), and the factors (n,) on the modes' resistance, at a state."""
        physics = np.minimum(
            np.maximum(state[self.layout.physics], -MAX_LOG_FACTOR), MAX_LOG_FACTOR
        )
        return self.poles * np.exp(self.rate @ physics), np.exp(-(self.conductance @ physics))

    def _readout(self) -> tuple[Array, Array, Array]:
        """Where no sensor gives a maximum, readings = rows (q, N) state + (q, m) power + rest."""
        at, channels, m = self.layout, self.channels, len(self.blocks)
        rows, by_power = np.zeros((len(channels), at.size)), np.zeros((len(channels), m))
        rest, sites = np.zeros(len(channels)), self.sensors.sites(rows[0])[1]
        rows[channels.temp] = self.sensors.shown(sites, np.eye(at.size))
        rows[channels.power, at.power] = np.eye(m)
        rows[channels.rail, at.disturbances] = self.disturbance_rail
        by_power[channels.rail], rest[channels.temp] = self.model.chip.rail_sums, self.sensors.rest
        return rows, by_power, rest

    def dynamic_power(self, metered: Array, state: Array) -> Array:
        """The power (..., m) that heats the blocks at states (..., N), without leakage [W]."""
        at = self.layout
        reported = (1 + metered * state[..., at.gains]) * state[..., at.power]
        disturbed = (self.disturbance_power @ state[..., at.disturbances, None])[..., 0]
        return np.asarray(reported + (state[..., at.heat] + disturbed))

    def temperature(self, state: Array) -> Array:
        """The blocks' mean temperatures (m,) at a state [°C]."""
        temp: Array = self.model.blocks.rest + self.blocks.dot(state)
        return temp

    def truncated_cov_sqrt(self, mean: Array, root: Array, dt: float) -> Array:
        """Drop the last columns of a root (N, N) if a step would leave nothing of them.

        Those belong to the fastest modes, which decay at once and reach the next state through
        leakage only. Without them the step's QR is a fifth smaller.
        """
        at = self.layout
        modes = root[at.modes, at.modes]
        inverse_capacity = math.exp(min(mean[at.inverse_capacity], 0.0))
        left = np.exp(self._slowest * (dt * inverse_capacity)) + FEEDBACK
        kept = (np.einsum("ij,ij->j", modes, modes) * left * left > self._negligible).nonzero()[0]
        return root[:, : at.modes.start + (kept[-1] + 1 if len(kept) else 0)]

    def leakage(self, temp: Array, error: Array | float) -> Array:
        """The leakage (..., m) [W] at block temperatures (..., m) and a relative error."""
        held = np.minimum(np.maximum(temp, LEAKAGE_MIN_TEMP), LEAKAGE_MAX_TEMP)
        return self.law.power(held) * (1 + error)

    def linearised_leakage(self, state: Array) -> tuple[Array, Array]:
        """The leakage (m,) at a state, and its derivative (m, N)."""
        temp = self.temperature(state).clip(LEAKAGE_MIN_TEMP, LEAKAGE_MAX_TEMP)
        error = state[self.layout.leakage]
        slopes = (1 + error) * self.law.slope(temp)[:, None] * self.blocks
        slopes[:, self.layout.leakage] = self.leakage(temp, 0.0)
        return self.leakage(temp, error), slopes


def _convection(model: Model) -> tuple[Array, Array]:
    """Return each mode's convective share (n,), and the modes (n,) under air that is 1 K warmer."""
    share = model.workload.typical / model.workload.typical.sum()
    rise = (model.poles.imag == 0) * (share @ model.blocks.matrix)
    return convection(
        -model.poles.real, model.steady @ share, rise, model.chip.convective_resistance
    )


def _depth(model: Model, inner: Mask) -> Array:
    """(n,) from 0 to 1: the share of the stack's resistance that lies in slower modes."""
    share = inner * np.abs(np.einsum("bi,ib->i", model.blocks.matrix, model.steady))
    rates = -model.poles.real
    slower = 0.5 + 0.5 * np.sign(rates[:, None] - rates)
    return np.asarray(slower @ share / max(share.sum(), 1e-300))
