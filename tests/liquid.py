"""Liquid-cooled chips for tests."""

import numpy as np

from estimator.chip.coolant import WATER, Coolant
from estimator.chip.cooling import Cooling
from estimator.chip.description import Block, Chip, Layer, Material, Rect, Sensor
from estimator.network.assembly import assemble
from estimator.network.grading import graded_mesh

SILICON = Material("silicon", (130.0, 130.0, 130.0), 1.63e6)
SIDE = 8e-3
PLAN = Rect(0.0, 0.0, SIDE, SIDE)
COOLANT = Coolant(flow=5e-7, capacity=WATER, porosity=0.5, h_top=4e4, h_bottom=5e4, h_walls=2e4)
PUMPED = Cooling("pump", 30.0, 1.0, "inlet")


def quarters(prefix, watts):
    half = SIDE / 2
    corners = [(0, 0), (half, 0), (0, half), (half, half)]
    return tuple(
        Block(f"{prefix}{i}", (Rect(x, y, half, half),), w)
        for i, ((x, y), w) in enumerate(zip(corners, watts, strict=True))
    )


def sandwich(coolant=COOLANT, **more):
    """Two dies with a channel between them, and a sensor near the inlet and the outlet."""
    layers = (
        Layer("lower", 100e-6, SILICON, PLAN, quarters("a", [14.0, 4.0, 6.0, 12.0])),
        Layer("channel", 100e-6, SILICON, PLAN, coolant=coolant),
        Layer("upper", 100e-6, SILICON, PLAN, quarters("b", [3.0, 8.0, 10.0, 2.0])),
    )
    sensors = Sensor("near", "a0", 0.3), Sensor("far", "b3", 0.3)
    return Chip(layers, 25.0, **{"sensors": sensors, **more})


def coarse_network(chip):
    return assemble(chip, graded_mesh(chip, 1.0), 2)


def stated_power(chip):
    return np.array([block.power for block in chip.blocks])
