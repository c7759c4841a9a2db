"""Balanced truncation and its Gramians, against dense SciPy."""

from itertools import islice

import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import quad_vec

from estimator.errors import ConvergenceError, InputError
from estimator.reduction.bases import Problem
from estimator.reduction.methods import METHODS
from estimator.reduction.methods.truncation import gramians
from estimator.reduction.solvers.choice import SOLVERS
from estimator.reduction.solvers.krylov import ExtendedSpace, KrylovSpace
from estimator.reduction.solvers.lyapunov import adi_steps, solve_by_adi
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.solvers.windows import FrequencyWindow, TimeWindow, apply_functions


@pytest.fixture(scope="module")
def system(grid_system):
    """Large enough that no solver fills the whole space."""
    return grid_system(0, side=18, inputs=2, outputs=3, decades=2.0)


def problem(system, **options):
    return Problem(system, ShiftedSolver(system.matrix), **options)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def dense_gramian(matrix, ports, window):
    """From the integral that defines it."""
    if isinstance(window, FrequencyWindow):
        rates, modes = la.eigh(matrix)

        def density(frequency):
            response = modes.T @ ports / (rates + 2j * np.pi * frequency)[:, None]
            return 2 * (response @ response.conj().T).real

        return modes @ quad_vec(density, window.low, window.high, epsrel=1e-9)[0] @ modes.T
    whole = la.solve_continuous_lyapunov(matrix, ports @ ports.T)
    if window is None:
        return whole
    first, last = la.expm(-window.low * matrix), la.expm(-window.high * matrix)
    return first @ whole @ first - last @ whole @ last


@pytest.mark.parametrize(
    "window",
    [
        None,
        TimeWindow(0, 0.3),
        TimeWindow(0.2, 2),
        FrequencyWindow(0, 0.2),
        FrequencyWindow(0.5, 3),
    ],
    ids=str,
)
def test_every_solver_gives_the_dense_gramians(system, window):
    matrix = system.matrix.toarray()
    expected = [dense_gramian(matrix, x, window) for x in (system.inputs, system.outputs.T)]
    for name in SOLVERS:
        for solution, gramian in zip(
            gramians(problem(system, equation_solver=name), window), expected, strict=True
        ):
            assert relative(solution.factor @ solution.factor.T, gramian) < 1e-6, name
            assert solution.space.size < system.order


def test_adi_solves_an_indefinite_equation_and_knows_its_residual(system):
    matrix, ports, core = system.matrix.toarray(), system.inputs, np.array([[1, 2], [2, -1.0]])
    solver, right = ShiftedSolver(system.matrix), ports @ core @ ports.T
    steps = list(islice(adi_steps(solver.solve, np.geomspace(*solver.spectrum, 8), ports), 32))
    found, left = sum(block @ core @ block.T for block, _ in steps), steps[7][1]
    assert relative(found, la.solve_continuous_lyapunov(matrix, right)) < 1e-6
    early = sum(block @ core @ block.T for block, _ in steps[:8])
    assert relative(right - matrix @ early - early @ matrix, left @ core @ left.T) < 1e-6
    with pytest.raises(ConvergenceError, match="ADI"):
        solve_by_adi(KrylovSpace(solver), ports, tolerance=-1)


def test_the_extended_space_holds_the_powers_of_the_matrix_and_its_inverse(system):
    solver, matrix = ShiftedSolver(system.matrix), system.matrix.toarray()
    space = ExtendedSpace(solver)
    space.include(system.inputs)
    for _ in range(3):
        space.grow(space.residual(np.eye(space.size)), 0.0)
    powers = np.hstack([np.linalg.matrix_power(matrix, k) @ system.inputs for k in range(-3, 4)])
    assert (space.size, solver.factorisations) == (14, 1)
    assert la.subspace_angles(space.basis, powers / np.linalg.norm(powers, axis=0)).max() < 1e-6


def test_exponential_and_logarithm_equal_the_dense_ones(grid_system):
    system = grid_system(1, inputs=1, decades=2.0)
    matrix, identity = system.matrix.toarray(), np.eye(system.order)
    ratio = la.solve(matrix + 2j * np.pi * identity, matrix + 8j * np.pi * identity)
    cases = (
        (TimeWindow(0, 0.5), la.expm(-0.5 * matrix)),
        (FrequencyWindow(1, 4), la.logm(ratio).imag / np.pi),
    )
    for window, function in cases:
        space = KrylovSpace(ShiftedSolver(system.matrix))
        found = apply_functions(space, window.functions, system.inputs, 1e-8)[1]
        assert relative(found, function @ system.inputs) < 1e-8
        assert space.size < system.order / 2


