"""Power traces: HotSpot's `.ptrace`, or CSV with `time` and `power.<block>`."""

import math
from array import array
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from decimal import Decimal
from itertools import compress
from typing import Any

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.description import Chip
from estimator.chip.geometry import is_sliver
from estimator.chip.names import ignored_signals, listing, unknown
from estimator.chip.plausibility import MOST_POWER, suspect_power
from estimator.chip.signals import held_signals
from estimator.chip.tiling import TileSums
from estimator.chip.trace import Trace
from estimator.chip.workload_fit import mean_power
from estimator.errors import InputError, require
from estimator.formats.columns import numeric_columns
from estimator.formats.logs.cells import Numbers, fold
from estimator.formats.logs.columns import is_reading
from estimator.formats.logs.table import SAMPLE, Table, open_table
from estimator.formats.logs.units import check_powers, check_times
from estimator.formats.text import AnyPath, notify

Source = AnyPath | dict[str, Any]  # a file, or its columns by name

IN_MEMORY = "the power table"  # stands for a path in messages
LEAD = 10  # steps; a first time later than this is a clock reading, not the end of a long row
MAX_SECONDS = 1e19  # even a count of nanoseconds since 1970 is less
MAX_TRACE_BYTES = 500e6  # a trace is held in memory [bytes]
MOST_VALUES = 100_000_000  # rows times the chip's blocks


def read_trace(path: Source, chip: Chip, dt: float | None = None) -> Trace:
    """Read true dynamic power. Rows without times are `dt` apart, or the chip's interval [s].

    A table with `temp.*` or `rail.*` columns is a log, whose power is as the blocks reported it.
    A block without a column takes its power from the log's signals, by the law of its domain.
    """
    return _read(path, chip, dt)[0]


def read_steady(path: Source, chip: Chip, dt: float | None = None) -> Trace:
    """Read a trace for its mean alone, which is the same however far apart its rows are."""
    return _read(path, chip, dt, otherwise=1.0)[0]


def read_workload(path: Source | None, chip: Chip, dt: float | None) -> Trace | None:
    """Read the trace of typical use that `--workload` names, if it names one.

    Until it is calibrated, a law is scaled by the workload's mean. Such a law cannot in turn say
    what that mean is, so it gives only the variation about the typical power.
    """
    if path is None:
        if dt is not None:
            raise InputError("--dt is the interval of a --workload trace, and none was given")
        return None
    trace, guessed = _read(path, chip, dt)
    if not guessed.any():
        return trace
    scale = mean_power(chip) / trace.mean.clip(1e-12)
    return replace(trace, power=trace.power * np.where(guessed, scale, 1.0))


def _read(
    source: Source, chip: Chip, dt: float | None, otherwise: float | None = None
) -> tuple[Trace, Mask]:
    """Return the trace, and the blocks (m,) whose power comes from a law that is not fitted."""
    require(chip, Chip, "`read_chip`")
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"dt must be a positive, finite time in seconds, got {dt}")
    aliases = _aliases(chip)
    known = {"time", *aliases, *(f"power.{name}" for name in aliases)}
    known |= {fold(f"signal.{name}") for name in chip.signal_names}
    with _open(source, known) as table:
        path = table.path
        clock, names = _columns(table, chip, aliases)
        columns = _signal_columns(table, chip)
        blocks = _match(table, names, chip, aliases, needed=not columns)
        width = len(chip.blocks) + len(chip.tile_names)
        lines, times, values = _read_rows(table, [*names, *columns], clock, width)
    if tiles := {at: i - len(chip.blocks) for at, i in blocks.items() if i >= len(chip.blocks)}:
        _check_values(table, lines, {at: values[at] for at in tiles})
        sums = _tile_sums(table, chip, tiles, values)
        blocks = {at: i for at, i in blocks.items() if at not in tiles}
        own = set(blocks.values())
        for at, (block, watts) in zip(tiles, sums.items(), strict=False):  # in the tiles' place
            if block not in own:
                blocks[at], values[at] = block, watts
        names = {at: name for at, name in names.items() if at in blocks or at not in tiles}
    signals, implied, guessed = None, {}, np.zeros(len(chip.blocks), bool)
    if columns:
        given = {name: values.pop(at) for at, name in columns.items()}
        missing = np.nan * next(iter(given.values()))
        signals = held_signals(chip, np.array([given.get(n, missing) for n in chip.signal_names]).T)
        law = chip.power_law(mean_power(chip))
        by_law = enumerate(law(signals, signals.max(axis=0))[0].T)
        implied = {i: x for i, x in by_law if i not in blocks.values() and np.isfinite(x).all()}
        guessed[list(implied)] = ~law.fitted[list(implied)]
        if not blocks and not implied:
            raise table.error("the log has no block's power, and no domain's usage")
    _check_values(table, lines, values)
    _check_units(table, values, blocks, chip)
    power = _by_block(table, values, names, blocks, implied, chip)
    if chip.telemetry and chip.telemetry.gain and _is_log(table, [clock, *names]):
        notify("this is a log of readings, so its power is multiplied by [telemetry.gain]", path)
        reported = list(blocks.values())
        power[:, reported] *= chip.telemetry.gains(chip.block_names)[reported]

    if clock is not None:
        if dt is not None:
            notify("the trace has its own times, so dt is not used", table.path)
        check_times(table.path, times[:SAMPLE], chip.interval)
        start = _start(table, lines, times, chip.interval or 1.0)
        return Trace(times, power, start, signals), guessed
    if (interval := dt or chip.interval or otherwise) is None:
        raise InputError("the trace has no times: give --dt, or `interval` in the chip file", path)
    return Trace(even_times(interval, len(power)), power, signals=signals), guessed


