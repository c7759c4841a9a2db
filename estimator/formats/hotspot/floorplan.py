"""HotSpot's floorplan (.flp)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from estimator.chip.description import Rect
from estimator.chip.geometry import DIGITS, ROUNDING
from estimator.chip.plausibility import IMPOSSIBLE_LENGTH, likely_unit
from estimator.chip.validation import MAX_BLOCKS
from estimator.errors import InputError
from estimator.formats.hotspot.config import positive
from estimator.formats.importing import check_length, too_many_blocks
from estimator.formats.text import AnyPath, notify, parse_number, read_words

FIELDS = ("width", "height", "x", "y")


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    rect: Rect
    line: int
    material: tuple[float, float] | None  # conductivity [W/(m K)] and capacity [J/(m³ K)]


@dataclass(frozen=True, slots=True)
class Floorplan:
    path: AnyPath
    units: tuple[Unit, ...]
    outline: Rect  # the bounding box


def read_floorplan(path: AnyPath, powered: bool = True) -> Floorplan:
    """Only the units of a powered layer become blocks, and count against their limit."""
    every = ((line, words) for line, words in read_words(path) if not _is_wire(words))
    lines = list(islice(every, MAX_BLOCKS + 1 if powered else None))
    if powered and len(lines) > MAX_BLOCKS:
        raise too_many_blocks(path)
    units = [_unit(words, path, line) for line, words in lines]
    if not units:
        raise InputError("the floorplan has no blocks", path)
    return Floorplan(path, tuple(units), bounding_box(unit.rect for unit in units))


def bounding_box(rects: Iterable[Rect]) -> Rect:
    left, bottom, right, top = zip(*((r.x, r.y, r.right, r.top) for r in rects), strict=True)
    x, y = min(left) or 0, min(bottom) or 0
    return Rect(x, y, round(max(right) - x, DIGITS), round(max(top) - y, DIGITS))


def align(plans: Sequence[Floorplan]) -> list[Floorplan]:
    """Put floorplans in one frame, whose corner is (0, 0).

    HotSpot moves each by itself, and needs them of one size. Unequal ones move together.
    """
    first = plans[0].outline
    unequal = [
        plan
        for plan in plans
        if max(abs(plan.outline.width - first.width), abs(plan.outline.height - first.height))
        > ROUNDING
    ]
    if not unequal:
        return [_from_corner(plan, plan.outline) for plan in plans]
    own = unequal[0].outline
    notify(
        f"the floorplan is {own.width:g} × {own.height:g} m, and {plans[0].path} is "
        f"{first.width:g} × {first.height:g} m, so each layer covers only its own blocks, where "
        "their coordinates put them; to fill the space around a die, add blocks there",
        unequal[0].path,
    )
    whole = bounding_box(plan.outline for plan in plans)
    return [_from_corner(plan, whole) for plan in plans]


def _from_corner(plan: Floorplan, box: Rect) -> Floorplan:
    if not (box.x or box.y):
        return plan
    notify(f"the corner ({box.x:g}, {box.y:g}) becomes (0, 0), as in HotSpot", plan.path)
    units = tuple(replace(unit, rect=_shift(unit.rect, box.x, box.y)) for unit in plan.units)
    return Floorplan(plan.path, units, bounding_box(unit.rect for unit in units))


def is_number(word: str) -> bool:
    try:
        float(word.replace(",", "."))  # so that a decimal comma is reported, not skipped
    except ValueError:
        return False
    return True


def _is_wire(words: list[str]) -> bool:
    """Recognise a line `name name density`, which only HotSpot's floorplanner uses."""
    return len(words) == 3 and not is_number(words[1]) and is_number(words[2])


def _unit(words: list[str], path: AnyPath, line: int) -> Unit:
    name, *values = words
    # A remark may follow the numbers. A word that starts like a number is a mistyped one.
    values[4:] = takewhile(lambda word: is_number(word) or word[0] in "0123456789.", values[4:])
    if len(values) not in (4, 6):
        expected = "`name width height x y`, optionally with `capacity resistivity`"
        raise InputError(f"expected {expected}; got {len(words)} fields", path, line)
    width, height, x, y = (
        (positive if index < 2 else parse_number)(text, f"the {what} of {name!r}", path, line)
        for index, (what, text) in enumerate(zip(FIELDS, values, strict=False))
    )
    if (side := max(width, height)) > IMPOSSIBLE_LENGTH:
        raise InputError(f"block {name!r} is {side:g} m wide, {likely_unit(side)}", path, line)
    for what, metres in ("x", x), ("y", y):
        check_length(metres, f"the {what} of {name!r}", path, line)
    material = None
    if len(values) == 6:
        capacity = positive(values[4], f"the heat capacity of {name!r}", path, line)
        material = 1 / positive(values[5], f"the resistivity of {name!r}", path, line), capacity
    return Unit(name, Rect(x, y, width, height), line, material)


def _shift(rect: Rect, left: float, bottom: float) -> Rect:
    return replace(rect, x=round(rect.x - left, DIGITS), y=round(rect.y - bottom, DIGITS))
