"""`thermest simulate`: temperatures under a known power."""

from pathlib import Path
from typing import Annotated

import typer

from thermest.commands import options
from thermest.plots.target import check_plot


def simulate(
    source: options.ChipOrModel,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            callback=options.keep_stdout,
            help="The CSV to write; or a .steady, .ttrace or .vtk file.",
        ),
    ],
    power: Annotated[
        Path | None,
        typer.Option(
            metavar="TRACE", help="A .ptrace, CSV trace or log.", show_default="the chip's own"
        ),
    ] = None,
    steady: Annotated[
        bool, typer.Option("--steady", help="The steady state under the trace's mean.")
    ] = False,
    dt: options.TraceInterval = None,
    degree: options.Degree = None,
    resolution: options.Resolution = None,
    mesh_tolerance: options.MeshTolerance = None,
    integrator: Annotated[
        str | None,
        typer.Option(
            help="runge-kutta, backward-euler or trapezoidal.", show_default="runge-kutta"
        ),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Simulate block temperatures and the peak, with leakage feedback."""
    from threadpoolctl import threadpool_limits

    from estimator.network.network import Network
    from estimator.simulation.outputs import is_steady
    from estimator.simulation.run import simulate_file
    from thermest.progress import progress

    steady, picture = steady or is_steady(output), None
    if plot is not None:
        from thermest.plots.simulation import SimulationPlot

        picture = SimulationPlot(check_plot(plot, source, power, output), steady)
    # The products are too small for threads to pay.
    with progress("Simulating", output) as meter, threadpool_limits(1):
        system = simulate_file(
            source,
            output,
            power=power,
            steady=steady,
            dt=dt,
            degree=degree,
            resolution=resolution,
            mesh_tolerance=mesh_tolerance,
            integrator=integrator,
            progress=meter.count,
            watch=picture.add if picture else None,
        )
    if picture is not None:
        picture.save()
    if isinstance(system, Network) and system.mesh_error is not None:
        print(f"Estimated mesh error {system.mesh_error:.2g} K, with {system.order:,} unknowns")
    elif isinstance(system, Network) and system.rise_error is not None:
        error = f"{system.rise_error:.1%} of a block's rise"
        print(f"Estimated mesh error up to {error}, with {system.order:,} unknowns")
