"""The chip file: a chip as TOML."""

import math
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from estimator.chip.coolant import WATER, Coolant
from estimator.chip.cooling import Cooling
from estimator.chip.description import Chip
from estimator.chip.disturbance import Disturbance
from estimator.chip.domains import COEFFICIENTS, SIGNALS, Domain
from estimator.chip.geometry import snap
from estimator.chip.leakage import Leakage
from estimator.chip.names import unknown
from estimator.chip.parts import Block, Boundary, Layer, Material, Port, Region, Sensor, Tile
from estimator.chip.plausibility import check_sizes, doubts
from estimator.chip.rects import Rect
from estimator.chip.telemetry import Telemetry
from estimator.chip.trace import Trace
from estimator.chip.validation import check_block, check_block_count, check_numbers
from estimator.chip.values import ChipError, Key
from estimator.chip.workload import Workload
from estimator.errors import InputError, require
from estimator.formats.atomic import atomic_write
from estimator.formats.chiptext import HEADING, VERSION, dump_chip
from estimator.formats.logs.cells import speller
from estimator.formats.text import AnyPath, notify, read_text
from estimator.formats.tomlkeys import Node, check_version, find_line, parse_toml
from estimator.formats.traces import even_times

__all__ = [
    "chip_from_keys",
    "dump_chip",
    "parse_chip",
    "read_chip",
    "read_comment",
    "rough_block_count",
    "write_chip",
]

Spell = Callable[[str], str]  # gives a name the spelling that defines it
MAX_DOUBTS = 8  # notices about one file
_IMPORTED = {".flp": "hotspot", ".lcf": "hotspot", ".config": "hotspot", ".stk": "3dice"}


def read_chip(path: AnyPath) -> Chip:
    """Read a chip file, and close the gaps and overlaps that rounding left in it.

    Numbers that look like other units, and sensors outside their blocks, give a notice.
    """
    try:
        text = read_text(path)
        chip = _parse(text, path, stored=False)
    except InputError as error:
        if (kind := _other_kind(Path(path), error.cause)) is None:
            raise
        raise InputError(f"not a chip file, but {kind}", path) from None
    for doubt in islice(doubts(chip), MAX_DOUBTS):
        notify(doubt.cause, path, find_line(text, doubt.key))
    return chip


def _other_kind(path: Path, cause: str) -> str | None:
    """What a file that failed to be read most likely is, and what to do about it."""
    if path.is_file() and zipfile.is_zipfile(path):
        return "a model or another archive; give the chip's .toml file"
    if cause.startswith("not valid TOML") and (tool := _IMPORTED.get(path.suffix.lower())):
        return f"another tool's; convert it with `thermest import {tool}`"
    return None


