from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spsolve

from estimator.chip.coolant import DIRECTIONS, WATER, Coolant
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect
from estimator.errors import InputError
from estimator.formats.chipfile import dump_chip, parse_chip
from estimator.network.assembly import assemble, discretize
from estimator.network.basis import Basis
from estimator.network.factor import factorize
from estimator.network.grading import graded_mesh
from estimator.network.mesh import Mesh
from estimator.simulation.simulate import stepper
from tests.liquid import COOLANT, PLAN, SIDE, SILICON, sandwich, stated_power

THICKNESS, K, H, FLOW, WATTS = 2e-4, 390.0, 3e4, 3e-7, 20.0


def heated_channel(direction):
    """A plate that conducts only along itself, evenly heated, under pins that hardly conduct."""
    plate = Material("plate", (K, K, 1e8), 3e6)
    coolant = Coolant(FLOW, WATER, 0.5, 0.0, H, direction=direction, pins=True)
    layers = (
        Layer("plate", THICKNESS, plate, PLAN, (Block("all", (PLAN,)),)),
        Layer("channel", 1e-4, Material("foam", (1e-9, 1e-9, 1e-3), 1e5), PLAN, coolant=coolant),
    )
    return Chip(layers, 20.0)


def plate_rise(s):
    """Solve k t T'' = h (T - u) - q and m u' = h (T - u), with T' = 0 at both ends and u(0) = 0."""
    m, q = WATER * FLOW / SIDE, WATTS / SIDE**2
    rates = np.roots([1, H / m, -H / (K * THICKNESS)])
    # T - u = q / h + Σ c exp(r s), so T' = q / m + Σ c (r + h / m) exp(r s).
    c = np.linalg.solve((rates + H / m) * np.exp(np.outer([0, SIDE], rates)), [-q / m] * 2)
    modes = np.exp(np.outer(s, rates))
    return q * s / m + H / m * (modes - 1) @ (c / rates) + q / H + modes @ c


def channel_error(direction, degree, cells):
    chip = heated_channel(direction)
    axis, z = chip.layers[1].coolant.axis, [0, THICKNESS, THICKNESS + 1e-4]
    materials = [layer.homogenised(layer.material) for layer in chip.layers]
    mesh = Mesh(
        np.array([[0, 0, z[0]], [0, 0, z[1]]]),
        np.array([[SIDE, SIDE, z[1]], [SIDE, SIDE, z[2]]]),
        np.arange(2),
        np.array([0, -1]),
        np.array([each.conductivity for each in materials]),
        np.array([each.capacity for each in materials]),
    )
    while len(mesh) < 2 * cells:
        mesh = mesh.split(np.tile(np.arange(3) == axis, (len(mesh), 1)))
    state = stepper(assemble(chip, mesh, degree)).steady(np.array([WATTS]))
    s = (np.arange(256) + 0.5) / 256 * SIDE
    points = np.tile([SIDE / 3, SIDE / 3, THICKNESS / 2], (len(s), 1))
    points[:, axis] = s if direction[0] == "+" else SIDE - s
    rows = Basis(degree).at(mesh, points)
    return np.sqrt(np.mean((rows @ state[: rows.shape[1]] - plate_rise(s)) ** 2))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_heated_channel_converges_to_its_closed_form_at_order_p_plus_one(degree):
    coarse, fine = (channel_error("+y", degree, cells) for cells in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.3)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_the_coolant_may_flow_either_way_along_either_axis(direction):
    assert channel_error(direction, 3, 8) < 1e-4 * plate_rise(np.array([SIDE]))[0]


def test_a_mesh_tolerance_refines_a_channel_until_it_meets_the_closed_form():
    chip, power = heated_channel("-x"), np.array([WATTS])
    exact = plate_rise((np.arange(4000) + 0.5) / 4000 * SIDE).mean()

    def error(network):
        return abs(network.blocks(stepper(network).steady(power))[0] - chip.ambient - exact)

    first = discretize(chip, 1, 0.5)
    tolerance = error(first) / 2
    refined = discretize(chip, 1, 0.5, tolerance=tolerance, power=power)
    assert refined.order > first.order
    assert error(refined) <= refined.mesh_error <= tolerance


