"""The equations of one step, shared by every filter.

Over a step of length dt, with x the modes, w the slow power and T = blocks(x) + ambient:

    w⁺ = mean + exp(-dt / tau) (w - mean) + noise       slow part of dynamic power
    z⁺ = exp(-dt / tau_z) z + noise                     causes of the calibrated disturbances
    d  = w⁺ + white noise                               dynamic power, as the blocks report it
    p  = (1 + gain) d + heat + (1 + leakage) K1 T² exp(K2 / T) + noise
    x⁺ = x∞ + exp(rate A dt) (x - x∞)                   x∞ = inlet - A⁻¹ B (p + D z⁺) / conductance
    block power = d,    rail = Σ p + E z⁺,    sensors as in `sensors.py`

A step maps the state to one vector, the q readings followed by the N next states, because the
same noise drives both. Products of two states are linearised about the estimate. Leakage is left
to the filter: it is where the filters differ.
"""

import math

import numpy as np
from scipy.linalg import lapack

from estimator.arrays import Array
from estimator.plant.noise import Noise
from estimator.plant.plant import Plant

MAX_WANDER_SECONDS = 100.0  # a random walk spreads no further over a longer gap
SHARED_TIMING = 0.7  # the correlation of errors in timing: counters are read together


def fading_rates(plant: Plant, noise: Noise) -> Array:
    """Return how fast each model error fades (errors,) [1/s].

    Heat that has been found to be large must be confirmed again and again. Otherwise a wrong pair,
    such as heat under a sensor and a fault that hides it, would explain the readings for ever.
    """
    rates, heat = 1 / plant.layout.error_tau, plant.layout.heat
    rates[heat] += (noise.wander[heat] > 0) / plant.priors.found_seconds
    return np.asarray(rates)


def mistiming_cov(std: Array) -> Array:
    """Return the covariance (m, m) of power that is reported early or late, from its std [W]."""
    return SHARED_TIMING * np.outer(std, std) + (1 - SHARED_TIMING) * np.diag(std**2)