def _open(source: Source, known: set[str]) -> AbstractContextManager[Table]:
    """Columns in memory go through the same checks as a file's. Their first row is line 1."""
    if not isinstance(source, dict):
        return open_table(source, known, MAX_TRACE_BYTES)
    # Columns of text, such as a note, are skipped as in a file.
    columns = numeric_columns(
        {x: source[x] for x in source if fold(x) in known or _is_numeric(source[x])}
    )
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    cells = ((line, ["" if math.isnan(x) else str(x) for x in row]) for line, row in rows)
    units = [""] * len(columns)
    return nullcontext(Table(IN_MEMORY, 0, [*columns], units, cells, Numbers(IN_MEMORY, (), False)))


def _is_numeric(column: Any) -> bool:
    return not any(isinstance(cell, str) for cell in np.asarray(column, object).ravel()[:SAMPLE])


def even_times(interval: float, count: int) -> Array:
    """interval, 2 interval, ...: in decimal arithmetic, so that 3 × 0.1 is written as 0.3."""
    step = Decimal(repr(float(interval)))
    return np.fromiter((float(step * row) for row in range(1, count + 1)), float, count)


def _is_log(table: Table, used: list[int | None]) -> bool:
    """Whether a column besides the trace's own holds readings."""
    return any(is_reading(text) for i, text in enumerate(table.header) if i not in used)


def _aliases(chip: Chip) -> dict[str, list[int]]:
    """The blocks that each folded name may mean: importing puts the layer before a shared name.

    The tiles of merged blocks count on after the blocks.
    """
    aliases = defaultdict(list)
    owned = [(layer.name, block.name) for layer in chip.layers for block in layer.blocks]
    owned += [(x.name, tile.name) for x in chip.layers for b in x.blocks for tile in b.tiles]
    for index, (layer, name) in enumerate(owned):
        for alias in {fold(name), fold(name.removeprefix(f"{layer}_"))}:
            aliases[alias].append(index)
    return dict(aliases)


def _columns(
    table: Table, chip: Chip, aliases: dict[str, list[int]]
) -> tuple[int | None, dict[int, str]]:
    """The column of the time, and the block name over each column of power."""
    own = set(map(fold, chip.block_names + chip.tile_names))
    bare = own.issuperset(map(fold, table.header))
    prefixed = not bare and any(
        text.lower().startswith(("power.", "signal.")) for text in table.header
    )
    clock, names, others = None, {}, []
    for column, text in enumerate(table.header):
        if prefixed and text.lower().startswith("power."):
            names[column] = text.partition(".")[2]
        elif text.lower() == "time" and (prefixed or "time" not in own):
            if clock is not None:
                raise table.error("column 'time' appears twice")
            clock = column
            table.require_unit(column, "s")
        elif fold(text) in aliases or (text and not prefixed and not is_reading(text)):
            names[column] = text
        elif not is_reading(text):  # a log of readings serves as a trace; its other columns pass
            others.append(column)
    table.skip(others, ["time", *(f"power.{name}" for name in chip.block_names)])
    for column in names:
        table.require_unit(column, "W")
    return clock, names


def _signal_columns(table: Table, chip: Chip) -> dict[int, str]:
    """The signal in each column that holds one of the chip's."""
    found = table.match([f"signal.{name}" for name in chip.signal_names])
    columns = {column: name.removeprefix("signal.") for name, column in found.items()}
    others = (text for column, text in enumerate(table.header) if column not in columns)
    blocks = set(map(fold, chip.block_names))
    if unused := [x for x in others if x.lower().startswith("signal.") and fold(x) not in blocks]:
        notify(ignored_signals(text[:40] for text in unused), table.path, table.line)
    return columns


def _match(
    table: Table, names: dict[int, str], chip: Chip, aliases: dict[str, list[int]], needed: bool
) -> dict[int, int]:
    """The block of each column that has one. A repeated name goes to the layers in order."""
    columns: dict[int, int] = {}
    every = chip.block_names + chip.tile_names
    for column, name in names.items():
        if found := aliases.get(fold(name)):
            free = [index for index in found if index not in columns]
            if not free:
                raise table.error(f"block {name!r} has two columns")
            columns[next((i for i in free if every[i] == name), free[0])] = column
    if needed and not columns:
        cause = "the header names none of the chip's blocks"
        raise table.error(f"{cause}, which are {listing(chip.block_names)}")
    return {column: index for index, column in columns.items()}


