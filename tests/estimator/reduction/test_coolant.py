from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import thermest
from estimator.chip.cooling import Cooling
from estimator.chip.description import Block, Boundary, Rect
from estimator.chip.trace import Trace
from estimator.errors import InputError
from estimator.formats.modelfile import read_model, write_model
from estimator.model.pump import Pump
from estimator.network.assembly import assemble, discretize
from estimator.network.grading import graded_mesh
from estimator.reduction import grouping
from estimator.reduction.bases import Problem
from estimator.reduction.methods.coolant import solve_gramian, solve_riccati
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System
from estimator.simulation.simulate import settle, simulate, stepper
from tests.liquid import COOLANT, PUMPED, SIDE, coarse_network, sandwich, stated_power


def test_both_unsymmetric_equations_agree_with_dense_scipy():
    chip = sandwich()
    system = System.of(assemble(chip, graded_mesh(chip, 0.3), 1), stated_power(chip))
    problem, outputs = Problem(system, ShiftedSolver(system.matrix)), system.outputs / 3
    a, b = -system.matrix.toarray(), system.inputs
    gramian = solve_continuous_lyapunov(a, -b @ b.T)
    reachable = solve_gramian(problem, 1e-9)[0]
    assert reachable @ reachable.T == pytest.approx(gramian, abs=1e-6 * np.abs(gramian).max())

    coupling = gramian @ outputs.T
    closed, minus = a - coupling @ outputs, -np.eye(len(outputs))
    riccati = solve_continuous_are(closed, coupling, outputs.T @ outputs, minus)
    observable = solve_riccati(problem, outputs, coupling, 1e-9)[0]
    assert observable @ observable.T == pytest.approx(riccati, abs=1e-6 * np.abs(riccati).max())


def test_the_model_is_stable_at_every_flow(liquid_model):
    assert liquid_model.poles.imag.any()
    for flow in np.geomspace(0.005, 30, 25):
        assert Pump(liquid_model).at(flow).poles.real.max() < 0


@pytest.mark.parametrize(("flow", "inlet"), [(0.05, 25.0), (0.27, 31.0), (0.71, 12.0), (1.9, 25.0)])
def test_a_pumped_model_settles_as_a_chip_built_for_that_flow(liquid_model, flow, inlet):
    other = sandwich(replace(COOLANT, flow=flow * COOLANT.flow, temperature=inlet))
    network, power = coarse_network(other), stated_power(other)
    expected = network.blocks(stepper(network).steady(power))
    trace = Trace(np.ones(1), power[None], signals=np.array([[30 * flow, inlet]]))
    found = liquid_model.blocks(settle(liquid_model, trace))
    assert found == pytest.approx(expected, abs=2e-3 * (expected.max() - inlet))


def test_a_pumped_network_is_the_chip_built_for_that_flow_even_beside_warmer_air():
    cold = replace(COOLANT, temperature=15.0)
    chip = sandwich(cold, top=Boundary(1e4), cooling=PUMPED, initial=30.0)
    other = replace(cold, flow=0.4 * COOLANT.flow, temperature=19.0)
    built = coarse_network(sandwich(other, top=Boundary(1e4), initial=30.0))
    trace = Trace(2e-3 * np.arange(1, 4), np.tile(stated_power(chip), (3, 1)))
    network, signalled = coarse_network(chip), replace(trace, signals=np.tile([12.0, 19.0], (3, 1)))
    for (_, x), (_, y) in zip(simulate(network, signalled), simulate(built, trace), strict=True):
        assert network.blocks(x) == pytest.approx(built.blocks(y), abs=1e-8)
    settled = built.blocks(settle(built, trace))
    assert network.blocks(settle(network, signalled)) == pytest.approx(settled, abs=1e-8)


def test_the_model_follows_the_network_through_steps_of_flow_and_inlet(liquid_model):
    chip, rng = liquid_model.chip, np.random.default_rng(0)
    signals = np.repeat([[30, 25], [11, 25], [11, 33], [50, 20.0]], 6, axis=0)
    power = stated_power(chip) * np.repeat(rng.uniform(0.3, 1.5, (6, 8)), 4, axis=0)
    trace, network = Trace(0.01 * np.arange(1, 25), power, signals=signals), coarse_network(chip)
    for (_, x), (_, y) in zip(simulate(liquid_model, trace), simulate(network, trace), strict=True):
        assert liquid_model.blocks(x) == pytest.approx(network.blocks(y), abs=0.3)


def test_the_model_file_keeps_the_flow(liquid_model, tmp_path):
    write_model(liquid_model, tmp_path / "m.model")
    read = Pump(read_model(tmp_path / "m.model")).at(0.3, 4.0)
    np.testing.assert_array_equal(read.settled, Pump(liquid_model).at(0.3, 4.0).settled)


def test_a_chip_in_groups_is_tracked_at_another_flow(monkeypatch, tmp_path):
    monkeypatch.setattr(grouping, "UNGROUPED", 8)
    monkeypatch.setattr(grouping, "GROUPS", 4)
    lower, *others = sandwich().layers
    rects = [Rect(i % 2 * SIDE / 2, i // 2 * SIDE / 4, SIDE / 2, SIDE / 4) for i in range(8)]
    blocks = tuple(Block(f"a{i}", (rect,), 2.0 + i) for i, rect in enumerate(rects))
    chip = replace(sandwich(cooling=PUMPED), layers=(replace(lower, blocks=blocks), *others))
    write_model(thermest.build(chip, degree=2, resolution=0.5), tmp_path / "m.model")
    model = read_model(tmp_path / "m.model")
    assert model.grouping is not None

    network, power = discretize(chip, 2, 0.5), stated_power(chip)
    state = settle(network, Trace(np.ones(1), power[None], signals=np.array([[18.0, 28.0]])))
    row = dict(zip((f"power.{x}" for x in chip.block_names), power, strict=True))
    row |= dict(zip(("temp.near", "temp.far"), network.sensors(state), strict=True))
    row |= {"signal.pump": 18.0, "signal.inlet": 28.0}
    table = {"time": 0.01 * np.arange(1, 21)} | {key: np.full(20, x) for key, x in row.items()}
    found = thermest.estimate(model, table)
    temp = [found[f"temp.{name}"][-1] for name in chip.block_names]
    assert temp == pytest.approx(network.blocks(state), abs=0.5)


@pytest.mark.parametrize("options", [{"method": "lanczos"}, {"solver": "eks"}])
def test_methods_for_symmetric_systems_are_refused(options):
    with pytest.raises(InputError, match="with coolant is reduced by bst"):
        thermest.build(sandwich(), **options)


def test_a_pump_needs_no_cooled_face():
    assert sandwich(cooling=Cooling("pump")).signal_names == ("pump",)
