"""What a filter on groups leaves out: how each group's power is split among its blocks.

The model is linear in power, so its state is lift x + z. The filter tracks x, which answers the
groups' power in their usual shares. z answers the blocks' departure from those shares. It is
simulated from what the blocks report, and no sensor corrects it. Its doubt is that of the steady
response to the doubt in each block's power, which a faster change does not reach. For a block
that does not report, that doubt is the workload's, times the `variety` that the sensors show.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Array, Mask, single
from estimator.chip.channels import Channels
from estimator.chip.telemetry import Telemetry
from estimator.model.grouping import Grouping
from estimator.model.model import Model
from estimator.model.readout import Readout
from estimator.plant.noise import assumed_noise, guessed_variance
from estimator.plant.plant import LEAKAGE_MAX_TEMP, LEAKAGE_MIN_TEMP
from estimator.plant.priors import Priors
from estimator.plant.variety import VarietyGauge

QUIETEST = 0.3  # of its usual power: the doubt in a group's split shrinks no further
SHARED_GAIN = 0.2  # the correlation of errors in gain within a group, as of a guessed workload


@dataclass(frozen=True, slots=True, eq=False)
class Split:
    """How the groups' power is split at one time."""

    state: Array  # (n,) z
    power: Array  # (m,) dynamic, as reported or else shared out [W]
    power_std: Array  # (m,) its standard deviation [W]
    heard: Array  # (m,) 1 for a block that has just reported, fading to 0 as its report ages
    lasting: Array  # (q,) each sensor's mean departure, for the variety
    variety: float = 1.0  # the factor on the workload's variance, from `variety.py`