def modal(system, bases=None, order=None):
    """Rates, and outputs and inputs on the modes."""
    right = left = np.eye(system.order)
    if bases is not None:
        right, left = bases.right[:, :order], bases.left[:, :order]
    rates, modes = la.eig(left.T @ (system.matrix @ right), left.T @ right)
    inputs = la.solve(left.T @ right @ modes, left.T @ system.inputs)
    return rates, system.outputs @ right @ modes, inputs


def transfer(frequencies, rates, outputs, inputs):
    return (outputs / (rates + 2j * np.pi * frequencies[:, None, None])) @ inputs


def impulse(times, rates, outputs, inputs):
    return (outputs * np.exp(-rates * times[:, None, None])) @ inputs


@pytest.mark.parametrize("seed", range(3))
def test_bt_is_balanced_stable_and_within_its_bound(grid_system, seed):
    system = grid_system(seed, side=12)
    bases, matrix = METHODS["bt"].bases(problem(system)), system.matrix.toarray()
    reach, observe = (dense_gramian(matrix, x, None) for x in (system.inputs, system.outputs.T))
    hankel = np.sqrt(np.sort(la.eigvals(reach @ observe).real)[::-1][:21])
    np.testing.assert_allclose(bases.report["singular_values"][:21], hankel, rtol=1e-4)
    for basis, gramian in ((bases.left[:, :21], reach), (bases.right[:, :21], observe)):
        assert relative(basis.T @ gramian @ basis, np.diag(hankel)) < 1e-5

    frequencies = np.r_[0, np.geomspace(1e-3, 1e4, 150)]
    exact = transfer(frequencies, *modal(system))
    for order in (1, 5, 12, 20):
        reduced, bound = modal(system, bases, order), bases.report["error_bounds"][order - 1]
        error = np.linalg.norm(transfer(frequencies, *reduced) - exact, 2, axis=(1, 2)).max()
        assert reduced[0].real.min() > 0
        assert hankel[order] < error < bound  # no model of this order can beat the former
        assert bound == pytest.approx(2 * sum(bases.report["singular_values"][order:]), rel=1e-3)


@pytest.mark.parametrize(
    ("method", "window", "response"),
    [
        ("flbt", (0.0, 0.1), transfer),
        ("flbt", (1.0, 3.0), transfer),
        ("tlbt", (0.0, 0.1), impulse),
        ("tlbt", (0.5, 2.0), impulse),
    ],
)
def test_a_limited_method_beats_bt_inside_its_window(system, method, window, response):
    places = np.linspace(*window, 200)
    exact = response(places, *modal(system))
    both = (
        METHODS[method].bases(problem(system, window=window)),
        METHODS["bt"].bases(problem(system)),
    )
    for order in (6, 10):
        limited, plain = (relative(response(places, *modal(system, x, order)), exact) for x in both)
        assert limited < 0.9 * plain  # a tie would not show that the window is used


def test_default_windows(system):
    slowest = la.eigvalsh(system.matrix.toarray())[0]
    band = METHODS["flbt"].bases(problem(system, interval=0.1)).report["window"]
    assert band == pytest.approx([0, 10 / (2 * np.pi)])
    span = METHODS["tlbt"].bases(problem(system)).report["window"]
    assert span == pytest.approx([0, 1 / slowest], rel=0.05)


@pytest.mark.parametrize("method", ["bt", "flbt", "tlbt"])
def test_a_system_smaller_than_its_ports_is_kept_whole(grid_system, method):
    system = grid_system(0, side=2, inputs=5, outputs=5, decades=1.0)
    bases, places = METHODS[method].bases(problem(system)), np.array([0.0, 1.0])
    np.testing.assert_allclose(
        transfer(places, *modal(system, bases)), transfer(places, *modal(system)), rtol=1e-7
    )


def test_a_window_after_all_has_settled_is_refused(system):
    with pytest.raises(InputError, match="nothing responds"):
        METHODS["tlbt"].bases(problem(system, window=(1e6, 2e6)))
