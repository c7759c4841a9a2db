"""How a liquid-cooled system depends on its coolant's flow and inlet temperature."""

from dataclasses import dataclass
from typing import Generic

from estimator.arrays import Array, freeze
from estimator.model.readout import Matrix


@dataclass(frozen=True, eq=False)
class Flow(Generic[Matrix]):
    """At s times the stated flow, with the inlet d kelvin warmer, a system's right side gains

        (s - 1) (unpowered - advection x) + s d inflow.

    That is C dx/dt for a network [W], and dx/dt for a model.
    """

    advection: Matrix  # (n, n)
    inflow: Array  # (n,)
    unpowered: Array  # (n,) zero unless the boundaries' temperatures differ

    def __post_init__(self) -> None:
        freeze(self)

    def load(self, factor: float, inlet: float) -> Array:
        """Return the part (n,) that does not depend on the state, at s = factor and d = inlet."""
        return (factor - 1) * self.unpowered + factor * inlet * self.inflow

    def transformed(self, left: Array, right: Array) -> "Flow[Array]":
        """Return it for states y with x = right y, and equations multiplied by `left` (r, n)."""
        return Flow(left @ (self.advection @ right), left @ self.inflow, left @ self.unpowered)

    def truncated(self: "Flow[Array]", order: int) -> "Flow[Array]":
        return Flow(self.advection[:order, :order], self.inflow[:order], self.unpowered[:order])
