"""Run the filter over a whole log."""

from collections.abc import Iterator
from itertools import islice
from typing import Unpack

import numpy as np
from threadpoolctl import ThreadpoolController

from estimator.arrays import Array
from estimator.estimates.estimate import Estimate
from estimator.estimates.replay import BATCH, estimate_rows, result_columns
from estimator.formats.arguments import ModelLike, as_model
from estimator.formats.columns import TableLike
from estimator.formats.logs.readings import LogOptions, Readings, Wanted
from estimator.model.model import Model
from thermest.api.logs import LogSource
from thermest.api.tables import table_like


def estimate(
    model: ModelLike,
    readings: TableLike,
    kind: str = "ukf",
    *,
    smooth: bool = False,
    fast: bool | None = None,
    **options: Unpack[LogOptions],
) -> TableLike:
    """Estimate a table or a log file. The result has the columns that `thermest estimate` writes.

    With `smooth`, each row takes in the later readings too. `kind` and `fast` are those of
    `make_filter`, though `fast` is the default where it applies. The other
    keywords are those of `read_log`.
    """
    model, source = as_model(model), LogSource(readings, options)
    rows = [np.append(now.time, row) for now, row in _run(model, source, kind, smooth, fast)]
    return table_like(readings, ["time", *result_columns(model.chip)], np.array(rows))


def replay(
    model: ModelLike,
    readings: TableLike,
    kind: str = "ukf",
    *,
    smooth: bool = False,
    fast: bool | None = None,
    **options: Unpack[LogOptions],
) -> Iterator[Estimate]:
    """As `estimate`, but give each row's whole `Estimate`, for its maps, a forecast or a budget."""
    return (
        now for now, _ in _run(as_model(model), LogSource(readings, options), kind, smooth, fast)
    )


def _run(
    model: Model, source: LogSource, kind: str, smooth: bool, fast: bool | None
) -> Iterator[tuple[Estimate, Array]]:
    """The matrices are too small for threads to pay, but the caller's own work keeps them."""
    wanted, threads = Wanted.by(model.chip), ThreadpoolController()
    with source.open(wanted.columns) as log:
        rows = estimate_rows(model, Readings(log, wanted, source.name), kind, smooth, fast)
        while True:
            with threads.limit(limits=1):
                batch = [(now, row) for now, row, _ in islice(rows, BATCH)]
            if not batch:
                return
            yield from batch
