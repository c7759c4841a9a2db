"""Power maps, whose mesh ignores the tiles, against a cosine series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_array, diags_array

import thermest
from benchmarks.cosines import rises, tiled_chip
from estimator.chip.description import Block, Rect
from estimator.chip.leakage import Leakage, LeakageLaw
from estimator.chip.rects import overlapping_pairs, shared_size
from estimator.errors import ConvergenceError, Notice, RunawayError
from estimator.network import multigrid, tiles
from estimator.network.assembly import assemble, discretize_map
from estimator.network.basis import Basis
from estimator.network.factor import factorize
from estimator.network.grading import graded_mesh
from estimator.simulation import newton_krylov

pytestmark = pytest.mark.filterwarnings("error::estimator.errors.Notice")

COUNT = 24
CHIP = tiled_chip(COUNT, side=0.004, h=5e4)
EVEN = np.full(COUNT**2, 4.0 / COUNT**2)
ROUGH = EVEN * np.random.default_rng(0).uniform(0, 2, COUNT**2)


def hot(tile):
    return EVEN + 0.5 * (np.arange(COUNT**2) == tile)


def rows(table):
    """The tiles' rises (k, m) and the peak's (k,)."""
    values = np.array(list(table.values())).T - CHIP.ambient
    return values[:, 1:-1], values[:, -1]


@pytest.fixture(scope="module")
def network():
    return discretize_map(CHIP, power=hot(200))


@pytest.mark.parametrize("power", [ROUGH, hot(200), hot(0) - EVEN], ids=["rough", "hot", "corner"])
def test_every_tile_and_the_peak_are_within_two_percent_of_the_series(power):
    means, peak = rows(thermest.simulate(CHIP, power, steady=True))
    exact, exact_peak = rises(CHIP, power)
    np.testing.assert_allclose(means[0], exact, rtol=0.02)
    assert peak[0] == pytest.approx(exact_peak, rel=0.01)


def test_a_hot_tile_that_moves_is_followed_in_time():
    dt, first, second = 1e-3, hot(200), hot(450)
    means, peak = rows(thermest.simulate(CHIP, [first, second], dt=dt))
    early, early_peak = rises(CHIP, first, dt)
    late = rises(CHIP, first, 2 * dt)[0] + rises(CHIP, second - first, dt)[0]
    np.testing.assert_allclose(means, [early, late], rtol=0.02)
    assert peak[0] == pytest.approx(early_peak, rel=0.01)


def test_a_smooth_map_needs_far_fewer_elements_than_tiles():
    power = EVEN * np.repeat(np.linspace(0.5, 1.5, COUNT), COUNT)
    assert len(discretize_map(CHIP, power=power).mesh) < COUNT**2 / 2


def test_loads_hold_the_exact_moments_of_tiles_that_straddle_elements():
    shapes = {"l": [(1, 1, 25, 7), (1, 8, 6, 22)], "dot": [(19, 19, 3, 2)]}
    blocks = [Block(n, tuple(Rect(*1e-4 * np.array(r)) for r in s)) for n, s in shapes.items()]
    chip = replace(CHIP, layers=(replace(CHIP.layers[0], blocks=tuple(blocks)),))
    mesh, basis = graded_mesh(tiled_chip(3, side=0.004, lid=False)), Basis(3)
    mesh = replace(mesh, block=np.full(len(mesh), -1))
    nodes = np.random.default_rng(0).uniform(size=(len(mesh), 40, 3))
    x, y, _ = points = (mesh.lower[:, None] + mesh.size[:, None] * nodes).reshape(-1, 3).T
    cubic = np.linalg.lstsq(basis.at(mesh, points.T).toarray(), x**2 * y)[0]
    exact = [
        sum((r.right**3 - r.x**3) * (r.top**2 - r.y**2) / 6 for r in block.rects) / block.area
        for block in blocks
    ]
    loads = assemble(chip, mesh, 3).loads
    np.testing.assert_allclose(cubic @ loads, exact, rtol=1e-9)
    np.testing.assert_allclose(basis.constant(mesh) @ loads, 1.0, rtol=1e-12)


def test_a_mesh_that_runs_out_of_room_names_the_hot_tile(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_ITERATED", 1000)
    power = EVEN + 0.3 * (np.arange(COUNT**2) % 37 == 0)
    with pytest.warns(Notice, match="may put the peak, and the rise of 't"):
        discretize_map(CHIP, power=power)
    with pytest.raises(ConvergenceError, match="K is out of reach"):
        discretize_map(CHIP, power=power, tolerance=0.01)


def test_a_tolerance_in_kelvin_is_kept():
    network = discretize_map(CHIP, power=ROUGH, tolerance=0.03)
    means = network.blocks.matrix @ factorize(network.conductance)(network.loads @ ROUGH)
    assert np.abs(means - rises(CHIP, ROUGH)[0]).max() < 0.03
    assert network.mesh_error <= 0.03


def test_multigrid_agrees_with_the_factorisation(network):
    levels, rng = multigrid.Multigrid.of(network.mesh, network.basis), np.random.default_rng(0)
    matrix = csc_array(network.conductance + diags_array(10 * network.capacity))
    heat = network.loads @ rng.uniform(size=(COUNT**2, multigrid.REMEMBERED + 3))
    heat[:, 1], heat[:, 2] = 0, 2 * heat[:, 0]
    exact = factorize(matrix)(heat)
    np.testing.assert_allclose(levels.solver(matrix)(heat), exact, atol=1e-6 * exact.max())


def test_multigrid_raises_if_it_does_not_converge(network, monkeypatch):
    monkeypatch.setattr(multigrid, "MAX_ITERATIONS", 3)
    solve = multigrid.Multigrid.of(network.mesh, network.basis).solver(network.conductance)
    with pytest.raises(ConvergenceError, match="did not converge in 3 steps"):
        solve(network.loads @ EVEN)


def test_leakage_settles_where_the_series_does(monkeypatch):
    monkeypatch.setattr(multigrid, "SMALL", 0)
    chip = replace(CHIP, leakage=Leakage(25.0, -4000.0, dict.fromkeys(CHIP.block_names, 0.004)))
    exact = np.zeros(COUNT**2)
    for _ in range(20):
        exact = rises(chip, hot(200) + chip.leakage_law.power(chip.ambient + exact))[0]
    means, _ = rows(thermest.simulate(chip, hot(200), steady=True))
    np.testing.assert_allclose(means[0], exact, rtol=0.01)
    with pytest.raises(RunawayError, match="no stable steady state"):
        thermest.simulate(chip, 10 * EVEN, steady=True)


def test_newton_without_a_matrix_finds_the_same_edge_of_runaway():
    rng, outcomes = np.random.default_rng(0), set()
    spots = rng.uniform(size=40)
    resistance, base = 0.1 + 3 * np.exp(-30 * np.abs(spots - spots[:, None])), 50 + 30 * spots
    for scale in np.geomspace(1, 100, 60):
        law = LeakageLaw(scale * rng.uniform(size=40) ** 4 * 0.2, -4000.0)
        exact, runs_away = law.fixed_point(base, resistance)
        temp, found = newton_krylov.fixed_point(law, base, resistance.dot)
        assert found == runs_away
        assert found or np.abs(temp - exact).max() < 1e-3
        outcomes.add(found)
    assert outcomes == {False, True}


def test_overlaps_are_those_of_all_pairs_in_order():
    rects = [Rect(*row) for row in np.random.default_rng(0).uniform(size=(600, 4)) * [30, 30, 1, 1]]
    pairs = [(a, b) for b in range(600) for a in range(b)]
    expected = [(a, b) for a, b in pairs if min(shared_size(rects[a], rects[b])) > 0]
    assert list(overlapping_pairs(rects)) == expected
    assert len(expected) > 100


def test_a_map_with_no_power_given_says_what_its_mesh_suits():
    with pytest.warns(Notice, match="typical power"):
        discretize_map(CHIP, 2)
