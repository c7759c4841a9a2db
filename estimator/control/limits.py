"""What a budget must keep to, and how near a forecast comes to it.

The peak's bound at a confidence c is the b with Σ P(T_i > b) = 1 - c, over the hottest site and
each other block's hot spot. By Boole's inequality it holds however they are correlated. A block's
mean keeps its own limit at that confidence, and a rail's expected power keeps its cap.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from estimator.arrays import Array, Indices
from estimator.control.forecast import predict, schedule
from estimator.control.plan import MOST_POWER, Plan, check_range, tabulate
from estimator.errors import InputError
from estimator.estimates.estimate import Estimate, report_together
from estimator.model.model import Complex
from estimator.plant.plant import LEAKAGE_MAX_TEMP, LEAKAGE_MIN_TEMP

MIN_CONFIDENCE, MAX_CONFIDENCE = 0.5, 0.999999
PRECISION = 1e-3  # of the bound [K]
MIN_CAP = 1e-6  # of a rail [W]


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast at k times against m + c limits: the peak's at each hot spot, then the others.

    The hottest site stands in for its block's hot spot. That spot may take over under other power,
    so its quantile is the first of the others.
    """

    limit: float  # of the peak [°C]
    risk: float  # 1 - confidence
    over: Array  # (k, m + c) above each limit: a hot spot's mean, a block's quantile [K]; rails [%]
    std: Array  # (k, m) of the hot spots [K]
    sites: Indices  # (k, m + 1) of the first columns of `over`

    def moved(self, change: Array) -> "Outlook":
        return replace(self, over=self.over + change)

    @cached_property
    def bound(self) -> float:
        """The peak's highest bound of any time, by bisection [°C]."""
        temp, std, risk = self.over[:, : self.std.shape[1]], self.std, self.risk
        low, high = (float((temp - ndtri(risk / n) * std).max()) for n in (1, temp.shape[1]))
        while high - low > PRECISION:
            middle = (low + high) / 2
            safe = ndtr((temp - middle) / std).sum(axis=1).max() <= risk
            low, high = (low, middle) if safe else (middle, high)
        return self.limit + high

    @property
    def excess(self) -> float:
        """How far the worst limit is passed; negative if all are kept."""
        return float(self.over[:, self.std.shape[1] :].max(initial=self.bound - self.limit))

    def kept(self, changes: Array) -> Array:
        """Say whether (b,) all limits are kept after each of the changes (b, k, m + c)."""
        over, m = self.over + changes + 2 * PRECISION, self.std.shape[1]
        cool = ndtr(over[..., :m] / self.std).sum(axis=2).max(axis=1) <= self.risk
        return np.asarray(cool & (over[..., m:] <= 0).all(axis=(1, 2)))

    @property
    def room(self) -> Array:
        """(k (m + c),) under each limit, with the peak's risk spread evenly over the hot spots."""
        room, m = -self.over, self.std.shape[1]
        room[:, :m] += ndtri(self.risk / m) * self.std
        room[:, :m] += self.limit - self.bound - room[:, :m].min()
        return room.ravel()


