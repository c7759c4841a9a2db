"""Chips, models and traces from what a program has at hand: values, paths, tables and arrays."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimator.chip.description import Chip
from estimator.chip.trace import Trace
from estimator.chip.validation import check_trace
from estimator.chip.values import ChipError
from estimator.errors import InputError, describe
from estimator.formats.chipfile import chip_from_keys, dump_chip, read_chip
from estimator.formats.chiptext import VERSION
from estimator.formats.columns import TableLike, columns_of, is_table, numbers
from estimator.formats.modelfile import read_chip_or_model, read_model
from estimator.formats.text import AnyPath
from estimator.formats.traces import read_steady, read_trace, read_workload
from estimator.model.model import Model

ChipLike = Chip | Model | AnyPath  # or any result that has a `chip`
ModelLike = Model | AnyPath  # or any result that has a `model`
TraceLike = Trace | AnyPath | Mapping[str, ArrayLike] | ArrayLike


def make_chip(base: ChipLike | Mapping[str, Any] | None = None, /, **keys: Any) -> Chip:
    """Make a chip from the keys of a chip file, with the same checks.

    They replace those of `base`, which is a chip or a mapping of such keys. None removes a key.
    """
    if base is not None and not isinstance(base, Mapping):
        base = tomllib.loads(dump_chip(as_chip(base)))
    return chip_from_keys(_plain({"version": VERSION, **(base or {}), **keys}))


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def make_trace(
    chip: ChipLike, power: TableLike, *, times: ArrayLike | None = None, dt: float | None = None
) -> Trace:
    """Make a trace from dynamic power [W]: an array (rows, blocks), or a table as in a file.

    The rows end at `times`, or at those of the table, or are `dt` or the chip's interval apart [s].
    """
    chip = as_chip(chip)
    table = _power_table(chip, power)
    return read_trace(table if times is None else table | {"time": times}, chip, dt)


def _power_table(chip: Chip, power: TableLike) -> dict[str, Any]:
    """A single power for each block is one row."""
    if is_table(power):
        return {name: [x] if np.isscalar(x) else x for name, x in columns_of(power).items()}
    rows, count = np.atleast_2d(numbers("the power", power)), len(chip.blocks)
    if rows.ndim != 2 or rows.shape[1] != count:
        raise InputError(f"the power needs a column for each of {count} blocks, got {rows.shape}")
    return {f"power.{name}": x for name, x in zip(chip.block_names, rows.T, strict=True)}


def path_of(value: object) -> Path | None:
    """The file that an argument names, if it names one."""
    return Path(value) if isinstance(value, str | PathLike) else None


def as_chip_or_model(value: ChipLike) -> Chip | Model:
    if (path := path_of(value)) is not None:
        return read_chip_or_model(path)
    for each in value, getattr(value, "model", None), getattr(value, "chip", None):
        if isinstance(each, Chip | Model):
            return each
    raise InputError(f"expected a chip, a model or a file's path, got {describe(value)}")


def as_chip(value: ChipLike) -> Chip:
    given = read_chip(path) if (path := path_of(value)) else as_chip_or_model(value)
    return given if isinstance(given, Chip) else given.chip


def as_model(value: ModelLike) -> Model:
    if (path := path_of(value)) is not None:
        try:
            return read_model(path)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
    if isinstance(model := getattr(value, "model", value), Model):
        return model
    hint = "; `build` makes a model of a chip" * isinstance(getattr(value, "chip", value), Chip)
    raise InputError(f"expected a model or its file's path, got {describe(value)}{hint}")


def as_trace(power: TraceLike, chip: Chip, dt: float | None = None, steady: bool = False) -> Trace:
    if not isinstance(power, Trace):
        read = read_steady if steady else read_trace
        return read(path_of(power) or _power_table(chip, power), chip, dt)
    if dt is not None:
        raise InputError("a Trace has its own times, so give no dt")
    if (count := power.power.shape[-1]) != len(chip.blocks):
        raise InputError(f"the workload has {count} blocks and the chip {len(chip.blocks)}")
    try:
        check_trace(power, chip.block_names)
    except ChipError as error:
        raise InputError(error.cause) from None
    return power


def as_workload(power: TraceLike | None, chip: Chip, dt: float | None = None) -> Trace | None:
    """As `read_workload` does for a file."""
    if isinstance(power, Trace):
        return as_trace(power, chip, dt)
    return read_workload(
        None if power is None else path_of(power) or _power_table(chip, power), chip, dt
    )
