"""The sparse system that reduction works on: a network in its energy norm, with weighted inputs."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from estimator.arrays import Array
from estimator.network.network import Network


class Operator(Protocol):
    """All that reduction asks of L, so that it need not be stored."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, vectors: Array, /) -> Array: ...


@dataclass(frozen=True, slots=True, eq=False)
class System:
    """dz/dt = -L z + B u and y = E z, with u of size one and y in kelvin."""

    matrix: Operator  # L, (n, n) positive definite; symmetric but for coolant [1/s]
    inputs: Array  # B, (n, p)
    outputs: Array  # E, (q, n)

    @classmethod
    def of(cls, network: Network, weights: Array) -> Self:
        """Take z = √C x, so that the Euclidean norm is the network's own energy norm.

        Input i is block i's power in units of `weights[i]` [W]. A chip that does not start at
        rest has one more input, the load G x₀ that would hold its initial state: letting that
        state decay is switching this load off. The outputs are the block means and the sensors.
        """
        outputs = np.vstack([network.blocks.matrix.toarray(), network.sensors.matrix.toarray()])
        return cls.with_ports(network, network.loads.toarray() * weights, outputs)

    @classmethod
    def with_ports(cls, network: Network, loads: Array, outputs: Array) -> Self:
        """Do as `of` does, for any loads (n, p) and outputs (q, n) on the network's unknowns."""
        scale = diags_array(network.capacity**-0.5)
        if network.initial.any():
            loads = np.column_stack([loads, network.conductance @ network.initial])
        matrix = csr_array(scale @ network.conductance @ scale)
        return cls(matrix, np.asarray(scale @ loads), np.asarray(outputs @ scale))

    @property
    def order(self) -> int:
        return len(self.inputs)
