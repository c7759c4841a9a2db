"""Conductivity that follows temperature, against closed forms and a finite-volume transient."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.sparse import diags_array

from estimator.chip.conductivity import stated_at
from estimator.chip.coolant import WATER, Coolant
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect, Region
from estimator.chip.leakage import Leakage
from estimator.chip.trace import Trace
from estimator.errors import ConvergenceError, RunawayError
from estimator.network.assembly import assemble, discretize
from estimator.network.grading import graded_mesh
from estimator.simulation import nonlinear
from estimator.simulation.runge_kutta import RungeKuttaStepper
from estimator.simulation.simulate import simulate, stepper
from estimator.simulation.tableau import INTEGRATORS

SIDE, THICK, K = 2e-3, 5e-4, 148.0
SQUARE = Rect(0.0, 0.0, SIDE, SIDE)
SILICON = Material("silicon", (K, K, K), 1.63e6, exponent=1.3)
COPPER = Material("copper", (400.0, 400.0, 400.0), 3.45e6)
DIE = Layer("die", THICK, SILICON, SQUARE, (Block("all", (SQUARE,)),))
SLAB = Chip((DIE,), 25.0, top=Boundary(np.inf))
SPOT = Rect(0.0, 0.0, 5e-4, 4e-4)
SPOTTED = replace(SLAB, layers=(replace(DIE, blocks=(Block("spot", (SPOT,)),)),))
STACK = Chip(
    (DIE, Layer("lid", THICK, COPPER, SQUARE, contact=1e-6)),
    ambient=25.0,
    top=Boundary(4e5),
    bottom=Boundary(2e4, 70.0),
    initial=40.0,
    leakage=Leakage(75.0, -1000.0, {"all": 5.0}),
)


def transformed_back(potential, face=25.0, exponent=1.3):
    """The T [°C] at which ∫ k dT from the face's temperature is `potential` [W/m]."""
    start = (face + 273.15) / 300
    if exponent == 1:
        return 300 * start * np.exp(potential / (300 * K)) - 273.15
    power = 1 - exponent
    return 300 * (start**power + power * potential / (300 * K)) ** (1 / power) - 273.15


def column(chip, halvings, degree=3):
    """The network with one element across the plan, and 2 ^ halvings through each layer."""
    mesh = graded_mesh(chip, 1.0)
    first = np.unique(mesh.layer, return_index=True)[1]
    lower = np.array([(0.0, 0.0, THICK * i) for i in range(len(first))])
    own = {x: getattr(mesh, x)[first] for x in ("layer", "block", "conductivity", "capacity")}
    mesh = replace(mesh, lower=lower, upper=lower + np.array([SIDE, SIDE, THICK]), **own)
    for _ in range(halvings):
        mesh = mesh.split(np.tile([False, False, True], (len(mesh), 1)))
    return assemble(chip, mesh, degree)


def slab_mean(watts, exponent=1.3):
    def temp(s):
        return transformed_back(watts * THICK / SIDE**2 * (1 - s**2) / 2, exponent=exponent)

    return quad(temp, 0, 1)[0]


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.3])
def test_a_slab_with_a_fixed_face_follows_the_kirchhoff_transform(exponent):
    chip = replace(SLAB, layers=(replace(DIE, material=replace(SILICON, exponent=exponent)),))
    network, exact = column(chip, 2), slab_mean(300.0, exponent)
    state = stepper(network).steady([300.0])
    assert network.blocks(state) == pytest.approx(exact, abs=1e-3)
    assert exact - (25 + 300.0 * THICK / SIDE**2 / K / 3) > 6  # what a linear run would miss


def test_the_method_keeps_its_order():
    """A mean converges as h^2p. Freezing each element at its mean would give h²."""
    networks = [column(SLAB, halvings, degree=2) for halvings in (1, 2, 3)]
    errors = [abs(x.blocks(stepper(x).steady([200.0]))[0] - slab_mean(200.0)) for x in networks]
    assert (-np.diff(np.log2(errors)) > 3.5).all()


