"""A chip as the text of a chip file, laid out as a person would: a line a block, with units."""

import json
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from estimator.chip.coolant import Coolant
from estimator.chip.cooling import Cooling
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Port, Rect
from estimator.chip.disturbance import Disturbance
from estimator.chip.domains import COEFFICIENTS, SIGNALS, Domain
from estimator.chip.parts import ROOM
from estimator.chip.telemetry import Telemetry
from estimator.chip.trace import Trace
from estimator.chip.workload import Workload
from estimator.formats.traces import even_times

VERSION = 1
WIDTH = 96  # of a long list's lines
HEADING = (
    "# A thermest chip. Lengths are in metres, and layers run from bottom to top.",
    "# A rectangle is [x, y, width, height], from its lower left corner.",
)


def dump_chip(chip: Chip) -> str:
    """Return a chip file's text. Numbers keep all their digits, and tables can be appended.

    Stored state knows its model by a hash of this text, so it must not change for an old chip.
    """
    return "\n\n".join("\n".join(filter(None, lines)) for lines in _sections(chip)) + "\n"


def _sections(chip: Chip) -> Iterator[Iterable[str]]:
    yield [
        *HEADING,
        f"version = {VERSION}",
        _entry("ambient", chip.ambient, "°C"),
        _entry("initial", chip.initial, "°C"),
        _entry("interval", chip.interval, "s between the rows of a trace"),
        _entry("uncertainty", chip.uncertainty or None, "K, added to that of every estimate"),
    ]
    names = _material_names(chip)
    yield from (_material(material, name) for material, name in names.items())
    yield from (_layer(layer, names) for layer in chip.layers)
    if chip.top:
        yield _boundary("top", chip.top, chip.layers[-1].footprint.area)
    if chip.bottom:
        yield _boundary("bottom", chip.bottom, chip.layers[0].footprint.area)
    if chip.ports:
        yield ["[ports]", *map(_port, chip.ports)]
    for sensor in chip.sensors:
        yield [
            "[[sensors]]",
            f"name = {_text(sensor.name)}",
            f"block = {_text(sensor.block)}",
            _entry("noise", sensor.noise, "K"),
            *map(_entry, "xy", sensor.position or ()),
            _entry("offset", sensor.offset or None, "K"),
            _entry("gain", None if sensor.gain == 1 else sensor.gain),
            _entry("hotspot", sensor.hotspot or None),
            _entry("lag", sensor.lag or None, "s"),
            f"max_of = {_list(map(_text, sensor.max_of))}" if sensor.max_of else "",
            _entry("offset_std", sensor.offset_std, "K"),
            _entry("unproven", sensor.unproven or None, "K of the offset that may be real heat"),
        ]
    if chip.rails:
        rails = (f"{_key(name)} = {_list(map(_text, on))}" for name, on in chip.rails.items())
        yield ["[rails]", *rails]
    if chip.leakage:
        yield [
            "[leakage]  # P = K1 T² exp(K2 / T)",
            _entry("reference", chip.leakage.reference, "°C"),
            _entry("k2", chip.leakage.k2, "K"),
        ]
        power = (_entry(name, watts) for name, watts in chip.leakage.power.items())
        yield ["[leakage.power]  # W at the reference", *power]
    yield from map(_domain, chip.domains, chip.domains.values())
    if chip.cooling:
        yield _cooling(chip.cooling, chip.liquid)
    if chip.telemetry:
        yield from _telemetry(chip.telemetry)
    if chip.workload:
        yield from _workload(chip.workload, chip)
    yield from map(_disturbance, chip.disturbances)
    if chip.trace:
        yield from _trace(chip.trace, chip)


def _port(port: Port) -> str:
    face = "top" if port.top else "bottom"
    return f'{_key(port.name)} = {{ face = "{face}", rect = {_rect(port.rect)} }}'


