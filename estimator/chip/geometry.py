"""Closing the gaps and overlaps that rounding leaves in floorplans."""

import math
import statistics
import warnings
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from estimator.chip.description import Block, Layer, Rect
from estimator.chip.names import listing
from estimator.chip.rects import COINCIDENT, corners, outside, overlapping_pairs, shared_size
from estimator.chip.validation import check_numbers
from estimator.errors import Notice

ROUNDING = 2.001e-6  # floorplans are written to a micrometre, and two errors can add up [m]
OF_FOOTPRINT = 0.005  # on a tiny chip, snap no more than this share of a layer's side
OF_BLOCK = 0.02  # or of a typical block's side
DIGITS = 15  # decimals of a metre: removes the noise of adding a width to a position
THIN = 10.01e-6  # the error of a floorplan that was rounded to hundredths of a millimetre [m]
SHARE = 0.05  # the most of its area that a rectangle gives up to one neighbour

Span = tuple[float, float]


def snap(layers: Sequence[Layer], keep: Collection[str] = ()) -> tuple[Layer, ...]:
    """Merge edges that lie within 2 µm of each other, across all layers.

    Left alone they would become sliver elements of the mesh. A rectangle that is itself that
    thin disappears, unless its block has power, is named in `keep`, or is all so thin and has room
    of its own: a trace may yet power it. Snapping twice changes nothing.
    """
    check_numbers(layers)
    snapped, keep = tuple(layers), {*keep, *(name for each in layers for name in _slivers(each))}
    while (again := _snap_once(snapped, keep)) != snapped:  # each pass leaves fewer edges
        snapped = again
    left = {block.name for layer in snapped for block in layer.blocks}
    if lost := [b.name for layer in layers for b in layer.blocks if b.name not in left]:
        message = "dropped thin blocks that state no power and have no room of their own"
        message += f": {listing(lost)}"
        warnings.warn(message, Notice, stacklevel=2)
    return snapped


def is_sliver(block: Block) -> bool:
    return all(min(rect.width, rect.height) <= ROUNDING for rect in block.rects)


def _slivers(layer: Layer) -> set[str]:
    """The thin blocks that lie within the layer and overlap no other."""
    if not (thin := {block.name for block in layer.blocks if is_sliver(block)}):
        return thin
    parts = [(block.name, rect) for block in layer.blocks for rect in block.rects]
    for name, rect in parts:
        if max(outside(layer.footprint, *corner) for corner in corners(rect)) > COINCIDENT:
            thin.discard(name)
    for pair in overlapping_pairs([rect for _, rect in parts]):
        thin -= {parts[index][0] for index in pair}
    return thin


def _snap_once(layers: tuple[Layer, ...], keep: Collection[str]) -> tuple[Layer, ...]:
    blocks = [block for layer in layers for block in layer.blocks]
    if not blocks:
        return layers
    footprints = [layer.footprint for layer in layers]
    tolerance = min(
        ROUNDING,
        OF_FOOTPRINT * min(min(rect.width, rect.height) for rect in footprints),
        OF_BLOCK * statistics.median(math.sqrt(block.area) for block in blocks),
    )
    rects = [rect for block in blocks for rect in block.rects]
    rects += [region.rect for layer in layers for region in layer.regions]
    needed = [rect for b in blocks if b.power or b.name in keep for rect in b.rects]
    solid = footprints + needed + [r for r in rects if min(r.width, r.height) > tolerance]
    x, y = (
        _merge(
            *([_spans(rect)[axis] for rect in group] for group in (footprints, rects, solid)),
            tolerance=tolerance,
        )
        for axis in (0, 1)
    )
    return tuple(_move_layer(layer, x, y) for layer in layers)


def _spans(rect: Rect) -> tuple[Span, Span]:
    left, right, bottom, top = (round(e, DIGITS) for e in (rect.x, rect.right, rect.y, rect.top))
    return (left, right), (bottom, top)


