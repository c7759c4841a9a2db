"""A whole simulation, from a chip or a model to its results."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.trace import Trace
from estimator.errors import InputError
from estimator.formats.arguments import ChipLike, TraceLike, as_chip_or_model, as_trace, path_of
from estimator.formats.atomic import refuse_overwrite
from estimator.formats.text import notify
from estimator.model.model import Model
from estimator.network.assembly import DEFAULT_DEGREE, discretize, discretize_map
from estimator.network.network import Network
from estimator.network.tiles import FOLLOWED
from estimator.simulation.outputs import Record, is_steady, open_output
from estimator.simulation.simulate import settle, simulate
from estimator.simulation.tableau import THIRD_ORDER, find_integrator


def simulate_file(
    source: Path, output: Path, *, power: Path | None = None, steady: bool = False, **options: Any
) -> Network | Model:
    """Write the results of `run_simulation` in the format that the output's suffix names."""
    refuse_overwrite(output, source, power)
    recorder = partial(open_output, output, power=power)
    return run_simulation(
        source, recorder, power=power, steady=steady or is_steady(output), **options
    )


def run_simulation(
    source: ChipLike,
    recorder: Callable[[Chip, Trace | None], AbstractContextManager[Record]],
    *,
    power: TraceLike | None = None,
    steady: bool = False,
    dt: float | None = None,
    degree: int | None = None,
    resolution: float | None = None,
    mesh_tolerance: float | None = None,
    integrator: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    watch: Callable[[Network | Model, float, Array], None] | None = None,
) -> Network | Model:
    """Simulate a chip or a model, and return what was run. A steady result is one row.

    `recorder` is given the chip and, unless the run is steady, the trace.
    `watch` is called with the system, the time and the state of each row.
    """
    tableau = THIRD_ORDER if integrator is None else find_integrator(integrator)
    if steady and integrator is not None:
        raise InputError("--integrator applies to a transient, not to --steady")
    if dt is not None and not 0 < dt < np.inf:
        raise InputError(f"--dt must be a positive number of seconds, got {dt}")
    given, path = as_chip_or_model(source), path_of(source)
    chip, model = (given, None) if isinstance(given, Chip) else (given.chip, given)
    if model and any(x is not None for x in (degree, resolution, mesh_tolerance, integrator)):
        options = "--degree, --resolution, --mesh-tolerance and --integrator"
        raise InputError(f"{options} apply to a chip file, not to a model", path)
    trace = (
        _own_trace(chip, path, steady, dt) if power is None else as_trace(power, chip, dt, steady)
    )
    if power is not None and trace.signals is not None:
        if chip.liquid and chip.leakage and chip.domains:
            notify("leakage stays at the nominal voltage", path_of(power))
        elif not chip.liquid and (chip.cooling or chip.leakage):
            cause = "leakage and cooling stay at the nominal voltage, fan speed and ambient"
            notify(cause, path_of(power))

    with recorder(chip, None if steady else trace) as record:
        system: Network | Model = model or _mesher(chip, trace, steady)(
            DEFAULT_DEGREE if degree is None else degree,
            1.0 if resolution is None else resolution,
            tolerance=mesh_tolerance,
        )
        rows: Iterable[tuple[float, Array]]
        rows = (
            [(0.0, settle(system, trace))] if steady else simulate(system, trace, tableau=tableau)
        )
        for done, (time, state) in enumerate(rows, 1):
            record(time, system.blocks(state), system.field(state))
            if watch is not None:
                watch(system, time, state)
            progress(done, 1 if steady else len(trace.times))
    return system


def _mesher(chip: Chip, trace: Trace, steady: bool) -> Callable[..., Network]:
    """A power map's mesh is fitted to every row of the run."""
    if len(chip.blocks) <= FOLLOWED:
        rows = trace.mean if steady else np.array([trace.mean, trace.power.max(axis=0)])
        return partial(discretize, chip, power=rows)
    if steady:
        return partial(discretize_map, chip, power=trace.mean)
    return partial(discretize_map, chip, power=trace.power, duration=trace.steps.sum())


def _own_trace(chip: Chip, source: Path | None, steady: bool, dt: float | None) -> Trace:
    """The power that a chip file holds: its trace, or for a steady run its blocks' powers."""
    if chip.trace is not None:
        rows = chip.trace.power
        return chip.trace if dt is None else Trace(dt * np.arange(1.0, len(rows) + 1), rows)
    if all(block.power is None for block in chip.blocks):
        raise InputError("the chip states no power: give a trace with --power", source)
    if not steady:
        raise InputError("the chip has no trace: give one with --power, or use --steady", source)
    return Trace(np.ones(1), np.array([[block.power or 0.0 for block in chip.blocks]]))
