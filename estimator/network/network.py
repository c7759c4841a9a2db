"""The thermal network: what discretising a chip gives, and what reduction starts from."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from scipy.sparse import csc_array, csr_array

from estimator.arrays import Array, freeze
from estimator.chip.description import Chip
from estimator.chip.sites import Sites
from estimator.model.flow import Flow
from estimator.model.readout import Readout
from estimator.network.basis import Basis
from estimator.network.factor import Solve, factorize
from estimator.network.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Network:
    """C dx/dt = -G x + F p, with p the blocks' power, leakage included [W].

    x holds the coefficients of the rise above the unpowered steady field [K], so boundary
    temperatures appear only in the readouts and in `initial`.
    """

    chip: Chip
    capacity: Array  # C, (n,) the diagonal [J/K]
    conductance: csc_array  # G, (n, n) positive definite; symmetric but for coolant [W/K]
    loads: csc_array  # F, (n, m)
    initial: Array  # (n,) the state at the chip's initial temperature
    blocks: Readout[csr_array]  # volume means; its matrix is Fᵀ
    sensors: Readout[csr_array]
    field: Readout[csr_array]  # at `sites`
    sites: Sites
    mesh_error: float | None = None  # estimated, where the mesh was refined to a tolerance [K]
    flow: Flow[csr_array] | None = None  # with coolant, whose unknowns follow the solid's
    mesh: Mesh | None = None  # with `basis`, what x is on; a joined or projected network has none
    basis: Basis | None = None
    rise_errors: Array | None = None  # (m,) estimated, as shares of the blocks' own steady rises

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def order(self) -> int:
        return len(self.capacity)

    def at_flow(self, factor: float) -> Self:
        """Return the network with its coolant's flow times `factor`, but for `Flow.load`."""
        assert self.flow is not None
        more = (factor - 1) * self.flow.advection
        return replace(self, conductance=csc_array(self.conductance + more))

    @property
    def rise_error(self) -> float | None:
        """The largest of `rise_errors`."""
        return None if self.rise_errors is None else float(self.rise_errors.max())

    @cached_property
    def solve(self) -> Solve:
        """G⁻¹, which the estimate of the error and the steady state share."""
        return factorize(self.conductance)

    def with_errors(self, rise_errors: Array) -> Self:
        """Unlike `replace`, this keeps the factorisation."""
        other = copy(self)
        vars(other)["rise_errors"] = rise_errors
        return other
