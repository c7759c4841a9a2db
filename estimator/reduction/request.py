"""Carrying out a request on a network: run the method, choose the order, measure the error."""

import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.chip.trace import Trace
from estimator.chip.workload import TYPICAL_INTERVAL, Workload
from estimator.errors import ConvergenceError, InputError, Notice
from estimator.model.grouping import Groups
from estimator.model.model import Model
from estimator.network.network import Network
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.checks import Check
from estimator.reduction.excitation import long_trace, short_trace, typical_leakage, window_power
from estimator.reduction.grouping import grouped_network, ungroup, unmetered_error
from estimator.reduction.methods import Method
from estimator.reduction.order import OrderSearch
from estimator.reduction.parametric import CHECKED_FLOWS, with_other_flows
from estimator.reduction.progress import Progress
from estimator.reduction.projection import NestedModels, galerkin_model
from estimator.reduction.sizing import check_memory
from estimator.reduction.solvers.lyapunov import solve_lyapunov
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System

TRACE_MARGIN = 0.9  # of the tolerance: other traces of like power err a little more than ours
GROUPED_RESIDUAL = 1e-3
REFERENCE_RESIDUAL = 1e-5
SHRINK = "lower the resolution or the degree, or merge blocks"
SLOW_ORDER = 600  # of the groups' model: a reading then takes about 0.1 s of a server's core


@dataclass(frozen=True, slots=True)
class Request:
    """What the user has asked of `build`."""

    method: Method
    order: int | None
    tolerance: float  # [K]
    strict: bool  # the user named the tolerance, so missing it is an error
    progress: Progress
    window: tuple[float, float] | None
    points: tuple[float, ...] | None
    residual: float | None = None
    solver: str | None = None  # of the matrix equations


def reduce_network(
    network: Network, workload: Workload, recorded: Trace | None, request: Request
) -> tuple[Model, Array]:
    """Return the model, with its report and errors, and its states (unknowns, order)."""
    order, tolerance, progress = request.order, request.tolerance, request.progress
    if order is not None and order > network.order:
        raise InputError(f"order {order} is too high: the network has {network.order} unknowns")
    progress("Factorising", f"{network.order:,} unknowns")
    bases, checks, report = _run_method(network, workload, recorded, request)
    models = NestedModels(network, workload, bases)
    search = OrderSearch(models.model, bases.min_order, models.max_order)

    trace = short_trace(network.chip, workload, recorded)
    progress("Running the full network", f"{len(trace.times)} steps")
    checks["network"] = Check.on_network(network, trace, tolerance)
    if network.chip.liquid and network.chip.cooling and network.chip.cooling.fan:
        for name, factor in CHECKED_FLOWS.items():
            checks[name] = Check.on_network(network.at_flow(factor), trace, tolerance).at(factor)
    if order is None:
        tests = [checks["window"]] if "window" in checks else list(checks.values())
        order = _choose_order(search, tests, request)
    model = search.exactly(order)
    if bases.at_order is not None:
        report |= bases.at_order(order).report
    errors = {name: _measure(check, model) for name, check in checks.items()}
    if "window" in checks and (worst := errors["fine"]["blocks"]) > tolerance:
        cost = f"outside its window the model errs by up to {worst:.2g} K on blocks"
        warnings.warn(cost, Notice, stacklevel=3)
    return replace(model, report={"errors": errors, **report}), models.modes(order)


