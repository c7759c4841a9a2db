"""The Riccati equation of stochastic balancing: L X + X L = (E - Bᵀ X)ᵀ (E - Bᵀ X).

The sparse equation is projected on a Krylov space and solved there by Newton's method, with
low-rank ADI for each step. L is diagonal on the space, so ADI can afford all the shifts it wants.
The iteration is Kleinman's (1968), in the low-rank form of Benner, Li and Penzl (2008).
`solve_by_newton_adi` runs it on the sparse equation itself.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial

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
from estimator.reduction.solvers.lyapunov import adi_steps, positive_part, projected_gramian

RICCATI = "Riccati equation"
MAX_NEWTON = 50
ADI_SPACING = 3.0  # between neighbouring shifts
FORCING = 1e-3  # each Newton step is solved to this share of its right side


def solve_riccati(
    space: KrylovSpace,
    outputs: Array,
    coupling: Array,
    tolerance: float = RESIDUAL,
    progress: Progress = silent,
) -> LowRankSolution:
    """Return a low-rank factor of the stabilising X, for outputs E (q, n) and coupling B (n, q)."""
    constant = outputs.T
    # Without its quadratic term the equation is far cheaper, and needs much the same space.
    linear = partial(projected_gramian, space, constant)
    _, early = converge(space, constant, linear, tolerance, RICCATI, progress)
    steps: list[float] = []

    def project() -> Array:
        small = space.restrict(constant), space.restrict(coupling)
        solution, steps[:] = _solve_diagonal(space.rates, *small, tolerance / 100)
        return solution

    solution, late = converge(space, constant, project, tolerance, RICCATI, progress)
    factor = compress(space.rates, solution)
    gain = constant - space.expand(factor @ (factor.T @ space.restrict(coupling)))
    right = outer(space.restrict(gain))
    residual = verify(space, outer(factor), right, outer_norm(constant), tolerance, RICCATI)
    return LowRankSolution(space, space.on_basis(factor), residual, early[:-1] + late, tuple(steps))


def solve_by_newton_adi(
    space: KrylovSpace,
    outputs: Array,
    coupling: Array,
    tolerance: float = RESIDUAL,
    progress: Progress = silent,
) -> LowRankSolution:
    """Solve as `solve_riccati` does, by sparse ADI. The space only compresses the columns."""
    solver, solution, steps = space.solver, FactorSum(space), []

    def keep(block: Array, residual: float) -> None:
        solution.add(block)
        steps.append(residual)
        progress(RICCATI, f"residual {residual:.1e} after {len(steps)} ADI steps")

    history = newton(solver.solve, solver.feedback_shifts, outputs.T, coupling, tolerance, keep)
    factor = positive_part(solution.total())
    return LowRankSolution(space, factor, history[-1], (*steps, history[-1]), tuple(history))


def newton(
    solve: Callable[[float, Array], Array],
    shifts: Callable[[float], Iterable[float]],
    constant: Array,
    coupling: Array,
    tolerance: float,
    keep: Callable[[Array, float], None],
) -> list[float]:
    """Solve from X = 0 for `constant` Eᵀ, where `solve` applies (L + s I)⁻¹. Returns the residuals.

    With K = E - Bᵀ X and the residual W Wᵀ, the increment solves
    (L + B K)ᵀ Δ + Δ (L + B K) = W Wᵀ. The next residual is Δ B Bᵀ Δ plus what ADI left over,
    so it stays positive semidefinite and of low rank.

    `shifts` gives ADI's, from the spectral radius of B K. `keep` is given each block Z of
    X = Σ Z Zᵀ, and the last residual.
    """
    scale = outer_norm(constant)
    gain, residual, history = constant, constant, [1.0]
    for _ in range(MAX_NEWTON):
        goal = scale * min(FORCING, max(history[-1] * min(FORCING, history[-1]), tolerance / 2))
        feedback = float(np.abs(np.linalg.eigvals(coupling.T @ gain)).max())
        closed, change = _closed_loop(solve, gain, coupling), np.zeros_like(gain)
        for block, left in adi_steps(closed, shifts(feedback), residual):
            keep(block, history[-1])
            change += block @ (block.T @ coupling)
            if outer_norm(left) <= goal:
                break
        gain = gain - change
        residual = np.hstack([change, left])
        values, axes = np.linalg.eigh(residual.T @ residual)
        residual = residual @ axes[:, values > 1e-3 * tolerance * scale]  # keeps its rank low
        history.append(outer_norm(residual) / scale)
        if history[-1] <= tolerance:
            return history
    raise unconverged(f"Newton iteration of the {RICCATI}", history[-1], tolerance)


def _closed_loop(
    solve: Callable[[float, Array], Array], gain: Array, coupling: Array
) -> Callable[[float, Array], Array]:
    """Return the solve with L + Kᵀ Bᵀ + s I, by Sherman, Morrison and Woodbury."""
    bend = cache(lambda shift: solve(shift, gain))

    def closed(shift: float, vectors: Array) -> Array:
        plain, bent = solve(shift, vectors), bend(shift)
        small = np.eye(gain.shape[1]) + coupling.T @ bent
        return plain - bent @ np.linalg.solve(small, coupling.T @ plain)

    return closed


def _solve_diagonal(
    rates: Array, constant: Array, coupling: Array, tolerance: float
) -> tuple[Array, list[float]]:
    """Solve the equation for L = diag(rates). Returns X and the residuals."""
    solution, waiting = np.zeros((len(rates), len(rates))), [constant[:, :0]]

    def solve(shift: float, vectors: Array) -> Array:
        return vectors / (rates[:, None] + shift)

    def shifts(feedback: float) -> Array:
        reach = rates[-1] + feedback
        count = 2 + int(np.log(reach / rates[0]) / np.log(ADI_SPACING))
        return np.geomspace(reach, rates[0], count)

    def keep(block: Array, _: float) -> None:  # one wide product is faster than many thin ones
        if sum(each.shape[1] for each in waiting) > len(rates):
            solution[:] += outer(np.hstack(waiting))
            waiting.clear()
        waiting.append(block)

    history = newton(solve, shifts, constant, coupling, tolerance, keep)
    return solution + outer(np.hstack(waiting)), history