def random_stack(seed):
    """Channels of either kind and direction, also outermost, wider than the die or on a contact."""
    rng = np.random.default_rng(seed)
    lower, channel, upper = sandwich().layers

    def varied(name, footprint):
        flow, top, bottom, walls = 10 ** rng.uniform([-8, 3, 3, 3], [-6, 5, 5, 5])
        direction, pins = DIRECTIONS[rng.integers(4)], bool(rng.integers(2))
        coolant = Coolant(flow, WATER, rng.uniform(0.2, 0.8), top, bottom, walls, direction, pins)
        contact = rng.choice([0.0, 1e-5])
        return replace(channel, name=name, footprint=footprint, coolant=coolant, contact=contact)

    wide = Rect(-1e-3, -2e-3, SIDE + 3e-3, SIDE + 3e-3)
    return Chip((lower, varied("between", PLAN), upper, varied("plate", wide)), 25.0)


def network_of(chip, degree=2):
    return assemble(chip, graded_mesh(chip), degree)


@pytest.mark.parametrize("seed", range(4))
def test_the_coolant_carries_off_all_the_power(seed):
    chip = random_stack(seed)
    mesh, basis, power = graded_mesh(chip), Basis(2), stated_power(chip)
    state = stepper(assemble(chip, mesh, 2)).steady(power)
    liquid = state[len(mesh) * len(basis) :].reshape(-1, 6)
    orders, carried, first = basis.orders[basis.orders[:, 2] == 0], 0.0, 0
    for index in 1, 3:  # capacity × flow × the mean temperature at the outlet
        coolant, inside = chip.layers[index].coolant, mesh.layer == index
        cells = inside & (mesh.lower[:, 2] == mesh.lower[inside, 2].min())
        own, first = liquid[first : first + cells.sum()], first + cells.sum()
        along, forward = coolant.axis, coolant.direction[0] == "+"
        ends = mesh.upper[cells, along] if forward else -mesh.lower[cells, along]
        last = ends > ends.max() - 1e-9
        at_end = basis.values(np.array([float(forward)]))[0, orders[:, along]]
        outlet = own[last] @ (at_end * (orders[:, 1 - along] == 0))
        mean = np.average(outlet, weights=mesh.size[cells, 1 - along][last])
        carried += coolant.capacity * coolant.flow * mean
    assert carried == pytest.approx(power.sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_the_symmetric_part_is_positive_definite(seed):
    conductance = network_of(random_stack(seed), 1).conductance.toarray()
    assert np.abs(conductance - conductance.T).max() > 1e-3
    assert np.linalg.eigvalsh(conductance + conductance.T)[0] > 0


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_unsymmetric_factorisation_agrees_with_scipy(degree):
    network = network_of(sandwich(), degree)
    matrix = csc_array(network.conductance + diags_array(50 * network.capacity))
    right = np.random.default_rng(0).standard_normal((network.order, 2))
    expected, solve = spsolve(matrix, right), factorize(matrix)
    rounding = 1e-9 * np.abs(expected).max()
    assert solve(right) == pytest.approx(expected, abs=rounding)
    assert solve(right[:, 0]) == pytest.approx(expected[:, 0], abs=rounding)


def test_the_unpowered_chip_lies_between_its_coolant_and_the_air():
    cold = replace(COOLANT, temperature=10.0)
    assert network_of(sandwich(cold)).blocks.rest == pytest.approx(10.0)
    rest = network_of(sandwich(cold, top=Boundary(2e4))).blocks.rest
    assert (rest > 11).all()
    assert (rest < 24).all()
    assert (rest[2:4] > rest[:2] + 1).all()  # the air has warmed the coolant by then


def test_walls_conduct_along_the_flow_and_pins_do_not():
    assert COOLANT.conductivity(SILICON.conductivity) == (0.6, 65.0, 65.0)
    assert replace(COOLANT, pins=True).conductivity(SILICON.conductivity) == (0.6, 0.6, 65.0)


def test_a_coolant_survives_the_chip_file_and_a_pump_is_linear():
    chip = sandwich(replace(COOLANT, direction="-x", pins=True, temperature=18.0))
    read = parse_chip(dump_chip(chip) + '[cooling]\nfan = "pump"\nspeed = 30.0\n')
    assert read.layers == chip.layers
    assert read.cooling.exponent == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("flow = 5e-7", "flow = 30.0", "flow is in m³/s"),
        ("flow = 5e-7", "flow = 0.0", "flow must be positive"),
        ("porosity = 0.5", "porosity = 50.0", "between 0 and 1"),
        ('"+y"', '"north"', "unknown direction"),
        ("porosity = 0.5", "porosity = 0.5\npins = 1", "true or false"),
        ("porosity = 0.5", "porosity = 0.5\ntemperature = 300.0", "looks like kelvin"),
    ],
)
def test_a_bad_coolant_is_refused_with_its_line(old, new, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parse_chip(dump_chip(sandwich()).replace(old, new))
    assert caught.value.line
