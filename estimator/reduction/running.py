"""Running a method on a user's pencil: its bases, the response to test them on, and the order."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimator.errors import InputError, Notice
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.descriptor.pencil import Kind, Pencil
from estimator.reduction.descriptor.response import Response, sample_rates
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.descriptor.surrogate import Aim, Surrogate, find_surrogate
from estimator.reduction.methods import METHODS
from estimator.reduction.methods.circuits import Circuit, balanced
from estimator.reduction.order import OrderSearch
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.choice import DEFAULT_SOLVER
from estimator.reduction.solvers.equations import RESIDUAL
from estimator.reduction.solvers.shifts import ShiftedSolver

RELATIVE_TOLERANCE = 1e-3  # of the peak gain
RISE = 100.0  # the methods are made for chips, which their inputs warm by about this [K]
HERTZ = 2 * np.pi  # [1/s]
RESPONSE_MARGIN = 0.95  # of the tolerance: between the frequencies, the error is a little larger
MAX_ERROR = 0.05  # a model that errs more is not offered in place of one within the tolerance
TRIED_ORDERS = 4  # the highest of a basis, which show whether projecting keeps stability

Interval = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Request:
    """The arguments of `reduce`, with the defaults filled in."""

    method: str
    order: int | None
    tolerance: float
    band: Interval | None
    window: Interval | None
    points: tuple[float, ...] | None
    solver: str | None
    progress: Progress


@dataclass(frozen=True, eq=False)
class Found:
    """A method's bases, the pencil that they project, and the response to measure against."""

    method: str
    solver: str | None
    pencil: Pencil
    bases: Bases
    response: Response

    @cached_property
    def search(self) -> OrderSearch[StateSpace]:
        bases = self.bases
        return OrderSearch(self.pencil.project(bases), bases.min_order, bases.right.shape[1])


def run_symmetric(pencil: Pencil, request: Request) -> Found:
    if request.method == "bt":
        return _truncate_symmetric(pencil, request)
    bases = _symmetric_bases(pencil, request)
    response, _ = _symmetric_response(pencil, request, _rates(request.band, request.method, bases))
    return Found(request.method, bases.report.get("solver"), pencil, bases, response)


def _truncate_symmetric(pencil: Pencil, request: Request) -> Found:
    """A system that is large enough for a surrogate gets Gramians just fit for the tolerance."""
    response, surrogate = _symmetric_response(pencil, request, _rates(request.band, "bt", None))
    solver, tolerance = request.solver or DEFAULT_SOLVER, request.tolerance
    if surrogate is not None and solver == DEFAULT_SOLVER:
        # Its basis is a rational Krylov space, on which the Gramians are at hand.
        bases = surrogate.balanced()
        if request.band is None and request.order is None:
            large = np.array(bases.report["singular_values"]) > tolerance * response.peak
            bases = replace(bases, min_order=max(1, int(large.sum())))  # no lower order can do
        return Found("bt", solver, Pencil.of(surrogate.descriptor()), bases, response)
    if surrogate is not None and request.order is None and tolerance > RESIDUAL:
        found = Found("bt", solver, pencil, _symmetric_bases(pencil, request, tolerance), response)
        with suppress(InputError):
            choose_order(found.search, response, tolerance, silent)
            return found
    return Found("bt", solver, pencil, _symmetric_bases(pencil, request), response)


def _symmetric_response(
    pencil: Pencil, request: Request, band: Interval | None
) -> tuple[Response, Surrogate | None]:
    rates, everywhere = sample_rates(pencil, band), sample_rates(pencil, None)
    if request.order is None:
        aim = Aim(rates, request.tolerance)
    else:
        aim = Aim(rates, 0.0, order=request.order if band is None else None)
    surrogate = find_surrogate(pencil, np.union1d(rates, everywhere), aim, request.progress)
    return Response(pencil, rates, request.progress, surrogate), surrogate


def run_unsymmetric(pencil: Pencil, request: Request, named: bool) -> Found:
    """Unless the user has named the method, `bt` takes over where a projection is unstable."""
    method, progress = request.method, request.progress
    if request.solver is not None:
        raise InputError(
            f"{request.solver} needs a symmetric system, and this is {pencil.kind.value}"
        )
    response = Response(pencil, sample_rates(pencil, _rates(request.band, method, None)), progress)
    if request.band is None:
        _warn_if_unbounded(response)
    circuit = Circuit(pencil, response, request.order, request.tolerance, request.points, progress)
    bases = METHODS[method].circuit_bases
    assert bases is not None  # `_choose_method` checked it
    found = Found(method, None, pencil, bases(circuit), response)
    if named or request.points or pencil.kind is Kind.CONSTRAINED:
        return found
    search = found.search
    top = min(request.order or search.max_order, search.max_order)
    orders = [top] if request.order else range(top, top // 2, -1)[:TRIED_ORDERS]
    if any(search.stable(order) is None for order in orders):
        with suppress(InputError):  # the first method's own error says more
            return replace(found, method="bt", bases=balanced(circuit))
    return found


def choose_order(
    search: OrderSearch[StateSpace], response: Response, tolerance: float | None, progress: Progress
) -> int:
    """Return the lowest order within the tolerance. If none was named, the best will do."""
    wanted = tolerance or RELATIVE_TOLERANCE
    goal = RESPONSE_MARGIN * wanted
    order, error = search.smallest(partial(response.error, goal=goal), goal, progress, stride=24)
    if error > goal:
        missed = (
            f"no stable model up to order {search.max_order} reaches a tolerance of {wanted:g};"
            f" the best is order {order}, with an error of {error:.2g}"
        )
        if search.stable(search.max_order) is None:
            missed += ", and the largest model is unstable"
        if tolerance is not None or error > MAX_ERROR:
            raise InputError(missed)
        warnings.warn(missed, Notice, stacklevel=2)
    return order


def _symmetric_bases(pencil: Pencil, request: Request, residual: float | None = None) -> Bases:
    """Run the method on ports scaled to a chip's size, as it expects. The bases stay valid."""
    system, solver = pencil.system, ShiftedSolver(pencil.system.matrix, pencil.factor)
    inputs, outputs = (ports / np.abs(ports).max() for ports in (system.inputs, system.outputs))
    steady = solver.solve(0.0, inputs)
    gain = np.abs(outputs @ steady).sum(axis=1).max() + 1e-6 * np.abs(steady).max()
    system = replace(system, inputs=inputs * (RISE / gain), outputs=outputs)
    problem = Problem(
        system,
        solver,
        request.order,
        request.progress,
        residual=residual or (RESIDUAL if request.tolerance < RELATIVE_TOLERANCE else None),
        window=request.window or (request.band if request.method == "flbt" else None),
        points=request.points,
        equation_solver=request.solver,
    )
    return METHODS[request.method].bases(problem)


def _rates(band: Interval | None, method: str, bases: Bases | None) -> Interval | None:
    """Return the band in which to measure [1/s]. A span of time stands for its reciprocals."""
    if band is None and bases is not None and (unit := METHODS[method].window_unit):
        low, high = bases.report["window"]
        if unit == "s":
            return HERTZ / high, HERTZ / low if low else np.inf
        band = low, high
    return None if band is None else (HERTZ * band[0], HERTZ * band[1])


def _warn_if_unbounded(response: Response) -> None:
    (before, last), (lower, top) = response.gains[-2:], response.rates[-2:]
    if last == response.peak and last > before * np.sqrt(top / lower):
        message = (
            "the response grows with frequency for ever, so its peak means little; give a band"
        )
        warnings.warn(message, Notice, stacklevel=4)
