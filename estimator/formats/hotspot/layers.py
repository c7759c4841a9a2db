"""HotSpot's layer file (.lcf)."""

from dataclasses import dataclass, replace

from estimator.chip.coolant import Coolant
from estimator.chip.description import Material, Rect
from estimator.errors import InputError
from estimator.formats.hotspot.config import Config, Materials, Values, isotropic, length, positive
from estimator.formats.hotspot.floorplan import Floorplan, align, is_number, read_floorplan
from estimator.formats.hotspot.microchannels import read_coolant, wall_material
from estimator.formats.importing import THINNEST, find_file
from estimator.formats.text import AnyPath, notify

NO_LATERAL = 1e-4  # of the conductivity; zero would leave the discretisation singular
ANSWERS = {"y": True, "yes": True, "n": False, "no": False}


@dataclass(frozen=True, slots=True)
class Sheet:
    """A layer as HotSpot describes it."""

    name: str
    thickness: float
    material: Material
    floorplan: Floorplan  # of microchannels, it has their file and no units
    powered: bool
    coolant: Coolant | None = None


def read_layers(path: AnyPath, settings: Config, materials: Materials) -> list[Sheet]:
    """The layers from the bottom, which is number 0, to the one under the spreader."""
    sheets: dict[int, Sheet] = {}
    values = Values(path)
    for word in values:
        if not word.isdecimal() or len(word) > 6:
            raise values.error(f"expected a layer number, got {word[:40]!r}")
        if int(word) in sheets:
            raise values.error(f"layer {word} is described twice")
        sheets[int(word)] = _sheet(f"layer_{int(word)}", values, settings, materials)
    if absent := set(range(len(sheets) or 1)) - sheets.keys():
        raise InputError(f"layer {min(absent)} is missing; layers count from 0", path)
    if not any(sheet.powered for sheet in sheets.values()):
        raise InputError("no layer dissipates power", path)
    return _place([sheets[number] for number in sorted(sheets)], settings, materials)


def _place(sheets: list[Sheet], settings: Config, materials: Materials) -> list[Sheet]:
    """Align the floorplans. Microchannels have no size of their own, so take the layer's below."""
    plans = align([sheet.floorplan for sheet in sheets if sheet.floorplan.units])
    placed, outline, rest = [], plans[0].outline, iter(plans)
    for sheet in sheets:
        if sheet.floorplan.units:
            placed.append(replace(sheet, floorplan=next(rest)))
            outline = placed[-1].floorplan.outline
        else:
            plan = replace(sheet.floorplan, outline=outline)
            coolant = read_coolant(plan.path, outline, sheet.thickness, settings, materials)
            placed.append(replace(sheet, floorplan=plan, coolant=coolant))
    return placed


def _sheet(name: str, values: Values, settings: Config, materials: Materials) -> Sheet:
    lateral = _yes(values, f"lateral heat flow in {name}")
    powered = _yes(values, f"power in {name}")
    word = values.take(f"the material of {name}")
    if is_number(word):
        capacity = positive(word, f"the heat capacity of {name}", values.path, values.line)
        material = isotropic(name, 1 / values.number(f"the resistivity of {name}"), capacity)
    else:
        material = materials.get(word, values.path, values.line)
    what = f"the thickness of {name}"
    thickness = length(values.take(what), what, values.path, values.line)
    file = find_file(values.take(f"the floorplan of {name}"), values.path, values.line)
    if file.suffix.lower() == ".csv":
        if powered:
            raise values.error(f"{name} has microchannels, so it cannot dissipate power")
        if thickness < THINNEST:
            raise values.error(f"{name} is only {thickness:g} m thick; check its unit")
        cells = Floorplan(file, (), Rect(0, 0, 0, 0))
        return Sheet(name, thickness, wall_material(settings, materials), cells, powered)
    if not lateral:
        k = material.conductivity[2]
        material = replace(material, name=name, conductivity=(k * NO_LATERAL, k * NO_LATERAL, k))
        message = f"{name} has no lateral flow: it conducts {NO_LATERAL:g} times as well sideways"
        notify(message, values.path)
    return Sheet(name, thickness, material, read_floorplan(file, powered), powered)


def _yes(values: Values, what: str) -> bool:
    word = values.take(f"Y or N for {what}")
    if word.lower() not in ANSWERS:
        raise values.error(f"expected Y or N for {what}, got {word[:40]!r}")
    return ANSWERS[word.lower()]
