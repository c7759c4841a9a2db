"""Gramians over a window of time or frequency (Gawronski and Juang, 1990).

Each solves L P + P L = S R Sᵀ, where S = [f(L) B, g(L) B] and R = `core` ⊗ I.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimator.arrays import Array
from estimator.model.model import Complex
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.equations import unconverged
from estimator.reduction.solvers.krylov import KrylovSpace
from estimator.reduction.solvers.lyapunov import projected_gramian

MATRIX_FUNCTION = "matrix function"
SAMPLES = 12  # of a window, at which a model is tested
SWEEP = 1e-3  # a sweep leaves only this share of the residual, so its change shows the error


@dataclass(frozen=True, slots=True)
class TimeWindow:
    """P = ∫ exp(-L t) B Bᵀ exp(-L t) dt from `low` to `high` [s]."""

    low: float
    high: float
    core: ClassVar[Array] = np.diag([1.0, -1.0])

    def functions(self, rates: Array) -> Array:
        """Return the exponential at each end, (2, k)."""
        return np.exp(-np.outer([self.low, self.high], rates))

    def gains(self, poles: Complex) -> Complex:
        """Return each mode's step response since the window's start, (samples, r)."""
        elapsed = (self.high - self.low) * 0.5 ** np.arange(SAMPLES)[:, None]
        return np.asarray(np.exp(self.low * poles) * np.expm1(elapsed * poles) / poles)


@dataclass(frozen=True, slots=True)
class FrequencyWindow:
    """P = 1/2π ∫ (L + iω)⁻¹ B Bᵀ (L - iω)⁻¹ dω over |ω| / 2π from `low` to `high` [Hz]."""

    low: float
    high: float
    core: ClassVar[Array] = np.array([[0.0, 1.0], [1.0, 0.0]])

    def functions(self, rates: Array) -> Array:
        """Return the identity, and the logarithm Im ln((L + iω₂) (L + iω₁)⁻¹) / π, (2, k)."""
        low, high = 2j * np.pi * self.low, 2j * np.pi * self.high
        return np.array([np.ones_like(rates), np.angle((rates + high) / (rates + low)) / np.pi])

    def gains(self, poles: Complex) -> Complex:
        """Return each mode's response to a sine, in phase and then in quadrature, (samples, r)."""
        above = (self.high - self.low) * np.r_[0, 0.5 ** np.arange(SAMPLES - 1), 0.75]
        omega = 2 * np.pi * (self.low + above)[:, None]
        size = poles**2 + omega**2
        return np.vstack([-poles / size, omega / size])


def apply_functions(
    space: KrylovSpace,
    functions: Callable[[Array], Array],
    vectors: Array,
    tolerance: float,
    progress: Progress = silent,
) -> Array:
    """Return f(L) vectors ≈ V f(Vᵀ L V) Vᵀ vectors for m functions of the rates, (m, n, p).

    The space grows until a sweep changes the result by less than `tolerance` of its norm. It grows
    as for the vectors' Gramian, since that resolves (L + s I)⁻¹ vectors at every shift s, of which
    both the exponential and the logarithm are integrals.
    """
    space.include(vectors)
    previous, change = None, np.inf
    for _ in range(space.max_sweeps):
        small = space.restrict(vectors)
        result = np.array([space.expand(row[:, None] * small) for row in functions(space.rates)])
        if previous is not None:
            change = _change(previous, result)
            progress(MATRIX_FUNCTION.capitalize(), f"change {change:.1e} on {space.size} vectors")
        if change <= tolerance:
            return result
        outside = space.residual(projected_gramian(space, vectors))
        if not space.grow(outside, SWEEP * outside.norm):  # L maps the space into itself
            return result
        previous = result
    raise unconverged(MATRIX_FUNCTION, change, tolerance)


def _change(old: Array, new: Array) -> float:
    return float(np.linalg.norm(new - old) / max(np.linalg.norm(new), np.finfo(float).tiny))