def write_chip(chip: Chip, path: AnyPath, *, comment: str = "") -> None:
    """Write a chip file, with `comment` first as TOML comment lines."""
    require(chip, Chip, "`read_chip` or a result's `chip`")
    with atomic_write(path) as file:
        file.writelines(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
        file.write(dump_chip(chip))


def read_comment(path: AnyPath) -> str:
    """What a chip file's author says at its top, such as that the geometry is assumed."""
    lines = takewhile(lambda line: line.startswith("#"), read_text(path).splitlines())
    return "\n".join(line[1:].strip() for line in lines if line not in HEADING)


def parse_chip(text: str, path: AnyPath | None = None) -> Chip:
    """The exact inverse of `dump_chip`: nothing is snapped or doubted. `path` is for messages."""
    return _parse(text, path, stored=True)


def chip_from_keys(keys: dict[str, Any]) -> Chip:
    """As `read_chip`, from a file's parsed keys."""
    try:
        chip = _chip(Node(keys), stored=False)
    except ChipError as error:
        raise InputError(error.cause) from None
    for doubt in islice(doubts(chip), MAX_DOUBTS):
        notify(doubt.cause, None)
    return chip


def _parse(text: str, path: AnyPath | None, stored: bool) -> Chip:
    try:
        if not stored:
            check_block_count(rough_block_count(text))
        return _chip(parse_toml(text, path), stored)
    except ChipError as error:
        line = find_line(text, error.key) if error.key else None
        raise InputError(error.cause, path, line) from None


def rough_block_count(text: str) -> int:
    """Count the names that are no layer's or sensor's. Parsing takes many times longer."""
    bare = re.sub(r"#.*", "", text).lower()
    names, layers, sensors = (
        len(re.findall(rf"{key}[ \t]*=", bare)) for key in ("name", "thickness", "noise")
    )
    return names - layers - sensors


def _chip(root: Node, stored: bool) -> Chip:
    _check_header(root)
    materials = {name: _material(name, node) for name, node in root["materials"].items()}
    written = tuple(_layer(node, materials) for node in root["layers"].elements())
    if not written:
        raise root["layers"].error("the chip needs a layer with at least one block")
    check_numbers(written)
    if not stored:
        check_block_count(sum(len(layer.blocks) for layer in written))
        check_sizes(written)
    spell = speller([block.name for layer in written for block in layer.blocks])
    sensors = tuple(_sensor(node, spell) for node in root.each("sensors"))
    rails = _rails(root["rails"], spell) if "rails" in root else {}
    leakage = _leakage(root["leakage"], spell) if "leakage" in root else None
    stated = root["domains"].items() if "domains" in root else ()
    domains = {name: _domain(node, spell) for name, node in stated}
    used = {sensor.block for sensor in sensors}.union(
        *(domain.blocks for domain in domains.values()),
        *rails.values(),
        leakage.power if leakage else (),
        dict(root["trace"]["power"].items()) if "trace" in root else (),
        dict(root["workload"]["blocks"].items()) if "workload" in root else (),
    )
    layers = written if stored else snap(written, used)
    ambient, initial = root["ambient"].number(), root.optional("initial")
    top = _boundary(root["top"], layers[-1]) if "top" in root else None
    bottom = _boundary(root["bottom"], layers[0]) if "bottom" in root else None
    interval = root.optional("interval")
    try:
        chip = Chip(layers, ambient, top, bottom, initial, interval, sensors, rails, leakage)
    except ChipError as error:
        raise ChipError(error.cause, _as_written(error.key, written, layers)) from None
    if "uncertainty" in root:
        chip = replace(chip, uncertainty=root["uncertainty"].number())
    if "ports" in root:
        chip = replace(chip, ports=tuple(_port(*item, chip) for item in root["ports"].items()))
    if "telemetry" in root:
        chip = replace(chip, telemetry=_telemetry(root["telemetry"], spell))
    if found := root.each("disturbances"):
        rail = speller(chip.rail_names)
        chip = replace(chip, disturbances=tuple(_disturbance(node, spell, rail) for node in found))
    if domains:
        chip = replace(chip, domains=domains)
    if "cooling" in root:
        chip = replace(chip, cooling=_cooling(root["cooling"], chip.liquid))
    if "workload" in root:
        chip = replace(chip, workload=_workload(root["workload"], chip))
    return replace(chip, trace=_trace(root["trace"], chip)) if "trace" in root else chip


def _check_header(root: Node) -> None:
    if "components" in root and "layers" not in root:
        raise root.error("this is a system file; make its model with `thermest join`")
    check_version(root, "chip", VERSION)
    root.only(
        *("version", "ambient", "initial", "interval", "uncertainty", "materials", "layers"),
        *("top", "bottom", "sensors", "rails", "leakage", "trace", "telemetry", "workload"),
        *("ports", "disturbances", "domains", "cooling"),
    )


def _as_written(key: Key, written: tuple[Layer, ...], layers: tuple[Layer, ...]) -> Key:
    """Blocks are numbered anew when snapping drops one."""
    match key:
        case ("layers", int(layer), "blocks", int(block), *rest):
            before, after = written[layer].blocks, layers[layer].blocks
            if len(before) != len(after):
                block = [each.name for each in before].index(after[block].name)
            return ("layers", layer, "blocks", block, *rest)
    return key


def _material(name: str, node: Node) -> Material:
    node.only("conductivity", "capacity", "exponent", "reference")
    if "reference" in node and "exponent" not in node:
        raise node["reference"].error(
            "a material's `reference` needs an `exponent`; silicon's is 1.3"
        )
    law = {key: node[key].number() for key in ("exponent", "reference") if key in node}
    given = node["conductivity"]
    kx, ky, kz = (
        given.numbers("kx", "ky", "kz") if isinstance(given.value, list) else [given.number()] * 3
    )
    return Material(name, (kx, ky, kz), node["capacity"].number(), **law)


def _layer(node: Node, materials: Mapping[str, Material]) -> Layer:
    def material(owner: Node) -> Material:
        if (name := speller(materials)(owner["material"].text())) not in materials:
            raise owner["material"].error(unknown("material", name, materials))
        return materials[name]

    node.only(
        "name", "thickness", "material", "footprint", "contact", "blocks", "regions", "coolant"
    )
    blocks, regions = [], []
    for region in node.each("regions"):
        region.only("rect", "material")
        regions.append(Region(_rect(region["rect"]), material(region)))
    for block in node.each("blocks"):
        block.only("name", "rect", "rects", "power", "max_power", "material", "tiles")
        given = [block["rect"]] if block.one_of("rect", "rects") == "rect" else block.each("rects")
        rects = tuple(map(_rect, given))
        power, most = block.optional("power"), block.optional("max_power")
        merged = block["tiles"].items() if "tiles" in block else ()
        tiles = tuple(Tile(name, *at.numbers("x", "y", "area")) for name, at in merged)
        blocks.append(Block(block["name"].text(), rects, power, most, tiles))
        if "material" in block:
            regions += [Region(rect, material(block)) for rect in rects]
    return Layer(
        node["name"].text(),
        node["thickness"].number(),
        material(node),
        _rect(node["footprint"]),
        tuple(blocks),
        tuple(regions),
        node.optional("contact") or 0.0,
        _coolant(node["coolant"]) if "coolant" in node else None,
    )


def _coolant(node: Node) -> Coolant:
    needed, optional = ("flow", "porosity", "h_top", "h_bottom"), ("h_walls", "temperature")
    node.only(*needed, *optional, "capacity", "direction", "pins")
    stated: dict[str, Any] = {key: node[key].number() for key in needed}
    stated |= {key: node[key].number() for key in optional if key in node}
    stated["capacity"] = node["capacity"].number() if "capacity" in node else WATER
    if "direction" in node:
        stated["direction"] = node["direction"].text()
    if "pins" in node and not isinstance(node["pins"].value, bool):
        raise node["pins"].error("pins must be true or false")
    return Coolant(**stated, pins="pins" in node and node["pins"].value)


def _rect(node: Node) -> Rect:
    return Rect(*node.numbers("x", "y", "width", "height"))


def _boundary(node: Node, layer: Layer) -> Boundary:
    node.only("h", "resistance", "fixed", "temperature")
    kind = node.one_of("h", "resistance", "fixed")
    if kind == "fixed":
        if node[kind].value is not True:
            raise node[kind].error("fixed can only be true; for a cooled face give h or resistance")
        return Boundary(math.inf, node.optional("temperature"))
    if not 1e-100 < (value := node[kind].number()) < math.inf:
        raise node[kind].error(f"{kind} must be positive and finite, got {value}")
    h = value if kind == "h" else 1 / (value * layer.footprint.area)
    return Boundary(h, node.optional("temperature"))


def _port(name: str, node: Node, chip: Chip) -> Port:
    node.only("face", "rect")
    if (face := node["face"].text()) not in ("top", "bottom"):
        raise node["face"].error(unknown("face", face, ("top", "bottom")))
    whole = chip.layers[-1 if face == "top" else 0].footprint
    return Port(name, face == "top", _rect(node["rect"]) if "rect" in node else whole)


def _sensor(node: Node, spell: Spell) -> Sensor:
    numbers = "offset", "gain", "hotspot", "lag", "offset_std", "unproven"
    node.only("name", "block", "noise", "x", "y", "max_of", *numbers)
    position = (node["x"].number(), node["y"].number()) if "x" in node or "y" in node else None
    max_of = tuple(spell(each.text()) for each in node.each("max_of"))
    block = max_of[0] if max_of and "block" not in node else spell(node["block"].text())
    stated = {key: node[key].number() for key in numbers if key in node}
    name, noise = node["name"].text(), node["noise"].number()
    return Sensor(name, block, noise, position, max_of=max_of, **stated)


def _rails(node: Node, spell: Spell) -> dict[str, tuple[str, ...]]:
    return {name: tuple(spell(each.text()) for each in on.elements()) for name, on in node.items()}


def _leakage(node: Node, spell: Spell) -> Leakage:
    node.only("reference", "k2", "power")
    power = _by_block(node["power"], spell)
    return Leakage(node["reference"].number(), node["k2"].number(), power)


def _by_block(node: Node, spell: Spell) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for name, each in node.items():
        if spell(name) in numbers:
            raise each.error(f"block {spell(name)!r} appears twice")
        numbers[spell(name)] = each.number()
    return numbers


def _telemetry(node: Node, spell: Spell) -> Telemetry:
    node.only("delay", "noise", "unreported", "gain", "gain_std", "rail_delay", "timing", "ignore")
    gain = _by_block(node["gain"], spell) if "gain" in node else {}
    delay, unreported, timing = (node.optional(k) or 0.0 for k in ("delay", "unreported", "timing"))
    noise, gain_std, rail_delay = map(node.optional, ("noise", "gain_std", "rail_delay"))
    ignore = tuple(each.text() for each in node.each("ignore"))
    return Telemetry(gain, delay, noise, unreported, gain_std, rail_delay, timing, ignore)


def _disturbance(node: Node, spell: Spell, spell_rail: Spell) -> Disturbance:
    node.only("tau", "power", "rail")
    power = {spell(name): tuple(row.numbers()) for name, row in node["power"].items()}
    rails = node["rail"].items() if "rail" in node else ()
    rail = {spell_rail(name): tuple(row.numbers()) for name, row in rails}
    return Disturbance(node["tau"].number(), power, rail)


def _domain(node: Node, spell: Spell) -> Domain:
    node.only("blocks", "power", *SIGNALS, *COEFFICIENTS)
    stated: dict[str, Any] = {key: node[key].text() for key in SIGNALS if key in node}
    stated |= {key: node[key].number() for key in COEFFICIENTS if key in node}
    power = _by_block(node["power"], spell) if "power" in node else {}
    blocks = tuple(spell(each.text()) for each in node["blocks"].elements())
    return Domain(blocks, power=power, **stated)


def _cooling(node: Node, liquid: bool) -> Cooling:
    node.only("fan", "speed", "exponent", "inlet")
    stated: dict[str, Any] = {key: node[key].text() for key in ("fan", "inlet") if key in node}
    if liquid:  # a pump's flow is in proportion to its speed
        stated["exponent"] = 1.0
    stated |= {key: node[key].number() for key in ("speed", "exponent") if key in node}
    return Cooling(**stated)


def _workload(node: Node, chip: Chip) -> Workload:
    """The entries of `slow` follow the table's own order, so the layers may be reordered."""
    node.only("tau", "interval", "trust", "blocks")
    rows = dict(node["blocks"].items())
    for name, row in rows.items():
        check_block(chip.block_names, name, "workload", row.key)
        row.only("mean", "white", "slow")
        if len(row["slow"].numbers()) != len(rows):
            raise row.error(f"`slow` of block {name!r} needs a number for each of {len(rows)} rows")
    for name in chip.block_names:
        if name not in rows:
            raise node["blocks"].error(f"the workload lacks block {name!r}")
    order = [list(rows).index(name) for name in chip.block_names]
    mean, white = (np.array([r[key].number() for r in rows.values()]) for key in ("mean", "white"))
    slow = np.array([row["slow"].numbers() for row in rows.values()])[np.ix_(order, order)]
    tau, interval, trust = (node[key].number() for key in ("tau", "interval", "trust"))
    return Workload(mean[order], slow, white[order], tau, interval, trust)


def _trace(node: Node, chip: Chip) -> Trace:
    node.only("start", "times", "power")
    columns = {name: column.numbers() for name, column in node["power"].items()}
    if "times" in node:
        times = np.array(node["times"].numbers())
    elif chip.interval is None:
        raise node.error("the trace needs `times`, or the chip an `interval`")
    else:
        rows = len(next(iter(columns.values()), []))
        times = (node.optional("start") or 0.0) + even_times(chip.interval, rows)
    power = np.tile([block.power or 0.0 for block in chip.blocks], (len(times), 1))
    for name, column in columns.items():
        check_block(chip.block_index, name, "trace", node["power"][name].key)
        if len(column) != len(times):
            cause = f"the trace has {len(times)} rows, but block {name!r} has {len(column)}"
            raise node["power"][name].error(cause)
        power[:, chip.block_index[name]] = column
    return Trace(times, power, node.optional("start") or 0.0)
