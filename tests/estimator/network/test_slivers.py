"""Very narrow blocks keep their name and power, and get no elements of their own."""

from dataclasses import replace

import numpy as np
import pytest

import thermest
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect, Region
from estimator.network.assembly import discretize
from estimator.network.grading import graded_mesh
from estimator.simulation.simulate import stepper

SILICON = Material("silicon", (130.0, 130.0, 130.0), 1.6e6)
SIDE, THICKNESS, H = 2e-3, 2e-4, 1e5


def strips(edges, turned=False, regions=()):
    """A die of blocks that lie side by side between the edges."""
    rects = [
        Rect(0, low, SIDE, width) if turned else Rect(low, 0, width, SIDE)
        for low, width in zip(edges, np.diff(edges), strict=False)
    ]
    blocks = tuple(Block(f"b{i}", (rect,)) for i, rect in enumerate(rects))
    die = Layer("die", THICKNESS, SILICON, Rect(0, 0, SIDE, SIDE), blocks, regions)
    return Chip((die,), 0.0, Boundary(H))


def series(edges, power, k=130.0):
    """The strips' mean rises, by cosines across them and the closed form through the die."""
    wave = np.pi / SIDE * np.arange(1, 20_000)[:, None]
    means = np.diff(np.sin(wave * edges)) / (wave * np.diff(edges))
    tanh = np.tanh(wave[:, 0] * THICKNESS)
    cooled = H * tanh / (wave[:, 0] * THICKNESS * (k * wave[:, 0] * tanh + H))
    response = (1 - cooled) / (k * THICKNESS * wave[:, 0] ** 2)
    uniform = power.sum() * (1 / H + THICKNESS / (3 * k))
    return (uniform + 2 * (response * (means @ power)) @ means) / SIDE**2


def steady(system, power):
    return system.blocks(stepper(system).steady(power))


@pytest.mark.parametrize(
    ("microns", "power", "turned"),
    [
        ([0, 700, 701.5, 2000], [0, 1, 0], False),
        ([0, 700, 700.001, 2000], [2, 1, 0], True),
        ([0, 60, 61, 2000], [0, 1, 0], False),
        ([0, 1, 1999, 2000], [1, 0, 0.5], False),
        ([0, 700, 701, 703, 704, 2000], [0, 1, 0, 0.5, 1], True),
    ],
)
def test_slivers_match_a_series_without_narrow_elements(microns, power, turned):
    """A cubic 20 µm wide misses q w / 16 k of the kink at a sheet: up to 0.44% of the rise here."""
    edges, power = np.array(microns) * 1e-6, np.array(power, float)
    network = discretize(strips(edges, turned), power=power)
    np.testing.assert_allclose(steady(network, power), series(edges, power), rtol=5e-3)
    assert network.mesh.size.min() > 5e-6
    assert network.mesh.volume.sum() == pytest.approx(SIDE**2 * THICKNESS, rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_bus_of_many_slivers_matches_the_series(seed):
    rng = np.random.default_rng(seed)
    edges = np.r_[0, 7e-4 + np.cumsum(rng.uniform(0.1e-6, 10e-6, 12)), SIDE]
    power = rng.exponential(size=13) ** 3
    network = discretize(strips(edges), power=power)
    np.testing.assert_allclose(steady(network, power), series(edges, power), rtol=5e-3)


def test_a_sliver_in_a_poor_conductor_is_within_the_meshs_bound():
    edges, power = np.array([0, 7e-4, 7.01e-4, SIDE]), np.array([0, 0.01, 0])
    chip = strips(edges)
    glass = replace(chip.layers[0], material=Material("glass", (1.0, 1.0, 1.0), 2e6))
    network = discretize(replace(chip, layers=(glass,)), power=power)
    np.testing.assert_allclose(steady(network, power), series(edges, power, 1.0), rtol=0.02)


def test_a_sliver_of_another_material_keeps_its_width():
    trench = Region(Rect(7e-4, 0, 1e-6, SIDE), Material("oxide", (1.4, 1.4, 1.4), 1.6e6))
    mesh = graded_mesh(strips([0, 7e-4, 7.01e-4, SIDE], regions=(trench,)))
    oxide = mesh.volume[mesh.conductivity[:, 0] == 1.4].sum()
    assert oxide == pytest.approx(1e-6 * SIDE * THICKNESS, rel=1e-9)


def test_a_chip_whose_elements_stay_narrow_still_builds():
    """Under weak cooling, rounding keeps its Lyapunov equation from the usual residual."""
    wire = Region(Rect(7e-4, 0, 1e-6, SIDE), Material("copper", (400.0, 400.0, 400.0), 3e6))
    chip = replace(strips([0, 7e-4, 7.01e-4, SIDE], regions=(wire,)), top=Boundary(100.0))
    power = np.array([0.0, 0.01, 0.0])
    assert steady(thermest.build(chip), power) == pytest.approx(0.01 / 100 / SIDE**2, rel=2e-3)


@pytest.mark.filterwarnings("ignore::estimator.errors.Notice")
def test_a_thin_block_survives_import_saving_and_building(tmp_path):
    plan, saved, trace = (tmp_path / name for name in ("die.flp", "chip.toml", "power.ptrace"))
    plan.write_text("a .004 .001 0 0\nwire .004 1e-6 0 .001\nb .004 .002 0 .001001\n")
    trace.write_text("wire a b\n2 0 0\n")
    thermest.write_chip(thermest.import_hotspot(floorplan=plan), saved)
    assert thermest.read_chip(saved).blocks[1] == Block("wire", (Rect(0, 0.001, 0.004, 1e-6),))
    full, built = (
        thermest.simulate(source, power=trace, steady=True)
        for source in (saved, thermest.build(saved))
    )
    assert full["temp.wire"] > full["temp.a"] + 0.5 > 46
    assert built["temp.wire"] == pytest.approx(full["temp.wire"], abs=1e-4)
