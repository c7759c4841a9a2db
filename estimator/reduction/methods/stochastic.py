"""Balanced stochastic truncation (Desai and Pal, 1984), as Zjajo et al. apply it to chips.

It keeps the states that carry most of the correlation between the outputs' past and future. The
method needs a feedthrough of full rank, so white noise of size ε is added to each output:

    L P + P L = B Bᵀ,    L X + X L = (E - E P X)ᵀ (E - E P X) / ε².

The singular values of balancing P against X are those canonical correlations, in [0, 1].
"""

import warnings
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.errors import Notice
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.solvers.balancing import balance
from estimator.reduction.solvers.equations import affordable_residual

NOISE = 3.0  # ε [K]


def two_sided(problem: Problem) -> Bases:
    """In the textbook form, the poles may be complex and the steady state is not exact."""
    basis, right, left, report = _balance(problem)
    return Bases(basis @ right, basis @ left, reference=basis, report=report)


def with_steady_responses(problem: Problem) -> Bases:
    """Put the steady responses L⁻¹ B before the right basis, for a Galerkin projection.

    The model is then symmetric, hence passive with real poles, and exact in the steady state.
    """
    basis, right, _, report = _balance(problem)
    return after_steady(problem, basis, right, report)


def after_steady(problem: Problem, basis: Array, right: Array, report: dict[str, Any]) -> Bases:
    """`right` is given on the orthonormal `basis`, which holds the steady responses."""
    steady = basis.T @ problem.steady
    if problem.order is not None and problem.order < min(steady.shape):
        warnings.warn(
            f"order {problem.order} is too low for an exact steady state,"
            f" which takes {steady.shape[1]} states",
            Notice,
            stacklevel=2,
        )
        steady = steady.sum(axis=1, keepdims=True)
    right = basis @ np.linalg.qr(np.hstack([steady, right])).Q
    return Bases(right, min_order=min(steady.shape), reference=basis, report=report)


def _balance(problem: Problem) -> tuple[Array, Array, Array, dict[str, Any]]:
    """Return the Krylov basis, the right and left bases on it, and the report."""
    inputs, outputs = problem.system.inputs, problem.system.outputs / NOISE
    tolerance, progress = problem.residual or affordable_residual(len(outputs)), problem.progress
    space = problem.krylov_space(np.hstack([inputs, outputs.T]))
    equations = problem.equations
    gramian = equations.lyapunov(space, inputs, tolerance, progress, None)
    riccati = equations.riccati(space, outputs, gramian.times(outputs.T), tolerance, progress)
    progress("Balancing", f"{space.size} vectors")
    right, left, values = balance(gramian.padded, riccati.padded)
    report = {
        "solver": equations.name,
        "noise": NOISE,
        "krylov_vectors": space.size,
        "lyapunov": gramian.report,
        "riccati": riccati.report,
        "singular_values": values.tolist(),
    }
    return space.basis, right, left, report
