"""The files in v3 are never written again either. If a test here fails, mend the reader."""

import json
import warnings
from pathlib import Path

import pytest

from estimator import Reading, make_filter, read_chip
from estimator.chip.cooling import Cooling
from estimator.filters.checkpoint import MAGIC, load_state
from estimator.formats.chipfile import dump_chip
from service.storage.records import fingerprint
from tests.samples.make import model_values
from tests.samples.make_driven import CASES, open_model
from tests.samples.make_running import dump_checkpoint, estimate_values
from tests.samples.test_samples import MIGRATED, assert_agrees, assert_holds, contents

V3 = Path(__file__).with_name("v3")
VALUES = json.loads((V3 / "values.json").read_text())


def test_a_chip_file_gives_its_domains_cooling_and_calibration():
    with warnings.catch_warnings(action="error"):
        chip = read_chip(V3 / "chip.toml")
    cpu, lagging, telemetry = chip.domains["cpu"], chip.sensors[0], chip.telemetry
    assert (cpu.blocks, cpu.signals, cpu.power) == (("core",), ("busy", "mhz", "volt"), {"core": 5})
    stated = {"idle": 0.15, "nominal_clock": 2000, "nominal_volt": 0.9, "busy_exponent": 0.9}
    stated |= {"clock_exponent": 1.1, "volt_exponent": 2.2, "volt_floor": 0.8, "volt_curve": 1.4}
    stated |= {"leakage_exponent": 1.8}
    assert {key: getattr(cpu, key) for key in stated} == stated
    assert chip.cooling == Cooling("fan", 1500, 0.6, "inlet")
    assert [block.max_power for block in chip.blocks] == [7, None]
    assert (lagging.lag, lagging.offset_std, lagging.unproven) == (0.1, 0.3, 0.4)
    assert (telemetry.gain_std, telemetry.rail_delay, telemetry.timing) == (0.07, 0.1, 0.2)
    (heat,) = chip.disturbances
    assert (heat.tau, heat.power["cache"], heat.rail) == (3, (0.05, 0.1), {"total": (0.25, 0.1)})


def test_a_model_opens_whole_and_keeps_its_fingerprint():
    model = open_model(V3, "driven")
    assert_holds(model_values(model), VALUES["model"])
    assert dump_chip(model.chip) == dump_chip(read_chip(V3 / "chip.toml"))
    assert fingerprint(model) == VALUES["fingerprint"]


@pytest.mark.parametrize("case", CASES)
def test_a_filter_goes_on_from_a_checkpoint(case):
    (name, _, is_due), values = CASES[case], VALUES["checkpoints"][case]
    checkpoint = (V3 / "checkpoints" / f"{case}.bin").read_bytes()
    assert checkpoint.startswith(MAGIC + (3).to_bytes(4, "little"))
    tracker = make_filter(open_model(V3, name), fast=True)
    tracker.state = load_state(checkpoint, tracker.state)
    assert is_due(tracker.state)
    assert_holds(contents(dump_checkpoint(tracker)), contents(checkpoint), 0.0)
    assert_agrees(estimate_values(tracker.estimate()), values["estimate"], MIGRATED)
    for reading, stored in zip(values["readings"], values["continued"], strict=True):
        assert_agrees(estimate_values(tracker.update(Reading(**reading))), stored)
