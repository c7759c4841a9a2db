"""`thermest import`: another tool's files, as a chip file or a table of readings."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thermest.commands import options

if TYPE_CHECKING:
    from estimator.chip.description import Chip

app = typer.Typer(
    no_args_is_help=True, help="Turn another tool's files into a chip file or readings."
)


@app.command()
def hotspot(
    output: options.ChipOutput,
    config: Annotated[
        Path | None, typer.Option(help="The configuration; HotSpot's defaults fill in the rest.")
    ] = None,
    floorplan: Annotated[Path | None, typer.Option(help="The floorplan of a single die.")] = None,
    lcf: Annotated[Path | None, typer.Option(help="The layer file of a stack.")] = None,
    materials: Annotated[
        Path | None, typer.Option(help="The materials that the other files name.")
    ] = None,
) -> None:
    """Import HotSpot's files. Give --floorplan, or --lcf, which overrides it."""
    from estimator.formats.hotspot import import_hotspot

    _save(
        import_hotspot(config, floorplan, lcf, materials), output, config, floorplan, lcf, materials
    )


@app.command("3dice")
def threedice(
    stack: Annotated[Path, typer.Argument(metavar="STACK.stk", help="The stack file.")],
    output: options.ChipOutput,
) -> None:
    """Import a 3D-ICE stack, with its floorplans, layouts, coolant and power values."""
    from estimator.formats.threedice import import_3dice

    _save(import_3dice(stack), output, stack)


@app.command()
def log(
    raw: Annotated[Path, typer.Argument(metavar="RAW", help="A tool's log, any CSV, or -.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV to write, or -.")],
    rules: options.Map = None,
    format: options.LogFormat = None,
    date_order: options.DateOrder = None,
    interval: options.LogInterval = None,
) -> None:
    """Import a log as a table of readings, and list where each column comes from."""
    from estimator.formats.atomic import refuse_overwrite
    from estimator.formats.logs.opening import open_log
    from estimator.formats.logs.writing import write_log

    refuse_overwrite(output, raw)
    with open_log(raw, **options.log_options(rules, format, date_order, interval)) as read:
        count = write_log(read, output)
    width = max(map(len, read.columns), default=0)
    for name, source in zip(read.columns, read.sources, strict=True):
        if name != source:
            print(f"{name:{width}}  from {source!r}", file=sys.stderr)
    shape = f"{count:,} rows, {len(read.columns)} channels"
    print(f"Wrote {output}: {shape}, read as {read.format}", file=sys.stderr)


def _save(chip: "Chip", output: Path, *inputs: Path | None) -> None:
    from estimator.formats.atomic import refuse_overwrite
    from estimator.formats.chipfile import write_chip

    refuse_overwrite(output, *inputs)
    write_chip(chip, output)
    counts = {"layer": len(chip.layers), "block": len(chip.blocks)}
    shape = ", ".join(f"{count:,} {kind}{'s' * (count != 1)}" for kind, count in counts.items())
    print(f"Wrote {output}: {shape}", file=sys.stderr)
