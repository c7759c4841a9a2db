"""Cooling that follows a fan or a pump, and the temperature of the air or coolant."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array
from estimator.chip.values import ChipError, check_names, check_not_negative, check_positive

STILL, FIERCEST = 0.1, 10.0  # the range of the factor on h: still air cools too
TRICKLE = 0.01  # the least factor on a coolant's flow: with none, there is no steady state


@dataclass(frozen=True, slots=True)
class Cooling:
    """The cooled faces' h is multiplied by (fan / speed) ^ exponent.

    Where layers have a coolant, the factor is on its flow instead, and the inlet is the coolant's.
    """

    fan: str | None = None  # the signal with its speed
    speed: float | None = None  # at which h is as stated; the highest seen so far, unless set
    exponent: float = 0.8  # that of turbulent flow (Dittus and Boelter, 1930)
    inlet: str | None = None  # the signal that takes the place of `ambient` [°C]

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(name for name in (self.fan, self.inlet) if name is not None)

    def factor(self, fan: Array, highest: float, liquid: bool = False) -> Array:
        """Return the factor on h or the flow at these speeds; 1 where the speed is NaN."""
        ratio = (fan + 1e-9) / ((self.speed or highest) + 1e-9)
        factor = np.where(np.isnan(ratio), 1.0, ratio**self.exponent)
        return np.asarray(np.minimum(np.maximum(factor, TRICKLE if liquid else STILL), FIERCEST))

    def check(self, movable: bool) -> None:
        """`movable` says that the chip has a coolant, or cooled faces of which none is fixed."""
        check_names("signal", ((name, ("cooling",)) for name in self.signals))
        check_not_negative(self.exponent, "the cooling's exponent", ("cooling", "exponent"))
        if self.exponent > 3:
            cause = f"the cooling's exponent must be at most 3, got {self.exponent}"
            raise ChipError(cause, ("cooling", "exponent"))
        if self.speed is not None:
            check_positive(self.speed, "the cooling's speed", ("cooling", "speed"))
        if self.fan is not None and not movable:
            raise ChipError("a fan needs a face with h or resistance, and none fixed", ("cooling",))


def convection(rates: Array, settled: Array, rise: Array, convective: float) -> tuple[Array, Array]:
    """Find the `convective` resistance [K/W] among n modes with these rates [1/s].

    A watt settles the modes at `settled` (n,), and a unit of each warms the chip by `rise` (n,).
    So they form a Foster network. Heat reaches the air last, so convection is in its slowest
    part. With a factor s on h, a mode of which the share f is convective has 1 - f + f / s times
    its resistance and its time constant.

    Returns f (n,), and the modes (n,) that air 1 K warmer would give.
    """
    order, resistances = np.argsort(rates), (settled * rise).clip(0)
    slower = np.empty(len(rates))
    slower[order] = np.cumsum(resistances[order]) - resistances[order]
    shares = (max(convective, 1e-9) - slower).clip(0, resistances) / (resistances + 1e-300)
    return shares, shares * settled / max(shares @ resistances, 1e-300)
