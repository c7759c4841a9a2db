"""`thermest build`: from a chip file to a model file."""

from typing import Annotated

from typer import Option

import thermest
from estimator.errors import InputError
from thermest.commands import options
from thermest.plots.target import check_plot


def build(
    chip_file: options.ChipFile,
    output: options.ModelOutput,
    sensors: options.Sensors = None,
    workload: options.Workload = None,
    dt: options.TraceInterval = None,
    method: Annotated[str, Option(help=f"One of {options.METHODS}.")] = "bst",
    order: options.Order = None,
    tolerance: Annotated[
        float | None,
        Option(help="The error allowed on blocks, in K; thrice it on the map.", show_default="0.1"),
    ] = None,
    window: options.Window = None,
    points: options.Points = None,
    solver: options.Solver = None,
    degree: options.Degree = None,
    resolution: options.Resolution = None,
    mesh_tolerance: options.MeshTolerance = None,
    merge: Annotated[
        int | None,
        Option(metavar="N", help="Join neighbouring tiles into at most N blocks."),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Reduce a chip's thermal network to a small model."""
    from estimator.formats.atomic import check_output
    from estimator.formats.modelfile import write_model
    from estimator.formats.sensors import read_chip_with_sensors
    from estimator.formats.traces import read_workload
    from estimator.placement.blind import summarise_blindness
    from estimator.reduction.build import refuse_early
    from estimator.reduction.summary import summarise
    from thermest.progress import progress

    if order is not None and tolerance is not None:
        raise InputError("give --order or --tolerance, not both")
    check_output(output, chip_file, sensors, workload)
    if plot is not None:
        check_plot(plot, chip_file, sensors, workload, output)
    refuse_early(chip_file, merge)
    chip = read_chip_with_sensors(chip_file, sensors)
    trace = read_workload(workload, chip, dt)
    with progress() as meter:
        model = thermest.build(
            chip,
            trace,
            method=method,
            order=order,
            tolerance=tolerance,
            window=window,
            points=points or None,
            solver=solver,
            degree=degree,
            resolution=resolution,
            mesh_tolerance=mesh_tolerance,
            merge=merge,
            progress=meter.stage,
        )
    write_model(model, output)
    print(summarise(model.report), summarise_blindness(model), f"Wrote {output}", sep="\n")
    if plot is not None:
        thermest.plot(model, plot)
