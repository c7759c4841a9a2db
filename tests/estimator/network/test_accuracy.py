"""The default mesh on stacks of any materials, against their cosine series."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import thermest
from estimator.chip.coolant import WATER, Coolant
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect
from estimator.errors import Notice
from estimator.network import assembly, spreading
from estimator.network.assembly import discretize
from estimator.network.grading import graded_mesh
from estimator.reduction.summary import summarise
from tests.stacks import random_stack, series_rises

pytestmark = pytest.mark.filterwarnings("error::estimator.errors.Notice")

OUTLINE = Rect(0.0, 0.0, 0.01, 0.01)


def layer(name, thickness, k, *blocks):
    return Layer(name, thickness, Material(name, (k, k, k), 2e6), OUTLINE, blocks)


EMITTER = Block("emitter", (Rect(2e-3, 2e-3, 2e-3, 2e-3),), 0.1)
OXIDE = layer("optics", 15e-6, 1.2, EMITTER)
GLASS = Chip((layer("base", 3e-4, 1.2), OXIDE, layer("lid", 5e-4, 120.0)), 25.0, Boundary(3e4))
# The emitter's heat falls off within 50 µm of its edge, which no degree would show.
FILM = Chip((OXIDE,), 25.0, Boundary(1e4))


def stated(chip):
    return np.array([block.power for block in chip.blocks])


def rises(network, power):
    return network.blocks.matrix @ network.solve(network.loads @ power)


def true_errors(network, power):
    return np.abs(rises(network, power) / series_rises(network.chip, power) - 1)


@pytest.fixture
def ungraded(monkeypatch):
    """The first mesh knows nothing of the materials."""
    monkeypatch.setattr("estimator.network.grading.thin_at_edges", lambda chip, mesh, *_: mesh)


def test_the_series_gives_resistances_in_series_for_a_block_that_fills_its_die():
    die = layer("die", 1e-4, 2.0, Block("all", (OUTLINE,)))
    chip = Chip((die, replace(layer("lid", 1e-3, 50.0), contact=1e-5)), 0.0, Boundary(1e4))
    expected = (1e-4 / 2.0 / 3 + 1e-5 + 1e-3 / 50.0 + 1e-4) / OUTLINE.area
    assert series_rises(chip, np.ones(1)) == pytest.approx([expected], rel=1e-9)


def test_the_series_has_converged():
    chip = random_stack(13)
    coarse, fine = (series_rises(chip, stated(chip), fineness) for fineness in (1, 2))
    np.testing.assert_allclose(coarse, fine, rtol=1e-4)


@pytest.mark.parametrize("seed", [12, 30, 37, 191, 234])
def test_every_block_of_a_random_stack_is_within_two_percent(seed):
    """These seeds give small meshes, and between them need each of the three estimates."""
    chip = random_stack(seed)
    network = discretize(chip, power=stated(chip))
    assert true_errors(network, stated(chip)).max() < 0.02
    assert network.rise_error <= 0.02


def test_grading_by_the_materials_needs_no_estimate(monkeypatch):
    graded = discretize(FILM)
    monkeypatch.setattr(spreading, "SHARE", np.inf)
    assert graded.rise_errors is None
    assert (
        true_errors(graded, stated(FILM))
        < 0.01
        < 0.02
        < true_errors(discretize(FILM), stated(FILM))
    )


def test_simulate_mends_the_mesh_for_the_power_that_it_is_given():
    """By the powers in its file, the chip's engine would swamp the emitter's own rise."""
    engine = Block("engine", (Rect(5e-3, 5e-3, 5e-3, 5e-3),), 5000.0)
    chip = replace(GLASS, layers=(*GLASS.layers[:2], layer("lid", 5e-4, 120.0, engine)))
    power = np.array([0.1, 0.0])
    assert true_errors(discretize(chip), power)[0] > 0.02
    table = {"time": [1.0], "power.emitter": [0.1], "power.engine": [0.0]}
    found = thermest.simulate(chip, table, steady=True)["temp.emitter"] - 25.0
    assert found == pytest.approx(series_rises(chip, power)[0], rel=0.02)


def test_a_model_is_within_the_bound_and_reports_its_estimate(ungraded):
    model = thermest.build(FILM)
    found = thermest.simulate(model, steady=True)["temp.emitter"] - 25.0
    assert found == pytest.approx(series_rises(FILM, stated(FILM)), rel=0.02)
    assert 0 < model.report["rise_error"] <= 0.02
    assert "of a block's rise" in summarise(model.report)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "resolution"),
        ({"resolution": 0.5}, "resolution"),
        ({"degree": 2}, "degree"),
        ({"degree": 1}, "degree"),
    ],
)
def test_a_mesh_that_may_not_grow_names_the_block_and_the_remedy(
    monkeypatch, ungraded, options, remedy
):
    if not options:
        monkeypatch.setattr(assembly, "MENDED_UNKNOWNS", 100)
    with pytest.warns(Notice, match=f"rise of 'emitter' off by more than 2%.*raise --{remedy}"):
        network = discretize(FILM, power=stated(FILM), **options)
    assert true_errors(network, stated(FILM)) > 0.02


def test_a_silicon_chip_keeps_its_mesh(monkeypatch):
    chip = thermest.read_chip(Path(__file__).parents[3] / "examples/two-die/chip.toml")
    checked = discretize(chip, power=assembly.typical_power(chip))
    monkeypatch.setattr(spreading, "SHARE", np.inf)
    np.testing.assert_array_equal(checked.mesh.lower, graded_mesh(chip).lower)


def test_no_power_gives_no_error():
    with warnings.catch_warnings(action="error"):
        assert discretize(FILM, power=np.zeros(1)).rise_error == 0


def test_a_chip_with_next_to_no_cooling_still_runs_in_time():
    chip = replace(FILM, top=Boundary(1e-12))
    found = thermest.simulate(chip, {"time": [1e-4], "power.emitter": [0.1]})["temp.emitter"]
    assert found - 25.0 == pytest.approx([1e-5 / (2e6 * 15e-6 * EMITTER.area)], rel=0.02)


def test_a_liquid_cooled_mesh_is_mended(ungraded):
    """A torrent between walls that conduct nothing is the film's cooled face."""
    coolant = Coolant(9e-5, WATER, 0.5, FILM.top.h, FILM.top.h)
    chip = Chip((OXIDE, replace(layer("channels", 1e-4, 1e-3), coolant=coolant)), 25.0)
    power = stated(chip)
    plain, mended = (rises(discretize(chip, power=x), power) for x in (None, power))
    truth = series_rises(FILM, power)
    assert abs(mended / truth - 1) < 0.02 < abs(plain / truth - 1)
