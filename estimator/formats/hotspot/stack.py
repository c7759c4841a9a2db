"""From HotSpot's files to a chip: its layers, in their package."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from estimator.chip.description import Block, Chip, Layer, Material, Region
from estimator.chip.leakage import ZERO_CELSIUS, Leakage
from estimator.chip.values import ChipError
from estimator.errors import InputError
from estimator.formats.hotspot.config import (
    Config,
    Materials,
    isotropic,
    read_config,
    read_materials,
)
from estimator.formats.hotspot.floorplan import Unit, align, bounding_box, read_floorplan
from estimator.formats.hotspot.layers import Sheet, read_layers
from estimator.formats.hotspot.package import material_of, primary_path, secondary_path
from estimator.formats.importing import inlets_from, tell_doubts, tidy, without_films
from estimator.formats.text import AnyPath, notify

# HotSpot's leakage is DENSITY × area × exp(GROWTH (T - BASE)).
DENSITY = 1.5e4  # [W/m²]
GROWTH = 0.036  # [1/K]
BASE = 383.15  # [K]
REFERENCE = 75.0  # where our law is matched to it: amid working temperatures [°C]


def import_hotspot(
    config: AnyPath | None = None,
    floorplan: AnyPath | None = None,
    lcf: AnyPath | None = None,
    materials: AnyPath | None = None,
) -> Chip:
    """The chip that HotSpot would simulate, given a floorplan or a layer file."""
    settings = read_config(config) if config else Config()
    materials = materials or settings.file("materials_file")
    library = read_materials(materials) if materials else Materials()
    if layered := _layer_file(settings, floorplan, lcf):
        sheets = read_layers(layered, settings, library)
    else:
        sheets = _single_die(settings, library, floorplan)
    dies = _stack(sheets)
    outline = bounding_box(die.footprint for die in dies)
    above, top = primary_path(outline, settings, library)
    below, bottom = secondary_path(outline, settings, wiring=not layered)
    layers = without_films([*below, *dies, *above], lcf or config or sheets[0].floorplan.path)
    ambient, initial = settings.celsius("ambient"), settings.celsius("init_temp")
    try:
        layers = tidy(layers)
        chip = Chip(
            inlets_from(ambient, layers),
            ambient,
            top,
            bottom,
            initial=None if initial == ambient else initial,
            interval=settings.number("sampling_intvl"),
        )
    except ChipError as error:
        raise _locate(error, sheets, layers, config) from None
    tell_doubts(chip, lcf or config or sheets[0].floorplan.path)
    if initial != ambient and "init_temp" not in settings.entries:
        settings.notify(f"simulations start at {initial:g} °C, HotSpot's default init_temp")
    if "sampling_intvl" not in settings.entries:
        settings.notify(
            "a trace's rows are taken to be 3.333 µs apart, HotSpot's default sampling_intvl; "
            "if yours are not, give --dt with the trace, or set `interval` in the chip file"
        )
    return replace(chip, leakage=_leakage(chip, settings))


def _layer_file(settings: Config, floorplan: AnyPath | None, lcf: AnyPath | None) -> AnyPath | None:
    """As in HotSpot, it overrides a floorplan, even if only the configuration names it."""
    try:
        lcf = lcf or settings.file("grid_layer_file")
    except InputError as error:
        if not floorplan:
            raise
        settings.notify(f"{error.cause}, so the floorplan is used in place of that layer file")
    if lcf and floorplan:
        notify(f"as in HotSpot, the layer file {lcf} overrides this floorplan", floorplan)
    return lcf


def _single_die(settings: Config, library: Materials, floorplan: AnyPath | None) -> list[Sheet]:
    if not floorplan:
        lacks = "a configuration holds no blocks: " if settings.path else ""
        cause = f"{lacks}give a floorplan (--floorplan) or a layer file (--lcf)"
        raise InputError(cause, settings.path)
    [plan] = align([read_floorplan(floorplan)])
    return [
        Sheet(
            part, settings.number(f"t_{part}"), material_of(part, settings, library), each, powered
        )
        for part, each, powered in (
            ("chip", plan, True),
            ("interface", replace(plan, units=()), False),
        )
    ]


def _stack(sheets: list[Sheet]) -> list[Layer]:
    uses = Counter(name for sheet in sheets if sheet.powered for name in _names(sheet))
    inserts: dict[tuple[float, float], Material] = {}
    layers = []
    for sheet in sheets:
        plan = sheet.floorplan
        blocks = tuple(
            Block(f"{sheet.name}_" * (uses[unit.name.casefold()] > 1) + unit.name, (unit.rect,))
            for unit in (plan.units if sheet.powered else ())
        )
        regions = tuple(
            Region(unit.rect, inserts.setdefault(k, isotropic(f"insert_{len(inserts) + 1}", *k)))
            for unit, k in _inserts(sheet)
        )
        layer = Layer(sheet.name, sheet.thickness, sheet.material, plan.outline, blocks, regions)
        layers.append(replace(layer, coolant=sheet.coolant))
    if inserts:
        path = next(sheet.floorplan.path for sheet in sheets if _inserts(sheet))
        notify("per-block materials are used; HotSpot uses them only with -detailed_3D on", path)
    return layers


def _names(sheet: Sheet) -> list[str]:
    """HotSpot ignores letter case, so names that differ only in case are the same."""
    lines: dict[str, int] = {}
    for unit in sheet.floorplan.units:
        if (first := lines.setdefault(unit.name.casefold(), unit.line)) != unit.line:
            cause = f"block {unit.name!r} is already on line {first}"
            raise InputError(cause, sheet.floorplan.path, unit.line)
    return list(lines)


def _inserts(sheet: Sheet) -> list[tuple[Unit, tuple[float, float]]]:
    """The units whose material differs from their layer's."""
    own = sheet.material.conductivity[2], sheet.material.capacity
    return [
        (unit, unit.material)
        for unit in sheet.floorplan.units
        if unit.material and not all(map(math.isclose, unit.material, own))
    ]


