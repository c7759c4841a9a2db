import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Port, Rect
from estimator.chip.trace import Trace
from estimator.errors import ConvergenceError, InputError, Notice
from estimator.formats.modelfile import read_model
from estimator.interconnect.coupling import Coupling
from estimator.interconnect.join import join, mesh_parts
from estimator.interconnect.layout import Layout, Link
from estimator.interconnect.network import Subsystem, joined_network
from estimator.interconnect.outline import block_order, outline
from estimator.interconnect.part import FREQUENCIES, ReducedPart
from estimator.interconnect.refinement import ResponseCheck
from estimator.interconnect.systemfile import read_system
from estimator.network.assembly import discretize
from estimator.simulation.simulate import simulate, stepper

SQUARE = Rect(0.0, 0.0, 0.01, 0.01)
COARSE = {"resolution": 0.5}


def slab(name, thickness, k, power, *, port_on_top, **chip):
    material, blocks = Material(name, (k, k, k), 2e6), (Block(name, (SQUARE,), power),)
    layers = (Layer(name, thickness, material, SQUARE, blocks),)
    return Chip(layers, 20.0, ports=(Port("p", port_on_top, SQUARE),), **chip)


def stacked(lower, upper, contact):
    link = Link(("a", lower.ports[0]), ("b", upper.ports[0]), contact)
    return Layout.of({"a": lower, "b": upper}, [link], {lower: "a", upper: "b"})


def unreduced(layout, **mesh):
    subsystems = {kind: Subsystem.whole(part) for kind, part in mesh_parts(layout, **mesh).items()}
    return joined_network(layout, outline(layout), subsystems)


def states(report):
    return {part["name"]: part["library"] for part in report["parts"]}


@pytest.fixture(scope="module")
def joined(write_system, tmp_path_factory):
    """The folder, the layout and the model of two chips on a board that starts warm."""
    folder = tmp_path_factory.mktemp("system")
    layout = read_system(write_system(folder, board=("[materials", "initial = 45.0\n[materials")))
    return folder, layout, join(layout, folder / "library", tolerance=0.05, **COARSE)


def test_two_slabs_follow_the_closed_form(tmp_path):
    """The covered faces' own cooling must vanish, whatever it cools towards."""
    power, contact, h, area = 3.0, 2e-4, 2e3, SQUARE.area
    faces = {"bottom": Boundary(h, 10.0), "top": Boundary(300.0, 80.0)}
    lower = slab("base", 2e-3, 5.0, 0.0, port_on_top=True, **faces)
    upper = slab("die", 1e-3, 50.0, power, port_on_top=False, bottom=Boundary(700.0))
    model = join(stacked(lower, upper, contact), tmp_path)
    base, die = model.blocks(stepper(model).steady(np.array([0.0, power])))
    assert base == pytest.approx(10 + power / area * (1 / h + 2e-3 / 5 / 2), abs=1e-7)
    series = 1 / h + 2e-3 / 5 + contact + 1e-3 / 50 / 3
    assert die == pytest.approx(10 + power / area * series, abs=1e-7)
    np.testing.assert_allclose(model.blocks(model.initial), 20.0, atol=1e-7)


@pytest.mark.parametrize(("contact", "tolerance"), [(1e-6, 1e-6), (1e-9, 1e-4)])
def test_a_tolerance_near_rounding_is_met_and_one_past_it_is_refused(tmp_path, contact, tolerance):
    """At the least contact resistance, rounding alone makes an error of up to 2e-5 K."""
    lower = slab("base", 2e-3, 5.0, 0.0, port_on_top=True, bottom=Boundary(100.0))
    upper = slab("die", 1e-3, 50.0, 1.0, port_on_top=False, top=Boundary(10.0))
    layout = stacked(lower, upper, contact)
    assert join(layout, tmp_path, tolerance=tolerance).report["errors"]["blocks"] <= tolerance
    with pytest.raises(ConvergenceError, match="raise the tolerance"):
        join(layout, tmp_path, tolerance=1e-18)


def test_a_system_whose_cooling_is_all_covered_is_refused(tmp_path):
    lower = slab("base", 1e-3, 5.0, 0.0, port_on_top=True, top=Boundary(10.0))
    upper = slab("die", 1e-3, 50.0, 1.0, port_on_top=False, bottom=Boundary(10.0))
    with pytest.raises(InputError, match="heat cannot leave the system"):
        join(stacked(lower, upper, 1e-4), tmp_path)


def test_a_port_is_close_to_a_conforming_interface():
    """An off-centre source, so that the flux through the port is far from even."""
    lower = slab("base", 1e-3, 30.0, 0.0, port_on_top=True, bottom=Boundary(1e4))
    upper = slab("die", 1e-3, 30.0, 0.0, port_on_top=False, top=Boundary(10.0))
    blocks = Block("hot", (Rect(0, 0, 0.004, 0.01),)), Block("off", (Rect(0.004, 0, 0.006, 0.01),))
    upper = replace(upper, layers=(replace(upper.layers[0], blocks=blocks),))
    layers = lower.layers[0], replace(upper.layers[0], contact=1e-4)
    single = discretize(Chip(layers, 20.0, upper.top, lower.bottom), 2)
    ours, exact = (
        network.blocks(stepper(network).steady(np.array([0.0, 10.0, 0.0]))) - 20
        for network in (unreduced(stacked(lower, upper, 1e-4)), single)
    )
    assert np.abs(ours - exact).max() < 0.02 * exact.max()


