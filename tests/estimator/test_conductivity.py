"""A conductivity that follows temperature, on its way from the chip file to an estimate."""

import warnings
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from estimator import InputError, build, make_filter, read_model, write_model
from estimator.calibration.calibrate import calibrate
from estimator.chip.conductivity import stated_at, without_laws
from estimator.chip.cooling import Cooling
from estimator.chip.description import Boundary
from estimator.chip.trace import Trace
from estimator.errors import Notice
from estimator.formats.chipfile import dump_chip, parse_chip
from estimator.network.assembly import discretize
from estimator.network.grading import graded_mesh
from estimator.reduction.summary import summarise
from estimator.simulation.simulate import simulate, stepper
from sim_sensors.simulator import mismatch
from sim_sensors.simulator.chip import Conditions, SimulatedChip
from sim_sensors.simulator.instruments import Instruments
from sim_sensors.simulator.mismatch import Mismatch, mismatched
from sim_sensors.simulator.workloads import phased

pytestmark = pytest.mark.filterwarnings("ignore:the mesh may put")  # it is coarse, to be quick

# Most of the core's rise is in the silicon, and the sensor is far from it.
TEXT = """version = 1
ambient = 40.0
interval = 0.1
[materials.silicon]
conductivity = 148.0
capacity = 1.63e6
exponent = 1.3
[[layers]]
name = "die"
thickness = 500e-6
material = "silicon"
footprint = [0.0, 0.0, 2e-3, 1e-3]
blocks = [
  { name = "core", rect = [0.0, 0.0, 5e-4, 1e-3], power = 9.0 },
  { name = "cache", rect = [5e-4, 0.0, 15e-4, 1e-3], power = 1.0 },
]
[top]
h = 3e5
[[sensors]]
name = "s0"
block = "cache"
noise = 0.3
[leakage]
reference = 75.0
k2 = -1000.0
power = { core = 0.5 }
"""
CHIP, POWER, MESH = parse_chip(TEXT), np.array([9.0, 1.0]), {"degree": 2, "resolution": 0.5}


@pytest.fixture(scope="module")
def network():
    return discretize(CHIP, **MESH)


@pytest.fixture(scope="module")
def model():
    return build(CHIP, **MESH)


def settled(system, power):
    return system.field(stepper(system).steady(power))


@pytest.mark.parametrize(("line", "reference"), [("", 26.85), ("reference = 85.0", 85.0)])
def test_the_law_survives_a_round_trip(line, reference):
    chip = parse_chip(dump_chip(parse_chip(TEXT.replace("= 1.3\n", f"= 1.3\n{line}\n"))))
    assert (chip.layers[0].material.exponent, chip.layers[0].material.reference) == (1.3, reference)
    assert "exponent" not in dump_chip(without_laws(CHIP))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("exponent = -1.3", "7: the exponent of material 'silicon' must be from 0 to 3, got -1.3"),
        ("exponent = nan", "7: .*exponent"),
        ("exponent = 13", "from 0 to 3, got 13"),
        ("reference = 25.0", "7: a material's `reference` needs an `exponent`"),
        ("exponent = 1.3\nreference = 300", "8: the reference of .* looks like kelvin"),
    ],
)
def test_a_wrong_law_is_refused_at_its_line(lines, cause):
    with pytest.raises(InputError, match=cause):
        parse_chip(TEXT.replace("exponent = 1.3", lines), "chip.toml")


def test_a_model_is_right_at_its_operating_point(network, model, tmp_path):
    write_model(model, tmp_path / "chip.model")
    model, power = read_model(tmp_path / "chip.model"), model.workload.typical
    true = settled(network, power)
    assert true.max() - settled(discretize(without_laws(CHIP), **MESH), power).max() > 5
    assert np.abs(settled(model, power) - true).max() < 0.5
    assert model.chip.nonlinear
    assert f"as at {power.sum():.3g} W, with blocks at" in summarise(model.report)


