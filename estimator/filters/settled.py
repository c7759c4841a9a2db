"""The cheap step: the filter's covariance is held for a run of steps, and only its mean moves.

The prediction is the plant's own, for any step length, clock and fan. The correction takes the
prior covariance from one square-root step, and adds the noise of the moment, which grows with
power. So it solves for the j readings only, and a missing one is just very noisy.

That covariance is the one given the model's static errors. Their gain never settles, since it
follows the workload and shrinks as they are learnt. They are held too, until `catch_up.py`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from estimator.arrays import Array, Indices, Single
from estimator.filters import tuning
from estimator.filters.gaussian import Belief, reordered
from estimator.plant.noise import Noise
from estimator.plant.plant import Plant
from estimator.plant.transition import Transition, fading_rates, mistiming_cov

MISSING = 1e20  # the variance of a reading that did not come


class TwoStages:
    """A belief's covariance, split into that of the h held errors and that given them."""

    def __init__(self, plant: Plant, noise: Noise, belief: Belief) -> None:
        at = plant.layout
        drifts = np.ones(at.size, bool)
        drifts[at.errors] = noise.wander > 0
        drifts[at.ambient], drifts[at.physics] = True, False
        self.held, self.free = np.flatnonzero(~drifts), np.flatnonzero(drifts)
        self.order = np.append(self.held, self.free)
        self.root = reordered(belief.root, self.order, at.errors.stop)  # its rows are in `order`
        self._plant, self._mean = plant, belief.mean

    def free_root(self, dt: float) -> Array:
        """Return a root (N, live) of the covariance given the held errors, of what outlasts dt."""
        live = self._plant.truncated_cov_sqrt(self._mean, self.root, dt)[:, len(self.held) :]
        return live[np.argsort(self.order)]