def test_the_model_follows_the_dense_solution_of_the_unreduced_system(joined):
    _, layout, model = joined
    network = unreduced(layout, **COARSE)
    assert model.order < model.report["joined"] < network.order / 2
    rates, modes = eigh(network.conductance.toarray(), np.diag(network.capacity))
    power = np.array([0.0, 1.0, 0.2, 0.3, 0.0])
    settled, start = (
        modes.T @ (network.loads @ power) / rates,
        modes.T @ (network.capacity * network.initial),
    )
    times = np.geomspace(1e-4, 1e3, 30)
    for time, state in simulate(model, Trace(times, np.tile(power, (30, 1)))):
        exact = modes @ (settled + np.exp(-rates * time) * (start - settled))
        np.testing.assert_allclose(model.blocks(state), network.blocks(exact), atol=0.05)
        np.testing.assert_allclose(model.sensors(state), network.sensors(exact), atol=0.15)
        np.testing.assert_allclose(model.field(state), network.field(exact), atol=0.15)


def test_the_closed_loop_and_its_gain_equal_the_dense_formulas(joined):
    _, layout, _ = joined
    network, coupling, at = unreduced(layout, **COARSE), Coupling.of(layout), 5
    parts = {kind: ReducedPart.of(part) for kind, part in mesh_parts(layout, **COARSE).items()}
    check, order = ResponseCheck(coupling, parts, np.ones(5)), block_order(layout, network.chip)
    matrix = network.conductance.toarray() + np.diag(1j * FREQUENCIES[at] * network.capacity)
    dense = network.blocks.matrix @ np.linalg.solve(matrix, network.loads.toarray())
    loop = check.reference[at][check.is_block][np.ix_(order, order)]
    np.testing.assert_allclose(loop, dense, atol=1e-8)
    # A part that gives heat back where it should take it in must fail the test of stability.
    assert coupling.gain(check.exact[at], check.exact[at]) == 0
    assert coupling.gain(check.exact[at], {kind: -h for kind, h in check.exact[at].items()}) > 1


def test_blocks_sensors_and_maps_lie_where_the_links_put_them(joined):
    _, _, model = joined
    chip, sites = model.chip, model.sites
    assert chip.block_names == ("board.planes", "u1.hot", "u1.cool", "u2.hot", "u2.cool")
    assert chip.site(chip.sensors[1]) == pytest.approx((1, 0.010, 0.002))
    state = model.steady @ [0, 0, 0, 1.0, 0]
    field = model.field(state)
    assert chip.block_names[sites.block[field.argmax()]] == "u2.hot"
    on_map = field[sites.grids[1].sites][sites.block[sites.grids[1].sites] == 3]
    assert on_map.mean() == pytest.approx(model.blocks(state)[3], abs=0.1)
    np.testing.assert_allclose(model.blocks(model.initial), [45, 30, 30, 30, 30], atol=1e-7)


def test_the_library_is_reused_refined_and_renewed(joined, tmp_path):
    folder, _, first = joined
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)

    def again(name, old, new, tolerance=0.05):
        file = tmp_path / f"{name}.toml"
        file.write_text(file.read_text().replace(old, new))
        layout = read_system(tmp_path / "system.toml")
        return join(layout, tmp_path / "library", tolerance=tolerance, **COARSE).report

    assert set(states(first.report).values()) == {"reduced"}
    assert set(states(again("system", "board.b", "board.c")).values()) == {"reused"}
    assert states(again("chip", "148.0", "120.0")) == {"chip": "reduced", "board": "reused"}
    finer = again("chip", "version", "# a comment\nversion", tolerance=0.005)
    assert states(finer)["board"] == "refined"
    assert finer["errors"]["blocks"] <= 0.005
    assert finer["gain"] < 1


@pytest.mark.parametrize("fault", ["is damaged", "has version 2"])
def test_a_useless_library_file_is_made_again(joined, tmp_path, fault):
    folder, layout, _ = joined
    shutil.copytree(folder / "library", tmp_path, dirs_exist_ok=True)
    [file] = tmp_path.glob("chip-*")
    if fault == "is damaged":
        file.write_bytes(file.read_bytes()[:5000])
    else:
        np.savez(file, version=2)
    with pytest.warns(Notice, match=fault):
        report = join(layout, tmp_path, **COARSE).report
    assert states(report) == {"chip": "reduced", "board": "reused"}


def test_a_conductivity_that_follows_temperature_is_taken_as_stated(write_system, tmp_path):
    law = "capacity = 1.63e6", "capacity = 1.63e6\nexponent = 1.3"
    layout = read_system(write_system(tmp_path, chip=law))
    with pytest.warns(Notice, match="conductivities of chip stay as stated"):
        assert join(layout, tmp_path / "library", tolerance=1.0, **COARSE).chip.nonlinear


def test_the_command_writes_a_model_that_the_filter_tracks(write_system, tmp_path, thermest):
    output = tmp_path / "system.model"
    done = thermest("join", write_system(tmp_path), "-o", output, "--resolution", 0.5)
    assert "2 × chip   reduced" in done.stdout
    assert len(list((tmp_path / "library").iterdir())) == 2
    model = read_model(output)
    power = [0.0, 1.5, 0.3, 0.5, 0.1]
    truth = model.steady @ power
    header = ["time", "temp.u1.diode", "temp.u2.diode"]
    header += [f"power.{name}" for name in model.chip.block_names]
    rows = [[time, *model.sensors(truth), *power] for time in range(60)]
    np.savetxt(tmp_path / "r.csv", rows, delimiter=",", header=",".join(header), comments="")
    thermest("estimate", output, tmp_path / "r.csv", "-o", tmp_path / "e.csv")
    *_, last = csv.DictReader((tmp_path / "e.csv").read_text().splitlines())
    estimated = [float(last[f"temp.{name}"]) for name in model.chip.block_names]
    np.testing.assert_allclose(estimated, model.blocks(truth), atol=0.5)