def _merge(
    footprints: list[Span], others: list[Span], solid: list[Span], *, tolerance: float
) -> dict[float, float]:
    """Where each edge along one axis goes. The two edges of a solid span never meet."""
    votes = Counter(edge for span in footprints + others for edge in span)
    edges = sorted(votes)
    gaps = [after - before for before, after in pairwise(edges)]
    cut = [gap > tolerance for gap in gaps]
    for span in sorted(set(solid), key=lambda span: span[1] - span[0]):
        first, last = (bisect_left(edges, edge) for edge in span)
        if not any(cut[first:last]):
            cut[max(range(first, last), key=gaps.__getitem__)] = True

    rims = {edge for span in footprints for edge in span}
    moves: dict[float, float] = {}
    for start, stop in pairwise([0, *(i for i, here in enumerate(cut, 1) if here), len(edges)]):
        group = edges[start:stop]
        best = max(group, key=lambda edge: (edge in rims, votes[edge], -len(f"{edge:.12g}")))
        moves.update(dict.fromkeys(group, best))
    return moves


def _move_layer(layer: Layer, x: Mapping[float, float], y: Mapping[float, float]) -> Layer:
    def move(*rects: Rect) -> tuple[Rect, ...]:
        moved = (_move(rect, x, y) for rect in rects)
        return tuple(rect for rect in moved if rect.area > 0)

    return replace(
        layer,
        footprint=_move(layer.footprint, x, y),
        blocks=tuple(replace(b, rects=rects) for b in layer.blocks if (rects := move(*b.rects))),
        regions=tuple(replace(r, rect=rect) for r in layer.regions for rect in move(r.rect)),
    )


def _move(rect: Rect, x: Mapping[float, float], y: Mapping[float, float]) -> Rect:
    (left, right), (bottom, top) = _spans(rect)
    old, new = (left, right, bottom, top), (x[left], x[right], y[bottom], y[top])
    if math.dist(old, new) < COINCIDENT / 4:
        return rect  # the user's own digits stay
    left, right, bottom, top = new
    return Rect(left, bottom, round(right - left, DIGITS), round(top - bottom, DIGITS))


def trim_overlaps(layer: Layer) -> Layer:
    """Cut each thin overlap out of the larger rectangle, with a notice that names both blocks.

    These are too wide to snap, since real blocks can be as thin. Wider ones stay, to be refused.
    """
    owners = [block for block in layer.blocks for _ in block.rects]
    pieces, pairs = _trim([rect for block in layer.blocks for rect in block.rects])
    if pairs:
        names = listing(f"{owners[large].name} by {owners[small].name}" for large, small in pairs)
        message = f"layer {layer.name!r}: trimmed blocks overlapped by 10 µm or less: {names}"
        warnings.warn(message, Notice, stacklevel=2)
    rest = iter(pieces)
    blocks = tuple(
        replace(block, rects=tuple(piece for _ in block.rects for piece in next(rest)))
        for block in layer.blocks
    )
    parts, _ = _trim([region.rect for region in layer.regions])
    regions = tuple(
        replace(region, rect=rect)
        for region, rects in zip(layer.regions, parts, strict=True)
        for rect in rects
    )
    return replace(layer, blocks=blocks, regions=regions)


def _trim(rects: Sequence[Rect]) -> tuple[list[list[Rect]], list[tuple[int, int]]]:
    """What is left of each rectangle, and the pairs (trimmed, whole) that were parted."""
    pieces, pairs = [[rect] for rect in rects], []
    for pair in overlapping_pairs(rects):
        small, large = sorted(pair, key=lambda index: rects[index].area)
        width, height = shared_size(rects[small], rects[large])
        if min(width, height) > THIN or width * height > SHARE * rects[large].area:
            continue
        pieces[large] = [rest for rect in pieces[large] for rest in subtract(rect, rects[small])]
        pairs.append((large, small))
    return pieces, pairs


def subtract(rect: Rect, hole: Rect) -> Iterator[Rect]:
    """The parts of a rectangle that lie outside a hole."""
    if min(shared_size(rect, hole)) <= COINCIDENT:
        yield rect
        return
    low, high = max(rect.y, hole.y), min(rect.top, hole.top)
    for left, bottom, right, top in (
        (rect.x, rect.y, rect.right, low),
        (rect.x, low, hole.x, high),
        (hole.right, low, rect.right, high),
        (rect.x, high, rect.right, rect.top),
    ):
        if min(right - left, top - bottom) > COINCIDENT:
            yield Rect(*(round(v, DIGITS) for v in (left, bottom, right - left, top - bottom)))