def _material_names(chip: Chip) -> dict[Material, str]:
    """Different materials that share a name in Python need different ones in a file."""
    names: dict[Material, str] = {}
    for layer in chip.layers:
        for material in layer.materials:
            if material not in names:
                name, copy = material.name, 1
                while name in names.values():
                    copy += 1
                    name = f"{material.name}_{copy}"
                names[material] = name
    return names


def _material(material: Material, name: str) -> Iterator[str]:
    k = material.conductivity
    yield f"[materials.{_key(name)}]"
    yield f"conductivity = {_number(k[0]) if len(set(k)) == 1 else _numbers(k)}  # W/(m K)"
    yield _entry("capacity", material.capacity, "J/(m³ K)")
    if material.exponent or material.reference != ROOM:
        yield _entry(
            "exponent", material.exponent, "conductivity × (T / reference) ^ -exponent, in K"
        )
        yield _entry("reference", material.reference, "°C")


def _layer(layer: Layer, names: Mapping[Material, str]) -> Iterator[str]:
    yield "[[layers]]"
    yield f"name = {_text(layer.name)}"
    yield _entry("thickness", layer.thickness)
    yield f"material = {_text(names[layer.material])}"
    yield f"footprint = {_rect(layer.footprint)}"
    yield _entry("contact", layer.contact or None, "m² K/W to the layer below")
    regions = [
        f"rect = {_rect(region.rect)}, material = {_text(names[region.material])}"
        for region in layer.regions
    ]
    for key, rows in ("blocks", list(map(_block, layer.blocks))), ("regions", regions):
        if rows:
            yield from (f"{key} = [", *(f"  {{ {row} }}," for row in rows), "]")
    if layer.coolant:
        yield from _coolant(layer.coolant)


def _coolant(coolant: Coolant) -> Iterator[str]:
    yield "[layers.coolant]  # each h is in W/(m² K) of the footprint"
    yield _entry("flow", coolant.flow, "m³/s")
    yield f"direction = {_text(coolant.direction)}"
    yield _entry("temperature", coolant.temperature, "°C at the inlet")
    yield _entry("capacity", coolant.capacity, "J/(m³ K)")
    yield _entry("porosity", coolant.porosity)
    yield "pins = true" if coolant.pins else ""
    yield _entry("h_top", coolant.h_top)
    yield _entry("h_bottom", coolant.h_bottom)
    yield _entry("h_walls", coolant.h_walls or None)


def _block(block: Block) -> str:
    rects = ", ".join(map(_rect, block.rects))
    shape = f"rect = {rects}" if len(block.rects) == 1 else f"rects = [{rects}]"
    parts = f"name = {_text(block.name)}", shape, _entry("power", block.power)
    tiles = (f"{_key(t.name)} = {_list(map(_number, (t.x, t.y, t.area)))}" for t in block.tiles)
    merged = f"tiles = {{ {', '.join(tiles)} }}" * bool(block.tiles)
    return ", ".join(filter(None, [*parts, _entry("max_power", block.max_power), merged]))


def _boundary(name: str, face: Boundary, area: float) -> Iterator[str]:
    yield f"[{name}]"
    resistance = float(f"{1 / face.h / area:.10g}")
    if math.isinf(face.h):
        yield "fixed = true"
    elif len(f"{resistance}") < len(f"{face.h}") and 1 / (resistance * area) == face.h:
        yield _entry("resistance", resistance, "K/W over the whole face")
    else:
        yield _entry("h", face.h, "W/(m² K)")
    yield _entry("temperature", face.temperature, "°C")


def _domain(name: str, domain: Domain) -> Iterator[str]:
    yield f"[domains.{_key(name)}]"
    yield f"blocks = {_list(map(_text, domain.blocks))}"
    yield from (f"{key} = {_text(signal)}" for key in SIGNALS if (signal := getattr(domain, key)))
    for block, watts in domain.power.items():
        yield f"power.{_entry(block, watts, 'W when busy, at the nominal clock and voltage')}"
    plain = Domain(())
    changed = (key for key in COEFFICIENTS if getattr(domain, key) != getattr(plain, key))
    yield from (_entry(key, getattr(domain, key)) for key in changed)


