"""From a readings file to a file of estimates, in flat memory."""

import warnings
from collections.abc import Callable, Iterator
from itertools import islice, tee
from pathlib import Path
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.errors import InputError, Notice
from estimator.estimates.estimate import Estimate, report_together
from estimator.estimates.filter import Filter, make_filter
from estimator.formats.atomic import Unfinished
from estimator.formats.logs.clock import describe_time
from estimator.formats.logs.opening import open_log
from estimator.formats.logs.readings import LogOptions, Readings, Wanted
from estimator.formats.results import write_table
from estimator.model.model import Model

Rows = Iterator[tuple[int, float, Array]]  # the line, the time [s] and the values

BATCH = 32  # rows that are reported together
WORTH_KEEPING = 100  # rows before a fault in the log
MISFIT = "the readings do not fit the model, probably because of their units"
SOUND = frozenset(("ok", "silent"))  # a sensor that the log does not hold is not at fault


def estimate_log(
    model: Model,
    readings: Path,
    output: Path,
    kind: str = "ukf",
    *,
    smooth: bool = False,
    fast: bool | None = None,
    watch: Callable[[Estimate, Array], None] = lambda estimate, values: None,
    **options: Unpack[LogOptions],
) -> None:
    """Write a row for each reading. The first fault of each kind, and runaway, give a notice.

    `watch` gets each row's estimate, and its reading's values by `Channels`. A fault late in the
    log leaves `output` as it was, and the error names a file with the rows before it.
    """
    faults: list[InputError] = []
    wanted = Wanted.by(model.chip)
    with (
        open_log(readings, channels=wanted.columns, **options) as log,
        threadpool_limits(1),  # the matrices are small
        write_table(output, result_columns(model.chip)) as write,
    ):
        source = Readings(log, wanted, readings)
        for now, row, values in estimate_rows(model, source, kind, smooth, fast, faults):
            write(now.time, row)
            watch(now, values)
        if faults:
            raise Unfinished(faults[0].cause, faults[0].path, faults[0].line)


def result_columns(chip: Chip) -> list[str]:
    """The columns of a table of estimates, after `time`."""
    return [
        *(f"temp.{name}" for name in chip.block_names),
        "peak",
        *(f"std.{name}" for name in chip.block_names),
        "peak_std",
        *(f"sensor.{name}" for name in chip.sensor_names),
        *(f"fault.{name}" for name in chip.sensor_names),
        "runaway",
        "peak_bound",
        *(f"power.{name}" for name in chip.block_names),
        *(f"sensor_std.{name}" for name in chip.sensor_names),
    ]


def estimate_rows(
    model: Model,
    source: Readings,
    kind: str,
    smooth: bool,
    fast: bool | None,
    faults: list[InputError] | None = None,
) -> Iterator[tuple[Estimate, Array, Array]]:
    """Each reading's estimate, its row by `result_columns`, and its values by `Channels`.

    Cheap steps are the unscented filter's default, unless it smooths.
    A fault late in the log goes to `faults`, if that is given, and is not raised.
    """
    if smooth and fast:
        raise InputError("smoothing needs every full step, so it cannot be combined with fast mode")
    tracker = make_filter(model, kind, fast=kind == "ukf" and not smooth if fast is None else fast)
    told: set[str] = set()
    ahead, behind = tee(source if faults is None else _until_fault(iter(source), faults))
    pairs = ((time, values) for _, time, values in ahead)
    estimates = tracker.smooth(pairs) if smooth else _filtered(tracker, pairs)
    while batch := list(islice(estimates, BATCH)):
        for now, row, (line, _, values) in zip(batch, _rows(batch), behind, strict=False):
            if now.runaway or not SOUND.issuperset(now.health):
                _tell(now, line, told, source.units_in_doubt)
            yield now, row, values


def _until_fault(readings: Rows, faults: list[InputError]) -> Rows:
    """A late fault is put aside and ends the log, so that rows which were read ahead get out."""
    count = 0
    try:
        for reading in readings:
            count += 1
            yield reading
    except InputError as fault:
        if count < WORTH_KEEPING:
            raise
        faults.append(fault)


def _filtered(tracker: Filter, readings: Iterator[tuple[float, Array]]) -> Iterator[Estimate]:
    """Rows are read ahead, so that parsing and stepping do not push each other out of the cache."""
    while batch := list(islice(readings, BATCH)):
        for time, values in batch:
            tracker.advance(time, values)
            yield tracker.estimate()


def _rows(batch: list[Estimate]) -> Array:
    report = report_together(batch)
    (peak, peak_std), runaway = report.peak, report.runaway
    faults = [[health not in SOUND for health in now.health] for now in batch]
    columns = report.temp, peak, report.std, peak_std, report.sensors, np.array(faults), runaway
    return np.column_stack([*columns, report.bound, report.power, report.sensor_std])


def _tell(estimate: Estimate, line: int, told: set[str], units_in_doubt: bool) -> None:
    sensors = zip(estimate.model.chip.sensor_names, estimate.health, strict=True)
    news = [f"sensor {name!r} is {health}" for name, health in sensors if health not in SOUND]
    if news and units_in_doubt:
        news = [MISFIT]
    for text in news + ["thermal runaway is under way"] * estimate.runaway:
        if text not in told:
            told.add(text)
            when = f"{describe_time(estimate.time)} (line {line})"
            warnings.warn(f"{text}, first at {when}", Notice, stacklevel=2)