def _read_rows(
    table: Table, columns: list[int], clock: int | None, blocks: int
) -> tuple["array[int]", Array, dict[int, Array]]:
    """Each row's line, its time if there is a clock, and the values of each column."""
    lines, numbers = array("q"), array("d")
    for line, values in table.values(columns, clock):
        lines.append(line)
        numbers.extend(values)
        if len(lines) * blocks > MOST_VALUES:
            cause = f"the trace is over the limit of {MOST_VALUES:,} rows times blocks"
            raise InputError(cause, table.path, line)
    if not lines:
        raise table.error("there are no rows of power under the header")
    series = np.frombuffer(numbers).reshape(len(lines), -1).T
    return lines, series[0], dict(zip(columns, series[clock is not None :], strict=True))


def _tile_sums(
    table: Table, chip: Chip, tiles: dict[int, int], values: dict[int, Array]
) -> dict[int, Array]:
    """The power of each merged block that has tiles among these, which are given by column."""
    adder, rows = TileSums(chip.layers, chip.uncertainty), len(values[next(iter(tiles))])
    power = np.full((rows, len(chip.tile_names)), np.nan)
    power[:, list(tiles.values())] = np.transpose([values[column] for column in tiles])
    absent = np.isnan(power[0])
    if (lacking := absent & np.isin(adder.block, adder.block[~absent])).any():
        raise table.error(f"these tiles have no column: {listing(compress(adder.names, lacking))}")
    sums = np.full((rows, len(chip.blocks)), np.nan)
    for row, each in zip(sums, power, strict=True):
        adder.fill(row, each)
    return {block: sums[:, block] for block in np.unique(adder.block[~absent]).tolist()}


def _check_values(table: Table, lines: "array[int]", values: dict[int, Array]) -> None:
    good = {column: power >= 0 for column, power in values.items()}
    if faults := [(int(each.argmin()), column) for column, each in good.items() if not each.all()]:
        row, column = min(faults)
        value = values[column][row]
        fault = "has no number" if math.isnan(value) else f"is negative: {value:g} W"
        raise InputError(f"{table.label(column)} {fault}", table.path, lines[row])


def _check_units(
    table: Table, values: dict[int, Array], blocks: dict[int, int], chip: Chip
) -> None:
    """Give a notice for the first column that looks like milliwatts, by the chip's stated power."""
    stated = np.array([block.power or 0.0 for block in chip.blocks])
    known = stated.any() and all(block.power is not None for block in chip.blocks)
    most = suspect_power(stated, stated.sum()) if known else np.full(len(stated), MOST_POWER)
    for at, block in blocks.items():
        if check_powers(table.path, {table.label(at): values[at][:SAMPLE]}, most[block]):
            return


def _by_block(
    table: Table,
    values: dict[int, Array],
    names: dict[int, str],
    blocks: dict[int, int],
    implied: dict[int, Array],
    chip: Chip,
) -> Array:
    """(rows, blocks). Columns of zeros may be extra, since no power is lost with them."""
    extra = [column for column in names if column not in blocks]
    for column in extra:
        if values[column].any():
            raise table.error(unknown("block", names[column], chip.block_names))
    given = implied | {block: values[column] for column, block in blocks.items()}
    absent = [block for index, block in enumerate(chip.blocks) if index not in given]
    if implied:
        shown = listing(chip.block_names[index] for index in implied)
        notify(f"these blocks take their power from the signals: {shown}", table.path)
    if unpowered := [block.name for block in absent if block.power is None]:
        bare = all(table.header[column] == name for column, name in names.items())
        if bare and not implied and not all(b.power is not None or is_sliver(b) for b in absent):
            raise table.error(f"these blocks have no column: {listing(unpowered)}")
        notify(f"blocks without a column get 0 W: {listing(unpowered)}", table.path)
    if typical := [block.name for block in absent if block.power is not None]:
        notify(
            f"blocks without a column keep the chip file's power: {listing(typical)}", table.path
        )
    if extra:
        notify(f"skipped zero columns of no block: {listing(names[c] for c in extra)}", table.path)
    rows = len(next(iter(given.values())))
    power = np.tile([float(block.power or 0) for block in chip.blocks], (rows, 1))
    for index, watts in given.items():
        power[:, index] = watts
    return power


def _start(table: Table, lines: "array[int]", times: Array, interval: float) -> float:
    """Where the first row's interval begins: at 0, unless the times come from another clock."""
    if abs(times[row := int(np.abs(times).argmax())]) > MAX_SECONDS:
        raise InputError(f"{times[row]:g} is not a time in seconds", table.path, lines[row])
    steps = np.diff(times)
    if (steps <= 0).any():
        row = int((steps <= 0).argmax()) + 1
        cause = f"time must increase, but goes from {times[row - 1]} to {times[row]}"
        raise InputError(cause, table.path, lines[row])
    if 0 < times[0] <= (LEAD * steps.max() if len(steps) else math.inf):
        return 0.0
    start = float(times[0] - (steps[0] if len(steps) else interval))
    notify(f"the first row, at {times[0]} s, is taken to last {times[0] - start:.6g} s", table.path)
    return start
