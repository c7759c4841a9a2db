"""Logs and tables, from files and to them."""

import csv
import math
import warnings
from array import array
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.errors import InputError
from estimator.formats.arguments import path_of
from estimator.formats.atomic import atomic_write
from estimator.formats.columns import TableLike, columns_of, numeric_columns
from estimator.formats.logs.log import Log
from estimator.formats.logs.memory import TABLE, log_of
from estimator.formats.logs.opening import open_log
from estimator.formats.logs.readings import LogOptions, Readings, Wanted
from estimator.formats.text import AnyPath
from thermest.api.tables import Table


def read_log(
    path: AnyPath,
    *,
    format: str | None = None,
    mapping: Mapping[str, str] | None = None,
    date_order: str | None = None,
    interval: float | None = None,
) -> dict[str, Array]:
    """Read a monitoring tool's log, or any CSV, as a table under our names and in our units.

    `format` names the tool, if it is not recognised. `mapping` renames columns, as in
    {"CPU": "temp.core0"}. `date_order` is "dmy" or "mdy". `interval` is the time between the
    rows of a log that has no times [s].
    """
    options = LogOptions(format=format, mapping=mapping, date_order=date_order, interval=interval)
    return LogSource(path, options).table()


def write_table(table: TableLike, path: AnyPath) -> None:
    """Write a table of numbers as CSV, with every digit. A missing value is an empty cell."""
    columns = numeric_columns(table)
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in np.column_stack(list(columns.values())):
            writer.writerow("" if math.isnan(value) else value for value in row.tolist())


@dataclass(frozen=True, slots=True, eq=False)
class LogSource:
    """A log as a user gives it, a table or a path, and how to read it."""

    given: TableLike
    options: LogOptions

    @property
    def name(self) -> AnyPath:
        """What messages call it."""
        return path_of(self.given) or TABLE

    def is_same(self, other: "LogSource") -> bool:
        mine, theirs = path_of(self.given), path_of(other.given)
        if mine and theirs:
            return mine.exists() and theirs.exists() and mine.samefile(theirs)
        return self.given is other.given

    def open(self, channels: Collection[str] | None = None) -> AbstractContextManager[Log]:
        """Stream the columns that are among a chip's `channels`, or else all."""
        if path := path_of(self.given):
            return open_log(path, channels=channels, **self.options)
        if others := [key for key, value in self.options.items() if value and key != "mapping"]:
            raise InputError(
                f"of the options for reading a log, a table takes only mapping; got {others[0]}"
            )
        return nullcontext(log_of(columns_of(self.given), self.options.get("mapping"), channels))

    def table(self) -> Table:
        numbers = array("d")
        with self.open() as log:
            for _, time, values in log.rows:
                numbers.extend([time, *values])
        if not numbers:
            raise InputError("there are no readings under the header", self.name)
        names = "time", *log.columns
        return Table(zip(names, np.frombuffer(numbers).reshape(-1, len(names)).T, strict=True))

    def signals(self) -> list[str]:
        """The names of its signals. Any notices are left to `readings`."""
        with warnings.catch_warnings(action="ignore"), self.open() as log:
            return [x.removeprefix("signal.") for x in log.columns if x.startswith("signal.")]

    def readings(self, chip: Chip) -> Iterator[tuple[float, Array]]:
        """Each row's time [s] and its values by `Channels(chip)`, NaN where missing."""
        wanted = Wanted.by(chip)
        with self.open(wanted.columns) as log:
            for _, time, values in Readings(log, wanted, self.name):
                yield time, values
