"""Balanced stochastic truncation of a liquid-cooled chip, whose L is unsymmetric:

    L P + P Lᵀ = B Bᵀ,    Lᵀ X + X L = (E - E P X)ᵀ (E - E P X) / ε².

The two equations share no Krylov space, so low-rank ADI solves each on the sparse system. The
projection is Galerkin's, and L + Lᵀ is positive definite, so the model of every order is stable.
"""

from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.methods.stochastic import NOISE, after_steady
from estimator.reduction.solvers.balancing import balance
from estimator.reduction.solvers.equations import affordable_residual, outer_norm, unconverged
from estimator.reduction.solvers.gram_schmidt import new_directions
from estimator.reduction.solvers.lyapunov import LYAPUNOV, adi_steps
from estimator.reduction.solvers.riccati import RICCATI, newton

RESIDUAL = 1e-4  # real shifts gain further digits slowly, on the waves that the coolant carries
RESOLVED = 1e-12  # of a Gramian's largest eigenvalue; smaller ones are dropped


def stochastic(problem: Problem) -> Bases:
    outputs, steady = problem.system.outputs / NOISE, problem.steady
    tolerance = problem.residual or max(affordable_residual(len(outputs)), RESIDUAL)
    reachable, lyapunov = solve_gramian(problem, tolerance)
    coupling = reachable @ (outputs @ reachable).T
    observable, riccati = solve_riccati(problem, outputs, coupling, tolerance)
    problem.progress("Balancing", f"{reachable.shape[1]} vectors")
    right, _, values = balance(reachable, observable)
    basis = new_directions([], np.hstack([steady, reachable]))
    report = {
        "solver": "adi",
        "noise": NOISE,
        "krylov_vectors": basis.shape[1],
        "lyapunov": lyapunov,
        "riccati": riccati,
        "singular_values": values.tolist(),
    }
    return after_steady(problem, basis, basis.T @ right, report)


def solve_gramian(problem: Problem, tolerance: float) -> tuple[Array, dict[str, Any]]:
    """Return Z (n, rank) with P = Z Zᵀ, and the report."""
    inputs, solver, blocks, history = problem.system.inputs, problem.solver, [], [1.0]
    for block, left in adi_steps(solver.solve, solver.adi_shifts, inputs):
        blocks.append(block)
        history.append(outer_norm(left) / outer_norm(inputs))
        problem.progress(LYAPUNOV, f"residual {history[-1]:.1e} after {len(blocks)} ADI steps")
        if history[-1] <= tolerance:
            return _compressed(blocks, history)
    raise unconverged(f"ADI iteration of the {LYAPUNOV}", history[-1], tolerance)


def solve_riccati(
    problem: Problem, outputs: Array, coupling: Array, tolerance: float
) -> tuple[Array, dict[str, Any]]:
    """Return Z (n, rank) with X = Z Zᵀ for E / ε (q, n) and P Eᵀ / ε (n, q), and the report."""
    solver, blocks, history = problem.solver, [], []

    def keep(block: Array, residual: float) -> None:
        blocks.append(block)
        history.append(residual)
        problem.progress(RICCATI, f"residual {residual:.1e} after {len(blocks)} ADI steps")

    solver.transpose()
    steps = newton(solver.solve, solver.feedback_shifts, outputs.T, coupling, tolerance, keep)
    solver.transpose()
    factor, report = _compressed(blocks, [*history, steps[-1]])
    return factor, report | {"newton": steps}


def _compressed(blocks: list[Array], history: list[float]) -> tuple[Array, dict[str, Any]]:
    columns = np.hstack(blocks)
    values, axes = np.linalg.eigh(columns.T @ columns)
    factor = columns @ axes[:, values > RESOLVED * values[-1]]
    sizes = {"rank": factor.shape[1], "sweeps": len(blocks)}
    return factor, {"residual": history[-1], **sizes, "history": history}
