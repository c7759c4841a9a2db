"""The filter's own model, linearised where the workload holds the chip on average."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from estimator.arrays import Array
from estimator.errors import RunawayError
from estimator.filters.tuning import PRIORS
from estimator.model.model import Model
from estimator.model.readout import Readout
from estimator.plant.liquid import plant_of
from estimator.plant.noise import starting_noise
from estimator.plant.transition import Transition
from estimator.simulation.simulate import stepper

TELEMETRY = ("power", "rail")  # as the columns of a readings file are named
DRAWS = 2000  # of the chip's state, to learn where the peak tends to be


@dataclass(frozen=True, slots=True, eq=False)
class Process:
    """z⁺ = F z + w, the deviation from the operating point, a step of `dt` apart.

    z holds the t true values that telemetry reads, and then the filter's state.
    """

    dt: float  # [s]
    transition: Array  # F (N, N)
    disturbance: Array  # (N, N) the covariance of w
    covariance: Array  # (N, N) of z, in the long run
    telemetry: Array  # (t,) the noise with which the first t entries of z are read [W]
    modes: Array  # (n, N) picks the model's modes from z
    ambient: Array  # (N,) picks the error in ambient
    point: Array  # (n,) the modes at the operating point

    def temperatures(self, rows: Array) -> Array:
        """Rows (k, n) that read a rise from the modes, as rows (k, N) that read z [K]."""
        return rows @ self.modes + self.ambient


def linearise(model: Model, telemetry: Collection[str] = ()) -> Process:
    """The process of a chip without sensors, which reports the kinds of `telemetry`."""
    nowhere = Readout(model.field.matrix[:0], model.field.rest[:0])
    model = replace(model, chip=replace(model.chip, sensors=()), sensors=nowhere)
    plant, noise = plant_of(model, PRIORS), starting_noise(model, PRIORS)
    at, channels, metered = plant.layout, plant.channels, "power" in telemetry
    noise = replace(noise, metered=np.full(len(noise.mean), float(metered)))
    state = np.zeros(at.size)
    state[at.power], state[at.modes] = noise.mean, stepper(model).steady(noise.mean)
    leakage, slopes = plant.linearised_leakage(state)
    step = Transition(plant, noise, state, leakage, model.workload.interval)
    derivative, sources = step.linearised(slopes)

    q, scatter = len(channels), step.diagonal_noise_std()
    read, kept = np.zeros(q, bool), np.ones(at.size, bool)
    read[channels.power], read[channels.rail] = metered, "rail" in telemetry
    kept[at.gains] = metered  # a block that reports nothing has no gain
    rows, t = np.concatenate([read, kept]), int(read.sum())
    transition = np.pad(derivative[rows][:, kept], ((0, 0), (t, 0)))
    drift = np.pad(scatter[q:][kept], (t, 0))
    disturbance = sources[rows] @ sources[rows].T + np.diag(drift**2)
    if np.abs(np.linalg.eigvals(transition)).max() >= 1:
        raise RunawayError("thermal runaway: the chip has no steady state under this workload")
    covariance = solve_discrete_lyapunov(transition, disturbance)
    pick = np.pad(np.eye(at.size)[:, kept], ((0, 0), (t, 0)))
    return Process(
        dt=step.dt,
        transition=transition,
        disturbance=disturbance,
        covariance=(covariance + covariance.T) / 2,
        telemetry=scatter[:q][read],
        modes=pick[at.modes],
        ambient=pick[at.ambient],
        point=state[at.modes],
    )


def peak_shares(model: Model, process: Process) -> Array:
    """(s,) the share of the time for which each site is the hottest, from seeded draws."""
    spread = process.modes @ process.covariance @ process.modes.T
    random = np.random.default_rng(0)
    draws = random.multivariate_normal(process.point, spread, DRAWS, check_valid="ignore")
    hottest = [
        (part @ model.field.matrix.T + model.field.rest).argmax(axis=1)
        for part in np.array_split(draws, 20)
    ]
    return np.bincount(np.concatenate(hottest), minlength=len(model.field.rest)) / DRAWS
