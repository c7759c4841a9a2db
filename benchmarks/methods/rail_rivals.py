"""pyMOR's balanced truncation of a system with a mass matrix, from its matrices to the model.

It is told the order, and checks nothing. Its unknowns are renumbered as ours are, which speeds up
every sparse solver. With scikit-sparse or scikit-umfpack installed, it gets their solvers too.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.config import config
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LincombOperator
from pymor.reductors.bt import BTReductor
from pymor.solvers.interface import Solver
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from scipy.sparse import csc_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from benchmarks.methods.rivals import CHOLMOD
from estimator.reduction.descriptor.sparse import sparse_lu

RITZ_STEPS = 4  # for each end of the spectrum; more only cost time


class KeptFactors(Solver):
    """Solves with A, E or A + s E, factorising each once for both Gramians. pyMOR has none such."""

    def __init__(self, A, E, cholmod):
        self.__auto_init(locals())
        if cholmod:
            from sksparse.cholmod import analyze

            factor = analyze(E - A, mode="simplicial", ordering_method="amd").cholesky
        else:
            factor = lambda matrix: sparse_lu(matrix, pivoting=0.0).solve  # noqa: E731
        self._factor = cache(lambda a, e: factor(e * E - a * A))

    def _solve(self, operator, V, mu, initial_guess):
        if isinstance(operator, LincombOperator):
            solved = -self._factor(1, -float(operator.coefficients[1]))(V.to_numpy())
        elif operator.matrix[0, 0] > 0:
            solved = self._factor(0, 1)(V.to_numpy())
        else:
            solved = -self._factor(1, 0)(V.to_numpy())
        return operator.source.from_numpy(solved), {}

    _solve_adjoint = _solve


SPARSE = {
    "SuperLU, COLAMD": lambda A, E: ScipySpSolveSolver(use_umfpack=False),
    "SuperLU, MMD": lambda A, E: ScipySpSolveSolver(permc_spec="MMD_AT_PLUS_A", use_umfpack=False),
    **({"UMFPACK": lambda A, E: ScipySpSolveSolver()} if config.HAVE_UMFPACK else {}),
    "kept SuperLU": lambda A, E: KeptFactors(A, E, cholmod=False),
    **({"kept CHOLMOD": lambda A, E: KeptFactors(A, E, cholmod=True)} if CHOLMOD else {}),
}


@dataclass(frozen=True)
class Setup:
    residual: float  # at which ADI stops
    cycle: float  # the error of one pass over Wachspress's shifts
    sparse: str = "SuperLU, COLAMD"

    def __str__(self):
        return f"{self.sparse}, Wachspress to {self.cycle:g}, ADI to {self.residual:g}"

    def reduce(self, system, order):
        """Return A, B and C of the model."""
        numbers = reverse_cuthill_mckee(system["E"], symmetric_mode=True)
        A, E = (csc_matrix(system[name][numbers][:, numbers]).sorted_indices() for name in "AE")
        for matrix in (A, E):
            matrix.indices, matrix.indptr = (
                x.astype(np.int32) for x in (matrix.indices, matrix.indptr)
            )
        solver = SPARSE[self.sparse](A, E)
        adi = ADILyapunovSolver(
            adi_tol=self.residual,
            adi_shifts="wachspress_shifts",
            wachspress_tol=self.cycle,
            wachspress_large_ritz_num=RITZ_STEPS,
            wachspress_small_ritz_num=RITZ_STEPS,
            shifted_system_solver=solver,
        )
        full = LTIModel.from_matrices(
            A,
            system["B"][numbers],
            system["C"][:, numbers],
            E=E,
            matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=adi),
        )
        full = full.with_(A=full.A.with_(solver=solver), E=full.E.with_(solver=solver))
        return BTReductor(full).reduce(order, projection="sr").to_matrices()[:3]


# The best of a wider search. pyMOR's default, projected shifts, is slower and far less accurate.
SETUPS = Setup(0.05, 0.1), Setup(0.02, 0.3), Setup(0.01, 0.1)
