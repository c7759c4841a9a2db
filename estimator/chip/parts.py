"""The parts of a chip: materials, blocks, layers, boundaries, ports and sensors."""

from dataclasses import dataclass, replace

from estimator.chip.coolant import Coolant
from estimator.chip.rects import Rect

ROOM = 26.85  # the 300 K at which handbooks state conductivities [°C]


@dataclass(frozen=True, slots=True)
class Material:
    """At T its conductivity is multiplied by (T / reference) ^ -exponent, with both in kelvin.

    Bulk silicon has 148 W/(m K) at 300 K, and an exponent of 1.3 (Glassbrenner and Slack, 1964).
    """

    name: str
    conductivity: tuple[float, float, float]  # along x, y and z [W/(m K)]
    capacity: float  # [J/(m³ K)]
    exponent: float = 0.0
    reference: float = ROOM  # at which the conductivity is as stated [°C]


@dataclass(frozen=True, slots=True)
class Region:
    """A part of a layer that is made of another material. It dissipates nothing by itself."""

    rect: Rect
    material: Material


@dataclass(frozen=True, slots=True)
class Tile:
    """A block that was merged into a larger one, and may still report its power by its own name."""

    name: str
    x: float  # of its centre [m]
    y: float
    area: float  # [m²]


@dataclass(frozen=True, slots=True)
class Block:
    """A heat source, spread evenly over its rectangles and through its layer's thickness."""

    name: str
    rects: tuple[Rect, ...]
    power: float | None = None  # typical dynamic power, where known
    max_power: float | None = None  # the most dynamic power that any workload draws
    tiles: tuple[Tile, ...] = ()  # that it was merged from

    @property
    def area(self) -> float:
        return sum(rect.area for rect in self.rects)

    @property
    def centre(self) -> tuple[float, float]:
        """The centre of the largest rectangle, which lies inside even an L-shaped block."""
        return max(self.rects, key=lambda rect: rect.area).centre


@dataclass(frozen=True, slots=True)
class Layer:
    """A slab of the stack. One with blocks is a die."""

    name: str
    thickness: float
    material: Material
    footprint: Rect
    blocks: tuple[Block, ...] = ()
    regions: tuple[Region, ...] = ()
    contact: float = 0.0  # resistance to the layer below [m² K/W]
    coolant: Coolant | None = None

    def homogenised(self, material: Material) -> Material:
        """Return what a material of this layer amounts to, where coolant takes up a part of it."""
        if self.coolant is None:
            return material
        conductivity = self.coolant.conductivity(material.conductivity)
        capacity = material.capacity * (1 - self.coolant.porosity)
        return replace(material, conductivity=conductivity, capacity=capacity)

    @property
    def materials(self) -> tuple[Material, ...]:
        """Its own, and then that of each region."""
        return self.material, *(region.material for region in self.regions)


@dataclass(frozen=True, slots=True)
class Boundary:
    """Cooling of an outer face: flux = h (T - temperature). An infinite h fixes the face."""

    h: float  # [W/(m² K)]
    temperature: float | None = None  # the chip's ambient unless set


@dataclass(frozen=True, slots=True)
class Port:
    """A patch of the top or the bottom face, where another chip may be joined."""

    name: str
    top: bool
    rect: Rect


@dataclass(frozen=True, slots=True)
class Sensor:
    """A temperature sensor at the mid-thickness of its block's layer.

    It reads ambient + gain (T - ambient) + offset. T is the temperature at its site, plus `hotspot`
    times its block's excess over the die, for a sensor by a hot spot that the floorplan lacks.
    """

    name: str
    block: str
    noise: float  # standard deviation [K]
    position: tuple[float, float] | None = None  # the block's centre unless set
    offset: float = 0.0  # [K]
    gain: float = 1.0
    hotspot: float = 0.0
    lag: float = 0.0  # the time constant with which it follows [s]
    max_of: tuple[str, ...] = ()  # blocks, of which it gives the hottest in place of its site
    offset_std: float | None = None  # how well `offset` is known; as its noise unless set [K]
    unproven: float = 0.0  # the part of `offset` that may be real heat, and counts in the peak [K]
