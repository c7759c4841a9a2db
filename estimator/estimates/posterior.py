"""All that is known of a chip at one time, for reports, forecasts and budgets to work from."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from estimator.arrays import Array, Single
from estimator.chip.channels import Channels
from estimator.estimates.bound import BlindMargin
from estimator.estimates.peak import PeakFinder
from estimator.filters import tuning
from estimator.filters.gaussian import Belief
from estimator.filters.units import UnitCheck
from estimator.model.model import Model
from estimator.plant.groups import Split, Splitter
from estimator.plant.liquid import plant_of
from estimator.plant.meters import PowerHistory, true_watts
from estimator.plant.noise import Noise
from estimator.plant.plant import Plant
from estimator.plant.signals import Conditions, Held, SignalModel


class PreparedModel:
    """What all filters of one model share. A large chip's plant is that of its groups."""

    def __init__(self, model: Model) -> None:
        self.model, self.channels, self.peaks = model, Channels(model.chip), PeakFinder(model)
        self.splitter = Splitter(model, model.grouping, tuning.PRIORS) if model.grouping else None
        self.plant = plant_of(self.splitter.view if self.splitter else model, tuning.PRIORS)
        self.units = UnitCheck(model, self.channels)
        self.gains = true_watts(model.chip, np.ones(len(model.chip.blocks)))
        self.signals = SignalModel(model) if model.chip.signal_names else None

    def under(self, conditions: Conditions) -> Plant:
        """Return the plant under conditions that are given by block."""
        if self.splitter:
            sums, k1 = self.splitter.groups.sums, self.model.chip.leakage_law.k1 + 1e-300
            conditions = replace(conditions, leakage=sums @ (k1 * conditions.leakage) / (sums @ k1))
        return self.plant.under(conditions)

    @cached_property
    def blind(self) -> BlindMargin:
        return BlindMargin(self.model, self.peaks.hot_spots)

    @classmethod
    def of(cls, model: Model) -> "PreparedModel":
        return _prepared.get(id(model)) or _prepared.setdefault(id(model), cls(model))


_prepared: WeakValueDictionary[int, PreparedModel] = WeakValueDictionary()  # each holds its model


@dataclass(frozen=True, slots=True, eq=False)
class Posterior:
    """The filter's belief, with the noise that it has learnt."""

    prepared: PreparedModel
    plant: Plant  # under the conditions of the moment
    belief: Belief
    noise: Noise
    heard: tuple[bool, ...]  # of the model's channels: which have given a sound value lately
    split: Split | None = None  # of a large chip, whose belief is about groups of blocks
    reports: PowerHistory = ()  # of power, whose heat a delay in the telemetry still holds back
    anchor: "Anchor | None" = None
    held: Held | None = None  # the last signals, of a chip that uses any
    recent: Array | None = None  # the running mean of the belief's power [W]

    @property
    def shared(self) -> "Anchor | None":
        """The anchor, unless a forecast or a smoother has changed the covariance since."""
        return (
            self.anchor
            if self.anchor and self.anchor.posterior.belief.root is self.belief.root
            else None
        )


@dataclass(frozen=True, slots=True, eq=False)
class Spread:
    """All that a report makes of a belief's covariance. The names are those of `Report`."""

    found: Array  # (N,) the belief's own mean
    mean: Array  # (N,)
    by_ambient: Array  # (N,) how their difference grows with the belief's ambient
    std: Array
    sensor_std: Array
    spot_std: Array
    spot_draws: Array
    leader: int = 0  # the block with the hottest hot spot
    root: Single | None = None  # of a large chip: (r + 1, k) of its modes and ambient


@dataclass(slots=True, eq=False)
class Anchor:
    """The posterior at the start of a run of cheap steps, and its spread once a report needs it."""

    posterior: Posterior
    spread: Spread | None = None
