import tracemalloc

import numpy as np
import pytest
from scipy.sparse import diags_array

from estimator.errors import InputError, Notice
from estimator.reduction.descriptor.elimination import Eliminated
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.methods import METHODS
from estimator.reduction.reduce import reduce


def run(system, **options):
    return reduce(Descriptor.of(**system), **options)


def across(band, count=120):
    """Frequencies other than those that the reduction measured at."""
    low, high = band
    return np.r_[low, np.geomspace(max(low, 1e-6 * high), high, count)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["diagonal", "consistent", "line"])
def test_elimination_keeps_the_response(systems, kind, seed):
    given = systems.line(6, seed=seed) if kind == "line" else systems.plate(6, kind, 0.3, seed)
    random = np.random.default_rng(seed)  # ports on every node, with and without capacity
    given |= {name: random.standard_normal(given[name].shape) for name in "BC"}
    operator = Eliminated.of(Descriptor.of(**given))
    system, feedthrough = operator.standard()
    identity = np.eye(system.order)
    dense = operator @ identity
    standard = {"A": -dense, "B": system.inputs, "C": system.outputs, "D": feedthrough}
    assert system.order < given["A"].shape[0]
    assert systems.error(given, standard, np.geomspace(1, 1e12, 13)) < 1e-10
    shift = np.abs(dense).max() / 7
    np.testing.assert_allclose(
        operator.on_states(operator.whole.factor(shift))(dense + shift * identity),
        identity,
        atol=1e-9,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("mass", "empty"), [("diagonal", 0.0), ("consistent", 0.3)])
def test_every_method_reduces_a_thermal_system(systems, method, mass, empty):
    system = systems.plate(8, mass, empty)
    reduced = run(system, method=method, tolerance=2e-3)
    error = systems.error(system, reduced.model, across(reduced.band, 60))
    assert error < 2e-3
    assert reduced.error == pytest.approx(error, rel=0.1)
    assert reduced.model.order < 24
    assert np.linalg.eigvals(reduced.model.A).real.max() < 0


def test_a_port_without_capacity_keeps_its_feedthrough(systems):
    system = systems.plate(8, empty=0.3) | {"D": np.full((3, 2), 0.5)}
    at_once = systems.response(system, [1e14])[0].real
    assert at_once[0, 0] > 0.7
    np.testing.assert_allclose(run(system, order=3).model.D, at_once, rtol=1e-9)


@pytest.mark.parametrize("method", ["falk", "falk-lanczos"])
def test_a_ladder_is_written_tridiagonal(systems, method):
    matrix = run(systems.plate(8), method=method).model.A
    assert len(matrix) > 4
    assert np.abs(np.triu(matrix, 2) + np.tril(matrix, -2)).max() < 1e-7 * np.abs(matrix).max()


@pytest.mark.parametrize("kind", ["plate", "line"])
def test_balanced_truncation_is_pymors(systems, kind):
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    given = systems.plate(7, "consistent", 0.3) if kind == "plate" else systems.line(10, "current")
    # pyMOR needs a regular E, so it gets the dense Schur complement.
    a, b, c, e = given["A"].toarray(), given["B"], given["C"], given["E"].toarray()
    one, two = np.flatnonzero(e.any(axis=0)), np.flatnonzero(~e.any(axis=0))
    whole = np.block([[a[one][:, one], b[one]], [c[:, one], np.zeros((len(c), 2))]])
    solved = np.linalg.solve(a[two][:, two], np.hstack([a[two][:, one], b[two]]))
    whole -= np.vstack([a[one][:, two], c[:, two]]) @ solved
    n = len(one)
    whole[:n] = np.linalg.solve(e[one][:, one], whole[:n])
    full = LTIModel.from_matrices(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:])
    *theirs, mass = BTReductor(full).reduce(6).to_matrices()
    theirs = dict(zip("ABCD", theirs, strict=True)) | {"E": np.eye(6) if mass is None else mass}
    ours = run(given, method="bt", order=6)
    assert systems.error(theirs, ours.model, across(ours.band)) < 1e-3 * ours.error


