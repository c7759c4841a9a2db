"""HotSpot's outputs and VTK, against the CSV of the same run and against meshio."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

from estimator.chip.description import Block
from estimator.errors import InputError, Notice
from estimator.formats.chipfile import write_chip
from estimator.formats.hotspot import import_hotspot
from estimator.simulation.outputs import open_output
from estimator.simulation.run import simulate_file
from estimator.simulation.simulate import stepper

pytestmark = pytest.mark.filterwarnings("ignore::estimator.errors.Notice")


@pytest.fixture
def run(small_model, small_model_file, tmp_path):
    """Simulate a pulse, from a .ptrace whose columns are in reverse."""
    names, power = small_model.chip.block_names[::-1], tmp_path / "in.ptrace"
    watts = np.outer([1, 2, 0], np.arange(1, len(names) + 1))
    np.savetxt(power, watts, header="\t".join(names), comments="", delimiter="\t")

    def simulate(name, **options):
        simulate_file(small_model_file, tmp_path / name, power=power, dt=0.1, **options)
        return tmp_path / name

    return simulate


def test_a_ttrace_is_in_kelvin_and_follows_the_ptrace(run, small_model):
    celsius, path = np.loadtxt(run("out.csv"), delimiter=",", skiprows=1), run("out.TTRACE")
    assert path.read_text().splitlines()[0].split("\t") == [*small_model.chip.block_names[::-1]]
    np.testing.assert_allclose(
        np.loadtxt(path, skiprows=1), celsius[:, -2:0:-1] + 273.15, atol=6e-3
    )


def test_a_ttrace_can_be_in_celsius_as_before_hotspot_7(run):
    celsius = np.loadtxt(run("out.csv"), delimiter=",", skiprows=1)
    found = np.loadtxt(run("out.celsius.ttrace"), skiprows=1)
    np.testing.assert_allclose(found, celsius[:, -2:0:-1], atol=6e-3)


def test_a_steady_file_implies_the_steady_state(run, small_model):
    celsius = np.loadtxt(run("out.csv", steady=True), delimiter=",", skiprows=1)
    rows = dict(line.split("\t") for line in run("out.steady").read_text().splitlines())
    assert tuple(rows) == small_model.chip.block_names
    np.testing.assert_allclose([*map(float, rows.values())], celsius[1:-1] + 273.15, atol=6e-3)


@pytest.mark.parametrize(("config", "first"), [("", 0), ("-model_secondary 1", 3)])
def test_a_layer_files_blocks_get_hotspots_prefix(tmp_path, config, first):
    layer = "{}\nY\nY\n1e6\n0.01\n1e-4\n{}.flp\n"
    files = {"config": config, "lcf": layer.format(0, "low") + layer.format(1, "high")}
    files |= {"low.flp": "a .01 .01 0 0", "high.flp": "a .005 .01 0 0\nb .005 .01 .005 0"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    chip, out = import_hotspot(tmp_path / "config", lcf=tmp_path / "lcf"), tmp_path / "out.steady"
    with open_output(out, chip, None, None) as record:
        record(0.0, np.array([0.0, 1.0, 2.0]), np.zeros(1))
    expected = (
        f"layer_{first}_a\t273.15\nlayer_{first + 1}_a\t274.15\nlayer_{first + 1}_b\t275.15\n"
    )
    assert out.read_text() == expected


def test_vtk_cells_lie_where_their_temperatures_were_taken(run, small_model):
    mesh, chip, sites = (
        meshio.read(run("out.vtk", steady=True)),
        small_model.chip,
        small_model.sites,
    )
    boxes, data = mesh.points[mesh.cells_dict["hexahedron"]], mesh.cell_data_dict
    values = {name: each["hexahedron"].ravel() for name, each in data.items()}
    count = sum(grid.nx * grid.ny for grid in sites.grids)
    tops = np.cumsum([layer.thickness for layer in chip.layers])
    np.testing.assert_allclose(boxes.mean(axis=1)[:, :2].T, [sites.x[:count], sites.y[:count]])
    np.testing.assert_allclose(boxes[:, 4, 2], tops[values["layer"]])
    volumes = np.linalg.det(boxes[:, [1, 3, 4]] - boxes[:, :1])  # positive in VTK's corner order
    assert volumes.sum() == pytest.approx(sum(d.thickness * d.footprint.area for d in chip.dies))
    state = stepper(small_model).steady(np.arange(len(chip.blocks), 0.0, -1))
    np.testing.assert_allclose(values["temperature"], small_model.field(state)[:count], atol=1e-4)
    means = [values["temperature"][values["block"] == i].mean() for i in range(len(chip.blocks))]
    np.testing.assert_allclose(means, small_model.blocks(state), atol=0.3)  # cells straddle edges


def test_a_transient_vtk_keeps_the_last_and_the_highest(run):
    peaks = np.loadtxt(run("out.csv"), delimiter=",", skiprows=1)[:, -1]
    data = meshio.read(run("out.vtk")).cell_data
    found = data["temperature"][0].max(), data["highest"][0].max()
    assert peaks.max() > peaks[-1] + 2
    assert found == pytest.approx((peaks[-1], peaks.max()), abs=0.3)  # `peak` has more points


def test_what_a_format_cannot_hold_is_said(run, small_model, small_model_file, tmp_path):
    with pytest.raises(InputError, match=r"name the file \.vtk"):
        run("out.vtu")
    (power := tmp_path / "in.csv").write_text(
        f"time,power.{small_model.chip.block_names[0]}\n1,1\n3,1"
    )
    with pytest.warns(Notice, match="unevenly"):
        simulate_file(small_model_file, tmp_path / "out.ttrace", power=power)
    chip = replace(small_model.chip, sensors=(), rails={}, leakage=None, trace=None, workload=None)
    die = replace(chip.dies[0], blocks=(Block("a b", (chip.dies[0].footprint,), 1.0),))
    write_chip(replace(chip, layers=(die,)), tmp_path / "chip.toml")
    with pytest.raises(InputError, match="'a b', which has a space"):
        simulate_file(tmp_path / "chip.toml", tmp_path / "out.steady")
