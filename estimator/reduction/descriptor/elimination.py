"""From a descriptor system to a standard one, with nothing dense of its size.

Number the nodes without capacity last, so that E = diag(M, 0), and let M = F Fᵀ. With z = Fᵀ x₁,

    L = F⁻¹ (G₁₁ - G₁₂ G₂₂⁻¹ G₂₁) F⁻ᵀ,    B̃ = F⁻¹ (B₁ - G₁₂ G₂₂⁻¹ B₂),
    C̃ = (C₁ - C₂ G₂₂⁻¹ G₂₁) F⁻ᵀ,          D̃ = D + C₂ G₂₂⁻¹ B₂.

L is dense, so it is only ever applied. A solve with L + s I is one with the sparse G + s E.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from estimator.arrays import Array, Indices
from estimator.reduction.descriptor.sparse import Definite, Solve, factor, regular_factor
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.system import System


@dataclass(frozen=True, eq=False)
class Eliminated:
    """The operator L."""

    whole: Descriptor
    kept: Indices  # the nodes with capacity
    dropped: Indices
    mass: Definite  # M
    solve_dropped: Solve  # with G₂₂

    @classmethod
    def of(cls, whole: Descriptor) -> Self | None:
        """Return None unless M is positive definite and G₂₂ regular.

        Voltage sources across capacitors, and capacitors with no path of others to ground, fail.
        """
        stores = (abs(whole.mass).sum(axis=0) + abs(whole.mass).sum(axis=1)) > 0
        kept, dropped = np.flatnonzero(stores), np.flatnonzero(~stores)
        mass = Definite.of(whole.mass[kept][:, kept])
        solve = regular_factor(whole.conductance[dropped][:, dropped]) if dropped.size else np.copy
        return None if mass is None or solve is None else cls(whole, kept, dropped, mass, solve)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.kept), len(self.kept)

    def __matmul__(self, vectors: Array, /) -> Array:
        return self._gather(self.whole.conductance @ self._nodes(vectors))

    def on_states(self, solve: Solve) -> Solve:
        """Turn solves with G + s E into solves with L + s I."""
        root = self.mass.root
        return lambda right: root.T @ solve(self._pad(root @ right))[self.kept]

    @cached_property
    def moved(self) -> Descriptor:
        """The same system, with its ports moved off the nodes without capacity, and so with D̃."""
        whole, dropped = self.whole, self.dropped
        if not dropped.size:
            return whole
        at_once = np.zeros_like(whole.inputs)  # the nodes' response before any capacity charges
        at_once[dropped] = self.solve_dropped(whole.inputs[dropped])
        seen = np.zeros_like(whole.outputs.T)
        if whole.outputs[:, dropped].any():
            transposed = factor(whole.conductance[dropped][:, dropped].T)
            seen[dropped] = transposed(whole.outputs.T[dropped])
        return replace(
            whole,
            inputs=self._pad((whole.inputs - whole.conductance @ at_once)[self.kept]),
            outputs=self._pad((whole.outputs.T - whole.conductance.T @ seen)[self.kept]).T,
            feedthrough=whole.feedthrough + whole.outputs @ at_once,
        )

    def standard(self) -> tuple[System, Array]:
        """Return the system on z, and D̃."""
        moved = self.moved
        inputs, outputs = self._gather(moved.inputs), self._gather(moved.outputs.T).T
        return System(self, inputs, outputs), moved.feedthrough

    def decay(self, states: Array) -> Array:
        """Apply F⁻ᵀ L Fᵀ to one x₁, roughly. It has the eigenvalues of L, and needs no F."""
        flows = self.whole.conductance @ self._balanced(states)
        return np.asarray(self.mass.estimate(flows[self.kept]))

    def _nodes(self, vectors: Array) -> Array:
        """Convert z to x."""
        return self._balanced(self.mass.solve(self.mass.root @ vectors))

    def _balanced(self, states: Array) -> Array:
        """Convert x₁ to x, with the nodes without capacity in balance."""
        nodes = self._pad(states)
        if self.dropped.size:
            flow = (self.whole.conductance @ nodes)[self.dropped]
            nodes[self.dropped] = -self.solve_dropped(flow)
        return np.asarray(nodes)

    def _gather(self, flows: Array) -> Array:
        """Apply F⁻¹ = Fᵀ M⁻¹ on the nodes with capacity."""
        return np.asarray(self.mass.root.T @ self.mass.solve(flows[self.kept]))

    def _pad(self, part: Any) -> Any:
        padded = np.zeros((self.whole.order, *part.shape[1:]), part.dtype)
        padded[self.kept] = part
        return padded
