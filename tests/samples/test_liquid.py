"""The files in `liquid` are never written again either. If a test here fails, mend the reader."""

import json
from pathlib import Path

from estimator import read_chip, read_model
from estimator.chip.coolant import Coolant
from estimator.chip.cooling import Cooling
from tests.samples.make_liquid import liquid_values
from tests.samples.test_samples import assert_holds

FOLDER = Path(__file__).with_name("liquid")


def test_a_chip_file_gives_its_coolant_and_its_conductivity_law():
    chip = read_chip(FOLDER / "chip.toml")
    die, pins = chip.layers
    assert pins.coolant == Coolant(2e-7, 3.9e6, 0.7, 2e4, 3e4, 1e4, "-x", True, 22.0)
    assert (die.material.exponent, die.material.reference) == (1.3, 25.0)
    assert chip.cooling == Cooling("pump", 12.0, 1.0, "inlet")


def test_a_model_opens_with_its_flow_its_tiles_and_its_fingerprint():
    stored = json.loads((FOLDER / "values.json").read_text())
    assert stored["tiles"] == [["t0", "t2"], ["t1", "t3"]]
    assert_holds(liquid_values(read_model(FOLDER / "merged.model")), stored)