def test_the_reported_slope_is_what_a_warmer_chip_adds():
    cool = replace(CHIP, leakage=None)
    model = build(cool, **MESH)
    old, new = (
        settled(discretize(replace(cool, ambient=x), **MESH), model.workload.typical) - x
        for x in (40.0, 41.0)
    )
    # The materials warm by a little more than the air, which the slope leaves out.
    assert 0.8 < model.report["conductivity"]["slope"] / (new - old).max() < 1


def test_a_power_that_no_package_could_carry_is_scaled_down():
    with pytest.warns(Notice, match="would heat a block past 150 °C, so conductivities are taken"):
        model = build(parse_chip(TEXT.replace("power = 9.0", "power = 90.0")), order=4, **MESH)
    assert 115 < model.report["conductivity"]["blocks"][1] <= 150
    assert np.isfinite(make_filter(model).update(reading(model.chip)).peak.bound)


def reading(chip):
    truth = SimulatedChip(discretize(chip, 1, 0.25), POWER).step(POWER, 0.1)
    return Instruments(chip, np.random.default_rng(0)).read(truth)


def test_the_bars_cover_a_chip_that_is_far_hotter_than_the_operating_point(network, model):
    chip, rng = SimulatedChip(network, 2.5 * POWER), np.random.default_rng(0)
    instruments = Instruments(CHIP, rng, gain_error=0.0, power_noise=0.02)
    trackers, scores = [make_filter(x) for x in (model, replace(model, report={}))], []
    for _ in range(100):
        read = instruments.read(chip.step(2.5 * POWER, 0.1))
        peaks = [tracker.update(read).peak for tracker in trackers]
        scores.append([(chip.peak() - peak.temp) / peak.std for peak in peaks])
    carried, ignored = np.mean(scores[20:], axis=0)
    assert 0.3 < carried < 1.96 < ignored
    assert peaks[1].bound < chip.peak() < peaks[0].bound


def test_calibration_keeps_the_law_and_does_not_count_it_twice():
    """The sensors read about 100 °C, where the conductivity is a quarter below the stated one."""
    sensors = (*CHIP.sensors, replace(CHIP.sensors[0], name="s1", block="core"))
    chip = replace(CHIP, ambient=75.0, initial=100.0, sensors=sensors, leakage=None)
    rng, network = np.random.default_rng(0), discretize(chip, **MESH)
    power = np.array([p for _, p in islice(phased(0.7 * POWER, 0.5, rng), 150)])
    rows = simulate(network, Trace(0.1 * np.arange(1, 151), power))
    log = [
        (time, np.r_[network.sensors(state) + rng.normal(0, 0.1, 2), watts, watts.sum()])
        for (time, state), watts in zip(rows, power, strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=Notice):
        fitted = calibrate(chip, log).chip
    silicon = stated_at(fitted, 26.85).layers[0].material
    assert silicon.exponent == 1.3
    assert silicon.conductivity[0] == pytest.approx(148, rel=0.1)


def test_the_simulator_follows_the_law_under_mismatches_and_a_fan(monkeypatch):
    monkeypatch.setattr(mismatch, "graded_mesh", lambda chip, _: graded_mesh(chip, 0.5))
    effects = [Mismatch("conductivity", 0.9), Mismatch("cooling", 0.8, 1.0)]
    effects += [Mismatch("ambient", 20.0, 1.0)]
    chip = mismatched(replace(CHIP, cooling=Cooling("fan", inlet="air")), effects, 1.0, POWER)
    for _ in range(3):
        truth = chip.step(POWER, 1.0, Conditions(cooling=0.7, inlet=3.0))
    same = parse_chip(TEXT.replace("148.0", "133.2"))
    network = discretize(replace(same, ambient=63.0, top=Boundary(0.56 * 3e5)), 3, 0.5)
    assert truth.temp == pytest.approx(network.blocks(stepper(network).steady(POWER)), abs=0.05)
