"""What every reduction method is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from estimator.arrays import Array
from estimator.model.model import Complex
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.choice import DEFAULT_SOLVER, SOLVERS, EquationSolver
from estimator.reduction.solvers.krylov import KrylovSpace
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System

Gains = Callable[[Complex], Complex]  # from poles (r,) to their modes' responses (samples, r) [s]


@dataclass(frozen=True, eq=False)
class Problem:
    """A symmetric system to reduce, with the user's options."""

    system: System
    solver: ShiftedSolver
    order: int | None = None  # where the user has fixed it
    progress: Progress = silent
    residual: float | None = None  # enough for any matrix equation, where few digits are needed
    window: tuple[float, float] | None = None  # of a limited method, where given [s] or [Hz]
    points: tuple[float, ...] | None = None  # of expansion, where given [1/s]
    interval: float | None = None  # between the inputs' changes, where known [s]
    initial: Array | None = None  # z at the start (n,), unless that is rest
    equation_solver: str | None = None  # one of `SOLVERS`, where the user has chosen

    @property
    def equations(self) -> EquationSolver:
        return SOLVERS[self.equation_solver or DEFAULT_SOLVER]

    def krylov_space(self, ports: Array) -> KrylovSpace:
        """Start a space that holds the vectors `ports` (n, k) and the steady responses."""
        space = self.equations.space(self.solver)
        space.include(ports)
        space.include(self.steady, closed=True)
        return space

    @cached_property
    def steady(self) -> Array:
        """L⁻¹ B, (n, p): the steady response to each input."""
        return self.solver.solve(0.0, self.system.inputs)


@dataclass(frozen=True, slots=True, eq=False)
class Bases:
    """Nested bases: the model of order r comes from their first r columns."""

    right: Array  # (n, k)
    left: Array | None = None  # (n, k); None projects by Galerkin, and `right` is orthonormal
    min_order: int = 1  # lower orders lack the properties that the method promises
    reference: Array | None = None  # an orthonormal basis on which the system is nearly exact
    report: Mapping[str, Any] = field(default_factory=dict)  # plain JSON values
    at_order: "Callable[[int], Bases] | None" = None  # one order, in the method's own coordinates
    window: Gains | None = None  # where the user wants the model to be right
    transient_only: bool = False  # accurate for a while from the start, but not in the steady state
