"""Projecting a system on nested bases, and turning a chip's projection into modal models."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from estimator.arrays import Array
from estimator.chip.workload import Workload
from estimator.model.model import Complex, Model
from estimator.model.modes import real_modes
from estimator.model.readout import Readout
from estimator.network.network import Network
from estimator.reduction.bases import Bases
from estimator.reduction.system import Operator, System


@dataclass(frozen=True, slots=True, eq=False)
class Projection:
    """The small system Wᵀ M V ẏ = -Wᵀ L V y + Wᵀ B u, with outputs E V y, on bases V and W."""

    mass: Array | None  # (r, r); None is the identity
    matrix: Array  # (r, r)
    inputs: Array  # (r, p)
    outputs: Array  # (q, r)

    @classmethod
    def of(cls, system: System, bases: Bases, mass: Operator | None = None) -> Self:
        """Project M ż = -L z + B u, where M is the identity unless it is given."""
        right, left = bases.right, bases.right if bases.left is None else bases.left
        plain = mass is None and bases.left is None
        return cls(
            None if plain else left.T @ (right if mass is None else mass @ right),
            left.T @ (system.matrix @ right),
            left.T @ system.inputs,
            system.outputs @ right,
        )

    def truncated(self, order: int) -> Self:
        """Return the projection on the bases' first `order` columns."""
        kept = slice(order)
        mass = None if self.mass is None else self.mass[kept, kept]
        return type(self)(mass, self.matrix[kept, kept], self.inputs[kept], self.outputs[:, kept])

    def diagonalise(self) -> tuple[Complex, Array, Array]:
        """Return the poles, the modes and their duals. Without a mass, L must be symmetric."""
        if self.mass is None:
            rates, modes = np.linalg.eigh(self.matrix)
            return -rates.astype(np.complex128), modes, modes.T
        poles, modes = real_modes(-np.asarray(np.linalg.solve(self.mass, self.matrix)))
        return poles, modes, np.asarray(np.linalg.inv(self.mass @ modes), np.float64)


class NestedModels:
    """A network projected once on whole bases, after which a model of any order is cheap."""

    def __init__(self, network: Network, workload: Workload, bases: Bases) -> None:
        self.max_order = bases.right.shape[1]
        self._network, self._workload, self._bases = network, workload, bases
        self._readouts = network.blocks, network.sensors, network.field
        # Two more inputs carry the initial state: the load that holds it, and its stored heat.
        start = np.c_[network.conductance @ network.initial, network.capacity * network.initial]
        inputs = hstack([network.loads, csr_array(start)])
        outputs = vstack([readout.matrix for readout in self._readouts])
        scale = diags_array(network.capacity**-0.5)  # the bases are in z = √C x
        system = System(scale @ network.conductance @ scale, scale @ inputs, outputs @ scale)
        self._projection, self._flow = Projection.of(system, bases), None
        if (flow := network.flow) is not None:  # L is unsymmetric, which a stated mass allows
            self._projection = replace(self._projection, mass=np.eye(self.max_order))
            basis = bases.right / np.sqrt(network.capacity)[:, None]
            self._flow = flow.transformed(basis.T, basis)

    def modes(self, order: int) -> Array:
        """Return that model's states on the network's unknowns, (unknowns, order)."""
        modes = self._bases.right[:, :order] @ self._projection.truncated(order).diagonalise()[1]
        return modes / np.sqrt(self._network.capacity)[:, None]

    def coordinates(self, states: Array) -> Array:
        """Project the network's states (unknowns, k) on the whole Galerkin model's, (r, k)."""
        scaled = np.sqrt(self._network.capacity)[:, None] * states
        return self._projection.diagonalise()[2] @ (self._bases.right.T @ scaled)

    def model(self, order: int) -> Model:
        """Return the model on the first `order` columns. A two-sided one may be unstable."""
        small = self._projection.truncated(order)
        poles, modes, dual = small.diagonalise()
        loads, holding, heat = small.inputs[:, :-2], small.inputs[:, -2], small.inputs[:, -1]
        if self._bases.transient_only:
            initial = dual @ heat
        else:  # the model's own steady state under the load that holds the initial state
            initial = np.asarray(np.linalg.solve(small.matrix @ modes, holding))
        rows = np.split(small.outputs, np.cumsum([len(x.rest) for x in self._readouts[:-1]]))
        blocks, sensors, field = (
            Readout(matrix @ modes, x.rest) for matrix, x in zip(rows, self._readouts, strict=True)
        )
        return Model(
            chip=self._network.chip,
            poles=poles,
            inputs=dual @ loads,
            initial=initial,
            blocks=blocks,
            sensors=sensors,
            field=field,
            sites=self._network.sites,
            workload=self._workload,
            report={},
            flow=self._flow and self._flow.truncated(order).transformed(dual, modes),
        )


def galerkin_model(network: Network, workload: Workload, basis: Array) -> Model:
    """Return the model on a whole orthonormal basis (unknowns, r) of z = √C x."""
    return NestedModels(network, workload, Bases(basis)).model(basis.shape[1])
