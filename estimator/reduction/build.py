"""From a chip to its reduced model."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.chip import validation
from estimator.chip.description import Chip
from estimator.chip.workload_fit import fit_workload, guess_workload
from estimator.errors import InputError
from estimator.formats.arguments import ChipLike, TraceLike, as_chip, as_workload, path_of
from estimator.formats.chipfile import rough_block_count
from estimator.formats.text import read_text
from estimator.model.model import Model
from estimator.network.assembly import DEFAULT_DEGREE, discretize
from estimator.reduction.grouping import choose_groups
from estimator.reduction.merging import merge_tiles
from estimator.reduction.methods import find_method, method_for_coolant
from estimator.reduction.operating import at_operating_point
from estimator.reduction.progress import Progress, silent
from estimator.reduction.request import Request, reduce_in_groups, reduce_network
from estimator.reduction.sizing import affordable_mesh, check_count

TOLERANCE = 0.1  # [K]
MAX_BLOCKS = 2048  # the model file grows with their square, to about 0.5 GB here
MAX_SENSORS = 256


def build(
    chip: ChipLike,
    workload: TraceLike | None = None,
    *,
    method: str = "bst",
    order: int | None = None,
    tolerance: float | None = None,
    window: tuple[float, float] | None = None,
    points: Sequence[float] | None = None,
    solver: str | None = None,
    degree: int | None = None,
    resolution: float | None = None,
    mesh_tolerance: float | None = None,
    merge: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Discretise a chip and reduce it. The chip may be a path, and the workload a path or a table.

    Unless `order` is given, the model is the smallest that stays within `tolerance` [K] of the
    network on the blocks, and three times that on the map, under power like that of `workload`.
    Without either, it aims for 0.1 K, and a method that falls short gives its best with a notice.
    `window` is the band of `flbt` [Hz] or the span of `tlbt` [s], and `points` are where a
    moment-matching method expands [1/s]. The `solver` of the other methods' matrix equations is
    `adi` (low-rank ADI), `eks` (extended Krylov space) or by default `rks` (rational Krylov space).
    Conductivities that follow temperature are taken at the steady field of the typical power.
    With `mesh_tolerance` [K], the network's mesh is first refined to that estimated error.
    A large floorplan is reduced in groups, to which `order` and `tolerance` then apply, and gets
    a coarser mesh than degree 3 and resolution 1 unless one is asked for.
    `merge` joins neighbouring blocks into at most so many; their own power columns still count.
    `progress(stage, detail)` is called as the work goes on. `Model.report` tells how it went.
    """
    started = time.perf_counter()
    progress = progress or silent
    points = None if points is None else tuple(map(float, points))
    reduce = find_method(method, window, points, solver)
    strict, tolerance = tolerance is not None, TOLERANCE if tolerance is None else tolerance
    if path := path_of(chip):
        refuse_early(path, merge)
    chip = as_chip(chip)
    _check_request(chip, order, tolerance, merge)
    if chip.liquid:
        reduce = method_for_coolant(method, solver)
    workload = as_workload(workload, chip)
    if merge is not None:
        progress("Merging", f"{len(chip.blocks):,} blocks")
        chip, workload = merge_tiles(chip, workload, merge)
    statistics = guess_workload(chip) if workload is None else fit_workload(chip, workload)
    recorded = chip.trace if workload is None else workload

    groups = choose_groups(chip, statistics)
    if groups is not None and degree is None and resolution is None and mesh_tolerance is None:
        progress("Meshing", "choosing a size")
        degree, resolution = affordable_mesh(chip)
    degree = DEFAULT_DEGREE if degree is None else degree
    resolution = 1.0 if resolution is None else resolution
    request = Request(reduce, order, tolerance, strict, progress, window, points, solver=solver)

    # BLAS threads wait by spinning, which makes a build many times slower on a busy machine.
    with threadpool_limits(1):
        progress("Meshing", f"degree {degree}")
        powers = np.array([statistics.mean, statistics.typical])
        network = discretize(chip, degree, resolution, tolerance=mesh_tolerance, power=powers)
        rise_error = network.rise_error
        taken = {}
        if chip.nonlinear:
            progress("Finding the operating point", f"{network.order:,} unknowns")
            network, taken["conductivity"] = at_operating_point(network, statistics.typical)
        if groups is None:
            model = reduce_network(network, statistics, recorded, request)[0]
        else:
            model = reduce_in_groups(network, statistics, recorded, request, groups)

    report = {
        "method": method,
        "degree": degree,
        "resolution": resolution,
        "mesh_error": network.mesh_error,
        "rise_error": rise_error,
        "unknowns": network.order,
        "order": model.order,
        "tolerance": tolerance if order is None else None,
        "workload": "trace" if recorded else "chip file" if chip.workload else "guessed",
        "interval": statistics.interval,
        **taken,
        **model.report,
        "seconds": time.perf_counter() - started,
    }
    return replace(model, chip=chip, report=report)


def check_tolerance(tolerance: float) -> None:
    if not 0 < tolerance < np.inf:
        raise InputError(f"the tolerance must be a positive number of kelvin, not {tolerance:g}")


def refuse_early(chip_file: Path, merge: int | None) -> None:
    """Refuse a chip that is far too large for a model, in less time than it takes to read it."""
    count = 0
    with suppress(InputError, OSError):  # the reader says more about those
        count = rough_block_count(read_text(chip_file))
    if merge is not None or 4 * MAX_BLOCKS < count <= validation.MAX_BLOCKS:
        _check_blocks(count, merge)


def _check_blocks(count: int, merge: int | None) -> None:
    if merge is None and count > MAX_BLOCKS:
        raise InputError(
            f"the chip has {count:,} blocks, and the limit is {MAX_BLOCKS:,}; `build --merge 64`"
            " (in Python, merge=64) joins neighbouring tiles into at most that many"
        )
    if merge is not None and not (isinstance(merge, Integral) and 1 <= merge <= MAX_BLOCKS):
        raise InputError(f"--merge must be a whole number from 1 to {MAX_BLOCKS:,}, not {merge}")


def _check_request(chip: Chip, order: int | None, tolerance: float, merge: int | None) -> None:
    if order is not None and order < 1:
        raise InputError(f"the order must be at least 1, not {order}")
    check_tolerance(tolerance)
    if not chip.blocks:
        raise InputError("the chip has no blocks, so there is nothing to model")
    _check_blocks(len(chip.blocks), merge)
    check_count("chip", len(chip.sensors), "sensors", MAX_SENSORS)
