"""The Lyapunov equation L P + P L = S R Sᵀ, whose solution is a Gramian.

R is the identity unless it is given as `core`. It may be indefinite where P is not.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np

from estimator.arrays import Array
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.equations import (
    RESIDUAL,
    FactorSum,
    LowRankSolution,
    compress,
    converge,
    outer,
    outer_norm,
    unconverged,
    verify,
)
from estimator.reduction.solvers.krylov import KrylovSpace

LYAPUNOV = "Lyapunov equation"
MAX_ADI_STEPS = 500


def solve_lyapunov(
    space: KrylovSpace,
    inputs: Array,
    tolerance: float = RESIDUAL,
    progress: Progress = silent,
    core: Array | None = None,
) -> LowRankSolution:
    """Solve for inputs S (n, p) by Galerkin projection (Saad, 1990), growing the space to fit."""
    project = partial(projected_gramian, space, inputs, core)
    gramian, history = converge(space, inputs, project, tolerance, LYAPUNOV, progress, core)
    if core is None:
        factor = compress(space.rates, gramian)
        gramian = outer(factor)
    else:
        factor = positive_part(gramian)
    right = outer(space.restrict(inputs), core)
    residual = verify(space, gramian, right, outer_norm(inputs, core), tolerance, LYAPUNOV)
    return LowRankSolution(space, space.on_basis(factor), residual, history)


def projected_gramian(space: KrylovSpace, inputs: Array, core: Array | None = None) -> Array:
    """Return P (k, k) in modal coordinates: (S R Sᵀ)[i, j] / (rates[i] + rates[j])."""
    return outer(space.restrict(inputs), core) / (space.rates[:, None] + space.rates)


def positive_part(gramian: Array) -> Array:
    """Return a factor (k, rank) of the nearest semidefinite matrix.

    With an indefinite R, the errors of S leave small negative eigenvalues, on which Cholesky's
    method would break down. Dropping them can only bring the matrix nearer to the true Gramian.
    """
    values, axes = np.linalg.eigh(gramian)
    keep = values > np.finfo(float).eps * values[-1]
    return np.asarray(axes[:, keep] * np.sqrt(values[keep]))


def adi_steps(
    solve: Callable[[float, Array], Array], shifts: Iterable[float], right: Array
) -> Iterator[tuple[Array, Array]]:
    """Run low-rank ADI for M P + P Mᵀ = W R Wᵀ, in the LDLᵀ form (Lang, Mena and Saak, 2015).

    A step with the shift s takes V = (M + s I)⁻¹ W from `solve`, and yields Z = √(2 s) V and the
    next W = W - 2 s V. Then P = Σ Z R Zᵀ, and the residual is exactly W R Wᵀ.
    """
    for shift in islice(cycle(shifts), MAX_ADI_STEPS):
        step = solve(shift, right)
        right = right - 2 * shift * step
        yield np.sqrt(2 * shift) * step, right


def solve_by_adi(
    space: KrylovSpace,
    inputs: Array,
    tolerance: float = RESIDUAL,
    progress: Progress = silent,
    core: Array | None = None,
) -> LowRankSolution:
    """Solve as `solve_lyapunov` does, by ADI. The space only serves to compress the columns."""
    solver, scale = space.solver, outer_norm(inputs, core)
    gramian, history = FactorSum(space, core), [1.0]
    for block, left in adi_steps(solver.solve, solver.adi_shifts, inputs):
        gramian.add(block)
        history.append(outer_norm(left, core) / scale)
        progress(LYAPUNOV, f"residual {history[-1]:.1e} after {len(history) - 1} ADI steps")
        if history[-1] <= tolerance:
            break
    else:
        raise unconverged(f"ADI iteration of the {LYAPUNOV}", history[-1], tolerance)
    return LowRankSolution(space, positive_part(gramian.total()), history[-1], tuple(history))