class Transition:
    """One step about an estimate, given the leakage (m,) expected during it [W].

    `mean` (q + N,) holds the predicted readings and the next state.
    """

    def __init__(self, plant: Plant, noise: Noise, state: Array, leakage: Array, dt: float) -> None:
        plant = plant.at(state)
        self.plant, self.noise, self.dt = plant, noise, dt
        model, at, channels = plant.model, plant.layout, plant.channels
        self.long = dt > 1.5 * model.workload.interval
        self._keep = math.exp(-dt / noise.tau)
        self._fade = np.exp(-dt * fading_rates(plant, noise))
        self._linger = np.exp(-dt / plant.disturbance_tau)
        self._lag = np.exp(-dt / plant.sensors.lags)
        self.gain = 1 + noise.metered * state[at.gains]
        poles, resistance = plant.with_errors(state)
        self._exponent = poles * dt / plant.resistance
        self._resistance = resistance * plant.resistance
        self._decay = np.exp(self._exponent)
        self.drive = model.apply((1 - self._decay) * self._resistance, model.steady)
        self._by_gain, self._by_physics = self.by_errors(state, leakage)
        slow = self._slow_power(state)
        self._white = noise.white * np.hypot(slow, noise.idle)
        power = self.gain * slow + state[at.heat] + leakage

        self.mean = np.empty(len(channels) + at.size)
        readings, after = self.mean[: len(channels)], self.mean[len(channels) :]
        after[at.errors] = self._fade * state[at.errors]
        after[at.power] = readings[channels.power] = slow
        after[at.disturbances] = causes = self._linger * state[at.disturbances]
        after[at.lags] = state[at.lags]
        after[at.modes] = model.apply(self._decay, state[at.modes] - plant.rest) + plant.rest
        after[at.modes] += self.drive @ (power + plant.disturbance_power @ causes)
        sites, self._site_rows = plant.sensors.sites(after)
        lagging = sites[plant.sensors.lagging]
        after[at.lags] = lagging + self._lag * (state[at.lags] - lagging)
        readings[channels.temp] = plant.sensors.rest + plant.sensors.shown(sites, after)
        readings[channels.rail] = model.chip.rail_sums @ power + plant.disturbance_rail @ causes

    def _slow_power(self, states: Array) -> Array:
        mean = self.noise.mean
        return mean + self._keep * (states[..., self.plant.layout.power] - mean)

    def by_errors(self, states: Array, leakage: Array) -> tuple[Array, Array]:
        """Return how power depends on each gain (..., m), and the next modes on the physics
        (..., 5, n), at states (..., N) with the step's model errors and leakage (..., m)."""
        plant, at, slow = self.plant, self.plant.layout, self._slow_power(states)
        model, power = plant.model, self.gain * slow + states[..., at.heat] + leakage
        lag = states[..., at.modes] - plant.rest - self._resistance * (power @ model.steady.T)
        by_rate = model.apply(self._exponent * self._decay, lag.T).T[..., None, :]
        driven = (power @ self.drive.T)[..., None, :]
        by_physics = by_rate * plant.rate.T - driven * plant.conductance.T
        if model.flow is not None:
            after = states[..., at.modes] - model.apply(1 - self._decay, lag.T).T
            by_physics += plant.by_flow(self._decay, after)
        return self.noise.metered * slow, by_physics

    def by_modes(self) -> Array:
        """Return the effect (q + N, n) of a change to the next modes."""
        order = self.plant.model.order
        effect = np.zeros((len(self.mean), order))
        np.fill_diagonal(effect[-order:], 1.0)
        self._read_sensors(effect)
        return effect

    def by_power(self) -> Array:
        """Return the effect (q + N, m) of power that no block reports."""
        effect = self.by_modes() @ self.drive
        effect[self.plant.channels.rail] = self.plant.model.chip.rail_sums
        return effect

    def unmodelled_power_sqrt(self, more: Array | float = 0.0) -> Array:
        """Return a root (m, u) of the covariance of unmodelled power plus `more`, or none."""
        covariance = np.diag(self.noise.unmodelled_power_std**2) + more
        if self.noise.mistimed.any():
            covariance += mistiming_cov(self.noise.mistimed)
        if (covariance.diagonal() < (0.05 * self._white) ** 2).all():  # negligible
            return covariance[:, :0]
        return np.asarray(lapack.dpotrf(covariance, lower=1)[0])

    def propagate(self, states: Array, leakage: Array) -> Array:
        """Push k deviations of the state (N, k), with their leakage (m, k), to (q + N, k)."""
        moved = np.zeros((len(self.mean), states.shape[1]))
        self._push(moved, states, leakage, np.zeros_like(leakage))
        return moved

    def propagate_cov_sqrt(self, states: Array, leakage: Array, unmodelled: Array) -> Array:
        """Push deviations through the step as `propagate` does, and add those of its noise.

        `unmodelled` (m, u) is a root of the power that no block reports. The result has a column
        for each cause: the k deviations, then slow and white power, the disturbances, and
        unmodelled power. A long step has m more, for power that is not level.
        """
        plant, noise, at = self.plant, self.noise, self.plant.layout
        (m, k), r = leakage.shape, len(self._linger)
        slow, white, causes, others = k, k + m, k + 2 * m, k + 2 * m + r
        moved = np.zeros((len(self.mean), others + unmodelled.shape[1] + self.long * m))
        after, power = moved[len(plant.channels) :], np.zeros((m, moved.shape[1]))
        after[at.power, slow:white] = math.sqrt(1 - self._keep**2) * noise.slow
        np.fill_diagonal(moved[plant.channels.power, white:], self._white)
        renewed = noise.disturbance_std * np.sqrt(1 - self._linger**2)
        np.fill_diagonal(after[at.disturbances, causes:], renewed)
        power[:, others : others + unmodelled.shape[1]] = unmodelled
        if self.long:
            after[at.modes, -m:] = self.ramp()
        self._push(moved, states, leakage, power)
        return moved

    def _push(self, moved: Array, states: Array, leakage: Array, power: Array) -> None:
        """Complete `moved`, which holds the noise alone, with `states` as its first columns."""
        plant, k = self.plant, states.shape[1]
        model, at, channels = plant.model, plant.layout, plant.channels
        readings, after = moved[: len(channels)], moved[len(channels) :]
        np.multiply(self._fade[:, None], states[at.errors], out=after[at.errors, :k])
        after[at.power, :k] = self._keep * states[at.power]
        after[at.disturbances, :k] = self._linger[:, None] * states[at.disturbances]
        after[at.lags, :k] = self._lag[:, None] * states[at.lags]
        readings[channels.power] += after[at.power]
        power += self.gain[:, None] * readings[channels.power]
        power[:, :k] += leakage + states[at.heat] + self._by_gain[:, None] * states[at.gains]
        np.matmul(model.chip.rail_sums, power, out=readings[channels.rail])
        if len(self._linger):
            readings[channels.rail] += plant.disturbance_rail @ after[at.disturbances]
            power += plant.disturbance_power @ after[at.disturbances]
        after[at.modes] += self.drive @ power
        kept = model.apply(self._decay, states[at.modes])
        after[at.modes, :k] += kept + self._by_physics.T @ states[at.physics]
        self._read_sensors(moved)

    def _read_sensors(self, moved: Array) -> None:
        """Let the lagging sensors follow the next modes in `moved`, and fill in the readings."""
        plant, after = self.plant, moved[len(self.plant.channels) :]
        sites = self._site_rows @ after
        after[plant.layout.lags] += (1 - self._lag)[:, None] * sites[plant.sensors.lagging]
        moved[plant.channels.temp] = plant.sensors.shown(sites, after)

    def ramp(self) -> Array:
        """Return the effect (n, m) of power that ends the step away from its mean over the step.

        A mode with a = -pole dt follows the share 1 + e⁻ᵃ - 2 (1 - e⁻ᵃ) / a of such a ramp. Its
        height has 2 dt / 3 tau of the slow part's variance, as for a random walk, up to all of it.
        """
        model, noise = self.plant.model, self.noise
        share = -np.expm1(-2 * (self.dt - model.workload.interval) / (3 * noise.tau))
        height = noise.ramp * np.sqrt(share)
        follows = 1 + self._decay - 2 * np.expm1(self._exponent) / self._exponent
        return model.apply(height * follows * self._resistance, model.steady @ noise.slow)

    def diagonal_noise_std(self) -> Array:
        """Return the noise (q + N,) that touches one entry each: of readings, and model errors.

        The errors drift after the readings are taken, which keeps this factor diagonal.
        """
        at, noise = self.plant.layout, self.noise
        q = len(noise.floor)
        std = np.zeros(len(self.mean))
        std[:q] = np.hypot(noise.floor, noise.relative * self.mean[:q])
        drift = at.error_std**2 * (1 - self._fade**2)
        std[q:][at.errors] = np.sqrt(drift + noise.wander**2 * min(self.dt, MAX_WANDER_SECONDS))
        return std

    def linearised(self, slopes: Array) -> tuple[Array, Array]:
        """Return the derivative (q + N, N), given that of leakage (m, N), and the noise's root."""
        size = self.plant.layout.size
        moved = self.propagate_cov_sqrt(np.eye(size), slopes, self.unmodelled_power_sqrt())
        return moved[:, :size], moved[:, size:]
