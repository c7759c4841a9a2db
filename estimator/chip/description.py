"""The chip: a stack of layers with blocks, boundaries, sensors, rails and leakage.

Lengths are in metres, power in watts and temperatures in °C. All layers share one x-y frame.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimator.arrays import Array
from estimator.chip import validation
from estimator.chip.cooling import Cooling
from estimator.chip.disturbance import Disturbance
from estimator.chip.domains import Domain, PowerLaw, check_domains, check_meanings
from estimator.chip.leakage import Leakage, LeakageLaw
from estimator.chip.names import listing
from estimator.chip.parts import Block, Boundary, Layer, Material, Port, Region, Sensor
from estimator.chip.rects import Rect
from estimator.chip.telemetry import Telemetry
from estimator.chip.trace import Trace
from estimator.chip.values import check_not_negative, check_positive, check_temperature
from estimator.chip.workload import Workload

__all__ = ["Block", "Boundary", "Chip", "Layer", "Material", "Port", "Rect", "Region", "Sensor"]


@dataclass(frozen=True, eq=False)
class Chip:
    """Layers run from bottom to top. Every face without a boundary is adiabatic."""

    layers: tuple[Layer, ...]
    ambient: float
    top: Boundary | None = None
    bottom: Boundary | None = None
    initial: float | None = None  # uniform start of a simulation; ambient unless set
    interval: float | None = None  # between the rows of a trace that has no times [s]
    sensors: tuple[Sensor, ...] = ()
    rails: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # besides `total`
    leakage: Leakage | None = None
    trace: Trace | None = None  # used where no other is given
    telemetry: Telemetry | None = None
    workload: Workload | None = None  # used where no trace is given
    uncertainty: float = 0.0  # of every temperature, which no reading can lessen [K]
    ports: tuple[Port, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    domains: Mapping[str, Domain] = field(default_factory=dict)
    cooling: Cooling | None = None

    def __post_init__(self) -> None:
        """Raise a ChipError at the first fault."""
        validation.check_numbers(self.layers)
        validation.check_stack(self.layers)
        check_temperature(self.ambient, "ambient", ("ambient",))
        check_temperature(self.initial, "initial", ("initial",))
        check_not_negative(self.uncertainty, "uncertainty", ("uncertainty",))
        if self.interval is not None:
            check_positive(self.interval, "interval", ("interval",))
        validation.check_boundaries(self.top, self.bottom, self.liquid)
        validation.check_sensors(self.sensors, self.layers)
        validation.check_ports(self.ports, self.layers)
        validation.check_rails(self.rails, self.block_index)
        if self.leakage is not None:
            validation.check_leakage(self.leakage, self.block_index)
        if self.trace is not None:
            validation.check_trace(self.trace, self.block_names)
        if self.telemetry is not None:
            validation.check_telemetry(self.telemetry, self.block_index, self.rail_names)
        if self.workload is not None:
            validation.check_workload(self.workload, self.block_names)
        for index, disturbance in enumerate(self.disturbances):
            disturbance.check(index, self.block_names, self.rail_names)
        check_domains(self.domains, self.block_index)
        if self.cooling is not None:
            self.cooling.check(self.liquid or self.convective_resistance > 0)
        check_meanings(self.domains, self.cooling)

    def __repr__(self) -> str:
        parts = {
            "layers": [layer.name for layer in self.layers],
            "blocks": self.block_names,
            "sensors": self.sensor_names,
            "rails": self.rail_names,
            "signals": self.signal_names,
        }
        lines = (f"  {kind} ({len(x)}): {listing(x)}" for kind, x in parts.items() if x)
        return "\n".join([f"Chip, ambient {self.ambient:g} °C", *lines])

    @cached_property
    def dies(self) -> tuple[Layer, ...]:
        return tuple(layer for layer in self.layers if layer.blocks)

    @cached_property
    def liquid(self) -> bool:
        """Whether a coolant flows through any layer."""
        return any(layer.coolant for layer in self.layers)

    @cached_property
    def inlet(self) -> float:
        """What an inlet signal replaces: the lowest layer's coolant, or else the air [°C]."""
        stated = next((x.coolant.temperature for x in self.layers if x.coolant), None)
        return self.ambient if stated is None else stated

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Every block, in the order that all per-block arrays follow."""
        return tuple(block for layer in self.layers for block in layer.blocks)

    @cached_property
    def block_names(self) -> tuple[str, ...]:
        return tuple(block.name for block in self.blocks)

    @cached_property
    def block_index(self) -> Mapping[str, int]:
        """Each block's place in that order, by name."""
        return {name: index for index, name in enumerate(self.block_names)}

    @cached_property
    def tile_names(self) -> tuple[str, ...]:
        """The tiles of merged blocks, whose reports of power add up to their block's."""
        return tuple(tile.name for block in self.blocks for tile in block.tiles)

    @cached_property
    def sensor_names(self) -> tuple[str, ...]:
        return tuple(sensor.name for sensor in self.sensors)

    @cached_property
    def rail_names(self) -> tuple[str, ...]:
        return ("total", *self.rails)

    @cached_property
    def signal_names(self) -> tuple[str, ...]:
        """The signals that the domains and the cooling use."""
        users: list[Domain | Cooling] = [*self.domains.values(), self.cooling or Cooling()]
        return tuple(dict.fromkeys(name for user in users for name in user.signals))

    @cached_property
    def nonlinear(self) -> bool:
        """Whether the conductivity of any material follows its temperature."""
        return any(material.exponent for layer in self.layers for material in layer.materials)

    @cached_property
    def convective_resistance(self) -> float:
        """From the cooled faces together to the air [K/W]; zero if a face is fixed."""
        faces = (self.top, self.layers[-1]), (self.bottom, self.layers[0])
        conductance = sum(face.h * layer.footprint.area for face, layer in faces if face)
        return 1 / (conductance or math.inf)

    @cached_property
    def rail_sums(self) -> Array:
        """(rails, blocks): 1 where a block draws from a rail."""
        members = [set(self.block_names), *map(set, self.rails.values())]
        return np.array([[name in rail for name in self.block_names] for rail in members], float)

    @cached_property
    def excess(self) -> Array:
        """(sensors, blocks): from the blocks' temperatures to how much warmer each sensor's block
        is than all blocks of its die, by area."""
        excess, names = np.zeros((len(self.sensors), len(self.blocks))), self.block_names
        for row, sensor in zip(excess, self.sensors, strict=True):
            die = self.layers[self.site(sensor)[0]].blocks
            area, first = np.array([block.area for block in die]), names.index(die[0].name)
            row[first : first + len(die)] = -area / area.sum()
            row[names.index(sensor.block)] += 1
        return excess

    @cached_property
    def leakage_law(self) -> LeakageLaw:
        """Leakage of all blocks as one function; zero where the chip states none."""
        return LeakageLaw.of(self.leakage, self.block_names)

    def power_law(self, typical: Array) -> PowerLaw:
        """The law of the domains. A block with no fitted power draws `typical` (m,) when busy."""
        return PowerLaw(list(self.domains.values()), self.block_names, self.signal_names, typical)

    def site(self, sensor: Sensor) -> tuple[int, float, float]:
        """Where a sensor is: the index of its layer, x and y."""
        return next(
            (index, *(sensor.position or block.centre))
            for index, layer in enumerate(self.layers)
            for block in layer.blocks
            if block.name == sensor.block
        )
