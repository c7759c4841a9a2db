"""From a 3D-ICE stack to a chip, with its power values as the chip's trace."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimator.chip.coolant import Coolant
from estimator.chip.description import Block, Chip, Layer, Region
from estimator.chip.geometry import subtract
from estimator.chip.names import listing
from estimator.chip.trace import Trace
from estimator.chip.values import ChipError
from estimator.errors import InputError
from estimator.formats.importing import inlets_from, tell_doubts, tidy, without_films
from estimator.formats.text import AnyPath, notify
from estimator.formats.threedice.floorplan import Element, Patch
from estimator.formats.threedice.stack import Slab, Stack, read_stack
from estimator.formats.traces import even_times

MAX_ROWS = 10_000  # of a trace with a row a step; a longer one gets a row a slot
MAX_VALUES = 500_000  # likewise, of rows times blocks


def import_3dice(path: AnyPath) -> Chip:
    """The chip that 3D-ICE would simulate, given its stack file."""
    stack = read_stack(path)
    uses = Counter(element.name for slab in stack.slabs for element in slab.elements)
    named = {
        slab.name: {f"{slab.name}_" * (uses[e.name] > 1) + e.name: e for e in slab.elements}
        for slab in stack.slabs
    }
    patches = {slab.name: _patches(slab, stack) for slab in stack.slabs}
    cavity = stack.cavity if any(slab.channel for slab in stack.slabs) else None
    if stack.cavity and not cavity:
        notify("the stack has no `channel`, so no coolant flows", path)
    coolant = cavity.coolant(stack.outline.width) if cavity else None
    layers = without_films(
        [
            _layer(each, stack, named[each.name], patches[each.name], coolant)
            for each in stack.slabs
        ],
        path,
    )
    elements = {name: element for die in named.values() for name, element in die.items()}
    coolers = stack.sinks.get("top"), stack.sinks.get("bottom"), coolant
    ambient = next(each.temperature or 0.0 for each in coolers if each)
    sinks = {
        side: replace(sink, temperature=None) if sink.temperature == ambient else sink
        for side, sink in stack.sinks.items()
    }
    try:
        layers = tidy(layers)
        chip = Chip(
            inlets_from(ambient, layers),
            ambient,
            sinks.get("top"),
            sinks.get("bottom"),
            initial=None if stack.initial == ambient else stack.initial,
            interval=stack.timing[1] if stack.timing else None,
        )
        tell_doubts(chip, path)
        power = {name: elements[name].power for name in chip.block_names}
        return replace(chip, trace=_trace(power, stack.timing, path))
    except ChipError as error:
        raise _locate(error, layers, elements, patches, path) from None


def _layer(
    slab: Slab,
    stack: Stack,
    named: Mapping[str, Element],
    patches: list[Patch],
    coolant: Coolant | None,
) -> Layer:
    blocks = tuple(Block(name, element.rects) for name, element in named.items())
    covered = sum(block.area for block in blocks)
    if blocks and not stack.uniform and covered < 0.999 * stack.outline.area:
        gaps = f"the gaps between the elements of {slab.name} are solid"
        notify(f"{gaps}; 3D-ICE's non-uniform grid leaves them void", slab.elements[0].path)
    regions = tuple(patch.region for patch in patches)
    layer = Layer(slab.name, slab.thickness, slab.material, stack.outline, blocks, regions)
    return replace(layer, coolant=coolant) if slab.channel else layer


def _patches(slab: Slab, stack: Stack) -> list[Patch]:
    """The layout, with the elements' own materials laid over it."""
    own = [
        Patch(Region(rect, element.material), element.path, element.line)
        for element in slab.elements
        for rect in element.rects
        if element.material and (slab.layout or element.material != slab.material)
    ]
    if own and stack.uniform:
        cause = "as in 3D-ICE, an element's material counts only with `non-uniform true`"
        notify(cause, own[0].path, own[0].line)
        return list(slab.layout)
    layout = list(slab.layout)
    for hole in own:
        layout = [
            replace(patch, region=replace(patch.region, rect=rest))
            for patch in layout
            for rest in subtract(patch.region.rect, hole.region.rect)
        ]
    return layout + own


def _trace(
    power: Mapping[str, tuple[float, ...]], timing: tuple[float, float] | None, path: AnyPath
) -> Trace | None:
    """A row for each of 3D-ICE's steps, or one row if its solver is steady."""
    if not (lengths := {name: len(values) for name, values in power.items() if values}):
        notify("the floorplans have no power values: give a trace with --power", path)
        return None
    if unpowered := [name for name in power if name not in lengths]:
        notify(f"elements without power values get 0 W: {listing(unpowered)}", path)
    shortest = min(lengths, key=lengths.__getitem__)
    slots = lengths[shortest] if timing else 1
    rows = np.array([values[:slots] or (0.0,) * slots for values in power.values()]).T
    if timing is None:
        return Trace(np.ones(1), rows)
    if slots < max(lengths.values()):
        notify(f"as in 3D-ICE, the trace ends with the {slots} power values of {shortest}", path)
    step, slot = timing
    if slots * slot / step > min(MAX_ROWS, MAX_VALUES / len(power)) and slot >= 2 * step:
        notify("the trace has a row for each slot, since it has so many steps", path)
        step = slot
    steps = max(1, math.floor(slot / step + 1e-6))
    if not math.isclose(steps * step, slot):
        notify(f"the step becomes {slot / steps:g} s, so that it divides the slot", path)
        step = slot / steps
    return Trace(even_times(step, steps * slots), np.repeat(rows, steps, axis=0))


def _locate(
    error: ChipError,
    layers: tuple[Layer, ...],
    elements: Mapping[str, Element],
    patches: Mapping[str, list[Patch]],
    path: AnyPath,
) -> InputError:
    """Give an error in the chip its line in the floorplan or the layout."""
    match error.key:
        case ("layers", int(index), "blocks", int(number), *_):
            element = elements[layers[index].blocks[number].name]
            return InputError(error.cause, element.path, element.line)
        case ("layers", int(index), "regions", int(number), *_):
            # Tidying may have moved, split or dropped regions, so take the nearest.
            rect = layers[index].regions[number].rect
            patch = min(
                reversed(patches[layers[index].name]),
                key=lambda patch: math.dist(patch.region.rect.centre, rect.centre),
            )
            return InputError(error.cause, patch.path, patch.line)
    return InputError(error.cause, path)
