"""HotSpot's outputs, .steady and .ttrace: block temperatures to two decimals."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.leakage import ZERO_CELSIUS
from estimator.errors import InputError
from estimator.formats.atomic import atomic_write
from estimator.formats.logs.cells import as_text, fold
from estimator.formats.text import read_words

Write = Callable[[Array], None]  # takes (m,) temperatures in the order of the chip's blocks [°C]


@contextmanager
def write_steady(path: Path, chip: Chip) -> Iterator[Write]:
    """Write a line for each block, with its layer's number if it came from a layer file."""
    names = [
        f"layer_{index}_{block.name.removeprefix(f'{layer.name}_')}"
        if re.fullmatch(r"layer_\d+", layer.name)
        else block.name
        for index, layer in enumerate(chip.layers)
        for block in layer.blocks
    ]
    words = [_word(name, path) for name in names]
    with atomic_write(path) as file:
        yield lambda celsius: file.writelines(
            f"{word}\t{kelvin}\n"
            for word, kelvin in zip(words, _cells(celsius + ZERO_CELSIUS), strict=True)
        )


@contextmanager
def write_ttrace(path: Path, chip: Chip, ptrace: Path | None) -> Iterator[Write]:
    """A row of names, then a row for each call. The columns are in the order of `ptrace`.

    HotSpot 7 writes kelvin. A name that ends in .celsius.ttrace gets °C, as from earlier versions.
    """
    zero = 0.0 if path.name.lower().endswith(".celsius.ttrace") else ZERO_CELSIUS
    order = _order(chip, ptrace)
    header = "\t".join(_word(chip.block_names[index], path) for index in order)
    with atomic_write(path) as file:
        print(header, file=file)
        yield lambda celsius: print("\t".join(_cells(celsius[order] + zero)), file=file)


def _order(chip: Chip, ptrace: Path | None) -> list[int]:
    """The chip's own order, unless the file's first line names every block."""
    # A pipe cannot be read twice, and only the first line is wanted.
    header = next(read_words(ptrace), (0, []))[1] if ptrace and ptrace.is_file() else []
    columns = {fold(word): column for column, word in enumerate(header)}
    found = [columns.get(fold(name), -1) for name in chip.block_names]
    return list(range(len(found))) if -1 in found else np.argsort(found, kind="stable").tolist()


def _word(name: str, path: Path) -> str:
    if len(name.split()) > 1:
        raise InputError(f"HotSpot's files cannot hold block {name!r}, which has a space", path)
    return as_text(name)


def _cells(temperatures: Array) -> list[str]:
    return [f"{value:.2f}" for value in temperatures.tolist()]
