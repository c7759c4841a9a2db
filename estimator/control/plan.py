"""What a forecast assumes: dynamic power and conditions, from proposed watts or signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.names import unknown
from estimator.chip.signals import signal_limits
from estimator.control.operating import OperatingPoint
from estimator.errors import InputError, require
from estimator.estimates.estimate import Estimate
from estimator.estimates.runaway import runs_away
from estimator.formats.columns import numbers
from estimator.plant.meters import true_watts
from estimator.plant.plant import Plant

Power = Mapping[str, float | None] | Sequence[float | None] | Array  # by block [W]
Schedule = Mapping[str, float | Sequence[float] | Array | None]  # a value, or one for each step

MOST_POWER = 1e6  # of a block [W]


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """Dynamic power for a while, in true watts. Users give and get reported watts."""

    power: Array  # (m,) [W]
    wander: Array  # (m,) 0 where it is exact, else the factor on the workload's variation
    plant: Plant  # under the voltages and the cooling of that time
    free: Mask  # (m,) where neither power nor signals are proposed

    @classmethod
    def present(cls, estimate: Estimate) -> Self:
        """Everything goes on as estimated."""
        posterior = estimate.posterior
        splitter, split = posterior.prepared.splitter, posterior.split
        power = np.maximum(estimate.mean_state[posterior.plant.layout.power], 0.0)
        power = splitter.share_out(split, power) if splitter and split else power
        return cls(power, np.ones(len(power)), posterior.plant, np.ones(len(power), bool))

    def proposing(self, estimate: Estimate, watts: Array) -> Self:
        """With the reported power (m,) of the blocks where that is not NaN."""
        free, asked = np.isnan(watts), true_watts(estimate.model.chip, watts)
        power = np.where(free, self.power, asked)
        return replace(self, power=power, wander=free * self.wander, free=free & self.free)

    def scaled(self, blocks: Mask, scale: float) -> Self:
        factor = np.where(blocks, scale, 1.0)
        return replace(self, power=factor * self.power, wander=factor * self.wander)

    def tracked(self, estimate: Estimate) -> Self:
        """For what the filter tracks: the blocks, or a large chip's groups."""
        if estimate.posterior.prepared.splitter is None:
            return self
        groups = estimate.posterior.prepared.splitter.groups
        return replace(self, power=groups.sums @ self.power, wander=groups.means @ self.wander)

    def runs_away(self, estimate: Estimate) -> bool:
        """Whether leakage would run away under this plan and the heat that nothing reports."""
        mean = estimate.mean_state.copy()
        mean[self.plant.layout.power] = self.tracked(estimate).power
        power = self.plant.dynamic_power(estimate.posterior.noise.metered, mean)
        return bool(runs_away([self.plant], mean[None], power[None])[0])


def plans(
    estimate: Estimate, power: Power | Schedule | None, signal: Schedule | None, steps: int
) -> list[Plan]:
    """Return a plan for each step. A block's proposed power counts before its domain's signals."""
    watts, signals = by_block(estimate, power, steps), _by_signal(estimate, signal, steps)
    each = [Plan.present(estimate)] * steps
    if not np.isnan(signals).all():
        point = OperatingPoint(estimate, each[0].power)
        drawn, wander, moved = point.power_under(signals)
        rows = zip(drawn, point.completed(signals), strict=True)
        each = [Plan(row, wander, point.plant_under(values), ~moved) for row, values in rows]
    return [plan.proposing(estimate, row) for plan, row in zip(each, watts, strict=True)]


def by_block(estimate: Estimate, power: Power | Schedule | None, steps: int) -> Array:
    """Return the proposed power (steps, m) [W], NaN for the blocks that have none."""
    require(estimate, Estimate, "a filter or `replay`")
    names = estimate.model.chip.block_names
    if power is not None and not hasattr(power, "items"):
        row = numbers("power", power)
        if row.shape != (len(names),):
            raise InputError(
                f"power needs one value for each of {len(names)} blocks, got {row.shape}"
            )
        power = dict(zip(names, row.tolist(), strict=True))
    watts = tabulate("power", "block", names, power, steps)
    check_range("power", names, watts, 0.0, MOST_POWER, " W")
    return watts


def _by_signal(estimate: Estimate, signal: Schedule | None, steps: int) -> Array:
    chip = estimate.model.chip
    values = tabulate("signal", "signal", chip.signal_names, signal, steps)
    check_range("signal", chip.signal_names, values, *signal_limits(chip), "")
    return values


def tabulate(what: str, kind: str, names: Sequence[str], given: Any, steps: int = 1) -> Array:
    """Return (steps, names) from a mapping or a pandas Series, with NaN for what it leaves out."""
    table = np.full((steps, len(names)), np.nan)
    if given is None:
        return table
    if not hasattr(given, "items"):
        raise InputError(f"{what} must map each {kind}'s name to a value, got {given!r:.40}")
    places = {name: place for place, name in enumerate(names)}
    for name, value in given.items():
        if name not in places:
            raise InputError(unknown(kind, str(name), names))
        listed = isinstance(value, list | tuple) or np.ndim(value) > 0
        column = numbers(f"{what}.{name}", value if listed else [value])
        if listed and (column.shape != (steps,) or np.isnan(column).any()):
            wanted = f", or a number for each of {steps} steps" * (steps > 1)
            raise InputError(f"{what}.{name} needs one number{wanted}")
        table[:, places[name]] = column
    return table


def check_range(
    what: str,
    names: Sequence[str],
    table: Array,
    least: Array | float,
    most: Array | float,
    unit: str,
) -> None:
    """Refuse a table (steps, names) with a value out of range. NaN passes."""
    for step, at in np.argwhere((table < least) | (table > most))[:1]:
        low, high = (np.broadcast_to(end, len(names))[at] for end in (least, most))
        span = f"from {low + 0.0:g} to {high:g}{unit}"
        raise InputError(f"{what}.{names[at]} must be {span}, got {table[step, at]}")


def select(estimate: Estimate, names: list[str]) -> Mask:
    """(m,) true for these blocks."""
    known, wanted = estimate.model.chip.block_names, set(names)
    if strangers := wanted.difference(known):
        raise InputError(unknown("block", min(strangers), known))
    return np.array([name in wanted for name in known])