def test_a_source_in_a_corner_follows_the_transformed_series():
    network = discretize(SPOTTED)
    waves = np.pi / SIDE * np.arange(300)
    weight = np.where(waves, 2.0, 1.0) / SIDE
    along_x, along_y = (weight * np.sinc(waves * x / np.pi) for x in (SPOT.width, SPOT.height))
    decay = np.hypot(waves[:, None], waves).clip(1.0) * THICK  # 1/m stands in for the limit at 0
    depth = (1 - (np.exp(-decay / 2) + np.exp(-1.5 * decay)) / (1 + np.exp(-2 * decay))) / decay**2
    terms = 40.0 * THICK * np.outer(along_x, along_y) * depth
    x, y = (np.cos(np.outer(at, waves)) for at in (network.sites.x, network.sites.y))
    potential = np.vecdot(x @ terms, y)

    exact, found = transformed_back(potential), network.field(stepper(network).steady([40.0]))
    assert exact.max() - (25 + potential.max() / K) > 20
    assert found.max() == pytest.approx(exact.max(), abs=0.3)  # of a rise of 223 K
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.2  # the mesh leaves 0.13 K in a linear run


def test_a_region_follows_its_own_law():
    plain = replace(SILICON, name="plain", exponent=0.0)
    inlaid = replace(DIE, material=plain, regions=(Region(SQUARE, SILICON),))
    network = column(replace(SLAB, layers=(inlaid,)), 2)
    assert network.blocks(stepper(network).steady([300.0])) == pytest.approx(slab_mean(300.0), 1e-5)


def test_the_reference_may_be_moved():
    network = column(stated_at(SLAB, 110.0), 2)
    assert network.blocks(stepper(network).steady([300.0])) == pytest.approx(slab_mean(300.0), 1e-5)


def finite_volumes(trace, cells=100):
    """The die's mean in STACK, by cell-centred differences and SciPy's BDF."""
    dz, law = THICK / cells, STACK.leakage_law
    capacity = np.repeat([SILICON.capacity, COPPER.capacity], cells) * dz
    contact = 1e-6 * (np.arange(2 * cells - 1) == cells - 1)

    def rate(_, temp, power):
        half = dz / 2 / np.r_[K * ((temp[:cells] + 273.15) / 300) ** -1.3, np.full(cells, 400.0)]
        series = np.r_[1 / 2e4 + half[0], half[:-1] + half[1:] + contact, half[-1] + 1 / 4e5]
        heat = np.diff(np.diff(np.r_[70.0, temp, 25.0]) / series)
        heat[:cells] += (power + law.power(temp[:cells].mean(keepdims=True))) / SIDE**2 / cells
        return heat / capacity

    temp, means = np.full(2 * cells, 40.0), []
    band = diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(2 * cells,) * 2)
    for dt, power in zip(trace.steps, trace.power, strict=True):
        options = {"args": (power,), "rtol": 1e-7, "jac_sparsity": band}
        temp = solve_ivp(rate, (0, dt), temp, "BDF", **options).y[:, -1]
        means.append(temp[:cells].mean())
    return np.array(means)


def run(network, trace, **options):
    return np.array([network.blocks(state)[0] for _, state in simulate(network, trace, **options)])


@pytest.mark.parametrize("dt", [1e-3, 1e-2, 1.0])
def test_a_transient_with_leakage_matches_finite_volumes(dt):
    """Rows of 1 s are far longer than any time constant, so each jumps by up to 130 K."""
    trace = Trace(dt * np.arange(1, 13), np.repeat([90.0, 10.0, 40.0], [6, 3, 3])[:, None])
    exact = finite_volumes(trace)
    assert np.abs(run(column(STACK, 1), trace) - exact).max() < 0.01


@pytest.mark.parametrize("integrator", ["backward-euler", "trapezoidal"])
def test_the_other_integrators_follow_the_law_too(integrator):
    trace = Trace(5e-4 * np.arange(1, 81), np.full((80, 1), 90.0))
    found = run(column(STACK, 1), trace, tableau=INTEGRATORS[integrator])
    exact = finite_volumes(Trace(trace.times[-1:], trace.power[-1:]))
    assert found[-1] == pytest.approx(exact[0], abs=0.2)  # of 139 K; Euler is of first order


def test_the_steady_state_with_leakage_is_where_finite_volumes_end():
    network, exact = column(STACK, 1), finite_volumes(Trace(np.ones(1), np.full((1, 1), 90.0)))
    assert network.blocks(stepper(network).steady([90.0])) == pytest.approx(exact, abs=0.01)


def test_the_cooled_face_carries_off_the_power():
    network = discretize(replace(SPOTTED, top=Boundary(1e5)), 2, 0.5)
    state, mesh = stepper(network).steady([15.0]), network.mesh
    nodes, weights = network.basis.quadrature
    top, out = mesh.upper[:, 2] == mesh.upper[:, 2].max(), 0.0
    for i, j in np.ndindex(len(nodes), len(nodes)):
        points = mesh.lower[top] + mesh.size[top] * [nodes[i], nodes[j], 1.0]
        area = weights[i] * weights[j] * mesh.size[top, :2].prod(axis=1)
        out += 1e5 * area @ (network.basis.at(mesh, points) @ state)
    assert network.blocks(state) > 80
    assert out == pytest.approx(15.0, rel=1e-8)


