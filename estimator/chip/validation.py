"""What every chip must satisfy, whether it was read, imported or made in Python."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from estimator.chip.leakage import ZERO_CELSIUS, Leakage
from estimator.chip.names import unknown
from estimator.chip.parts import Boundary, Layer, Material, Port, Sensor
from estimator.chip.rects import COINCIDENT, Rect, corners, outside, overlapping_pairs, shared_size
from estimator.chip.telemetry import Telemetry
from estimator.chip.trace import Trace
from estimator.chip.values import (
    ChipError,
    Key,
    check_names,
    check_not_negative,
    check_positive,
    check_temperature,
)
from estimator.chip.workload import Workload

MAX_BLOCKS = 65_536  # a power map of 256 × 256 tiles
MAX_EXPONENT = 3  # of a conductivity: crystals near room temperature have 1 to 2
MAX_LEAKAGE_EXPONENT = 100.0  # of -k2 / T; real leakage is near 10, and exp() overflows past 700
LONGEST_DELAY = 60.0  # of telemetry; the filter keeps the readings of that long [s]


def check_block_count(count: int) -> None:
    """Readers count first, so that a file that is far too large is refused at once."""
    if count > MAX_BLOCKS:
        cause = f"the chip has {count:,} blocks, and the limit is {MAX_BLOCKS:,}"
        raise ChipError(f"{cause}; merge neighbours into larger blocks")


def check_numbers(layers: Sequence[Layer]) -> None:
    """The checks that do not depend on how rectangles lie, and so can precede snapping."""
    for index, layer in enumerate(layers):
        at, what = ("layers", index), f"layer {layer.name!r}"
        check_positive(layer.thickness, f"the thickness of {what}", (*at, "thickness"))
        check_not_negative(layer.contact, f"the contact resistance of {what}", (*at, "contact"))
        _check_rect(layer.footprint, f"the footprint of {what}", (*at, "footprint"))
        _check_material(layer.material)
        if layer.coolant is not None:
            height, plan = layer.thickness, layer.footprint
            layer.coolant.check((*at, "coolant"), (height * plan.height, height * plan.width))
        for number, region in enumerate(layer.regions):
            _check_rect(region.rect, f"a region of {what}", (*at, "regions", number))
            _check_material(region.material)
        for number, block in enumerate(layer.blocks):
            key = (*at, "blocks", number)
            if not block.rects:
                raise ChipError(f"block {block.name!r} has no rectangle", key)
            for rect in block.rects:
                _check_rect(rect, f"block {block.name!r}", key)
            for tile in block.tiles:
                if not (0 < tile.area < math.inf and math.isfinite(tile.x + tile.y)):
                    cause = f"tile {tile.name!r} needs a finite position and a positive area"
                    raise ChipError(cause, (*key, "tiles"))
            check_not_negative(
                block.power or 0, f"the power of block {block.name!r}", (*key, "power")
            )
            if (most := block.max_power) is not None and not (block.power or 0) <= most < math.inf:
                cause = f"the max_power of block {block.name!r} must be finite, and at least"
                raise ChipError(f"{cause} its power, got {most}", (*key, "max_power"))


def check_stack(layers: Sequence[Layer]) -> None:
    check_names("layer", ((each.name, ("layers", i, "name")) for i, each in enumerate(layers)))
    blocks = [
        (block.name, ("layers", index, "blocks", number))
        for index, layer in enumerate(layers)
        for number, block in enumerate(layer.blocks)
    ]
    if not blocks:
        raise ChipError("the chip needs a layer with at least one block", ("layers",))
    tiles = [
        (tile.name, ("layers", index, "blocks", number, "tiles"))
        for index, layer in enumerate(layers)
        for number, block in enumerate(layer.blocks)
        for tile in block.tiles
    ]
    check_names("block", blocks + tiles)
    if layers[0].contact:
        raise ChipError(
            f"layer {layers[0].name!r} has a contact resistance, but no layer below it",
            ("layers", 0, "contact"),
        )
    for index, layer in enumerate(layers):
        _check_layout(layer, ("layers", index))
        if index and min(shared_size(layer.footprint, layers[index - 1].footprint)) <= COINCIDENT:
            raise ChipError(
                f"layer {layer.name!r} does not touch layer {layers[index - 1].name!r} below it",
                ("layers", index, "footprint"),
            )


def _check_layout(layer: Layer, at: Key) -> None:
    blocks = [
        (rect, f"block {block.name!r}", (*at, "blocks", number))
        for number, block in enumerate(layer.blocks)
        for rect in block.rects
    ]
    regions = [
        (region.rect, f"the region of {region.material.name!r}", (*at, "regions", number))
        for number, region in enumerate(layer.regions)
    ]
    _check_parts(layer, blocks)
    _check_parts(layer, regions)


def _check_parts(layer: Layer, parts: Sequence[tuple[Rect, str, Key]]) -> None:
    """Named rectangles must lie within a layer, and apart."""
    for rect, what, key in parts:
        beyond = max(outside(layer.footprint, *corner) for corner in corners(rect))
        if beyond > COINCIDENT:
            raise ChipError(f"{what} reaches {_length(beyond)} beyond layer {layer.name!r}", key)
    if pair := next(overlapping_pairs([rect for rect, _, _ in parts]), None):
        (first, earlier, _), (second, later, key) = parts[pair[0]], parts[pair[1]]
        size = " × ".join(map(_length, shared_size(first, second)))
        raise ChipError(f"{later} overlaps {earlier} by {size} in layer {layer.name!r}", key)


def check_boundaries(top: Boundary | None, bottom: Boundary | None, liquid: bool) -> None:
    faces = {name: face for name, face in (("top", top), ("bottom", bottom)) if face}
    for name, face in faces.items():
        if not face.h > 0:
            raise ChipError(f"h of the {name} face must be positive, got {face.h}", (name, "h"))
        check_temperature(face.temperature, f"the {name} temperature", (name, "temperature"))
    if not faces and not liquid:
        raise ChipError(
            "heat cannot leave the chip: give it a top or a bottom boundary, or coolant"
        )


def check_sensors(sensors: Sequence[Sensor], layers: Sequence[Layer]) -> None:
    check_names("sensor", ((each.name, ("sensors", i)) for i, each in enumerate(sensors)))
    dies = {block.name: layer for layer in layers for block in layer.blocks}
    for index, sensor in enumerate(sensors):
        at, what = ("sensors", index), f"sensor {sensor.name!r}"
        if sensor.block not in dies:
            raise ChipError(f"{what}: {unknown('block', sensor.block, dies)}", (*at, "block"))
        check_positive(sensor.noise, f"the noise of {what}", (*at, "noise"))
        check_positive(sensor.gain, f"the gain of {what}", (*at, "gain"))
        for key in "offset", "hotspot":
            if not math.isfinite(getattr(sensor, key)):
                raise ChipError(f"the {key} of {what} must be finite", (*at, key))
        for key in "lag", "offset_std", "unproven":
            check_not_negative(getattr(sensor, key) or 0, f"the {key} of {what}", (*at, key))
        for block in sensor.max_of:
            check_block(dies, block, what, (*at, "max_of"))
        if sensor.position is None:
            continue
        die, (x, y) = dies[sensor.block], sensor.position
        if not math.isfinite(x + y) or outside(die.footprint, x, y) > COINCIDENT:
            (left, bottom), (right, top) = corners(die.footprint)
            raise ChipError(
                f"{what} at ({x:g}, {y:g}) is outside layer {die.name!r}, which spans "
                f"({left:g}, {bottom:g}) to ({right:g}, {top:g}) in metres",
                (*at, "x"),
            )


def check_ports(ports: Sequence[Port], layers: Sequence[Layer]) -> None:
    check_names("port", ((port.name, ("ports", port.name)) for port in ports))
    for top, layer in (True, layers[-1]), (False, layers[0]):
        parts = [(p.rect, f"port {p.name!r}", ("ports", p.name)) for p in ports if p.top == top]
        for part in parts:
            _check_rect(*part)
        _check_parts(layer, parts)


def check_rails(rails: Mapping[str, Sequence[str]], blocks: Collection[str]) -> None:
    check_names("rail", ((name, ("rails", name)) for name in rails))
    for name, members in rails.items():
        key = ("rails", name)
        if name == "total":
            raise ChipError("the rail 'total' always exists and covers every block", key)
        if not members or len(set(members)) < len(members):
            raise ChipError(f"rail {name!r} must list one or more blocks, each once", key)
        for block in members:
            check_block(blocks, block, f"rail {name!r}", key)


def check_leakage(leakage: Leakage, blocks: Collection[str]) -> None:
    check_temperature(leakage.reference, "the leakage reference", ("leakage", "reference"))
    lowest = -MAX_LEAKAGE_EXPONENT * (leakage.reference + ZERO_CELSIUS)
    if not lowest <= leakage.k2 <= 0:
        raise ChipError(
            f"k2 must be between {lowest:.0f} and 0 K, got {leakage.k2}", ("leakage", "k2")
        )
    for block, power in leakage.power.items():
        key = ("leakage", "power", block)
        check_block(blocks, block, "leakage", key)
        check_not_negative(power, f"the leakage of block {block!r}", key)


def check_trace(trace: Trace, blocks: Collection[str]) -> None:
    if not len(trace.times) or trace.power.shape != (len(trace.times), len(blocks)):
        raise ChipError("the trace needs one or more times, each with every block", ("trace",))
    if not (np.isfinite([trace.start, *trace.times]).all() and (trace.steps > 0).all()):
        raise ChipError("the trace's times must increase from its start", ("trace", "times"))
    for name, *extremes in zip(blocks, trace.power.min(0), trace.power.max(0), strict=True):
        for extreme in extremes:
            check_not_negative(extreme, f"the trace of block {name!r}", ("trace", "power", name))


def check_telemetry(telemetry: Telemetry, blocks: Collection[str], rails: Sequence[str]) -> None:
    for name, delay in ("delay", telemetry.delay), ("rail_delay", telemetry.rail_delay or 0):
        if not 0 <= delay <= LONGEST_DELAY:
            cause = f"the {name} must be between 0 and {LONGEST_DELAY:g} s, got {delay}"
            raise ChipError(cause, ("telemetry", name))
    check_not_negative(telemetry.unreported, "unreported", ("telemetry", "unreported"))
    if not 0 <= telemetry.timing <= 1:
        cause = f"timing must be between 0 and 1, got {telemetry.timing}"
        raise ChipError(cause, ("telemetry", "timing"))
    check_not_negative(telemetry.gain_std or 0, "gain_std", ("telemetry", "gain_std"))
    if telemetry.noise is not None:
        check_positive(telemetry.noise, "the noise of the telemetry", ("telemetry", "noise"))
    for block, gain in telemetry.gain.items():
        key = ("telemetry", "gain", block)
        check_block(blocks, block, "telemetry", key)
        check_positive(gain, f"the gain of block {block!r}", key)
    for rail in telemetry.ignore:
        if rail not in rails:
            raise ChipError(unknown("rail", rail, rails), ("telemetry", "ignore"))


def check_workload(load: Workload, blocks: Collection[str]) -> None:
    m = len(blocks)
    if (load.mean.shape, load.white.shape, load.slow.shape) != ((m,), (m,), (m, m)):
        raise ChipError(f"the workload must cover all {m} blocks", ("workload",))
    check_positive(load.tau, "tau", ("workload", "tau"))
    check_positive(load.interval, "the workload's interval", ("workload", "interval"))
    if not 0 <= load.trust <= 1:
        raise ChipError(f"trust must be between 0 and 1, got {load.trust}", ("workload", "trust"))
    for index, name in enumerate(blocks):
        key = ("workload", "blocks", name)
        check_not_negative(load.mean[index], f"the mean power of block {name!r}", key)
        check_not_negative(load.white[index], f"the white variance of block {name!r}", key)
        check_positive(load.slow[index, index], f"the slow variance of block {name!r}", key)
    scale = np.sqrt(np.diag(load.slow))
    unit = load.slow / np.outer(scale, scale)
    symmetric = np.isfinite(unit).all() and np.allclose(unit, unit.T)
    if not symmetric or np.linalg.eigvalsh(unit)[0] < -1e-11:
        cause = "the rows of `slow` must form a covariance: symmetric and positive semidefinite"
        raise ChipError(cause, ("workload", "blocks"))


def check_block(blocks: Collection[str], block: str, user: str, key: Key) -> None:
    if block not in blocks:
        raise ChipError(f"{user}: {unknown('block', block, blocks)}", key)


def _check_material(material: Material) -> None:
    at, what = ("materials", material.name), f"material {material.name!r}"
    check_names("material", [(material.name, at)])
    if np.shape(material.conductivity) != (3,):
        raise ChipError(f"{what} needs a conductivity along each of x, y and z", at)
    for conductivity in material.conductivity:
        check_positive(conductivity, f"the conductivity of {what}", (*at, "conductivity"))
    check_positive(material.capacity, f"the capacity of {what}", (*at, "capacity"))
    if not 0 <= material.exponent <= MAX_EXPONENT:
        cause = f"the exponent of {what} must be from 0 to {MAX_EXPONENT}, got {material.exponent}"
        hint = "conductivity falls as T ^ -exponent, and silicon's is 1.3"
        raise ChipError(f"{cause}; {hint}", (*at, "exponent"))
    check_temperature(material.reference, f"the reference of {what}", (*at, "reference"))


def _check_rect(rect: Rect, what: str, key: Key) -> None:
    check_positive(rect.width, f"the width of {what}", key)
    check_positive(rect.height, f"the height of {what}", key)
    if not math.isfinite(rect.right + rect.top + rect.area):
        raise ChipError(f"{what} needs a finite position and size", key)
    if min(rect.right - rect.x, rect.top - rect.y) <= 100 * COINCIDENT:
        raise ChipError(f"{what} is thinner than an atom; lengths are in metres", key)


def _length(metres: float) -> str:
    return f"{metres * 1e6:.3g} µm" if metres < 0.999e-3 else f"{metres * 1e3:.4g} mm"
