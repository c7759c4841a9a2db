"""The limited methods against `bt` inside their windows, and the three Lyapunov solvers."""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.arrays import Array
from estimator.chip.workload_fit import guess_workload
from estimator.errors import ConvergenceError
from estimator.formats.chipfile import read_chip
from estimator.network.assembly import discretize
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.methods import METHODS
from estimator.reduction.methods.truncation import gramians
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System

WINDOWS = ("flbt", None), ("flbt", (1.0, 10.0)), ("tlbt", None), ("tlbt", (0.0, 0.01))
STATES_A_BLOCK = 2, 3, 4
SAMPLES = 200


def response(system: System, right: Array, left: Array, method: str, places: Array) -> Array:
    """(places, q, p): the transfer function by frequency, or the step response by time [K]."""
    rates, modes = np.linalg.eig(left.T @ (system.matrix @ right))
    inputs = np.linalg.solve(modes, left.T @ system.inputs)
    if method == "flbt":
        gains = 1 / (rates + 2j * np.pi * places[:, None])
    else:
        gains = -np.expm1(-rates * places[:, None]) / rates
    return np.asarray((system.outputs @ right @ modes * gains[:, None]) @ inputs)


def errors(
    system: System, bases: Bases, order: int, method: str, places: Array, exact: Array
) -> Array:
    """The root mean square over the window, and the largest, of the error's spectral norm [K]."""
    assert bases.left is not None
    found = response(system, bases.right[:, :order], bases.left[:, :order], method, places)
    sizes = np.linalg.norm(found - exact, 2, axis=(1, 2))
    return np.array([np.sqrt(np.trapezoid(sizes**2, places) / np.ptp(places)), sizes.max()])


def compare_windows(system: System, interval: float, orders: list[int]) -> None:
    solver = ShiftedSolver(system.matrix)
    ordinary = METHODS["bt"].bases(Problem(system, solver))
    assert ordinary.reference is not None
    print(f"Error inside the window over that of bt, rms (largest), at orders {orders}")
    for method, window in WINDOWS:
        limited = METHODS[method].bases(Problem(system, solver, window=window, interval=interval))
        low, high = limited.report["window"]
        places = np.geomspace(max(low, 1e-4 * high), high, SAMPLES)
        test = (
            method,
            places,
            response(system, ordinary.reference, ordinary.reference, method, places),
        )
        ratios = (
            errors(system, limited, r, *test) / errors(system, ordinary, r, *test) for r in orders
        )
        cells = (f"{rms:.2g} ({largest:.2g})" for rms, largest in ratios)
        print(f"{method} {low:.3g} to {high:.3g} {METHODS[method].window_unit}", *cells, sep=" | ")


def compare_solvers(system: System) -> None:
    for name in ("rks", "eks", "adi"):
        solver, started = ShiftedSolver(system.matrix), time.process_time()
        try:
            size = gramians(Problem(system, solver, equation_solver=name))[0].space.size
        except ConvergenceError as error:
            print(name, error)
            continue
        print(
            f"{name}: {time.process_time() - started:.1f} s, {size:,} vectors,"
            f" {solver.factorisations} factorisations, {solver.solves:,} solves"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chip", type=Path, nargs="?", default="examples/two-die/chip.toml")
    chip = read_chip(parser.parse_args().chip)
    workload = guess_workload(chip)
    system = System.of(discretize(chip), workload.typical)
    print(f"{system.order:,} unknowns, {len(chip.blocks)} blocks")
    with threadpool_limits(1):
        compare_windows(system, workload.interval, [n * len(chip.blocks) for n in STATES_A_BLOCK])
        compare_solvers(system)


if __name__ == "__main__":
    main()