class Splitter:
    """What all splits of one model have in common."""

    def __init__(self, model: Model, grouping: Grouping, priors: Priors) -> None:
        law = model.chip.power_law(model.workload.mean)
        guessed = (law.member >= 0) & ~law.fitted
        stated = (model.chip.telemetry or Telemetry()).gain_std
        gain_std = priors.gain.std if stated is None else stated
        self._gain_std = np.where(guessed, priors.guessed_gain, gain_std)
        self.model, self.groups, self.lift = model, grouping.groups, grouping.lift
        assumed = assumed_noise(model, priors)
        self._usual = self.groups.sums @ assumed.mean + 1e-12
        self._unheard = np.hypot(np.linalg.norm(assumed.slow, axis=1), assumed.white * assumed.mean)
        self._gauge = VarietyGauge(model, assumed.mean, self._unheard)
        # The doubt in a block's report, as a share of it.
        self._reported = np.hypot(assumed.relative[Channels(model.chip).power], self._gain_std)
        self._response = self.groups.of_departure(model.steady)
        self._lifted = model.blocks.matrix @ self.lift
        self.lifted_blocks = single(self._lifted)
        self._block_variance = single((model.blocks.matrix @ self._response) ** 2)  # [K²/W²]
        self.field_response = model.field.matrix @ self._response  # (s, m) [K/W]
        self.view = self._view(grouping, gain_std)

    def _view(self, grouping: Grouping, gain_std: float) -> Model:
        """The model that the filter sees. The doubt in the split is part of its sensors' noise."""
        model, groups = self.model, self.groups
        chip = groups.chip(model.chip)
        unseen = np.linalg.norm(model.sensors.matrix @ self._response * self._unheard, axis=1)
        sensors = tuple(
            replace(sensor, noise=float(np.hypot(sensor.noise, more)))
            for sensor, more in zip(chip.sensors, unseen, strict=True)
        )
        # A group's power is guessed as well as the sum of its blocks', so it counts as stated.
        workload = groups.workload(model.workload)
        slow = workload.slow + np.diag(groups.sums @ guessed_variance(model))
        stated = dict(zip(chip.block_names, workload.mean.tolist(), strict=True))
        layers = tuple(
            replace(layer, blocks=tuple(replace(b, power=stated[b.name]) for b in layer.blocks))
            for layer in chip.layers
        )
        # The blocks' errors in gain partly cancel in their group's total.
        alone = self._usual @ (groups.means @ groups.share) / self._usual.sum()
        gain_std *= math.sqrt(SHARED_GAIN + (1 - SHARED_GAIN) * alone)
        telemetry = replace(chip.telemetry or Telemetry(), gain_std=gain_std)
        return Model(
            chip=replace(chip, layers=layers, sensors=sensors, telemetry=telemetry),
            poles=grouping.poles,
            inputs=grouping.inputs,
            initial=grouping.initial,
            blocks=Readout(groups.means @ self._lifted, groups.means @ model.blocks.rest),
            sensors=Readout(model.sensors.matrix @ self.lift, model.sensors.rest),
            field=Readout(model.field.matrix @ self.lift, model.field.rest),
            sites=groups.sites(model.sites),
            workload=replace(workload, slow=slow),
            report=model.report,
            flow=grouping.flow,
        )

    def start(self) -> Split:
        none = np.zeros(len(self._unheard))
        lasting = np.zeros(len(self.model.chip.sensors))
        return Split(np.zeros(self.model.order), none, self._unheard, none, lasting)

    def hear(self, split: Split, dt: float, reported: Array, read: Mask, totals: Array) -> Split:
        """With the blocks' reports (m,) where `read`, dt [s] after the last. The other blocks
        drift to their share of `totals` (g,), their groups' estimated power."""
        keep = np.exp(-dt / self.model.workload.tau)
        heard, shared = np.where(read, 1.0, keep * split.heard), self.groups.spread(totals)
        aged = shared + keep * (split.heard > 0) * (split.power - shared)
        power = np.where(read, reported, aged)
        level = np.maximum(totals / self._usual, QUIETEST)[self.groups.member]
        unheard = np.sqrt((1 - heard**2) * split.variety) * level * self._unheard
        power_std = np.hypot(heard * self._reported * power, unheard)
        return replace(split, power=power, power_std=power_std, heard=heard)

    def learn(self, split: Split, dt: float, temp: Array, sound: Mask, totals: Array) -> Split:
        """With the variety that the `sound` ones of the sensors' readings (q,) show."""
        level = max(self._level(totals), QUIETEST)
        variety, lasting = self._gauge.follow(split.variety, split.lasting, dt, temp, sound, level)
        return replace(split, variety=variety, lasting=lasting)

    def widening(self, split: Split, metered: Array, totals: Array) -> float:
        """Return the factor on the filter's errors where no sensor sits.

        The filter learns by itself how the groups that are `metered` (g,) vary.
        """
        share = metered @ self._usual / self._usual.sum()
        return math.sqrt(share + (1 - share) * split.variety * max(self._level(totals), 1.0) ** 2)

    def _level(self, totals: Array) -> float:
        return float(totals.sum() / self._usual.sum())

    def step(self, split: Split, dt: float, modes: Array, ambient: float) -> Split:
        """After dt [s] of the split's power. Leakage is taken at the filter's `modes` (r,)."""
        model, power = self.model, split.power
        if model.chip.leakage is not None:
            temp = model.blocks(split.state) + self._lifted @ modes + ambient
            power = power + model.chip.leakage_law.power(
                temp.clip(LEAKAGE_MIN_TEMP, LEAKAGE_MAX_TEMP)
            )
        settled = self._response @ power
        decay = np.exp((model.poles if model.chip.liquid else model.poles.real) * dt)
        return replace(split, state=settled + model.apply(decay, split.state - settled))

    def share_out(self, split: Split, totals: Array) -> Array:
        """The groups' power (g,) by block (m,), in the proportions of this split."""
        weight = split.power.clip(0) + 1e-12 * self.groups.share
        return np.asarray(weight * (totals / (self.groups.sums @ weight))[self.groups.member])

    def power_std_ahead(self, split: Split, power: Array, wander: Array, ahead: float) -> Array:
        """The doubt (m,) in a planned power, `ahead` [s] of the split. `wander` is 0 for a block
        that will report just this power, and else scales its present doubt and its variation."""
        varied = self._unheard * np.sqrt(-2 * np.expm1(-ahead / self.model.workload.tau))
        unplanned = wander * np.hypot(split.power_std, split.heard * varied)
        return np.asarray(np.hypot(self._gain_std * power * (wander == 0), unplanned))

    def variance(self, power_std: Array) -> Array:
        """Return the variance (m,) of the blocks' temperatures from a split's doubt (m,)."""
        return np.asarray(self._block_variance @ single(power_std**2), np.float64)
