"""The arguments and flags that several commands share, so that each has one name and meaning."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Context, Option

from estimator.errors import InputError

if TYPE_CHECKING:
    from estimator.formats.logs.readings import LogOptions

LOCAL = "http://127.0.0.1:8000"
METHODS = (
    "bst, bst-plain, bt, flbt, tlbt, arnoldi, arnoldi2, lanczos, wyd, falk, falk-lanczos, rational"
)


def keep_stdout(context: Context, output: Path | None) -> Path | None:
    """With `-o -`, what the command prints goes to standard error, and spoils no result."""
    if str(output) in ("-", "/dev/stdout"):
        context.with_resource(redirect_stdout(sys.stderr))
    return output


ChipFile = Annotated[Path, Argument(metavar="CHIP.toml", help="The chip file.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model from `build` or `join`.")]
ChipOrModel = Annotated[Path, Argument(metavar="CHIP_OR_MODEL", help="A chip file, or a model.")]
Readings = Annotated[
    Path, Argument(metavar="READINGS", help="A CSV of readings, or a monitoring tool's log.")
]
ChipOutput = Annotated[
    Path, Option("--output", "-o", callback=keep_stdout, help="The chip file to write.")
]
ModelOutput = Annotated[
    Path, Option("--output", "-o", callback=keep_stdout, help="The model file to write.")
]
Sensors = Annotated[Path | None, Option(help="CSV of sensors: name,block,noise[,x,y].")]
Workload = Annotated[Path | None, Option(metavar="TRACE", help="A power trace of typical use.")]
TraceInterval = Annotated[
    float | None,
    Option(
        help="Seconds between the rows of a trace without times.",
        show_default="the chip's interval",
    ),
]
Plot = Annotated[Path | None, Option(help="Draw the results in this PNG, SVG or PDF file.")]

Map = Annotated[
    list[str] | None,
    Option(
        "--map",
        metavar="FROM=TO",
        help="Rename a log's column, as in 'CPU=temp.core0'. An empty TO drops it. Repeatable.",
    ),
]
LogFormat = Annotated[
    str | None,
    Option(
        "--format",
        metavar="TOOL",
        help="The tool that wrote the log, such as hwinfo, or csv for any other table.",
        show_default="recognised",
    ),
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    Option("--date-order", help="Whether the day or the month comes first in the log's dates."),
]
LogInterval = Annotated[
    float | None,
    Option(
        "--interval",
        help="Seconds between the readings of a tool's log that has no times.",
        show_default="the tool's usual",
    ),
]

Degree = Annotated[
    int | None, Option(help="Of the network's polynomials: 1, 2 or 3.", show_default="3")
]
Resolution = Annotated[
    float | None, Option(help="Of the mesh: 2 gives elements of half the size.", show_default="1")
]
MeshTolerance = Annotated[
    float | None,
    Option(
        help="Refine the mesh to this estimated error on blocks and peak, in K.",
        show_default="2% of each block's rise",
    ),
]
Order = Annotated[int | None, Option(help="The number of states.")]
Window = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The band of flbt, in Hz, or the span of tlbt, in seconds."),
]
Points = Annotated[
    list[float] | None,
    Option("--point", help="Where a moment-matching method expands, in 1/s. Repeatable."),
]
Solver = Annotated[
    str | None,
    Option(
        help="Of a balancing method's matrix equations: adi (low-rank ADI), "
        "eks (extended Krylov space) or rks (rational Krylov space).",
        show_default="rks; for a coolant, adi",
    ),
]

Url = Annotated[str, Option(help="Where the service listens.")]
ChipName = Annotated[str | None, Option(metavar="NAME", help="The chip's name in the service.")]
ReadingInterval = Annotated[
    float | None, Option(help="Seconds between readings, unless the trace has times.")
]
Seed = Annotated[int, Option(min=0, help="Of the workload and the noise.")]
Faults = Annotated[
    list[str] | None,
    Option(
        metavar="SENSOR:KIND=SIZE@START-END",
        help="Such as s0:stuck@5-9 or round=1. The kinds are stuck, dead, drift, step, wild, "
        "impossible, offset, round, delay, lag, hold, every and gap. Repeatable.",
    ),
]
Mismatches = Annotated[
    list[str] | None,
    Option(
        metavar="KIND=SIZE@START-END",
        help="How the chip differs from its file, such as cooling=1.15 or ambient=5@10-70. "
        "The kinds are cooling, capacity, conductivity, leakage (factors), ambient (K), and heat "
        "and bursts (W). A block or layer may come first, as in core0:heat=3@5. Repeatable.",
    ),
]


def listed(values: Iterable[str] | None) -> list[str]:
    """The words of a flag that may be repeated, and may hold several between commas."""
    return [word.strip() for value in values or () for word in value.split(",")]


def log_options(
    rules: Iterable[str] | None, format: str | None, date_order: str | None, interval: float | None
) -> "LogOptions":
    return {
        "format": format,
        "mapping": mapping(rules),
        "date_order": date_order,
        "interval": interval,
    }


def mapping(rules: Iterable[str] | None) -> dict[str, str]:
    """The rules of `--map`, in order."""
    parts = [rule.rpartition("=") for rule in rules or ()]
    for source, _, target in parts:
        if not source.strip():
            raise InputError(f"--map takes FROM=TO, such as 'CPU=temp.core0'; got {target!r}")
    return {source.strip(): target.strip() for source, _, target in parts}
