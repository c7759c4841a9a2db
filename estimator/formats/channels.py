"""Straight, parallel channels, as the porous layer that cools like them."""

import math
from dataclasses import dataclass

from estimator.chip.coolant import Coolant
from estimator.formats.text import AnyPath, notify

UNEVEN = 1.5  # pitches; a point that is farther from a channel is cooled less than the rest
COARSE = 10  # with fewer channels than this, the temperature ripples from one to the next


@dataclass(frozen=True, slots=True)
class Channels:
    """A layer's cross-section, across the flow."""

    count: int
    open: float  # the sum of the channels' widths [m]
    span: float  # the layer's width [m]
    height: float  # [m]
    farthest: float  # of any point of a wall from a channel [m]

    def coolant(self, flow: float, capacity: float, h: tuple[float, float, float]) -> Coolant:
        """`h` is on the wetted side walls, top and bottom of a channel [W/(m² K)]."""
        porosity, sides = self.open / self.span, 2 * self.count * self.height / self.span
        side, top, bottom = h
        stated = flow, capacity, porosity, top * porosity, bottom * porosity, side * sides
        flow, capacity, porosity, top, bottom, side = map(rounded, stated)
        return Coolant(flow, capacity, porosity, top, bottom, side)

    def tell_doubts(self, path: AnyPath, line: int | None = None) -> None:
        if self.count < COARSE or self.farthest > UNEVEN * self.span / self.count:
            notify(
                f"the cooling of {self.count} channels is spread evenly over the layer, but parts "
                f"of it are {self.farthest * 1e3:.2g} mm from one, and may be hotter than shown",
                path,
                line,
            )


def rounded(value: float) -> float:
    """Without the noise of arithmetic, for the reader of a chip file."""
    return float(f"{value:.12g}")


def duct_resistance(width: float, height: float, length: float, viscosity: float) -> float:
    """Pressure over flow in a rectangular duct, laminar and fully developed [Pa s/m³]."""
    short, long = sorted((width, height))
    series = sum(math.tanh(n * math.pi * long / (2 * short)) / n**5 for n in range(1, 40, 2))
    shape = 1 - 192 * short / (math.pi**5 * long) * series
    return 12 * viscosity * length / (long * short**3 * shape)
