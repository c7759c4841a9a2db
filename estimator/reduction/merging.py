"""Merging a power map's tiles into as few blocks as a model can have.

The block that hides the most heat is halved again and again, so a hot tile ends up by itself.
"""

import heapq
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np
from scipy.sparse import csr_array

from estimator.arrays import Array, Indices
from estimator.chip.description import Block, Chip, Rect
from estimator.chip.rects import COINCIDENT, bounds, overlapping_pairs
from estimator.chip.tiling import NOTABLE, Tiling, as_tile
from estimator.chip.trace import Trace
from estimator.chip.workload_fit import mean_power
from estimator.errors import InputError, Notice
from estimator.model.grouping import Groups

UNFORESEEN = 0.004  # over k t, and times its power: the heat that even an even block may hide [K]
SOLID = 0.8  # tiles that cover this much of their bounding box become that box
UNSTATED = 3.0  # times its mean: the most that a tile without `max_power` draws, as in the bound


def merge_tiles(chip: Chip, workload: Trace | None, most: int) -> tuple[Chip, Trace | None]:
    """Return the chip with at most `most` blocks, and the workload summed over them.

    The heat that they hide, under the workload or the tiles' `max_power`, joins the uncertainty.
    """
    if len(chip.blocks) <= most:
        return chip, workload
    recorded = workload or chip.trace
    mean = recorded.mean if recorded else mean_power(chip)
    rows = recorded.power if recorded else mean[None]
    limits = np.array([block.max_power for block in chip.blocks], float)
    top = np.fmax(limits, rows.max(axis=0))
    tiling = Tiling.of(chip.layers, blocks_as_tiles=True)
    parts = sorted(_partition(tiling, _kinds(chip, most), mean, top, most), key=min)
    member = np.empty(len(mean), np.intp)
    for index, part in enumerate(parts):
        member[part] = index

    tiling = replace(tiling, block=member)
    hidden, tile = max(tiling.hidden(row) for row in chain(_cases(member, mean, top), rows))
    if hidden > NOTABLE:
        warnings.warn(
            f"tile {tiling.names[tile]!r} may be {hidden:.2g} K hotter than its merged block shows."
            " The peak lacks that, and its error bar and bound allow for it; a larger --merge"
            " lessens it",
            Notice,
            stacklevel=3,
        )
    merged = _merged_chip(chip, member, _blocks(chip, parts, mean), mean)
    merged = replace(merged, uncertainty=math.hypot(chip.uncertainty, hidden))
    return merged, workload and _summed(workload, member)


def _kinds(chip: Chip, most: int) -> list[Indices]:
    """The sets of tiles that share a die, their rails and a domain."""
    layer = np.repeat(np.arange(len(chip.layers)), [len(each.blocks) for each in chip.layers])
    law = chip.power_law(np.zeros(len(layer)))
    marks = np.vstack([layer, chip.rail_sums, law.member, law.fitted])
    kinds = np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    if (count := kinds.max() + 1) > most:
        cause = "tiles merge only within a die, a domain and the same rails"
        raise InputError(f"--merge must be at least {count}, not {most}: {cause}")
    return [np.flatnonzero(kinds == kind) for kind in range(count)]


def _cases(block: Indices, mean: Array, top: Array) -> list[Array]:
    """The tiles' powers (t,) at their mean, at their top, and with one a block at its top [W]."""
    order, woken = np.lexsort([top - mean, block]), mean.copy()
    chosen = order[np.diff(block[order], append=-1) != 0]
    woken[chosen] = top[chosen]
    return [mean, top, woken]


def _partition(
    tiling: Tiling, parts: list[Indices], mean: Array, top: Array, most: int
) -> Iterator[Indices]:
    """Halve the parts until there are `most`, for tiles with this mean and top power (t,) [W]."""
    density = mean.sum() / tiling.area.sum() or 1.0

    def entry(part: Indices) -> tuple[float, int, Indices]:
        one, extent = tiling.as_one_block(part), np.ptp(tiling.centre[part], axis=0).max()
        unforeseen = UNFORESEEN * (density * extent**2 + mean[part].sum()) / one.sheet[0]
        cases = _cases(one.block, mean[part], top[part])
        hidden = max(one.hidden(power)[0] for power in cases) + unforeseen
        return -hidden if len(part) > 1 else math.inf, int(part[0]), part

    heap = sorted(map(entry, parts))
    while len(heap) < most:
        part = heapq.heappop(heap)[2]
        along = tiling.centre[part, np.ptp(tiling.centre[part], axis=0).argmax()]
        below = along < along.min() + 0.499 * np.ptp(along)  # a middle row stays in one piece
        for half in part[below], part[~below]:
            heapq.heappush(heap, entry(half))
    return (part for *_, part in heap)


