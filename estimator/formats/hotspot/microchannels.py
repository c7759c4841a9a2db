"""HotSpot's microchannel layer: a .csv with a number for each cell of its grid."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from estimator.arrays import Indices
from estimator.chip.coolant import FASTEST, Coolant
from estimator.chip.description import Material, Rect
from estimator.errors import InputError
from estimator.formats.channels import Channels, duct_resistance
from estimator.formats.hotspot.config import Config, Fluid, Materials, isotropic
from estimator.formats.logs.header import is_comment
from estimator.formats.text import AnyPath, parse_number, read_text

VIA, SOLID, FLUID, INLET, OUTLET = range(-1, 4)
ONLY = "thermest models straight, parallel channels that all flow one way from edge to edge"


def wall_material(settings: Config, library: Materials) -> Material:
    """HotSpot takes it from the configuration, whatever the layer file says."""
    if name := settings.text("wall_material"):
        return library.get(name, settings.path, settings.entries["wall_material"][1])
    return isotropic("wall", 1 / settings.number("wall_res"), settings.number("wall_capac"))


def read_coolant(
    path: AnyPath, outline: Rect, height: float, settings: Config, library: Materials
) -> Coolant:
    """The coolant of a layer of this outline and height, which the file's cells fill."""
    lines, cells = _read_cells(path)
    direction, wet = _find_channels(cells, lines, path)
    length, span = outline.width, outline.height
    if direction[1] == "y":
        length, span = span, length
    cell = span / len(wet)
    runs = [(is_wet, len(list(run))) for is_wet, run in groupby(wet)]
    widths = [count for is_wet, count in runs if is_wet]  # in cells
    # A wall has a channel on both sides, unless it is at an edge.
    reach = [n / (1 + (0 < i < len(runs) - 1)) for i, (is_wet, n) in enumerate(runs) if not is_wet]
    if not reach:
        raise InputError("every cell is fluid, so no wall carries the layers above", path)
    channels = Channels(len(widths), sum(widths) * cell, span, height, max(reach) * cell)
    channels.tell_doubts(path)

    fluid, pump = _fluid(settings, library), settings.number("pump_internal_res")
    # HotSpot puts the pump's resistance before each inlet cell, not before them all.
    flow = settings.number("pumping_pressure") * sum(
        1 / (duct_resistance(n * cell, height, length, fluid.viscosity) + pump / n) for n in widths
    )
    if (speed := flow / (span * height)) > FASTEST:
        cause = f"-pumping_pressure would drive the coolant at {speed:.3g} m/s; it is in pascals"
        raise InputError(cause, path)
    h = settings.number("htc")
    coolant = channels.coolant(flow, fluid.capacity, (h, h, h))
    return replace(coolant, direction=direction, temperature=settings.celsius("inlet_temperature"))


def _fluid(settings: Config, library: Materials) -> Fluid:
    if name := settings.text("coolant_material"):
        return library.fluid(name, settings.path, settings.entries["coolant_material"][1])
    return Fluid(settings.number("coolant_capac"), settings.number("coolant_visc"))


def _read_cells(path: AnyPath) -> tuple[list[int], Indices]:
    """The line of each row, and the cells (rows, columns). The first row has the largest y."""
    rows: dict[int, list[int]] = {}
    for line, text in enumerate(read_text(path).split("\n"), 1):
        words = [] if is_comment(text) else text.translate(str.maketrans(',;"', "   ")).split()
        row = [parse_number(word, "a cell", path, line) for word in words]
        if wrong := [cell for cell in row if cell not in (VIA, SOLID, FLUID, INLET, OUTLET)]:
            kinds = "0 (solid), 1 (fluid), 2 (inlet), 3 (outlet) or -1 (via)"
            raise InputError(f"a cell must be {kinds}, got {wrong[0]:g}", path, line)
        if row:
            rows[line] = list(map(int, row))
            if len(row) != (width := len(next(iter(rows.values())))):
                cause = f"the first row has {width} cells, but this one has {len(row)}"
                raise InputError(cause, path, line)
    cells = np.array([*rows.values()], np.intp)
    for kind, name in (INLET, "inlet"), (OUTLET, "outlet"):
        if not (cells == kind).any():
            raise InputError(f"the channels have no {name}, which is a cell of {kind}", path)
    return list(rows), cells


def _find_channels(cells: Indices, lines: list[int], path: AnyPath) -> tuple[str, list[bool]]:
    """The direction of the flow, and whether each row or column along it is a channel."""
    faults = {}
    for direction, axis, forward in ("+x", 1, 1), ("-x", 1, -1), ("-y", 0, 1), ("+y", 0, -1):
        channel = np.full(cells.shape[axis], FLUID)
        channel[[0, -1]] = (INLET, OUTLET)[::forward]
        wet = 2 * (cells > SOLID).sum(axis, keepdims=True) > len(channel)
        expected = np.where(wet, np.expand_dims(channel, 1 - axis), SOLID)
        if not len(wrong := np.argwhere(cells.clip(SOLID) != expected)):
            return direction, wet.ravel().tolist()
        faults[len(wrong)] = wrong[0], expected[tuple(wrong[0])]
    (row, column), wanted = faults[min(faults)]
    fault = _fault(int(cells[row, column]), int(wanted))
    raise InputError(f"{fault} in column {column + 1}; {ONLY}", path, lines[row])


def _fault(cell: int, wanted: int) -> str:
    if cell <= SOLID:
        return "a channel is blocked or ends early"
    if wanted == SOLID:
        return "a channel bends, branches or is too short"
    if wanted == FLUID:
        return "an inlet or outlet lies inside a channel"
    return "a channel's end is closed" if cell == FLUID else "a channel flows against the others"
