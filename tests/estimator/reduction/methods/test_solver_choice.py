"""The solver that a user names is the one that runs, and it agrees with dense SciPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from scipy.sparse import diags_array

from estimator.errors import InputError
from estimator.reduction.bases import Problem
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.methods import METHODS
from estimator.reduction.methods.stochastic import NOISE
from estimator.reduction.reduce import reduce
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.summary import summarise
from thermest.commands import reduce as command

BALANCING = ["bst", "bst-plain", "bt", "flbt", "tlbt"]


def run(method, system, solver):
    """Return the report, and which solver the progress and the factorisations point to."""
    shifted, stages = ShiftedSolver(system.matrix), {}
    problem = Problem(system, shifted, progress=stages.__setitem__, equation_solver=solver)
    report = METHODS[method].bases(problem).report
    adi = {"ADI steps" in detail for stage, detail in stages.items() if "equation" in stage}
    assert len(adi) == 1
    return report, "adi" if adi.pop() else "eks" if shifted.factorisations == 1 else "rks"


@pytest.mark.parametrize("solver", [None, "adi", "eks"])
@pytest.mark.parametrize("method", BALANCING)
def test_the_named_solver_runs(grid_system, method, solver):
    report, ran = run(method, grid_system(0, side=12, inputs=1, outputs=2), solver)
    assert report["solver"] == ran == (solver or "rks")


@pytest.mark.parametrize("gain", [1.0, 300.0])
def test_stochastic_balancing_equals_dense_scipy(grid_system, gain):
    system = grid_system(2, side=10, inputs=2, outputs=2)
    system = replace(system, outputs=gain * system.outputs)
    matrix, outputs = system.matrix.toarray(), system.outputs / NOISE
    gramian = la.solve_continuous_lyapunov(matrix, system.inputs @ system.inputs.T)
    other = la.solve_continuous_are(
        -matrix, gramian @ outputs.T, 0 * matrix, -np.eye(2), s=-outputs.T
    )
    expected = np.sqrt(np.sort(np.abs(la.eigvals(gramian @ other)))[::-1][:8])
    for solver in ("adi", "eks"):
        found = run("bst-plain", system, solver)[0]["singular_values"][:8]
        np.testing.assert_allclose(found, expected, rtol=1e-3 if gain > 1 else 1e-5)


@pytest.mark.parametrize("solver", ["adi", "eks"])
def test_build_takes_a_solver_and_names_it(chip, coarse, model, solver):
    report = coarse.build(chip, solver=solver).report
    assert (report["solver"], model.report["solver"]) == (solver, "rks")
    assert f"Solver    {solver}, " in summarise(report)
    assert report["solves"] != model.report["solves"]
    np.testing.assert_allclose(
        report["singular_values"][:10], model.report["singular_values"][:10], rtol=1e-4
    )


def test_reduce_takes_a_solver_and_names_it(tmp_path, capsys):
    from scipy.io import savemat

    rod = diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40)).tocsc()
    savemat(
        tmp_path / "rod.mat", {"A": rod, "B": np.eye(40, 1), "C": np.eye(1, 40), "E": np.eye(40)}
    )
    command.reduce(tmp_path / "rod.mat", tmp_path / "small.npz", solver="adi")
    assert "Solver    adi, low-rank ADI" in capsys.readouterr().out
    assert reduce(Descriptor.of(rod, np.eye(40, 1)), method="arnoldi").solver is None


def test_a_solver_that_cannot_run_is_refused(chip, coarse):
    with pytest.raises(InputError, match="arnoldi solves no matrix equation"):
        coarse.build(chip, method="arnoldi", solver="adi")
    with pytest.raises(InputError, match="unknown solver 'lu'; choose from rks, adi, eks"):
        coarse.build(chip, solver="lu")
    with pytest.raises(InputError, match="eks needs a symmetric system"):
        reduce(Descriptor.of([[-1, 1], [0, -2]], [[1], [1]]), method="bt", solver="eks")
