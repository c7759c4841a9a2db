"""The dies' maps, under their floorplans, sensors and the peak."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from estimator.arrays import Array
from estimator.chip.description import Chip, Layer
from estimator.estimates.estimate import DieMap
from thermest.plots.page import WIDTH, page, plain

MM = 1e3
TALLEST = 4.0  # of a die [inch]
MOST_OUTLINES = 2500  # blocks of a die; the lines of more would hide its map
LETTER = 0.065  # the width of a label's letter [inch]
BACKING = {"facecolor": "#0008", "linewidth": 0, "pad": 1}

Place = tuple[str, float, float]  # a layer's name, x and y [m]


def layout(chip: Chip, width: float) -> tuple[int, int, float]:
    """The rows and columns of dies in a panel `width` inches wide, and that panel's height."""
    aspect = min(die.footprint.width / die.footprint.height for die in chip.dies)
    columns = int(np.clip(width / (2.6 * aspect), 1, len(chip.dies)))
    rows = ceil(len(chip.dies) / columns)
    return rows, columns, rows * (min(TALLEST, (width - 1.5) / columns / aspect) + 0.65) + 0.45


def draw_maps(
    panel: SubFigure, chip: Chip, maps: Sequence[Array], peak: Place, label: str, colours: str
) -> None:
    """`maps` holds (ny, nx) values for each die from the bottom up. All share one scale."""
    width = panel.bbox.width / panel.dpi
    rows, columns, _ = layout(chip, width)
    scale = Normalize(min(map(np.min, maps)), max(map(np.max, maps)))
    for index, (die, cells) in enumerate(zip(chip.dies[::-1], maps[::-1], strict=True), 1):
        axes, frame = panel.add_subplot(rows, columns, index), die.footprint
        extent = MM * frame.x, MM * frame.right, MM * frame.y, MM * frame.top
        image = axes.imshow(
            cells, colours, scale, origin="lower", extent=extent, interpolation="bilinear"
        )
        _annotate(axes, chip, die, (width - 1.5) / columns)
        if peak[0] == die.name:
            spot = MM * peak[1], MM * peak[2]
            axes.plot(*spot, "o", ms=9, mfc="none", mec="white", mew=3, clip_on=False)
            axes.plot(*spot, "o", ms=9, mfc="none", mec="black", mew=1.2, clip_on=False)
    panel.colorbar(image, ax=panel.axes, label=label, shrink=0.85, pad=0.02)


def draw_chip(chip: Chip, path: Path | None) -> Figure:
    """Each die's floorplan and sensors."""
    rows, columns, height = layout(chip, WIDTH)
    with page(path, height) as figure:
        figure.suptitle("Squares are sensors" * bool(chip.sensors))
        for index, die in enumerate(chip.dies[::-1], 1):
            axes, frame = figure.add_subplot(rows, columns, index), die.footprint
            axes.set(xlim=(MM * frame.x, MM * frame.right), ylim=(MM * frame.y, MM * frame.top))
            axes.set(aspect="equal", facecolor="0.3")
            _annotate(axes, chip, die, (WIDTH - 1.5) / columns)
    return figure


def draw_die(die: DieMap, path: Path | None) -> Figure:
    with page(path, TALLEST) as figure:
        panels = (
            (die.temp, "Temperature, °C", "inferno"),
            (die.std, "Standard deviation, K", "viridis"),
        )
        for index, (cells, label, colours) in enumerate(panels, 1):
            axes = figure.add_subplot(1, 2, index)
            mesh = axes.pcolormesh(MM * die.x, MM * die.y, cells, cmap=colours, rasterized=True)
            axes.set(title=plain(die.layer), xlabel="x, mm", ylabel="y, mm", aspect="equal")
            figure.colorbar(mesh, label=label, shrink=0.85)
    return figure


def _annotate(axes: Axes, chip: Chip, die: Layer, width: float) -> None:
    """Label a die that is drawn at most `width` inches wide, and mark its blocks and sensors."""
    axes.set(title=plain(die.name), xlabel="x, mm", ylabel="y, mm", autoscale_on=False)
    _floorplan(axes, die, min(width / die.footprint.width, TALLEST / die.footprint.height))
    for sensor in chip.sensors:
        layer, x, y = chip.site(sensor)
        if chip.layers[layer] is die:
            axes.plot(MM * x, MM * y, "s", ms=5, color="#1c8fe0", mec="white")


def _floorplan(axes: Axes, die: Layer, inches: float) -> None:
    """A block is named if its name fits, at `inches` to the metre."""
    if len(die.blocks) > MOST_OUTLINES:
        return
    for block in die.blocks:
        for rect in block.rects:
            corner, size = (MM * rect.x, MM * rect.y), (MM * rect.width, MM * rect.height)
            axes.add_patch(Rectangle(corner, *size, fill=False, ec="white", lw=0.5, alpha=0.6))
        rect, name = max(block.rects, key=lambda each: each.area), plain(block.name)
        if inches * rect.width > LETTER * len(name) and inches * rect.height > 2 * LETTER:
            axes.annotate(
                name,
                (MM * rect.x, MM * rect.top),
                (3, -3),
                textcoords="offset points",
                va="top",
                size=7,
                color="white",
                bbox=BACKING,
                annotation_clip=False,
            )
