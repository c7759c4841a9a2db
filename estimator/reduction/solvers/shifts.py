"""Solves with L + s I, on a few shifts s that are each factorised once."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from estimator.arrays import Array
from estimator.network.factor import Solve, factorize
from estimator.reduction.system import Operator

SPACING = 14.0  # between neighbouring shifts; closer ones save solves but cost factorisations
POWER_STEPS = 8  # the ends of the spectrum are only needed within a small factor


class ShiftedSolver:
    """Holds the factorisations, which are most of a build's memory.

    An L that is not a sparse matrix comes with `factor`, which factorises L + s I for a shift s.
    """

    def __init__(self, matrix: Operator, factor: Callable[[float], Solve] | None = None) -> None:
        self.matrix = matrix
        self._factor = factor
        self.factorisations = 0  # so far
        self.solves = 0  # right-hand sides so far
        self._factors: dict[float, Solve] = {}

    def solve(self, shift: float, right: Array) -> Array:
        """Return (L + shift I)⁻¹ right, for right (n, k) and shift ≥ 0 [1/s]."""
        if shift not in self._factors:
            self._factors[shift] = (self._factor or self._factor_sparse)(shift)
            self.factorisations += 1
        self.solves += right.shape[1]
        return self._factors[shift](right)

    def _factor_sparse(self, shift: float) -> Solve:
        matrix = cast("csr_array", self.matrix)
        return factorize(csc_array(matrix + shift * eye_array(matrix.shape[0])))

    def transpose(self) -> None:
        """Go on with Lᵀ in place of a sparse L."""
        self.release()
        self.matrix = csr_array(cast("csr_array", self.matrix).T)

    def release(self) -> None:
        """Free the factorisations. A later solve makes its own again."""
        self._factors.clear()

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """The slowest and the fastest rate, roughly, by power iteration [1/s]."""
        slow = fast = np.random.default_rng(0).standard_normal((self.matrix.shape[0], 1))
        for _ in range(POWER_STEPS):
            slow = self.solve(0.0, slow / np.linalg.norm(slow))
            fast = self.matrix @ (fast / np.linalg.norm(fast))
        return 1 / float(np.linalg.norm(slow)), float(np.linalg.norm(fast))

    @cached_property
    def shifts(self) -> tuple[float, ...]:
        """Geometric over the whole spectrum. Zero and infinity stand for its two ends.

        Zero is factorised anyway, for steady states, and infinity needs no solve at all.
        """
        slow, fast = self.spectrum
        gaps = max(2, round(np.log(fast / slow) / np.log(SPACING)))
        return (0.0, *map(float, np.geomspace(slow, fast, gaps + 1)[1:-1]), np.inf)

    @property
    def adi_shifts(self) -> tuple[float, ...]:
        """The same from the fastest down, with the ends of the spectrum themselves."""
        slow, fast = self.spectrum
        return (fast, *self.shifts[-2:0:-1], slow)

    def feedback_shifts(self, feedback: float) -> list[float]:
        """Return ADI's shifts for L plus a feedback of this spectral radius [1/s]."""
        fast = self.spectrum[1]  # shifts beyond it stay on one grid, to reuse their factors
        beyond = round(np.log1p(feedback / fast) / np.log(SPACING))
        return [*(fast * SPACING ** np.arange(beyond, 0, -1)), *self.adi_shifts]