@dataclass(frozen=True, slots=True, eq=False)
class SettledGain:
    """What a run's steps share, for j channels and f free states."""

    start: Array  # (N,) the state before the run
    free: Indices  # (f,)
    present: Indices  # (j,)
    white_squared: Array  # (m,) as in `Noise`
    idle_squared: Array
    # Without the noise that changes from step to step:
    innovation_cov: Array  # (j, j)
    cross_cov: Array  # (f, j) of the next state with the readings
    # The effect of a watt in each block:
    seen_reported: Array  # (j, m) on the readings, of one that the block reports
    seen_heat: Array  # (j, m) and of one that it does not
    moved_heat: Array  # (f, m) on the next state, of one that it does not
    # The plant's equations, with the held errors put in:
    rates: Array  # (N,) at which the states before the lags fall back to `centre` [1/s]
    centre: Array  # (N,)
    gain: Array  # (m,) on reported power
    poles: Array  # (n,) complex, if the model's are [1/s]
    resistance: Array  # (n,) the factor on each mode's steady state

    @classmethod
    def of(cls, plant: Plant, noise: Noise, belief: Belief, dt: float, present: Indices) -> Self:
        at, state, stages = plant.layout, belief.mean, TwoStages(plant, noise, belief)
        leakage, slopes = plant.linearised_leakage(state)
        step, root = Transition(plant, noise, state, leakage, dt), stages.free_root(dt)
        moved = step.propagate_cov_sqrt(root, slopes @ root, step.unmodelled_power_sqrt())
        white = root.shape[1] + len(leakage)
        moved[:, white : white + len(leakage)] = 0.0
        rows, seen, heat = len(plant.channels) + stages.free, moved[present], step.by_power()
        reported = heat * step.gain
        reported[plant.channels.power] = np.eye(len(leakage))
        rates, centre = np.zeros((2, at.size))
        rates[at.errors], rates[at.power] = fading_rates(plant, noise), 1 / noise.tau
        rates[at.disturbances], rates[stages.held] = 1 / plant.disturbance_tau, 0.0
        centre[at.power] = noise.mean
        squares = noise.white**2, noise.idle**2
        covariances = seen @ seen.T + np.diag(noise.floor[present] ** 2), moved[rows] @ seen.T
        effects = reported[present], heat[present], heat[rows]
        held = -rates, centre, step.gain, *plant.with_errors(state)
        return cls(state, stages.free, present, *squares, *covariances, *effects, *held)

    def step(
        self,
        plant: Plant,
        noise: Noise,
        state: Array,
        dt: float,
        values: Array,
        mistimed: Array | None,
    ) -> tuple[Array, Array, Single]:
        """Apply values (q,), NaN where missing. `mistimed` stands in for that of `noise`.

        Returns the next state, the readings' scores (q,), and the step's record for `catch_up`:
        the state from its power on, the leakage (m,), S⁻¹ innovation (j,) and the scores.
        """
        at, present = plant.layout, self.present
        after, readings, leakage = self._predict(plant, state, dt)
        innovation, std = (values - readings)[present], (readings * noise.relative)[present]
        slow = after[at.power]
        white = (slow * slow + self.idle_squared) * self.white_squared
        covariance = (self.seen_reported * white).dot(self.seen_reported.T)
        covariance += self.innovation_cov
        diagonal = covariance.ravel()[:: len(present) + 1]
        diagonal += std * std
        if gaps := math.isnan(innovation.dot(innovation)):
            missing = np.isnan(innovation)
            innovation[missing], diagonal[missing] = 0.0, MISSING
        if mistimed is not None:
            timing = mistiming_cov(mistimed)
            covariance += self.seen_heat @ timing @ self.seen_heat.T
        jump = self._jump(plant, innovation, diagonal)
        if jump is not None:
            wider = noise.slow @ noise.slow.T + np.diag(jump**2)
            covariance += self.seen_reported @ wider @ self.seen_reported.T
            innovation -= self.seen_reported @ jump
            diagonal += (noise.relative[present] * (self.seen_reported @ jump)) ** 2

        whitener = lapack.dtrtri(lapack.dpotrf(covariance.T, 1, 1, 1)[0], 1, 0, 1)[0]
        weights = whitener.dot(innovation).dot(whitener)
        scores = weights / np.sqrt(np.vecdot(whitener.T, whitener.T))
        pull = weights.dot(self.seen_reported)
        drawn = white * pull
        if jump is not None:
            jump += wider @ pull
            after[at.power] += jump
            drawn += jump
        drawn *= self.gain
        if mistimed is not None:
            drawn += timing @ (weights @ self.seen_heat)
        after[self.free] += self.cross_cov.dot(weights) + self.moved_heat.dot(drawn)
        if gaps:
            scores[missing] = np.nan
        record = np.concatenate((state[at.power.start :], leakage, weights, scores), dtype="f")
        every = values.copy()  # it is NaN in the other channels
        every[present] = scores
        return after, every, record

    def _predict(self, plant: Plant, state: Array, dt: float) -> tuple[Array, Array, Array]:
        """Return the next state, the readings (q,) and the leakage (m,), as `Transition` does."""
        at, model = plant.layout, plant.model
        leakage = plant.leakage(plant.temperature(state), state[at.leakage])
        after = (state - self.centre) * np.exp(self.rates * dt) + self.centre
        heating = power = self.gain * after[at.power] + state[at.heat] + leakage
        if len(plant.disturbance_tau):
            heating = power + plant.disturbance_power.dot(after[at.disturbances])
        settled = self.resistance * plant.resistance * model.steady.dot(heating) + plant.rest
        decay = np.exp(self.poles * dt / plant.resistance)
        after[at.modes] = settled + model.apply(decay, state[at.modes] - settled)
        if len(plant.sensors.lags):
            sites = plant.sensors.sites(after)[0][plant.sensors.lagging]
            after[at.lags] = sites + np.exp(-dt / plant.sensors.lags) * (state[at.lags] - sites)
        rows, by_power, rest = plant.readout
        return after, rows.dot(after) + by_power.dot(power) + rest, leakage

    def _jump(self, plant: Plant, innovation: Array, variance: Array) -> Array | None:
        """Return the jumps (m,) in reported power that are beyond chance, if there are any."""
        excess = innovation * innovation - tuning.ALARM_SCORE**2 * variance
        if excess[excess.argmax()] <= 0:
            return None
        jump = np.zeros(len(plant.channels))
        jump[self.present] = innovation * (excess > 0)
        return jump[plant.channels.power] if jump[plant.channels.power].any() else None