def _leakage(chip: Chip, settings: Config) -> Leakage | None:
    """Equal value and slope at the reference T: d ln P / dT = 2 / T - K2 / T² = GROWTH."""
    if not settings.is_on("leakage_used"):
        return None
    kelvin = REFERENCE + ZERO_CELSIUS
    density = DENSITY * math.exp(GROWTH * (kelvin - BASE))
    settings.notify(
        "HotSpot's exponential leakage became K1 T² exp(K2 / T), with the same value and slope "
        f"at {REFERENCE:g} °C; it acts in transients too"
    )
    power = {block.name: float(f"{density * block.area:.10g}") for block in chip.blocks}
    return Leakage(REFERENCE, round(2 * kelvin - GROWTH * kelvin**2, 6), power)


def _locate(
    error: ChipError, sheets: list[Sheet], layers: Sequence[Layer], config: AnyPath | None
) -> InputError:
    """Give an error in the chip its line in the floorplan."""
    by_name = {sheet.name: sheet for sheet in sheets}
    match error.key:
        case ("layers", int(index), "blocks", int(number), *_):
            sheet, name = by_name[layers[index].name], layers[index].blocks[number].name
            units = (u for u in sheet.floorplan.units if name in (u.name, f"{sheet.name}_{u.name}"))
            return InputError(error.cause, sheet.floorplan.path, next(units).line)
        case ("layers", int(index), "regions", int(number), *_):
            sheet = by_name[layers[index].name]
            inserts, kept = _inserts(sheet), layers[index].regions
            line = inserts[number][0].line if len(inserts) == len(kept) else None
            return InputError(error.cause, sheet.floorplan.path, line)
        case ("layers", int(index), *_) if layers[index].name in by_name:
            return InputError(error.cause, by_name[layers[index].name].floorplan.path)
        case ("layers", *_):
            return InputError(error.cause, sheets[0].floorplan.path)
    return InputError(error.cause, config)