class Limits:
    """The limits on one estimate's future, at the `times` [s] at which they are checked."""

    def __init__(
        self,
        estimate: Estimate,
        peak: float,
        blocks: Mapping[str, float] | None,
        rails: Mapping[str, float] | None,
        horizon: float,
        confidence: float,
    ) -> None:
        _check(peak, confidence)
        chip = estimate.model.chip
        means = tabulate("limits", "block", chip.block_names, blocks)
        check_range("limits", chip.block_names, means, LEAKAGE_MIN_TEMP, LEAKAGE_MAX_TEMP, " °C")
        caps = tabulate("rails", "rail", chip.rail_names, rails)
        check_range("rails", chip.rail_names, caps, MIN_CAP, MOST_POWER, " W")
        self._blocks, self._rails = (np.flatnonzero(~np.isnan(each)) for each in (means, caps))
        self._means, self._caps = means[0, self._blocks], caps[0, self._rails]
        self.estimate, self.peak, self.confidence = estimate, peak, confidence
        self.times = schedule(horizon, 1)[0]

    def outlook(self, plan: Plan, margin: Array) -> Outlook | None:
        """Forecast a plan. There is no outlook if a block would pass 200 °C.

        Each hot spot is raised so that its quantile has `margin` (k, m) [K] in quadrature.
        """
        path = list(predict(self.estimate, [plan] * len(self.times), self.times))
        if len(path) < len(self.times):
            return None
        (sites, temp, std), score = _hot_spots(path), ndtri(self.confidence)
        owners = self.estimate.model.sites.block[sites[:, -1:]]
        margin = np.hstack([margin, np.take_along_axis(margin, owners, axis=1)])
        raised = temp + np.hypot(margin, score * std) - self.peak
        over = [raised[:, :-1] - score * std[:, :-1], raised[:, -1:]]
        if len(self._blocks):
            means = np.array([ahead.temp + score * ahead.std for ahead in path])
            over.append(means[:, self._blocks] - self._means)
        if len(self._rails):
            rails = np.array([_rail_power(ahead) for ahead in path])
            over.append(100 * (rails[:, self._rails] / self._caps - 1))
        return Outlook(self.peak, 1 - self.confidence, np.hstack(over), std[:, :-1], sites)

    def response(self, outlook: Outlook) -> Array:
        """(k, m + c, m): what a lasting watt more in each block adds to the outlook's `over`."""
        model, drives = self.estimate.model, self._drives
        spots, means = model.field.matrix[outlook.sites], model.blocks.matrix[self._blocks]
        rails = 100 * model.chip.rail_sums[self._rails] / self._caps[:, None]
        rails = np.broadcast_to(rails, (len(drives), *rails.shape))
        return np.concatenate([spots @ drives, means @ drives, rails], axis=1).clip(1e-12)

    @cached_property
    def _drives(self) -> Array:
        """(k, n, m): the modes' step response, with the errors that the filter has learnt."""
        model, posterior = self.estimate.model, self.estimate.posterior
        plant, resistance = posterior.plant, np.ones(model.order)
        poles: Complex | Array = model.poles
        if not posterior.split:  # a large chip's learnt errors are those of its groups' modes
            plant = plant.at(posterior.belief.mean)
            model, (learnt, resistance) = plant.model, plant.with_errors(posterior.belief.mean)
            poles, resistance = learnt / plant.resistance, resistance * plant.resistance
        drives = (model.apply(-np.expm1(poles * t) * resistance, model.steady) for t in self.times)
        return np.array(list(drives))


def _check(limit: float, confidence: float) -> None:
    if not LEAKAGE_MIN_TEMP <= limit <= LEAKAGE_MAX_TEMP:
        raise InputError(
            f"limit must be from {LEAKAGE_MIN_TEMP:g} to {LEAKAGE_MAX_TEMP:g} °C, got {limit}"
        )
    if not MIN_CONFIDENCE <= confidence <= MAX_CONFIDENCE:
        raise InputError(
            f"confidence must be from {MIN_CONFIDENCE} to {MAX_CONFIDENCE}, got {confidence}"
        )


def _hot_spots(path: list[Estimate]) -> tuple[Indices, Array, Array]:
    """The sites of an outlook (k, m + 1), with their means and standard deviations."""
    places, temps, stds = [], [], []
    sensed = report_together(path).believed.max(axis=1, initial=-np.inf)
    for ahead, least in zip(path, sensed, strict=True):
        spots, hottest = ahead.posterior.prepared.peaks.hot_spots, ahead.hottest_site
        owner = ahead.model.sites.block[hottest]
        owner = owner if owner >= 0 else ahead.temp.argmin()
        sites = np.append(spots, spots[owner])
        sites[owner] = hottest
        temp, cov_sqrt = ahead.at_sites(sites)
        temp[owner] = max(temp[owner], least)  # no sensor is hotter than the peak
        places.append(sites)
        temps.append(temp)
        stds.append(np.linalg.norm(cov_sqrt, axis=1))
    return np.array(places), np.array(temps), np.array(stds)


def _rail_power(estimate: Estimate) -> Array:
    """What each rail is expected to read, leakage included [W]."""
    plant, state = estimate.posterior.plant, estimate.mean_state
    causes = state[plant.layout.disturbances]
    power = plant.dynamic_power(estimate.posterior.noise.metered, state)
    power += plant.leakage(plant.temperature(state), state[plant.layout.leakage])
    power -= plant.disturbance_power @ causes  # rails see a disturbance by a pattern of their own
    return np.asarray(plant.model.chip.rail_sums @ power + plant.disturbance_rail @ causes)