def reduce_in_groups(
    network: Network, workload: Workload, recorded: Trace | None, request: Request, groups: Groups
) -> Model:
    chip, progress = network.chip, request.progress
    check_memory(network.order, len(groups) + len(chip.sensors), SHRINK, vectors=len(chip.blocks))
    summed = None if recorded is None else replace(recorded, power=recorded.power @ groups.sums.T)
    request = replace(request, residual=GROUPED_RESIDUAL)
    merged = grouped_network(network, groups)
    grouped, states = reduce_network(merged, groups.workload(workload), summed, request)
    if request.order is None and grouped.order > SLOW_ORDER:
        advice = "is slow to track; a larger --tolerance or a lower --order is faster"
        warnings.warn(f"order {grouped.order} {advice}", Notice, stacklevel=3)
    progress("Steady responses", f"{len(chip.blocks):,} blocks")
    model = ungroup(network, workload, groups, grouped, states)

    # In a few steps of microseconds, no block would warm enough to show an error.
    paced = replace(workload, interval=max(workload.interval, TYPICAL_INTERVAL))
    trace = short_trace(chip, paced, recorded)
    progress("Running the full network", "block by block")
    errors = _measure(Check.on_network(network, trace, request.tolerance), model)
    unmetered = unmetered_error(model, groups)
    report = {
        "blocks": len(chip.blocks),
        "groups": len(groups),
        "order": grouped.order,
        "interval": paced.interval,
        "errors": errors,
        "unmetered": {"median": float(np.median(unmetered)), "worst": float(unmetered.max())},
    }
    return replace(model, report={**grouped.report, "grouping": report})


def _choose_order(search: OrderSearch[Model], checks: list[Check], request: Request) -> int:
    """Return the lowest order that passes all checks, or else the best, with a notice."""

    def error(model: Model, limit: float) -> float:
        worst = 0.0
        for check in checks:
            if worst <= limit:
                worst = max(worst, check.errors(model, limit).tolerance)
        return worst

    limit = TRACE_MARGIN * request.tolerance
    order, found = search.smallest(
        error, limit, request.progress, stride=64, improvement=TRACE_MARGIN
    )
    if found > limit:
        missed = f"no stable model up to order {search.max_order} reaches a tolerance of"
        missed, reach = f"{missed} {request.tolerance:g} K", f"{1.05 * found / TRACE_MARGIN:.2g} K"
        if request.strict:
            raise InputError(f"{missed}; {reach} is within reach")
        warnings.warn(f"{missed}; order {order}, for {reach}, is the best", Notice, stacklevel=2)
    return order


def _run_method(
    network: Network, workload: Workload, recorded: Trace | None, request: Request
) -> tuple[Bases, dict[str, Check], dict[str, Any]]:
    """Return the bases, the checks and the report. The factorisations are freed on return."""
    check_memory(network.order, len(network.chip.blocks) + len(network.chip.sensors), SHRINK)
    weights = workload.typical + typical_leakage(network.chip)
    system = System.of(network, weights)
    solver = ShiftedSolver(system.matrix)
    problem = Problem(
        system,
        solver,
        request.order,
        request.progress,
        residual=request.residual,
        window=request.window,
        points=request.points,
        interval=workload.interval,
        initial=np.sqrt(network.capacity) * network.initial if network.initial.any() else None,
        equation_solver=request.solver,
    )
    try:
        bases = request.method.bases(problem)
    except ConvergenceError:
        # Elements of a few microns put the last digits below rounding. The checks follow anyway.
        if request.residual or network.chip.liquid:
            raise
        bases = request.method.bases(replace(problem, residual=REFERENCE_RESIDUAL))
    report = {**bases.report, "factorisations": solver.factorisations, "solves": solver.solves}
    if bases.reference is None and request.order is None:
        bases = replace(bases, reference=_reference_basis(problem))
    solver.release()
    if network.chip.liquid:
        bases = with_other_flows(bases, network, weights, request.tolerance)
    checks = {}
    if bases.reference is not None:
        fine = galerkin_model(network, workload, bases.reference)
        trace = long_trace(network.chip, workload, recorded)
        checks["fine"] = Check.on_model(fine, trace)
        if bases.window is not None:
            power = window_power(network.chip, workload)
            checks["window"] = Check.in_window(fine, bases.window, power, bases.transient_only)
    return replace(bases, reference=None), checks, report


def _reference_basis(problem: Problem) -> Array:
    """Build a reference where the method has none: the network's few steps miss slow errors."""
    space = problem.krylov_space(problem.system.inputs)
    residual = problem.residual or REFERENCE_RESIDUAL
    solve_lyapunov(space, problem.system.inputs, residual, problem.progress)
    return space.basis


def _measure(check: Check, model: Model) -> dict[str, float]:
    return asdict(check.errors(model)) | {
        "rise": float(np.abs(check.blocks).max()),
        "steps": len(check.blocks) - 1,
    }
