"""`thermest reduce`: from a sparse system's matrices to a small one's."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from estimator.errors import InputError
from thermest.commands import options


def reduce(
    source: Annotated[
        Path,
        Argument(
            metavar="MATRICES",
            help="A .mat file, or of Matrix Market files their folder, their stem or any one.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The .npz or .mat file to write.")],
    method: Annotated[
        str | None,
        Option(help=f"One of {options.METHODS}.", show_default="bt if symmetric, or rational"),
    ] = None,
    order: options.Order = None,
    tolerance: Annotated[
        float | None,
        Option(help="The error allowed, as a share of the peak gain.", show_default="0.001"),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Where the error counts, in Hz.", show_default="all"),
    ] = None,
    window: options.Window = None,
    points: options.Points = None,
    solver: options.Solver = None,
) -> None:
    """Reduce a sparse thermal or RLC system E x' = A x + B u, y = C x + D u."""
    from estimator.formats.atomic import check_output
    from estimator.formats.export.statespace import statespace_format, write_statespace
    from estimator.formats.matrices import matrix_files, read_matrices
    from estimator.reduction import reduce as reduction
    from estimator.reduction.descriptor.system import Descriptor
    from thermest.progress import progress

    statespace_format(output)
    check_output(output, *matrix_files(source).values())
    matrices = read_matrices(source)
    try:
        system = Descriptor.of(**matrices)
    except InputError as error:
        raise InputError(error.cause, source) from None
    with progress() as meter:
        reduced = reduction.reduce(
            system,
            method=method,
            order=order,
            tolerance=tolerance,
            band=band,
            window=window,
            points=points or None,
            solver=solver,
            progress=meter.stage,
        )
    write_statespace(output, {name: getattr(reduced.model, name) for name in "ABCD"})
    print(reduced.summary(), f"Wrote {output}", sep="\n")