@pytest.mark.parametrize("method", ["arnoldi", "rational"])
@pytest.mark.parametrize("drive", ["current", "voltage", "floating"])
def test_a_circuit_meets_its_tolerance(systems, method, drive):
    system = systems.line(12, drive)
    reduced = run(system, method=method, band=(0, 2e9))
    assert systems.error(system, reduced.model, np.linspace(0, 2e9, 400)) < 1e-3
    assert reduced.model.order < 22
    assert "stable and passive" in reduced.summary()


@pytest.mark.parametrize("method", ["arnoldi", "rational"])
@pytest.mark.parametrize("drive", ["current", "voltage"])
@pytest.mark.parametrize("order", [5, 10])
def test_even_a_poor_model_of_a_circuit_is_passive(systems, method, drive, order):
    reduced = run(systems.line(12, drive, 0.2, order), method=method, order=order, band=(0, 1e10))
    small = {name: getattr(reduced.model, name) for name in "ABCD"}
    values = systems.response(small, np.geomspace(1e5, 1e12, 500))
    assert reduced.error > 0.01
    assert np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() > -1e-9 * reduced.peak


def test_passivity_is_not_claimed_where_the_ports_give_power(systems):
    system = systems.line(6)
    assert "passive" not in run(system | {"C": -system["C"]}).summary()


@pytest.mark.parametrize("method", ["arnoldi", "rational"])
def test_a_circuit_is_interpolated_at_given_points(systems, method):
    system, points = systems.line(12), [1e8, 3e9]
    model = run(system, method=method, order=4, points=points, band=(0, 1e9)).model
    assert systems.error(system, model, np.array(points) / (2j * np.pi)) < 1e-9


def test_sharp_resonances_are_measured(systems):
    system = systems.line(8, resistance=0.01)
    reduced = run(system, tolerance=1e-2)
    poles = np.linalg.eigvals(reduced.model.A)
    hertz = np.r_[np.abs(poles.imag) / (2 * np.pi), np.geomspace(1e8, 2e10, 2000)]
    assert systems.error(system, reduced.model, hertz) < 1e-2


@pytest.mark.parametrize("drive", ["current", "voltage"])
def test_a_circuit_in_symmetric_form(systems, drive):
    system = systems.line(8, drive)
    signs = diags_array(np.where(np.arange(len(system["B"])) < 17, 1.0, -1.0))
    reduced = run(system | {name: signs @ system[name] for name in "ABE"}, band=(0, 1e9))
    assert systems.error(system, reduced.model, across(reduced.band)) < 1e-3
    assert "passive" in reduced.summary()


def test_an_unbounded_response_asks_for_a_band(systems):
    with pytest.warns(Notice, match="give a band"):
        run(systems.line(4, "voltage"))


@pytest.mark.parametrize("kind", ["plate", "line"])
def test_nothing_dense_of_the_systems_size_is_formed(systems, kind):
    system = systems.plate(60, "consistent", 0.3) if kind == "plate" else systems.line(1200)
    tracemalloc.start()
    try:
        reduced = run(system, band=(0, 10.0 if kind == "plate" else 3e7))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reduced.eliminated > 1000
    assert reduced.error < 1e-3
    assert peak < 8 * (reduced.unknowns - reduced.eliminated) ** 2 / 2  # half of a dense L


@pytest.mark.parametrize("options", [{}, {"method": "arnoldi"}, {"method": "bt"}, {"order": 20}])
def test_an_unstable_circuit_gives_no_model(options):
    random = np.random.default_rng(0)
    system = {"A": random.standard_normal((20, 20)) - 2 * np.eye(20), "B": np.ones((20, 1))}
    with pytest.raises(InputError, match="unstable"):
        run(system, **options)


