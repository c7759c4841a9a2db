"""Temperatures and their errors, read from a batch of beliefs at once.

They come from each belief averaged over models (`averaging.py`), not from the plain Kalman mean.
Each result takes dozens of small array operations, so a batch costs little more than one belief.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from estimator.arrays import Array, Indices, Mask
from estimator.estimates.averaging import UNSEEN, Average, average
from estimator.estimates.peak import drawn_errors, peak_error
from estimator.estimates.posterior import Posterior, Spread
from estimator.estimates.runaway import runs_away
from estimator.filters import tuning


class Report:
    """A report on b posteriors of one model. Each array has b rows, and is made on first use."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        self._posteriors, self._prepared = posteriors, posteriors[0].prepared
        self._plant, self._peaks = self._prepared.plant, self._prepared.peaks
        self._model = self._plant.model

    @cached_property
    def view(self) -> Average:
        return average(self._plant, [each.belief for each in self._posteriors])

    @property
    def _modes(self) -> Array:
        return self.view.root[:, self._plant.layout.modes]

    @property
    def _ambient(self) -> Array:
        return self.view.root[:, self._plant.layout.ambient, None]

    @cached_property
    def mean(self) -> Array:
        return self.view.mean

    @cached_property
    def temp(self) -> Array:
        # Row by row, so that not even the rounding depends on the batch.
        return self._model.blocks.rest + (self._plant.blocks @ self.mean[..., None])[..., 0]

    @cached_property
    def std(self) -> Array:
        return norms(self._model.blocks.matrix @ self._modes + self._ambient)

    @cached_property
    def power(self) -> Array:
        """The blocks' dynamic power, with heat that nothing reports [W]."""
        return self._tracked_power.clip(0)

    @cached_property
    def _tracked_power(self) -> Array:
        metered = np.array([each.noise.metered for each in self._posteriors])
        return self._plant.dynamic_power(metered, self.mean)

    @cached_property
    def _sites(self) -> tuple[Array, Array]:
        """The rises (b, q) at the sensors' sites, and their derivatives (q, N), or (b, q, N)."""
        if not self._plant.sensors.maxima:
            rows = self._plant.sensors.sites(self.mean[0])[1]
            return (rows @ self.mean[..., None])[..., 0], rows
        rises, slopes = zip(*map(self._plant.sensors.sites, self.mean), strict=True)
        return np.array(rises), np.array(slopes)

    @cached_property
    def sensors(self) -> Array:
        sensors = self._plant.sensors
        return sensors.rest + sensors.shown(self._sites[0].T, self.mean.T).T

    @cached_property
    def sensor_std(self) -> Array:
        """The standard deviation of each reading about `sensors`, noise included."""
        root, channels = self.view.root[..., :-UNSEEN], self._plant.channels
        shown = self._plant.sensors.shown(
            (self._sites[1] @ root).swapaxes(0, 1), root.swapaxes(0, 1)
        )
        noise = [each.noise.floor[channels.temp] for each in self._posteriors]
        return np.asarray(np.hypot(norms(shown).T, noise))

    @cached_property
    def believed(self) -> Array:
        """The temperature (b, q) that each sensor vouches for, less its lag and any fault."""
        known = [sensor.offset - sensor.unproven for sensor in self._model.chip.sensors]
        offsets = self.mean[:, self._plant.layout.offsets]
        return np.asarray(self._plant.sensors.rest + self._sites[0] + offsets - known)

    @cached_property
    def hottest(self) -> Indices:
        """The hottest site of the map."""
        return self._peaks.hottest(self.mean[:, self._plant.layout.modes])

    @cached_property
    def rivals(self) -> Indices:
        """The blocks (b, k) whose hot spots may hold the peak."""
        return np.tile(np.arange(self.temp.shape[1]), (len(self.mean), 1))

    @cached_property
    def _spots(self) -> Indices:
        return np.column_stack([self._peaks.hot_spots[self.rivals], self.hottest])

    @cached_property
    def spot_temp(self) -> Array:
        """The temperatures (b, k + 1) of the rivals' hot spots, and then of the hottest site."""
        return self.temp_at(self._spots)

    @cached_property
    def spot_errors(self) -> tuple[Array, Array]:
        """Their standard deviations, and draws (b, k + 1, 32) of their errors."""
        cov_sqrt = self.cov_sqrt_at(self._spots)
        return norms(cov_sqrt), drawn_errors(cov_sqrt)

    @property
    def spreads(self) -> list[Spread]:
        found = [each.belief.mean for each in self._posteriors]
        tables = self.mean, self.view.by_ambient, self.std, self.sensor_std, *self.spot_errors
        rows = ([row.copy() for row in table] for table in tables)  # each may outlive the others
        return list(map(Spread, found, *rows, self.spot_temp[:, :-1].argmax(axis=1).tolist()))

    @cached_property
    def peak(self) -> tuple[Array, Array]:
        """The peak's temperature, and its root mean square error.

        A sensor may sit by a hot spot that the floorplan lacks, so none is hotter than the peak.
        """
        temp, sensed = self.spot_temp, self.believed.max(axis=1, initial=-np.inf)
        return np.maximum(temp[:, -1], sensed), peak_error(temp, *self.spot_errors)

    @cached_property
    def blind_margin(self) -> Array:
        """How much hotter (b, m) each block's hot spot could be, with the same readings [K]."""
        margins, alike = np.empty_like(self.power), defaultdict(list)
        for row, each in enumerate(self._posteriors):
            alike[each.heard].append(row)
        for heard, rows in alike.items():
            margins[rows] = self._prepared.blind.margin(heard, self.power[rows])
        return margins * [[each.plant.weakening] for each in self._posteriors]

    @cached_property
    def bound(self) -> Array:
        """A temperature that no point exceeds, as `bound.py` explains."""
        temp, std, (peak, peak_std) = self.spot_temp, self.spot_errors[0], self.peak
        margin = np.take_along_axis(self.blind_margin, self.rivals, axis=1)
        margin = margin.clip(tuning.LEAST_BLIND_MARGIN)
        spots = temp[:, :-1] + np.hypot(margin, self._bound_score[:, None] * std[:, :-1])
        return np.asarray(np.maximum(spots.max(axis=1), peak + self._bound_score * peak_std))

    @property
    def _bound_score(self) -> Array:
        """How many standard deviations (b,) the bound allows for."""
        return np.full(len(self.mean), tuning.BOUND_SCORE)

    @cached_property
    def runaway(self) -> Mask:
        plants = [each.plant for each in self._posteriors]
        return runs_away(plants, self.mean, self._tracked_power)

    def temp_at(self, sites: slice | Indices, which: int | slice = slice(None)) -> Array:
        """The temperatures (b, k) at sites (k,) or (b, k); or those (k,) of the belief `which`."""
        at, mean, field = self._plant.layout, self.mean[which], self._model.field
        rise = (field.matrix[sites] @ mean[..., at.modes, None])[..., 0]
        return np.asarray(field.rest[sites] + (rise + mean[..., at.ambient, None]))

    def cov_sqrt_at(self, sites: slice | Indices, which: int | slice = slice(None)) -> Array:
        """A root (b, k, ...) of their covariance."""
        cov_sqrt: Array = self._model.field.matrix[sites] @ self._modes[which]
        cov_sqrt += self._ambient[which]
        return cov_sqrt


def norms(rows: Array) -> Array:
    """Along the last axis."""
    return np.asarray(np.sqrt(np.vecdot(rows, rows)))
