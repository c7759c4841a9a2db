"""The reduced model, in real modal form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimator.arrays import Array, Indices, freeze
from estimator.chip.description import Chip
from estimator.chip.sites import Sites
from estimator.chip.workload import Workload
from estimator.model.flow import Flow
from estimator.model.grouping import Grouping
from estimator.model.modes import Complex
from estimator.model.readout import Readout

__all__ = ["Complex", "Model"]


@dataclass(frozen=True, eq=False)
class Model:
    """dx/dt = A x + inputs p, with p the blocks' power, leakage included [W].

    A is block diagonal. A real pole is a 1 × 1 block. A complex pair is stored side by side as
    a + ib, a - ib with b > 0, and is the block [[a, b], [-b, a]]. Any step length is thus cheap.
    """

    chip: Chip
    poles: Complex  # (n,) [1/s]
    inputs: Array  # (n, m)
    initial: Array  # (n,) the state at the chip's initial temperature
    blocks: Readout[Array]  # volume means
    sensors: Readout[Array]
    field: Readout[Array]  # at `sites`
    sites: Sites
    workload: Workload
    report: Mapping[str, Any]  # how it was built and checked; plain JSON values
    grouping: Grouping | None = None  # of a large chip: the part that a filter tracks
    flow: Flow[Array] | None = None  # of a chip with coolant; `pump.py` applies it

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        return f"Model of order {self.order}\n{self.chip!r}"

    @property
    def order(self) -> int:
        return len(self.poles)

    @cached_property
    def _oscillates(self) -> bool:
        return bool(self.poles.imag.any())

    @cached_property
    def _partners(self) -> Indices:
        return np.arange(self.order) + np.sign(self.poles.imag).astype(np.intp)

    def apply(self, values: Complex | Array, states: Array) -> Array:
        """f(A) states, given values = f(poles) (n,) and states (n,) or (n, k)."""
        rows = states.T
        product = values.real * rows
        if self._oscillates:
            product += values.imag * rows[..., self._partners]
        return np.asarray(product.T)

    def sample(self, dt: float) -> tuple[Complex, Array]:
        """The exact step under constant power: x⁺ = apply(decay, x) + drive p.

        Returns decay = exp(poles dt) (n,) and drive = A⁻¹ (exp(A dt) - I) inputs (n, m).
        """
        growth = np.expm1(self.poles * dt)
        return growth + 1, self.apply(growth / self.poles, self.inputs)

    @cached_property
    def steady(self) -> Array:
        """(n, m): the settled state under one watt in each block, -A⁻¹ inputs."""
        return self.apply(-1 / self.poles, self.inputs)
