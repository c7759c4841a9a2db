"""From a reading's signals to the power that they imply, and the conditions that they set."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.cooling import Cooling
from estimator.chip.signals import possible_signals, signal_limits
from estimator.model.model import Model

MISSED_REPORTS = 2.5  # a usage or a meter is out of date after so many of its usual gaps
MAX_HOLD_SECONDS = 60.0  # and a clock or a voltage, which may be sent only on a change, after this


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """The last values of s signals, followed by those of m blocks' meters."""

    value: Array  # (s + m,) NaN before the first
    time: Array  # (s + m,) [s]
    gap: Array  # (s + m,) the usual time between values [s]
    highest: Array  # (s + m,)

    @classmethod
    def nothing(cls, size: int) -> "Held":
        unknown = np.full(size, np.nan)
        return cls(unknown, unknown, np.zeros(size), unknown)

    def after(self, time: float, values: Array) -> "Held":
        new = np.isfinite(values)
        since = np.minimum(np.fmax(time - self.time, 0.0), MAX_HOLD_SECONDS)  # 0 at the first
        return Held(
            np.where(new, values, self.value),
            np.where(new, time, self.time),
            np.where(new, np.where(self.gap > 0, 0.7 * self.gap + 0.3 * since, since), self.gap),
            np.fmax(self.highest, values),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Conditions:
    """What the signals change in the plant's equations."""

    leakage: Array  # (m,) the factor on each block's, for its voltage
    cooling: float = 1.0  # the factor on h
    inlet: float = 0.0  # over the chip's ambient [K]


class SignalModel:
    """The power law and the cooling of one model's chip."""

    def __init__(self, model: Model) -> None:
        chip = self._chip = model.chip
        self.law, self._cooling = chip.power_law(model.workload.mean), chip.cooling or Cooling()
        names, self._s = chip.signal_names, len(chip.signal_names)
        self._limits = signal_limits(chip)
        usages = {domain.busy for domain in chip.domains.values()}
        self._usage = np.array([name in usages for name in names], bool)

    def start(self) -> Held:
        return Held.nothing(self._s + len(self._chip.blocks))

    def hear(self, held: Held, time: float, signals: Array, power: Array) -> Held:
        """Take in the signals (s,) and the meters (m,). Impossible values count as missing."""
        return held.after(time, np.concatenate([possible_signals(self._limits, signals), power]))

    def metered(self, held: Held, time: float) -> Mask:
        """(m,) the blocks whose own meter is up to date."""
        return np.asarray(time - held.time[self._s :] <= MISSED_REPORTS * held.gap[self._s :])

    def apply(self, held: Held, time: float) -> tuple[Array, Conditions]:
        """Return the law's dynamic power (m,) [W], and the conditions.

        The power is NaN where a meter knows better, or a signal is out of date. The filter then
        lets that block's power stray from its last value, as the workload would.
        """
        s, chip = self._s, self._chip
        value, highest = held.value[:s], held.highest[:s]
        power, leakage = self.law(value, highest)
        hold = np.where(self._usage, MISSED_REPORTS * held.gap[:s], MAX_HOLD_SECONDS)
        power[self.metered(held, time)] = np.nan
        if (old := time - held.time[:s] > hold).any():
            power[self.law.touched(old)] = np.nan
        cooling, inlet = 1.0, 0.0
        if self._cooling.fan is not None:
            fan = chip.signal_names.index(self._cooling.fan)
            cooling = float(self._cooling.factor(value[fan], highest[fan], chip.liquid))
        if self._cooling.inlet is not None:
            air = value[chip.signal_names.index(self._cooling.inlet)]
            inlet = 0.0 if np.isnan(air) else float(air - chip.inlet)
        return power, Conditions(leakage, cooling, inlet)
