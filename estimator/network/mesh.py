"""The mesh: boxes that fill the chip. Their faces need not match."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from estimator.arrays import Array, Indices, Mask, freeze


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each of the e elements lies in one layer, one material and, unless `free`, at most one block.

    z is measured up from the bottom of the stack.
    """

    lower: Array  # (e, 3) [m]
    upper: Array  # (e, 3) [m]
    layer: Indices  # (e,) into the chip's layers
    block: Indices  # (e,) into the chip's blocks; -1 outside them
    conductivity: Array  # (e, 3) [W/(m K)]
    capacity: Array  # (e,) [J/(m³ K)]

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def size(self) -> Array:
        """(e, 3) [m]."""
        return self.upper - self.lower

    @property
    def volume(self) -> Array:
        """(e,) [m³]."""
        return np.asarray(self.size.prod(axis=1))

    @property
    def free(self) -> bool:
        """Whether the elements ignore the blocks' edges, as those of a power map do."""
        return bool((self.block < 0).all())

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def split(self, marked: Mask) -> Self:
        """Halve each element along the axes that are marked for it in an (e, 3) array."""
        parent, lower, upper = np.arange(len(self)), self.lower, self.upper
        for axis in range(3):
            halved = marked[parent, axis]
            copies = np.repeat(np.arange(len(parent)), 1 + halved)
            middle = (lower[halved, axis] + upper[halved, axis]) / 2
            parent, lower, upper = parent[copies], lower[copies], upper[copies]
            first = np.flatnonzero(np.diff(copies) == 0)
            upper[first, axis] = lower[first + 1, axis] = middle
        materials = self.conductivity[parent], self.capacity[parent]
        return type(self)(lower, upper, self.layer[parent], self.block[parent], *materials)
