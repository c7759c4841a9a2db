"""Liquid that flows through a layer, between the walls of straight channels or between pins."""

from dataclasses import dataclass

from estimator.chip.names import unknown
from estimator.chip.values import (
    ChipError,
    Key,
    check_not_negative,
    check_positive,
    check_temperature,
)

WATER = 4.17e6  # [J/(m³ K)]
DIRECTIONS = "+x", "-x", "+y", "-y"
LIQUID_CONDUCTIVITY = 0.6  # of water; all that joins one wall to the next [W/(m K)]
FASTEST = 100.0  # over the layer's whole cross-section; real channels have a few m/s [m/s]


@dataclass(frozen=True, slots=True)
class Coolant:
    """It makes its layer a porous medium with two temperatures (Sridhar et al., 2010).

    The layer's material is that of the walls or pins. Each h is on the layer's plan area.
    """

    flow: float  # through this layer [m³/s]
    capacity: float  # [J/(m³ K)]
    porosity: float  # the liquid's share of the layer
    h_top: float  # to the layer above [W/(m² K)]
    h_bottom: float  # to the layer below [W/(m² K)]
    h_walls: float = 0.0  # to the walls or pins [W/(m² K)]
    direction: str = "+y"
    pins: bool = False  # which, unlike walls, do not conduct along the flow
    temperature: float | None = None  # at the inlet; the chip's ambient unless set

    @property
    def axis(self) -> int:
        return "xy".index(self.direction[1])

    def conductivity(self, solid: tuple[float, float, float]) -> tuple[float, float, float]:
        """Return that of the whole layer along x, y and z, given that of its walls [W/(m K)]."""
        joined = (2,) if self.pins else (2, self.axis)
        x, y, z = (
            k * (1 - self.porosity) if axis in joined else min(k, LIQUID_CONDUCTIVITY)
            for axis, k in enumerate(solid)
        )
        return x, y, z

    def check(self, at: Key, sections: tuple[float, float]) -> None:
        """`sections` are the layer's areas across x and across y [m²]."""
        check_positive(self.flow, "the coolant's flow", (*at, "flow"))
        check_positive(self.capacity, "the coolant's capacity", (*at, "capacity"))
        if not 0 < self.porosity < 1:
            cause = f"the porosity must be between 0 and 1, got {self.porosity}"
            raise ChipError(cause, (*at, "porosity"))
        for key in "h_top", "h_bottom", "h_walls":
            check_not_negative(getattr(self, key), f"the coolant's {key}", (*at, key))
        if not self.h_top + self.h_bottom + self.h_walls:
            raise ChipError("no heat reaches the coolant: give it h_top, h_bottom or h_walls", at)
        if self.direction not in DIRECTIONS:
            raise ChipError(unknown("direction", self.direction, DIRECTIONS), (*at, "direction"))
        if (speed := self.flow / sections[self.axis]) > FASTEST:
            cause = f"the coolant would flow at {speed:.3g} m/s; flow is in m³/s"
            raise ChipError(f"{cause}, and 1 ml/min is 1.667e-8", (*at, "flow"))
        check_temperature(self.temperature, "the coolant's temperature", (*at, "temperature"))
