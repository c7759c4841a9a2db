from dataclasses import replace

import numpy as np
import pytest

import thermest
from estimator.chip.leakage import Leakage
from estimator.chip.trace import Trace
from estimator.errors import InputError
from estimator.filters.tuning import PRIORS
from estimator.plant.liquid import LiquidPlant
from estimator.plant.noise import assumed_noise
from estimator.plant.signals import Conditions
from estimator.plant.transition import Transition
from estimator.simulation.simulate import simulate
from tests.liquid import COOLANT, PUMPED, coarse_network, sandwich, stated_power

ROWS = 150


def test_the_derivative_by_the_physics_matches_differences(liquid_model):
    plant = LiquidPlant(liquid_model, PRIORS).under(Conditions(np.ones(8), 0.5, 3.0))
    at, noise = plant.layout, assumed_noise(liquid_model, PRIORS)
    state = np.zeros(at.size)
    state[at.power], state[at.modes] = noise.mean, plant.model.steady @ noise.mean + plant.rest

    def blocks(change):
        after = Transition(plant, noise, state + change, np.zeros(8), 0.02).mean[-at.size :]
        return plant.temperature(after)

    step = Transition(plant, noise, state, np.zeros(8), 0.02)
    for index in at.physics.start, at.physics.start + 1:
        unit = np.eye(at.size)[index]
        expected = (blocks(0.05 * unit) - blocks(-0.05 * unit)) / 0.1
        found = plant.blocks @ step.propagate(unit[:, None], np.zeros((8, 1)))[-at.size :, 0]
        assert np.abs(expected).max() > 5
        assert found == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def log_of(chip, pump, inlet):
    """Return a table of readings, and the true block means and peak."""
    rng, network = np.random.default_rng(0), coarse_network(chip)
    power = stated_power(chip) * np.repeat(rng.uniform(0.5, 1.4, (ROWS // 15, 8)), 15, axis=0)
    trace = Trace(0.01 * np.arange(1, ROWS + 1), power, signals=np.column_stack([pump, inlet]))
    states = [state for _, state in simulate(network, trace)]
    read = rng.normal([network.sensors(x) for x in states], 0.3)
    table = {"time": trace.times, "signal.pump": pump, "signal.inlet": inlet}
    table |= {f"temp.{x}": column for x, column in zip(chip.sensor_names, read.T, strict=True)}
    table |= {f"power.{x}": column for x, column in zip(chip.block_names, power.T, strict=True)}
    peak = np.array([network.field(x).max() for x in states])
    return table, np.array([network.blocks(x) for x in states]), peak


@pytest.mark.parametrize(("flow", "limit"), [(1.0, 0.5), (0.8, 1.0)])
def test_the_filter_follows_the_pump_and_learns_a_wrong_flow(liquid_model, flow, limit):
    chip = sandwich(replace(COOLANT, flow=flow * COOLANT.flow), cooling=PUMPED)
    pump, inlet = np.repeat([30.0, 12.0, 45.0], 50), np.repeat([25.0, 32.0], 75)
    table, blocks, peak = log_of(chip, pump, inlet)
    found = thermest.estimate(liquid_model, table)
    temp, std = (np.array([found[f"{k}.{x}"] for x in chip.block_names]).T for k in ("temp", "std"))
    error = np.abs(temp - blocks)[20:]
    assert np.ptp(peak[20:]) > 30
    assert error.mean() < limit
    assert (error < 1.96 * std[20:]).mean() > 0.9
    assert (found["peak_bound"] >= peak)[20:].all()


def readings(model, pump):
    chip, tracker = model.chip, thermest.make_filter(model)
    power = dict(zip(chip.block_names, stated_power(chip), strict=True))
    for row in range(1, 4):
        reading = thermest.Reading(time=0.01 * row, power=power, signal={"pump": pump})
        estimate = tracker.update(reading)
    return estimate


def test_a_stopped_pump_warns_of_runaway(liquid_model):
    leakage = Leakage(60.0, -2500.0, dict.fromkeys(liquid_model.chip.block_names, 0.2))
    model = replace(liquid_model, chip=replace(liquid_model.chip, leakage=leakage))
    assert not readings(model, 30.0).runaway
    assert readings(model, 0.0).runaway


def test_what_cannot_follow_a_coolant_says_so(liquid_model, tmp_path):
    table = {"time": np.arange(1.0, 400), "temp.near": np.full(399, 40.0)}
    with pytest.raises(InputError, match="coolant cannot be calibrated"):
        thermest.calibrate(liquid_model.chip, table)
    with pytest.raises(InputError, match="C export cannot follow a coolant"):
        thermest.export(liquid_model, tmp_path / "c", format="c", like=table)
