"""Write the sample of a model with a coolant, a conductivity law and merged tiles.

Run it as `python -m tests.samples.make_liquid tests/samples/liquid`, which holds the chip file.
"""

import json
import sys
from pathlib import Path
from unittest.mock import patch

from estimator import build, read_chip, write_model
from estimator.chip import sites
from estimator.model.pump import Pump
from service.storage.records import fingerprint
from tests.samples.make import MESH, model_values


def liquid_values(model):
    pumped = Pump(model).at(0.5, 3.0)
    return {
        "model": model_values(model),
        "fingerprint": fingerprint(model),
        "pumped": model.blocks(pumped.rest + pumped.steady.sum(axis=1)).tolist(),
        "tiles": [[tile.name for tile in block.tiles] for block in model.chip.blocks],
    }


def main(folder):
    with (folder / "values.json").open("x") as file:  # fails if the samples exist: they must stay
        with patch.multiple(sites, MAP_CELLS=8, LATTICE_POINTS=9):  # to keep the model small
            model = build(read_chip(folder / "chip.toml"), order=8, merge=2, **MESH)
        write_model(model, folder / "merged.model")
        file.write(json.dumps(liquid_values(model)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
