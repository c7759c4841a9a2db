"""Balanced truncation (Moore, 1981) keeps the states that are both easy to reach and to observe.

    L P + P L = B Bᵀ,    L Q + Q L = Eᵀ E.

Balancing P against Q gives the Hankel singular values σ, and a two-sided projection. The forms that
are limited to a window of frequency or time follow Floros (2019).
"""

from dataclasses import replace

import numpy as np

from estimator.arrays import Array
from estimator.errors import InputError
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.solvers.balancing import NOISE_FLOOR, balance
from estimator.reduction.solvers.equations import LowRankSolution, affordable_residual, outer_norm
from estimator.reduction.solvers.krylov import KrylovSpace
from estimator.reduction.solvers.windows import FrequencyWindow, TimeWindow, apply_functions


def ordinary(problem: Problem) -> Bases:
    """Every order r is stable, and its H∞ error is at most 2 (σ[r + 1] + σ[r + 2] + …)."""
    bases = _truncate(problem, None)
    values = np.array(bases.report["singular_values"])
    unresolved = (bases.report["krylov_vectors"] - len(values)) * NOISE_FLOOR * values[0]
    bounds = 2 * np.cumsum(np.r_[unresolved, values[:0:-1]])[::-1]
    return replace(bases, report={**bases.report, "error_bounds": bounds.tolist()})


def frequency_limited(problem: Problem) -> Bases:
    """The default band ends at ω = 1 / interval, since faster modes settle within one step.

    Without an interval, it ends in the middle of the spectrum.
    """
    interval = problem.interval or float(np.prod(problem.solver.spectrum) ** -0.5)
    return _truncate(problem, FrequencyWindow(*problem.window or (0.0, 1 / (2 * np.pi * interval))))


def time_limited(problem: Problem) -> Bases:
    """The default span ends at the slowest time constant: a shorter one loses the steady state."""
    span = TimeWindow(*problem.window or (0.0, 1 / problem.solver.spectrum[0]))
    transient_only = problem.window is not None and span.low == 0
    if transient_only and problem.initial is not None:
        # The load that holds the initial state may take far longer than the span to build it up.
        inputs = np.column_stack([problem.system.inputs, problem.initial / span.high])
        problem = replace(problem, system=replace(problem.system, inputs=inputs))
    return replace(_truncate(problem, span), transient_only=transient_only)


def gramians(
    problem: Problem, window: TimeWindow | FrequencyWindow | None = None
) -> tuple[LowRankSolution, LowRankSolution]:
    """Solve for P and Q on one space. Blocks are inputs and outputs, so Q costs little more."""
    sides, progress = [problem.system.inputs, problem.system.outputs.T], problem.progress
    tolerance = problem.residual or affordable_residual(max(side.shape[1] for side in sides))
    space = problem.krylov_space(np.hstack(sides))
    cores: list[Array | None] = [None, None]
    if window is not None:
        cores = [np.kron(window.core, np.eye(side.shape[1])).astype(float) for side in sides]
        sides = _limit(space, window, sides, tolerance, problem)
        if not min(map(outer_norm, sides, cores)) > np.finfo(float).tiny ** 0.5:
            raise InputError(
                f"nothing responds within the window {window.low:g} to {window.high:g}"
            )
    first, second = (
        problem.equations.lyapunov(space, side, tolerance, progress, core)
        for side, core in zip(sides, cores, strict=True)
    )
    return first, second


def _limit(
    space: KrylovSpace,
    window: TimeWindow | FrequencyWindow,
    sides: list[Array],
    tolerance: float,
    problem: Problem,
) -> list[Array]:
    """Return the factor S of each equation. Both sides share the sweeps, at equal weight."""
    norms = [np.linalg.norm(side) for side in sides]
    ports = np.hstack([side / norm for side, norm in zip(sides, norms, strict=True)])
    applied = apply_functions(space, window.functions, ports, tolerance, problem.progress)
    parts = np.split(applied, [sides[0].shape[1]], axis=2)
    return [norm * np.hstack(list(part)) for part, norm in zip(parts, norms, strict=True)]


def _truncate(problem: Problem, window: TimeWindow | FrequencyWindow | None) -> Bases:
    reachable, observable = gramians(problem, window)
    basis = reachable.space.basis
    problem.progress("Balancing", f"{basis.shape[1]} vectors")
    right, left, values = balance(reachable.padded, observable.padded)
    report = {
        "solver": problem.equations.name,
        "krylov_vectors": basis.shape[1],
        "lyapunov": reachable.report,
        "dual": observable.report,
        "singular_values": values.tolist(),
    } | ({} if window is None else {"window": [window.low, window.high]})
    kept = slice(problem.order and 2 * problem.order)  # an error names stable orders nearby
    right, left = basis @ right[:, kept], basis @ left[:, kept]
    gains = window.gains if window is not None and problem.window is not None else None
    return Bases(right, left, reference=basis, report=report, window=gains)
