"""The steady state with leakage, for blocks too many for a matrix of their resistances."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from estimator.arrays import Array
from estimator.chip.leakage import RUNAWAY, LeakageLaw
from estimator.errors import ConvergenceError

SETTLED = 1e-6  # of the most that leakage adds: the residual at which Newton's method stops
MAX_STEPS = 50


def fixed_point(law: LeakageLaw, base: Array, rise: Callable[[Array], Array]) -> tuple[Array, bool]:
    """As `LeakageLaw.fixed_point`, where `rise` gives R p, and each step is solved by GMRES.

    The iterates rise towards the coolest state while the loop gain is below 1. So a step that
    cools a block shows that there is no such state.
    """
    temp = base
    for _ in range(MAX_STEPS):
        if temp.max() > RUNAWAY:
            return temp, True
        added = rise(law.power(temp))
        residual = base + added - temp
        if np.abs(residual).max() <= SETTLED * added.max() + 1e-12:
            return temp, False
        step = _step(rise, law.slope(temp), residual)
        if step.min() < -0.01 * added.max():  # more than an inexact step can overshoot
            return temp, True
        temp = temp + step
    raise ConvergenceError(f"leakage did not settle in {MAX_STEPS} Newton steps")


def _step(rise: Callable[[Array], Array], slope: Array, residual: Array) -> Array:
    """Solve (I - R diag(slope)) step = residual, roughly: the next step makes up for the rest."""
    shape = len(slope), len(slope)
    jacobian = LinearOperator(shape, lambda x: x - rise(slope * x), dtype=np.float64)
    return np.asarray(gmres(jacobian, residual, rtol=1e-4, restart=50, maxiter=1)[0])
