"""The solvers of the matrix equations, by the names that users choose them by."""

from collections.abc import Callable
from dataclasses import dataclass

from estimator.arrays import Array
from estimator.reduction.progress import Progress
from estimator.reduction.solvers.equations import LowRankSolution
from estimator.reduction.solvers.krylov import ExtendedSpace, KrylovSpace
from estimator.reduction.solvers.lyapunov import solve_by_adi, solve_lyapunov
from estimator.reduction.solvers.riccati import solve_by_newton_adi, solve_riccati


@dataclass(frozen=True, slots=True)
class EquationSolver:
    """How the Lyapunov and Riccati equations are solved, and the space that holds their factors."""

    name: str
    title: str
    space: type[KrylovSpace]
    lyapunov: Callable[[KrylovSpace, Array, float, Progress, Array | None], LowRankSolution]
    riccati: Callable[[KrylovSpace, Array, Array, float, Progress], LowRankSolution]


DEFAULT_SOLVER = "rks"
SOLVERS = {
    solver.name: solver
    for solver in (
        EquationSolver("rks", "rational Krylov space", KrylovSpace, solve_lyapunov, solve_riccati),
        EquationSolver("adi", "low-rank ADI", KrylovSpace, solve_by_adi, solve_by_newton_adi),
        EquationSolver(
            "eks", "extended Krylov space", ExtendedSpace, solve_lyapunov, solve_riccati
        ),
    )
}


def describe_solver(name: str) -> str:
    return f"{name}, {SOLVERS[name].title}" if name in SOLVERS else name
