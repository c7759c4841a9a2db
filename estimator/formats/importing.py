"""What the importers share: finding the files that a file names, and making a stack meshable."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from estimator.chip.description import Chip, Layer
from estimator.chip.geometry import snap, trim_overlaps
from estimator.chip.plausibility import check_sizes, doubts
from estimator.chip.validation import MAX_BLOCKS, check_block_count
from estimator.errors import InputError
from estimator.formats.text import AnyPath, notify

THINNEST = 1e-9  # a thinner layer is a way of writing that there is none [m]
MAX_METRES = 100.0  # of any length; a larger one is in another unit [m]
EXTREME = 1e30  # of any other quantity or its inverse, in SI units: products stay finite
MAX_CLIMB = 3  # folders above a file in which to look for those that it names


def find_file(name: str, source: AnyPath, line: int) -> Path:
    """The file that a line of `source` names.

    Both tools look in the working directory, which is seldom ours. So look beside `source` first,
    then try ever shorter ends of the path there, and last the folders above it.
    """
    folder, parts = Path(source).parent, PureWindowsPath(name).parts  # splits at / and \
    ends = (folder.joinpath(*parts[start:]) for start in range(len(parts)))
    if found := next(filter(os.path.isfile, [folder / name, Path(name), *ends]), None):
        return found
    above = (each.joinpath(*parts) for each in folder.resolve().parents[:MAX_CLIMB])
    if found := next(filter(os.path.isfile, above), None):
        notify(f"{name!r} is not beside this file, so {found} is used", source)
        return found
    places = "beside this file, in the folders above it or in the working folder"
    raise InputError(f"cannot find {name[:200]!r} {places}", source, line)


def too_many_blocks(path: AnyPath) -> InputError:
    cause = f"the floorplan has more than {MAX_BLOCKS:,} blocks, which is the limit"
    return InputError(f"{cause}; merge neighbours into larger blocks", path)


def check_length(metres: float, what: str, path: AnyPath | None, line: int | None) -> float:
    if abs(metres) > MAX_METRES:
        raise InputError(f"{what} is {metres:g} m; check its unit", path, line)
    return metres


def check_positive(value: float, text: str, what: str, path: AnyPath | None, line: int) -> float:
    """The `value` in SI units of a quantity that is written as `text`."""
    if not 1 / EXTREME < value < EXTREME:
        fault = "must be positive" if value <= 0 else "is beyond any physical value"
        raise InputError(f"{what} {fault}, got {text[:40]}", path, line)
    return value


def tidy(layers: Sequence[Layer]) -> tuple[Layer, ...]:
    """Close the gaps and thin overlaps of rounding. Every block stays: a trace may power it."""
    check_block_count(sum(len(layer.blocks) for layer in layers))
    check_sizes(layers)
    keep = {block.name for layer in layers for block in layer.blocks}
    return tuple(map(trim_overlaps, snap(layers, keep)))


def inlets_from(ambient: float, layers: Sequence[Layer]) -> tuple[Layer, ...]:
    """Let a coolant that enters at the ambient temperature follow it."""
    return tuple(
        replace(layer, coolant=replace(layer.coolant, temperature=None))
        if layer.coolant and layer.coolant.temperature == ambient
        else layer
        for layer in layers
    )


def tell_doubts(chip: Chip, path: AnyPath) -> None:
    for doubt in doubts(chip):
        notify(doubt.cause, path)


def without_films(layers: Sequence[Layer], path: AnyPath) -> tuple[Layer, ...]:
    """Leave out layers of next to no thickness, which no mesh could hold."""
    for layer in layers:
        if layer.thickness < THINNEST:
            cause = f"layer {layer.name!r} is only {layer.thickness:g} m thick"
            if layer.blocks or layer.coolant:
                raise InputError(f"{cause}; check its unit", path)
            notify(f"{cause}, and is left out", path)
    return tuple(layer for layer in layers if layer.thickness >= THINNEST)
