"""3D-ICE's stack file (.stk), in SI units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from estimator.chip.description import Boundary, Material, Rect
from estimator.errors import InputError
from estimator.formats.text import AnyPath
from estimator.formats.threedice.cavity import Cavity, read_microchannel, read_pinfin
from estimator.formats.threedice.floorplan import (
    Element,
    Patch,
    add_material,
    read_floorplan,
    read_layout,
    skip_discretization,
)
from estimator.formats.threedice.tokens import Tokens

OLD_SINKS = ("heat", "conventional", "environment", "connection")  # first words, in early releases
REQUIRED = ("dimensions", "stack", "solver")


@dataclass(frozen=True, slots=True)
class Slab:
    """A layer as 3D-ICE describes it."""

    thickness: float
    material: Material
    layout: tuple[Patch, ...] = ()
    name: str = ""
    elements: tuple[Element, ...] = ()  # of a die's source layer
    channel: bool = False


@dataclass(frozen=True, slots=True)
class Die:
    slabs: tuple[Slab, ...]  # from the top
    source: int


@dataclass
class Stack:
    """What a stack file says, filled in section by section."""

    materials: dict[str, Material] = field(default_factory=dict)
    layers: dict[str, Slab] = field(default_factory=dict)
    dies: dict[str, Die] = field(default_factory=dict)
    sinks: dict[str, Boundary] = field(default_factory=dict)  # top and bottom
    cavity: Cavity | None = None
    outline: Rect = field(default=Rect(0, 0, 0, 0))
    uniform: bool = True
    slabs: list[Slab] = field(default_factory=list)  # from the bottom
    timing: tuple[float, float] | None = None  # step and slot [s]; None when steady
    initial: float = 0.0  # [°C]


def read_stack(path: AnyPath) -> Stack:
    """The `output` section ends the file: it only chooses what 3D-ICE prints."""
    tokens, stack, seen = Tokens(path), Stack(), set()
    while tokens and not tokens.accept("output :"):
        if (word := tokens.next.text) in OLD_SINKS:
            raise tokens.unexpected("`top heat sink` in place of this sink of an early 3D-ICE")
        if word not in _SECTIONS:
            raise tokens.unexpected(f"a section ({', '.join(_SECTIONS)} or output)")
        tokens.expect(word)
        if word in seen and word in (*REQUIRED, "top", "bottom"):
            raise tokens.error(f"there is a second `{word}` section")
        seen.add(word)
        _SECTIONS[word](tokens, stack)
    if absent := [f"`{word}`" for word in REQUIRED if word not in seen]:
        raise InputError(f"the file has no {' or '.join(absent)} section", path)
    if not stack.sinks and not any(slab.channel for slab in stack.slabs):
        cause = "it has no top or bottom heat sink, and no channel"
        raise InputError(f"heat cannot leave the stack: {cause}", path)
    return stack


def _sink(tokens: Tokens) -> Boundary:
    if tokens.accept("pluggable"):
        raise tokens.error("thermest does not model a pluggable heat sink")
    tokens.expect("heat sink :")
    if tokens.next.text in ("sink", "spreader"):
        tokens.expect(word := tokens.next.text)
        raise tokens.error(f"thermest does not model a lumped `{word}`; add it as a layer")
    tokens.expect("heat transfer coefficient")
    h = tokens.positive("the heat transfer coefficient", 1e12)
    tokens.expect("; temperature")
    sink = Boundary(h, tokens.temperature())
    tokens.expect(";")
    return sink


def _cavity(tokens: Tokens, stack: Stack, *, pins: bool) -> None:
    if stack.cavity:
        raise tokens.error("there is a second `microchannel` or `pinfin` section")
    stack.cavity = (read_pinfin if pins else read_microchannel)(tokens, stack.materials)


def _dimensions(tokens: Tokens, stack: Stack) -> None:
    def size(what: str) -> tuple[float, float]:
        tokens.expect(f"{what} length")
        length = tokens.length(f"the {what} length")
        tokens.expect(", width")
        width = tokens.length(f"the {what} width")
        tokens.expect(";")
        return length, width

    tokens.expect(":")
    stack.outline = Rect(0, 0, *size("chip"))
    size("cell")
    if tokens.accept("non-uniform"):
        stack.uniform = not tokens.accept("true")
        tokens.expect("false ;" if stack.uniform else ";")


def _layer(tokens: Tokens, stack: Stack) -> None:
    name = tokens.new_name("layer", stack.layers)
    tokens.expect(": height")
    thickness = tokens.length(f"the height of {name!r}")
    tokens.expect("; material")
    slab = Slab(thickness, tokens.look_up("material", stack.materials))
    tokens.expect(";")
    if tokens.accept("layout"):
        slab = replace(slab, layout=read_layout(tokens.file("the layout"), stack.materials))
        tokens.expect(";")
    stack.layers[name] = slab


def _die(tokens: Tokens, stack: Stack) -> None:
    name, line = tokens.new_name("die", stack.dies), tokens.line
    tokens.expect(":")
    slabs: list[Slab] = []
    sources = []
    while (source := tokens.accept("source")) or tokens.accept("layer"):
        if source:
            sources.append(len(slabs))
        if tokens.next.kind == "word":
            slabs.append(tokens.look_up("layer", stack.layers))
        else:
            thickness = tokens.length(f"the height of a layer of {name!r}")
            slabs.append(Slab(thickness, tokens.look_up("material", stack.materials)))
        tokens.expect(";")
    if len(sources) != 1:
        cause = f"die {name!r} needs one source layer, and has {len(sources)}"
        raise InputError(cause, tokens.path, line)
    stack.dies[name] = Die(tuple(slabs), sources[0])


def _stack(tokens: Tokens, stack: Stack) -> None:
    tokens.expect(":")
    parts: dict[str, list[Slab]] = {}
    while (kind := tokens.next.text) in _PLACE:
        tokens.expect(kind)
        name = tokens.new_name("stack element", parts)
        parts[name] = _PLACE[kind](tokens, stack, name)
        skip_discretization(tokens)
        tokens.expect(";")
    stack.slabs = [slab for part in parts.values() for slab in part][::-1]
    if not any(slab.elements for slab in stack.slabs):
        raise tokens.unexpected("a die in the stack")
    wet = [True, *(slab.channel for slab in stack.slabs), True]
    for slab, below, above in zip(stack.slabs, wet, wet[2:], strict=False):
        if slab.channel and (below or above):
            raise tokens.error(f"channel {slab.name!r} needs a die or a layer on both sides")


def _place_layer(tokens: Tokens, stack: Stack, name: str) -> list[Slab]:
    return [replace(tokens.look_up("layer", stack.layers), name=name)]


def _place_channel(tokens: Tokens, stack: Stack, name: str) -> list[Slab]:
    if stack.cavity is None:
        raise tokens.error(f"channel {name!r} needs a `microchannel` or `pinfin` section above it")
    return [Slab(stack.cavity.height, stack.cavity.material, name=name, channel=True)]


def _place_die(tokens: Tokens, stack: Stack, name: str) -> list[Slab]:
    """The source layer takes the die's name, and the others add their number from the top."""
    die = tokens.look_up("die", stack.dies)
    tokens.expect("floorplan")
    elements = read_floorplan(tokens.file("the floorplan"), stack.materials)
    slabs = [replace(slab, name=f"{name}.{n}") for n, slab in enumerate(die.slabs, 1)]
    slabs[die.source] = replace(slabs[die.source], name=name, elements=elements)
    return slabs


def _solver(tokens: Tokens, stack: Stack) -> None:
    tokens.expect(":")
    if tokens.accept("transient step"):
        step = tokens.positive("the step")
        tokens.expect(", slot")
        stack.timing = step, tokens.positive("the slot")
    elif not tokens.accept("steady"):
        raise tokens.unexpected("`steady` or `transient`")
    tokens.expect("; initial temperature")
    stack.initial = tokens.temperature()
    tokens.expect(";")
    if tokens.accept("numofcores"):
        tokens.number("numofcores")
        tokens.expect(";")


_PLACE = {"die": _place_die, "layer": _place_layer, "channel": _place_channel}
_SECTIONS: dict[str, Callable[[Tokens, Stack], None]] = {
    "material": lambda tokens, stack: add_material(tokens, stack.materials),
    "top": lambda tokens, stack: stack.sinks.update(top=_sink(tokens)),
    "bottom": lambda tokens, stack: stack.sinks.update(bottom=_sink(tokens)),
    "microchannel": partial(_cavity, pins=False),
    "pinfin": partial(_cavity, pins=True),
    "dimensions": _dimensions,
    "layer": _layer,
    "die": _die,
    "stack": _stack,
    "solver": _solver,
}
