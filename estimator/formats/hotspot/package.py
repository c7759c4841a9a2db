"""What HotSpot puts around the dies: spreader and sink above, and the path to the board below."""

import math
from dataclasses import replace

from estimator.chip.description import Boundary, Layer, Material, Rect
from estimator.chip.geometry import DIGITS, ROUNDING
from estimator.formats.hotspot.config import Config, Materials, isotropic
from estimator.formats.importing import THINNEST

# The secondary path from the bottom, with the conductivity and capacity that HotSpot fixes.
BOARD = {"pcb": (1 / 0.333, 1.32e6), "solder": (1 / 0.06, 2.1e6), "sub": (2.0, 1.6e6)}
WIRING = {"c4": (1.25, 1.65e6), "metal": (400.0, 3.55e6)}


def primary_path(die: Rect, settings: Config, library: Materials) -> tuple[list[Layer], Boundary]:
    """The spreader and the sink, and the cooling of the sink's top."""
    plates = []
    for part in "spreader", "sink":
        plates.append(_plate(part, material_of(part, settings, library), die, settings))
        if _overhangs(die, plates[-1]):
            raise settings.error(
                f"s_{part}",
                f"the die, {die.width:g} × {die.height:g} m, is larger than the {part} "
                f"(-s_{part} {plates[-1].footprint.width:g}); floorplans are in metres, "
                "not millimetres",
            )
    plates[-1], cooling = _cooled(plates[-1], "convec", settings)
    return plates, cooling


def secondary_path(
    die: Rect, settings: Config, *, wiring: bool
) -> tuple[list[Layer], Boundary | None]:
    """The layers under the die and the cooling of the board, if the configuration has them.

    HotSpot leaves the wiring to a layer file, where there is one.
    """
    if not settings.is_on("model_secondary"):
        return [], None
    layers = [_plate(part, isotropic(part, *BOARD[part]), die, settings) for part in BOARD]
    if _overhangs(die, layers[-1]):
        settings.notify("the die is larger than the substrate (-s_sub), and overhangs it")
    layers[0], cooling = _cooled(layers[0], "convec_sec", settings)
    for part in WIRING if wiring else ():
        layers.append(
            Layer(part, settings.number(f"t_{part}"), isotropic(part, *WIRING[part]), die)
        )
    return layers, cooling


def material_of(part: str, settings: Config, library: Materials) -> Material:
    if name := settings.text(key := f"material_{part}"):
        return library.get(name, settings.path, settings.entries[key][1])
    return isotropic(part, settings.number(f"k_{part}"), settings.number(f"p_{part}"))


def _plate(part: str, material: Material, die: Rect, settings: Config) -> Layer:
    """A square, centred on the die."""
    if (side := settings.number(f"s_{part}")) < THINNEST:
        raise settings.error(f"s_{part}", f"-s_{part} is only {side:g} m; check its unit")
    x, y = (round(middle - side / 2, DIGITS) for middle in die.centre)
    return Layer(part, settings.number(f"t_{part}"), material, Rect(x, y, side, side))


def _overhangs(die: Rect, plate: Layer) -> bool:
    return max(die.width, die.height) > plate.footprint.width + ROUNDING


def _cooled(plate: Layer, key: str, settings: Config) -> tuple[Layer, Boundary]:
    """An outer plate with the convection's capacity spread through it, and its boundary."""
    if plate.thickness < THINNEST:
        cause = f"the {plate.name} carries the cooling, so it must be {THINNEST:g} m thick or more"
        raise settings.error(f"t_{plate.name}", cause)
    area = plate.footprint.area
    capacity = plate.material.capacity + settings.number(f"c_{key}") / area / plate.thickness
    material = replace(plate.material, name=plate.name, capacity=capacity)
    resistance = settings.number(f"r_{key}") * area  # without one, the face is at ambient
    return replace(plate, material=material), Boundary(1 / resistance if resistance else math.inf)
