"""Large symmetric systems are measured on a surrogate. The oracle is SciPy's sparse solver."""

import numpy as np
import pytest
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from benchmarks.methods.rail import rail
from estimator.reduction.descriptor import sparse, surrogate
from estimator.reduction.descriptor.pencil import Pencil
from estimator.reduction.descriptor.response import sample_rates
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.progress import silent
from estimator.reduction.reduce import reduce


def exact(system, rates):
    solved = (splu(csc_array(1j * x * system["E"] - system["A"])).solve for x in rates)
    return np.array([system["C"] @ solve(system["B"] + 0j) for solve in solved])


def largest(values):
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


@pytest.fixture(scope="module", params=["rail", "nodes without capacity"])
def case(request, systems):
    """A system, frequencies across its poles, and its response at them."""
    system = rail(2) if request.param == "rail" else systems.plate(40, "consistent", 0.3)
    slow, fast = Pencil.of(Descriptor.of(**system)).rates
    rates = np.r_[0, np.geomspace(slow / 3, 7 * fast, 25)]
    return system, rates, exact(system, rates)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-7])
def test_the_bound_holds_and_is_not_idle(case, tolerance):
    system, rates, values = case
    pencil = Pencil.of(Descriptor.of(**system))
    sampled = sample_rates(pencil, None)
    found = surrogate.find_surrogate(pencil, sampled, surrogate.Aim(sampled, tolerance), silent)
    error = largest(found.response(rates) - values)
    assert found.bound / 100 < error < 1.05 * found.bound  # between its frequencies, a little more
    assert found.bound < 0.051 * tolerance * largest(values)


@pytest.mark.parametrize("options", [{}, {"order": 12}, {"method": "arnoldi"}], ids=str)
def test_the_reported_error_is_the_true_one(case, options, monkeypatch):
    system, rates, values = case
    shifts, factor = [], Descriptor.factor
    monkeypatch.setattr(Descriptor, "factor", lambda self, s: shifts.append(s) or factor(self, s))
    reduced = reduce(Descriptor.of(**system), **options)
    error = largest(reduced.model.response(rates) - values) / largest(values)
    assert error < (1 if "order" in options else 1e-3)
    assert 0.95 * error < reduced.error < 1.2 * error  # at other frequencies, and with the bound
    assert not np.iscomplex(shifts).any()


def test_without_a_surrogate_the_model_is_nearly_the_same(systems, monkeypatch):
    system = Descriptor.of(**systems.plate(33, "consistent"))
    quick = reduce(system, order=10)
    monkeypatch.setattr(surrogate, "MAX_SWEEPS", 1)
    full = reduce(system, order=10)
    rates = np.geomspace(1, 1e6, 30)
    difference = largest(quick.model.response(rates) - full.model.response(rates)) / full.peak
    assert 0 < difference < 0.1 * full.error


def test_a_refined_mesh_does_not_fill_in():
    matrix = csr_array(-rail(3)["A"])
    plain = splu(csc_array(matrix))
    assert sparse.sparse_lu(matrix, pivoting=0.1).nnz < plain.nnz


def test_the_structural_rank_is_given_sorted_indices(monkeypatch):
    """SciPy's matching can take minutes on unsorted ones, which sparse products leave."""
    matrix = csr_array(diags_array(np.ones(3)) @ csr_array([[0.0, 1, 1], [1, 2, 1], [1, 1, 3]]))
    assert not matrix.has_sorted_indices
    monkeypatch.setattr(sparse, "structural_rank", lambda given: 3 * given.has_sorted_indices)
    assert sparse.regular_factor(matrix) is not None


@pytest.mark.parametrize("lowest", [0.3, 1e-3, 0.0, -1e-3])
def test_a_mass_matrix_is_definite_only_if_its_eigenvalues_are_positive(lowest):
    """One poor pair hides among good nodes. Only a well-conditioned matrix is not factorised."""
    pairs = np.r_[1 - lowest, np.tile([0, 0.25], 499)]
    mass = csr_array(diags_array([pairs, np.ones(1000), pairs], offsets=[-1, 0, 1]))
    definite, right = sparse.Definite.of(mass), np.linspace(-1, 1, 1000)[:, None]
    assert (definite is not None) == (lowest > 0)
    if definite is not None:
        assert abs(definite.root @ definite.root.T - mass).max() < 1e-14
        assert np.abs(mass @ definite.solve(right) - right).max() < 1e-12
        assert np.abs(mass @ definite.estimate(right) - right).max() < 0.1


def test_a_chosen_solver_runs_on_the_sparse_system(systems):
    system, details = systems.plate(33, "consistent"), []
    reduced = reduce(Descriptor.of(**system), solver="adi", progress=lambda _, x: details.append(x))
    rates = np.r_[0, np.geomspace(1, 1e6, 12)]
    assert largest(reduced.model.response(rates) - exact(system, rates)) < 1e-3 * reduced.peak
    assert reduced.solver == "adi"
    assert any("ADI steps" in detail for detail in details)