def test_an_insulated_chip_stores_all_its_heat():
    network = discretize(replace(SPOTTED, top=Boundary(1e-6)), 2, 0.5)
    *_, (_, state) = simulate(network, Trace(2e-3 * np.arange(1, 9), np.full((8, 1), 10.0)))
    stored = network.basis.constant(network.mesh) @ (network.capacity * state)
    assert network.blocks(state) > 150
    assert stored == pytest.approx(10.0 * 0.016, rel=1e-8)


def test_a_run_within_40_kelvin_factorises_once(monkeypatch):
    made, factor = [], RungeKuttaStepper._factor
    monkeypatch.setattr(RungeKuttaStepper, "_factor", lambda *x: made.append(x) or factor(*x))
    power = np.random.default_rng(0).uniform(0, 100, (30, 1))
    assert np.ptp(run(column(SLAB, 1), Trace(0.01 * np.arange(1, 31), power))) > 25
    assert len(made) == 1


def test_conductivity_that_falls_too_far_is_a_runaway():
    """The slab's mean would be 307 °C at the stated conductivity."""
    network = column(SLAB, 1)
    with pytest.raises(RunawayError, match="conductivity falls until block 'all' passes 400"):
        stepper(network).steady([1000.0])
    with pytest.raises(RunawayError, match="block 'all' passes 400"):
        stepper(network).step(network.initial, [1000.0], 1.0)


def test_an_iteration_that_does_not_settle_raises(monkeypatch):
    monkeypatch.setattr(nonlinear, "MAX_ITERATIONS", 3)
    monkeypatch.setattr(nonlinear, "MAX_STAGE_ITERATIONS", 0)
    with pytest.raises(ConvergenceError, match="changes too fast for a step"):
        stepper(network := column(SLAB, 1)).step(network.initial, [300.0], 1.0)
    with pytest.raises(ConvergenceError, match="did not settle in 3 iterations"):
        stepper(column(SLAB, 1)).steady([300.0])


def test_a_liquid_cooled_slab_follows_the_kirchhoff_transform():
    """The coolant warms by 1 K, so the slab sees a film over the coolant's mean temperature."""
    coolant = Coolant(2.4e-5, WATER, 0.5, h_top=0.0, h_bottom=3e5, temperature=30.0)
    chip = Chip((DIE, Layer("channels", THICK, SILICON, SQUARE, coolant=coolant)), 25.0)
    face, flux = 30 + 100.0 / (2 * WATER * coolant.flow) + 100.0 / SIDE**2 / 3e5, 100.0 / SIDE**2
    exact = quad(lambda s: transformed_back(flux * THICK * (1 - s**2) / 2, face), 0, 1)[0]
    network = column(chip, 1)
    assert network.blocks(stepper(network).steady([100.0])) == pytest.approx(exact, abs=0.01)
    assert run(network, Trace(np.arange(1.0, 3), np.full((2, 1), 100.0))) == pytest.approx(
        exact, abs=0.01
    )


def test_a_pump_acts_as_another_flow_and_inlet_would():
    def network(flow, inlet):
        coolant = Coolant(flow, WATER, 0.5, 0.0, 3e5, h_walls=1e5, temperature=inlet)
        layers = DIE, Layer("channels", THICK, SILICON, SQUARE, coolant=coolant)
        return column(Chip(layers, 25.0, bottom=Boundary(2e4)), 1)

    stated, other = network(1e-6, 30.0), network(5e-7, 38.0)
    pumped, exact = stepper(stated), other.blocks(stepper(other).steady([80.0]))
    pumped.pump(0.5, 8.0)
    for state in pumped.steady([80.0]), pumped.step(stated.initial, [80.0], 10.0):
        assert stated.blocks(state) == pytest.approx(exact, abs=0.02)


def test_one_long_step_ends_at_the_steady_state(monkeypatch):
    """The spot warms by 160 K. Both runs freeze the cold chip, and so share the mesh's error."""
    monkeypatch.setattr(nonlinear, "MAX_DEPARTURE", np.inf)
    network = discretize(SPOTTED, 3, 0.5)
    steady = network.field(stepper(network).steady([32.0]))
    stepped = network.field(stepper(network).step(network.initial, [32.0], 10.0))
    assert np.abs(stepped - steady).max() < 0.03
