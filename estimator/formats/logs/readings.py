"""A log's rows as a chip's readings: a time, and a value for each of the chip's channels."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Array
from estimator.chip.channels import Channels
from estimator.chip.description import Chip
from estimator.chip.plausibility import MOST_POWER
from estimator.chip.tiling import TileSums
from estimator.chip.workload_fit import mean_power
from estimator.errors import InputError
from estimator.formats.logs.damage import Rows
from estimator.formats.logs.growing import LIVE_SAMPLE
from estimator.formats.logs.log import Log
from estimator.formats.logs.memory import log_of, name_of
from estimator.formats.logs.opening import open_log
from estimator.formats.logs.split import repeated_power
from estimator.formats.logs.table import SAMPLE
from estimator.formats.logs.units import check_units
from estimator.formats.text import AnyPath, notify

BATCH = 128  # rows that become an array together
NEGATIVE = -1.0  # less than a meter's noise explains [W]
SUSPECT = 30.0  # times the chip's typical power


class LogOptions(TypedDict, total=False):
    """As `open_log` takes them."""

    format: str | None
    mapping: Mapping[str, str] | None
    date_order: str | None
    interval: float | None
    follow: bool


@dataclass(frozen=True, slots=True)
class Wanted:
    """What a reader must know of a chip."""

    channels: tuple[str, ...]
    usages: tuple[str, ...] = ()  # the signals with the domains' usage
    most_power: float = MOST_POWER  # that a column can usually hold [W]
    interval: float | None = None  # [s]
    tiles: TileSums | None = None  # of a chip with merged blocks

    @property
    def columns(self) -> Collection[str]:
        """The channels, and then the power of each tile."""
        tiles = (f"power.{name}" for name in (self.tiles.names if self.tiles else ()))
        return dict.fromkeys([*self.channels, *tiles])

    @classmethod
    def by(cls, chip: Chip) -> Self:
        usages = tuple(filter(None, (domain.busy for domain in chip.domains.values())))
        most = SUSPECT * float(mean_power(chip).sum())
        return cls(
            Channels(chip).columns,
            usages,
            min(most or MOST_POWER, MOST_POWER),
            chip.interval or 1.0,
            TileSums(chip.layers, chip.uncertainty) if chip.tile_names else None,
        )


class Readings:
    """A log's first rows are checked at once. Iterate once, for (line, time [s], values)."""

    def __init__(self, log: Log, wanted: Wanted, path: AnyPath, live: bool = False) -> None:
        first = list(islice(log.rows, LIVE_SAMPLE if live else SAMPLE))
        if not first:
            raise InputError("there are no readings under the header", path, 1)
        self._path, self._rows, self._size = path, chain(first, log.rows), 1 if live else BATCH
        self._channels, self._tiles = list(wanted.columns), wanted.tiles
        self._count = len(wanted.channels)
        self._blocks = np.flatnonzero([name.startswith("power.") for name in wanted.channels])
        places = {name: place for place, name in enumerate(log.columns)}
        # Channels without a column take the NaN that is appended to each row.
        self._order = np.array([places.get(name, -1) for name in self._channels])
        self._meters = np.array([name.startswith(("power.", "rail.")) for name in self._channels])
        self.units_in_doubt = check_units(
            path, log.columns, first, wanted.most_power, wanted.interval
        )
        self._most = math.inf if self.units_in_doubt else max(MOST_POWER, 10 * wanted.most_power)
        self._repeated = repeated_power(wanted.usages, places, [row for *_, row in first], path)

    def __iter__(self) -> Iterator[tuple[int, float, Array]]:
        watching = True
        for batch in _batches(self._rows, self._size):
            lines, times, rows = zip(*batch, strict=True)
            if self._repeated is not None:
                for row in rows:
                    for place in self._repeated(row):
                        row[place] = math.nan
            padded = np.full((len(rows), len(rows[0]) + 1), math.nan)
            padded[:, :-1] = np.fromiter(chain.from_iterable(rows), float).reshape(len(rows), -1)
            values = padded.take(self._order, axis=1)
            wrong = ((values < NEGATIVE) | (values > self._most)) & self._meters
            if watching and wrong.any():
                watching, (at, place) = False, np.argwhere(wrong)[0]
                cause = f"{self._channels[place]} is {values[at, place]:g} W"
                cause += ", as when an energy counter wraps; impossible powers are ignored"
                notify(cause, self._path, lines[at])
            if self._tiles is not None:
                for each in values:
                    self._tiles.fill(each[self._blocks[0] :], each[self._count :])
                values = values[:, : self._count].copy()
            yield from zip(lines, times, values, strict=True)


def _batches(rows: Rows, size: int) -> Iterator[list[tuple[int, float, list[float]]]]:
    """The rows before an error come out before it."""
    while True:
        batch: list[tuple[int, float, list[float]]] = []
        try:
            batch.extend(islice(rows, size))
        except InputError:
            if batch:
                yield batch
            raise
        if not batch:
            return
        yield batch


def read_readings(
    path: AnyPath, chip: Chip, **options: Unpack[LogOptions]
) -> Iterator[tuple[float, Array]]:
    """Stream each row's time [s] and its values by `Channels(chip)`, NaN where missing."""
    wanted = Wanted.by(chip)
    with open_log(path, channels=wanted.columns, **options) as log:
        for _, time, values in Readings(log, wanted, path, options.get("follow", False)):
            yield time, values


def readings_of(
    table: Mapping[str, ArrayLike], chip: Chip, *, mapping: Mapping[str, str] | None = None
) -> Iterator[tuple[float, Array]]:
    """As `read_readings`, from a table in memory."""
    wanted = Wanted.by(chip)
    log = log_of(table, mapping, wanted.columns)
    for _, time, values in Readings(log, wanted, name_of(table)):
        yield time, values
