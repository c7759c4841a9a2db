"""A liquid-cooled chip, from the simulator through the service and a restart."""

import numpy as np
import pytest

from estimator.formats.modelfile import write_model
from sim_sensors.simulator.chip import Conditions
from sim_sensors.simulator.mismatch import mismatched
from tests.liquid import stated_power

CHIP = "/v1/chips/wet"


def test_the_service_follows_the_pump_and_foresees_it(serving, liquid_model, tmp_path):
    write_model(liquid_model, path := tmp_path / "wet.model")
    chip, power = liquid_model.chip, stated_power(liquid_model.chip)
    real, readings = mismatched(chip, [], 0.01, power), []

    def run(pump, rows):
        for _ in range(rows):
            truth = real.step(power, 0.01, Conditions(cooling=pump / 30, inlet=4.0))
            reading = {"time": truth.time, "signal": {"pump": pump, "inlet": 29.0}}
            reading["temp"] = dict(zip(chip.sensor_names, truth.sensors.round(2), strict=True))
            readings.append(reading | {"power": dict(zip(chip.block_names, power, strict=True))})
        return truth.temp

    temp = run(21.0, 5)
    with serving(path, "--state", tmp_path / "state") as server:
        assert server.http.post(f"{CHIP}/readings", json=readings).json()["accepted"] == 5
        before = server.http.get(f"{CHIP}/estimate").json()["temp"]
    assert list(before.values()) == pytest.approx(temp, abs=0.5)

    with serving(path, "--state", tmp_path / "state") as server:
        assert server.http.get(f"{CHIP}/estimate").json()["temp"] == pytest.approx(before)
        plan = {"horizon": 0.1, "steps": 1, "signal": {"pump": 12.0}}
        plan["power"] = readings[0]["power"]
        ahead = server.http.post(f"{CHIP}/forecast", json=plan).json()
        budget = server.http.post(f"{CHIP}/budget", json={"limit": 70, "horizon": 0.1}).json()
    later = run(12.0, 10)
    assert (later - temp).max() > 10
    assert [row[0] for row in ahead["temp"].values()] == pytest.approx(later, abs=1.5)
    real.step(np.array(list(budget["power"].values())), 0.1, Conditions(cooling=0.7, inlet=4.0))
    assert 50 < real.peak() < 70  # five readings leave much doubt, but it uses half of the room