def _cooling(cooling: Cooling, liquid: bool) -> Iterator[str]:
    yield f"[cooling]  # {'flow' if liquid else 'h'} is multiplied by (fan / speed) ^ exponent"
    yield f"fan = {_text(cooling.fan)}" if cooling.fan else ""
    yield _entry("speed", cooling.speed)
    yield _entry("exponent", cooling.exponent)
    yield f"inlet = {_text(cooling.inlet)}" if cooling.inlet else ""


def _telemetry(telemetry: Telemetry) -> Iterator[list[str]]:
    yield [
        "[telemetry]  # dynamic power at t = gain × the reading at t - delay",
        _entry("delay", telemetry.delay, "s"),
        _entry("noise", telemetry.noise, "as a share of the reading"),
        _entry("unreported", telemetry.unreported or None, "as a share of the typical power"),
        _entry("gain_std", telemetry.gain_std, "how well the gains are known"),
        _entry("rail_delay", telemetry.rail_delay, "s by which the rails follow the readings"),
        _entry(
            "timing", telemetry.timing or None, "the share of a change that may be early or late"
        ),
        f"ignore = {_list(map(_text, telemetry.ignore))}  # rails" if telemetry.ignore else "",
    ]
    if telemetry.gain:
        yield ["[telemetry.gain]", *(_entry(name, gain) for name, gain in telemetry.gain.items())]


def _workload(load: Workload, chip: Chip) -> Iterator[list[str]]:
    yield [
        "[workload]",
        _entry("tau", load.tau, "s"),
        _entry("interval", load.interval, "s"),
        _entry("trust", load.trust),
    ]
    rows = (
        f"{_key(name)} = {{ mean = {_number(mean)}, white = {_number(white)}, "
        f"slow = {_list(map(_number, slow))} }}"
        for name, mean, white, slow in zip(
            chip.block_names, load.mean, load.white, load.slow, strict=True
        )
    )
    yield ["[workload.blocks]  # mean in W, variance and covariances in W²", *rows]


def _disturbance(disturbance: Disturbance) -> Iterator[str]:
    yield "[[disturbances]]  # heat that nothing reports: a column for each independent cause, in W"
    yield _entry("tau", disturbance.tau, "s")
    for kind, rows in ("power", disturbance.power), ("rail", disturbance.rail):
        yield from (f"{kind}.{_key(n)} = {_list(map(_number, row))}" for n, row in rows.items())


def _trace(trace: Trace, chip: Chip) -> Iterator[list[str]]:
    even = chip.interval and even_times(chip.interval, len(trace.times)).tolist()
    if trace.start or even != trace.times.tolist():
        start = _entry("start", trace.start or None, "s")
        yield ["[trace]", start, f"times = {_numbers(trace.times)}"]
    columns = zip(chip.block_names, trace.power.T, strict=True)
    yield ["[trace.power]  # W", *(f"{_key(name)} = {_numbers(power)}" for name, power in columns)]


def _entry(key: str, value: float | None, unit: str = "") -> str:
    """A line, or nothing for a value that is not set."""
    return "" if value is None else f"{_key(key)} = {_number(value)}{unit and '  # '}{unit}"


def _rect(rect: Rect) -> str:
    return f"[{', '.join(map(_number, (rect.x, rect.y, rect.width, rect.height)))}]"


def _numbers(values: Iterable[float]) -> str:
    text = ", ".join(map(_number, values))
    if len(text) < WIDTH - 20:
        return f"[{text}]"
    return "[\n  " + "\n  ".join(textwrap.wrap(text, WIDTH, break_on_hyphens=False)) + ",\n]"


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _number(value: float) -> str:
    """The shortest digits that read back exactly; 1.75e6 and 2e-5 in place of many zeros."""
    plain = repr(float(value))
    if abs(value) >= 1e5 or "e" in plain:
        short = np.format_float_scientific(float(value), trim="-", exp_digits=1).replace("+", "")
        return min(short, plain, key=len)
    return plain


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # names have no control characters


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)