def _blocks(chip: Chip, parts: list[Indices], mean: Array) -> list[Block]:
    """A tile by itself stays as it is. Other blocks are named by their first and last tile."""
    members = [[chip.blocks[index] for index in part] for part in parts]
    boxes = [_box([rect for tile in tiles for rect in tile.rects]) for tiles in members]
    dies = np.searchsorted(
        np.cumsum([len(x.blocks) for x in chip.layers]), [p[0] + 1 for p in parts]
    )
    crowded = {i for a, b in overlapping_pairs(boxes) if dies[a] == dies[b] for i in (a, b)}
    blocks = []
    for index, (part, tiles, box) in enumerate(zip(parts, members, boxes, strict=True)):
        if len(tiles) == 1:
            blocks.append(replace(tiles[0], power=_powers(tiles, mean[part])[0]))
            continue
        filled = sum(tile.area for tile in tiles) / box.area
        whole = filled > 1 - 1e-9 or (filled > SOLID and index not in crowded)
        rects = (box,) if whole else _joined(rect for tile in tiles for rect in tile.rects)
        inner = tuple(each for tile in tiles for each in tile.tiles or (as_tile(tile),))
        name = f"{tiles[0].name}..{tiles[-1].name}"
        blocks.append(Block(name, rects, *_powers(tiles, mean[part]), inner))
    return blocks


def _powers(tiles: list[Block], mean: Array) -> tuple[float, float | None]:
    """The tiles' typical power and their most, which is None if no tile states one [W]."""
    stated, limits = np.array([(tile.power, tile.max_power) for tile in tiles], float).T
    power = np.where(np.isnan(stated), np.fmin(mean, limits), stated)
    most = np.where(np.isnan(limits), UNSTATED * np.maximum(mean, power), limits)
    return float(power.sum()), None if np.isnan(limits).all() else float(most.sum())


def _box(rects: Sequence[Rect]) -> Rect:
    lower, upper = bounds(rects)
    (x, y), (right, top) = lower.min(axis=0).tolist(), upper.max(axis=0).tolist()
    return Rect(x, y, round(right - x, 15), round(top - y, 15))


def _joined(rects: Iterable[Rect]) -> tuple[Rect, ...]:
    """Join rectangles that share a whole side: first into rows, and then the rows."""
    for axis in 0, 1:
        runs: list[list[Rect]] = []
        spans = [
            (np.ravel(bounds([rect]), "F").reshape(2, 2)[[1 - axis, axis]], rect) for rect in rects
        ]
        spans.sort(key=lambda item: item[0].round(11).tolist())
        for _, line in groupby(spans, key=lambda item: item[0][0].round(11).tolist()):
            end = -math.inf
            for (_, (start, stop)), rect in line:
                if start - end > COINCIDENT:
                    runs.append([])
                runs[-1].append(rect)
                end = stop
        rects = map(_box, runs)
    return tuple(rects)


def _merged_chip(chip: Chip, member: Indices, blocks: list[Block], mean: Array) -> Chip:
    """The chip with these blocks, and all that it states by block carried over to them."""
    name = {old: blocks[new].name for old, new in zip(chip.block_names, member, strict=True)}
    by_name, weight = {block.name: block for block in blocks}, mean + 1e-12
    groups = Groups(member, weight / np.bincount(member, weight)[member])

    def renamed(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name[each] for each in names))

    def summed(values: Mapping[str, float]) -> dict[str, float]:
        sums = dict.fromkeys(renamed(values), 0.0)
        for tile, value in values.items():
            sums[name[tile]] += value
        return sums

    def patterns(rows: Mapping[str, tuple[float, ...]], rank: int) -> dict[str, tuple[float, ...]]:
        columns = [summed({tile: row[i] for tile, row in rows.items()}) for i in range(rank)]
        return {block: tuple(column[block] for column in columns) for block in renamed(rows)}

    if (telemetry := chip.telemetry) and telemetry.gain:
        # Reports add up before the gain applies, so it is their harmonic mean.
        gains = 1 / np.bincount(member, groups.share / telemetry.gains(chip.block_names))
        telemetry = replace(telemetry, gain=dict(zip(by_name, gains.tolist(), strict=True)))
    return replace(
        chip,
        layers=tuple(
            replace(x, blocks=tuple(by_name[n] for n in renamed(b.name for b in x.blocks)))
            for x in chip.layers
        ),
        sensors=tuple(
            replace(s, block=name[s.block], position=chip.site(s)[1:], max_of=renamed(s.max_of))
            for s in chip.sensors
        ),
        rails={rail: renamed(tiles) for rail, tiles in chip.rails.items()},
        leakage=chip.leakage and replace(chip.leakage, power=summed(chip.leakage.power)),
        trace=chip.trace and _summed(chip.trace, member),
        telemetry=telemetry,
        workload=chip.workload and groups.workload(chip.workload),
        disturbances=tuple(replace(d, power=patterns(d.power, d.rank)) for d in chip.disturbances),
        domains={
            key: replace(domain, blocks=renamed(domain.blocks), power=summed(domain.power))
            for key, domain in chip.domains.items()
        },
    )


def _summed(trace: Trace, member: Indices) -> Trace:
    sums = csr_array((np.ones(len(member)), (np.arange(len(member)), member)))
    return replace(trace, power=np.asarray(trace.power @ sums))
