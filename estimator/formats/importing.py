"""What the importers share: finding the files that a file names, and making a stack meshable."""

from collections.abc import Collection, Sequence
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


def find_file(name: str, source: AnyPath, line: int) -> Path:
    """The file that a line of `source` names.

    Both tools look in the working directory, which is seldom ours. So look beside `source` first,
    and last try ever shorter ends of the path there.
    """
    folder, parts = Path(source).parent, PureWindowsPath(name).parts  # splits at / and \
    ends = (folder.joinpath(*parts[start:]) for start in range(len(parts)))
    for path in folder / name, Path(name), *ends:
        try:
            if path.is_file():
                return path
        except OSError:  # a name too long, or someone else's folder
            continue
    raise InputError(
        f"cannot find {name[:200]!r} beside this file or in the working folder", source, line
    )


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


def tidy(layers: Sequence[Layer], keep: Collection[str] = ()) -> tuple[Layer, ...]:
    """Close the gaps and thin overlaps of rounding. Blocks named in `keep` stay, however thin."""
    check_block_count(sum(len(layer.blocks) for layer in layers))
    check_sizes(layers)
    return tuple(map(trim_overlaps, snap(layers, keep)))


def tell_doubts(chip: Chip, path: AnyPath) -> None:
    for doubt in doubts(chip):
        notify(doubt.cause, path)


def without_films(layers: Sequence[Layer], path: AnyPath) -> tuple[Layer, ...]:
    """Leave out layers of next to no thickness, which no mesh could hold."""
    for layer in layers:
        if layer.thickness < THINNEST:
            cause = f"layer {layer.name!r} is only {layer.thickness:g} m thick"
            if layer.blocks:
                raise InputError(f"{cause}; check its unit", path)
            notify(f"{cause}, and is left out", path)
    return tuple(layer for layer in layers if layer.thickness >= THINNEST)