def floating(system):
    return {"A": system["A"] - diags_array(system["A"].sum(axis=1))}


def loose_node(system):
    keep = diags_array(np.r_[0.0, np.ones(15)])
    return {name: keep @ system[name] @ keep for name in "AE"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"A": -s["A"]}, "give A = -G"),
        (lambda s: {"E": -s["E"]}, "give A = -G"),
        (lambda s: {"A": s["A"] + diags_array(np.ones(16))}, "not negative definite"),
        (floating, "no steady state"),
        (lambda s: {"A": floating(s)["A"] / 3.7}, "no steady state"),
        (loose_node, "singular for every s"),
        (lambda s: {"A": s["A"][:, 1:]}, "A is 16 by 15, but must be 16 by 16"),
        (lambda s: {"B": s["B"].T}, "B is 2 by 16, which fits A only if it is transposed"),
        (lambda s: {"C": s["C"].T}, "C is 16 by 3, which fits A only if it is transposed"),
        (lambda s: {"C": s["C"][:, 1:]}, "C is 3 by 15, but must be 3 by 16"),
        (lambda s: {"D": np.ones((1, 1))}, "D is 1 by 1, but must be 3 by 2"),
        (lambda s: {"B": s["B"] * np.nan}, "B holds nan in row 1, column 1"),
        (lambda s: {"E": s["E"] * 1j}, "E is complex"),
        (lambda s: {"E": s["E"] * 0}, "E is zero"),
        (lambda s: {"C": np.array([["text"]])}, "C is not a matrix of numbers"),
        (lambda s: {"B": np.ones((16, 3000))}, "3,000 inputs"),
    ],
)
def test_bad_systems(systems, change, message):
    system = systems.plate(4)
    with pytest.raises(InputError, match=message):
        run(system | change(system))


@pytest.mark.parametrize(
    ("drive", "options", "message"),
    [
        ("current", {"method": "wyd"}, "wyd does not apply .* choose from rational, arnoldi, bt$"),
        ("voltage", {"method": "bt"}, "bt does not apply .* choose from rational, arnoldi$"),
        ("current", {"method": "pod"}, "unknown method"),
        ("current", {"order": 99}, "the system has 9 states"),
        ("current", {"order": 0}, "at least 1"),
        ("current", {"order": 2, "tolerance": 0.1}, "not both"),
        ("current", {"tolerance": np.nan}, "share of the peak"),
        ("current", {"band": (2.0, 1.0)}, "low < high"),
        ("current", {"window": (0.0, 1.0)}, "takes no window"),
    ],
)
def test_bad_requests(systems, drive, options, message):
    with pytest.raises(InputError, match=message):
        run(systems.line(4, drive), **options)


def oscillators(count, ports, seed=0):
    """Lightly damped modes as positions and velocities: stable, with A + Aᵀ indefinite."""
    random, omega = np.random.default_rng(seed), np.geomspace(1, 30, count)
    zero, weights = np.zeros((count, count)), 0.6 ** random.permutation(count)[:, None]
    a = np.block([[zero, np.eye(count)], [-np.diag(omega**2), -np.diag(0.06 * omega)]])
    b, c = (random.standard_normal((count, ports)) * weights for _ in range(2))
    return {"A": a, "B": np.vstack([0 * b, b]), "C": np.vstack([0 * c, c]).T}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"method": "bt"}, {"order": 16}], ids=str)
@pytest.mark.parametrize("ports", [1, 2])
def test_a_stable_system_whose_projections_are_not(systems, ports, options):
    """Dense balancing needs about 16 states. The first projection has its poles at zero."""
    system = oscillators(30, ports)
    reduced = run(system, **options)
    assert np.linalg.eigvals(reduced.model.A).real.max() < 0
    assert reduced.model.order <= 20
    error = systems.error(system, reduced.model, np.geomspace(0.1, 6, 400))
    assert error < (3e-3 if "order" in options else 1e-3)
