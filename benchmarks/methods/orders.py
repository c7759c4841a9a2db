"""Error against order, and time, of every method and of pyMOR on the same matrices.

    python -m benchmarks.methods.orders [CHIP] [--sensors CSV] [--workload TRACE] [--trace TRACE]
                                        [--only NAME ...] [--plot FILE]

Each method runs once, with its defaults, and its nested bases give the models of all orders.
Its time covers the factorisations and the bases: meshing and testing are the same for all.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.build import EXAMPLE
from benchmarks.methods.rivals import RIVALS
from benchmarks.paper.output import print_table
from benchmarks.paper.reduction import gain, response
from estimator.chip.trace import Trace
from estimator.chip.workload import Workload
from estimator.chip.workload_fit import fit_workload, guess_workload
from estimator.formats.chipfile import read_chip
from estimator.formats.sensors import read_sensors
from estimator.formats.traces import read_trace
from estimator.network.assembly import discretize
from estimator.network.network import Network
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.checks import Check
from estimator.reduction.excitation import long_trace, short_trace, typical_leakage
from estimator.reduction.methods import METHODS
from estimator.reduction.projection import NestedModels, galerkin_model
from estimator.reduction.solvers.krylov import KrylovSpace
from estimator.reduction.solvers.lyapunov import solve_lyapunov
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System

ORDERS = range(10, 161, 5)
TABLED = 30, 60, 90, 120
REFERENCE_RESIDUAL = 1e-10
STEPPING = 0.01  # [K] a tolerance, of which the network's stepping may take a third


@dataclass(frozen=True)
class Result:
    seconds: float  # of CPU
    errors: dict[int, float]  # by order, the worst on any block [K]; nan for an unstable model
    bases: Bases


class Bench:
    """One system, and a reference that is stepped exactly and checked against the network."""

    def __init__(self, network: Network, workload: Workload, trace: Trace | None) -> None:
        chip = network.chip
        self.network, self.workload = network, workload
        self.system = System.of(network, workload.typical + typical_leakage(chip))
        space = KrylovSpace(ShiftedSolver(self.system.matrix))
        solve_lyapunov(space, self.system.inputs, REFERENCE_RESIDUAL)
        self.response = response(self.system, space.basis)
        reference = galerkin_model(network, workload, space.basis)
        self.check = Check.on_model(reference, long_trace(chip, workload, trace))
        stepped = Check.on_network(network, short_trace(chip, workload, trace), STEPPING)
        print(
            f"{network.order:,} unknowns, {self.system.inputs.shape[1]} inputs and"
            f" {len(self.system.outputs)} outputs. The trace has {len(self.check.blocks) - 1:,}"
            f" rows and a rise of {self.check.blocks.max():.1f} K. The reference has"
            f" {space.size} states, and is within {stepped.errors(reference).blocks:.0e} K of"
            " the network's time stepping.\n",
            flush=True,
        )

    def run(self, method: Callable[[Problem], Bases], order: int | None) -> Result:
        started, solver = time.process_time(), ShiftedSolver(self.system.matrix)
        bases = method(Problem(self.system, solver, order, interval=self.workload.interval))
        seconds = time.process_time() - started
        projection = NestedModels(self.network, self.workload, bases)
        errors = {r: self._error(projection, r) for r in ORDERS if r <= projection.max_order}
        return Result(seconds, errors, replace(bases, reference=None))

    def _error(self, projection: NestedModels, order: int) -> float:
        model = projection.model(order)
        return (
            self.check.errors(model, limit=0.0).blocks if (model.poles.real < 0).all() else np.nan
        )

    def peak_error(self, bases: Bases, order: int) -> float:
        """The largest gain of the error over frequency, which balanced truncation bounds [K]."""
        right = bases.right[:, :order]
        left = right if bases.left is None else bases.left[:, :order]
        left = left @ np.linalg.inv(right.T @ left)
        return float(gain(self.response - response(self.system, right, left)).max())


def print_errors(results: dict[str, Result]) -> None:
    def cell(error: float | None) -> str:
        return "too high" if error is None else "unstable" if np.isnan(error) else f"{error:.2g}"

    rows = [
        (
            name,
            *(cell(result.errors.get(order)) for order in TABLED),
            f"{np.isnan(list(result.errors.values())).sum()} of {len(result.errors)}",
            f"{result.seconds:.1f}",
        )
        for name, result in results.items()
    ]
    print_table(["Method", *(f"Order {r}, K" for r in TABLED), "Unstable orders", "CPU, s"], rows)


def print_rivalry(bench: Bench, results: dict[str, Result]) -> None:
    rivals = [name for name in RIVALS if name in results]
    rows = [
        (
            name,
            *(f"{bench.peak_error(result.bases, order):.4g}" for order in TABLED),
            *(f"{results[rival].seconds / result.seconds:.3g}" for rival in rivals),
        )
        for name, result in results.items()
        if name in ("bst", "bt", *rivals)
    ]
    gains = (f"Error's gain at {order}, K" for order in TABLED)
    print_table(["Method", *gains, *(f"Speed over {name}" for name in rivals)], rows)


def draw(results: dict[str, Result], path: Path) -> None:
    """An unstable order is a gap in its line."""
    figure = Figure((12.5, 4.4), layout="constrained")
    balanced, moments, times = figure.subplots(1, 3, width_ratios=(4, 4, 3))
    moments.sharey(balanced)
    colours = []
    for name, result in results.items():
        if name in RIVALS:
            colours.append("k")
            for axes in balanced, moments:
                if name == next(rival for rival in results if rival in RIVALS):
                    axes.plot(*zip(*result.errors.items(), strict=True), "k:", label="pyMOR")
            continue
        axes = moments if METHODS[name].matches_moments else balanced
        (line,) = axes.plot(*zip(*result.errors.items(), strict=True), ".-", label=name)
        colours.append(line.get_color())
    for axes, title in (balanced, "Balanced truncation"), (moments, "Moment matching"):
        axes.set(title=title, xlabel="Order", ylabel="Worst block error, K", yscale="log")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="lower left")
    bars = times.barh(list(results), [x.seconds for x in results.values()], color=colours)
    times.bar_label(bars, fmt="%.1f", padding=2, fontsize="small")
    times.set(title="Time to reduce", xlabel="CPU time, s", xscale="log")
    times.margins(x=0.35)
    times.invert_yaxis()
    figure.savefig(path, dpi=90)


def main() -> None:
    methods = {name: method.bases for name, method in METHODS.items()} | RIVALS
    parser = argparse.ArgumentParser(description="Every reduction method, beside pyMOR.")
    parser.add_argument("chip", nargs="?", type=Path, default=EXAMPLE)
    parser.add_argument("--sensors", type=Path)
    parser.add_argument("--workload", type=Path, help="weights the inputs")
    parser.add_argument("--trace", type=Path, help="starts the trace that is scored")
    parser.add_argument("--only", nargs="+", choices=methods, default=list(methods))
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    chip = read_chip(arguments.chip)
    if arguments.sensors:
        chip = read_sensors(arguments.sensors, chip)
    training, trace = (x and read_trace(x, chip) for x in (arguments.workload, arguments.trace))
    workload = guess_workload(chip) if training is None else fit_workload(chip, training)
    with threadpool_limits(1):
        bench = Bench(discretize(chip), workload, trace)
        results = {
            name: bench.run(methods[name], ORDERS[-1] if name in RIVALS else None)
            for name in arguments.only
        }
        print_errors(results)
        print_rivalry(bench, results)
    if arguments.plot:
        draw(results, arguments.plot)


if __name__ == "__main__":
    main()
