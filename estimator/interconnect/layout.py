"""A system: chips that are joined at their ports, and where that puts each of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip, Port, Rect
from estimator.chip.geometry import ROUNDING
from estimator.chip.values import ChipError
from estimator.network.grading import heights

CONTACTS = 1e-9, 1.0  # from a perfect joint to none; beyond them, rounding rules [m² K/W]

End = tuple[str, Port]  # a component's name, and one of its ports


@dataclass(frozen=True, slots=True)
class Link:
    """A top port under a bottom port of the same size."""

    lower: End
    upper: End
    contact: float  # the resistance between them [m² K/W]


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    chip: Chip  # the same object for components of one kind
    origin: Array  # (3,) of the chip's frame, in the system's [m]

    def place(self, rect: Rect) -> Rect:
        """Move a rectangle from the chip's frame to the system's."""
        return replace(rect, x=rect.x + float(self.origin[0]), y=rect.y + float(self.origin[1]))

    @property
    def boxes(self) -> Array:
        """(layers, 2, 3): the lower and upper corner of each layer [m]."""
        z, rects = heights(self.chip), (layer.footprint for layer in self.chip.layers)
        corners = [[(r.x, r.y, z[i]), (r.right, r.top, z[i + 1])] for i, r in enumerate(rects)]
        return np.asarray(self.origin + corners)


@dataclass(frozen=True, eq=False)
class Layout:
    """The first component gives the frame, and the links place all the others."""

    components: tuple[Component, ...]
    links: tuple[Link, ...]
    kinds: Mapping[Chip, str]  # each different chip, with a name for its file in a library

    @classmethod
    def of(
        cls, chips: Mapping[str, Chip], links: Sequence[Link], kinds: Mapping[Chip, str]
    ) -> Self:
        """Raise a ChipError, with the key of a system file, unless the components fit together."""
        _check_links(links)
        if name := next((name for name, chip in chips.items() if chip.liquid), None):
            cause = f"component {name!r} has a coolant, which a joined model cannot follow"
            raise ChipError(f"{cause}; describe the system as one chip", ("components", name))
        origins = _origins(chips, links)
        components = tuple(Component(name, chip, origins[name]) for name, chip in chips.items())
        for first, second in combinations(components, 2):
            a, b = first.boxes[:, None], second.boxes
            shared = np.minimum(a[..., 1, :], b[:, 1]) - np.maximum(a[..., 0, :], b[:, 0])
            if (shared > ROUNDING).all(axis=-1).any():
                cause = f"components {first.name!r} and {second.name!r} would overlap"
                raise ChipError(cause, ("components", second.name))
        return cls(components, tuple(links), kinds)


def label(end: End) -> str:
    return f"{end[0]}.{end[1].name}"


def _check_links(links: Sequence[Link]) -> None:
    taken: set[End] = set()
    for index, link in enumerate(links):
        key, ends = ("links", index), (link.lower, link.upper)
        both, (a, b) = " and ".join(map(label, ends)), (port.rect for _, port in ends)
        if link.lower[0] == link.upper[0]:
            raise ChipError(f"{both} are on the same component", key)
        if not link.lower[1].top or link.upper[1].top:
            raise ChipError(f"of {both}, one must be on a top face and one on a bottom face", key)
        if max(abs(a.width - b.width), abs(a.height - b.height)) > ROUNDING:
            sizes = " and ".join(f"{r.width * 1e3:g} × {r.height * 1e3:g} mm" for r in (a, b))
            raise ChipError(f"{both} must have the same size, but are {sizes}", key)
        if not CONTACTS[0] <= link.contact <= CONTACTS[1]:
            cause = "contact must be from {:g} to {:g} m² K/W, got {}".format(
                *CONTACTS, link.contact
            )
            raise ChipError(cause, (*key, "contact"))
        for end in ends:
            if end in taken:
                raise ChipError(f"port {label(end)} is in two links", key)
            taken.add(end)


def _origins(chips: Mapping[str, Chip], links: Sequence[Link]) -> dict[str, Array]:
    def corner(end: End) -> Array:
        name, port = end
        return np.array([port.rect.x, port.rect.y, heights(chips[name])[-1] * port.top])

    first = next(iter(chips))
    origins = {first: np.zeros(3)}
    for _ in chips:
        for link in links:
            for here, there in (link.lower, link.upper), (link.upper, link.lower):
                if here[0] in origins and there[0] not in origins:
                    origins[there[0]] = origins[here[0]] + corner(here) - corner(there)
    for name in chips:
        if name not in origins:
            raise ChipError(f"no links lead from {first!r} to {name!r}", ("components", name))
    for index, link in enumerate(links):
        a, b = (origins[end[0]] + corner(end) for end in (link.lower, link.upper))
        # Only in the plane: a pad's resistance may stand for the gap that it fills.
        if (gap := math.dist(a[:2], b[:2])) > 2 * ROUNDING:
            cause = f"the other links put {label(link.lower)} {gap * 1e3:.4g} mm"
            raise ChipError(f"{cause} beside {label(link.upper)}", ("links", index))
    return origins
