"""Write the samples of version 3, which knows signals: a model, and checkpoints.

Run it as `python -m tests.samples.make_driven tests/samples/v3`, which holds the chip file.
Release 8189454 wrote those in v3.
"""

import json
import sys
from pathlib import Path
from unittest.mock import patch

from estimator import Reading, build, make_filter, read_chip, read_model, write_model
from estimator.chip import sites
from service.storage.records import fingerprint
from tests.samples.make import MESH, model_values
from tests.samples.make_cheap import AFTER, V1
from tests.samples.make_running import dump_checkpoint, estimate_values, simulate

SIGNALS = {"busy": 60.0, "mhz": 1900.0, "volt": 0.89, "fan": 1400.0, "inlet": 34.0}
# Each checkpoint's model, the error of the sensor s0 from reading 100 on, and when it is taken.
CASES = {
    "trial": ("driven", 6.0, lambda state: state.held and state.trial and state.trial.steps > 1),
    "run": ("driven", 0.0, lambda state: state.held and len(state.run) > 3),
    "grouped": ("grouped", 0.0, lambda state: state.split and len(state.run) > 3),
}


def open_model(folder, name):
    return read_model((V1 if name == "grouped" else folder) / f"{name}.model")


def _write_checkpoint(folder, case):
    name, error, is_due = CASES[case]
    model = open_model(folder, name)
    readings, tracker = simulate(model, 400), make_filter(model, fast=True)
    for index, reading in enumerate(readings):
        reading["temp"]["s0"] += error * (index >= 100)
        if name == "driven":
            # Fan and inlet come seldom, so the readings after a checkpoint need the held ones.
            reading["signal"] = dict(list(SIGNALS.items())[: 3 if index % 20 else None])
    while tracker.count <= 100 or not is_due(tracker.state):
        tracker.update(Reading(**readings[tracker.count]))
    (folder / "checkpoints" / f"{case}.bin").write_bytes(dump_checkpoint(tracker))
    rest = readings[tracker.count :][:AFTER]
    values = {"readings": rest, "estimate": estimate_values(tracker.estimate())}
    values["continued"] = [estimate_values(tracker.update(Reading(**each))) for each in rest]
    return values


def main(folder):
    (folder / "checkpoints").mkdir()  # fails if the samples exist: they must stay
    with patch.multiple(sites, MAP_CELLS=8, LATTICE_POINTS=9):  # to keep the model small
        model = build(read_chip(folder / "chip.toml"), order=5, **MESH)
    write_model(model, folder / "driven.model")
    values = {"model": model_values(model), "fingerprint": fingerprint(model)}
    values["checkpoints"] = {case: _write_checkpoint(folder, case) for case in CASES}
    (folder / "values.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
