"""From a sparse descriptor system to a small state-space model, with its measured error."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.errors import InputError, Notice, require
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.descriptor.pencil import Kind, Pencil
from estimator.reduction.descriptor.response import Response, sample_rates
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.descriptor.surrogate import Aim, Surrogate, find_surrogate
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.methods import METHODS, find_method
from estimator.reduction.methods.circuits import Circuit, balanced
from estimator.reduction.order import OrderSearch
from estimator.reduction.progress import Progress, silent
from estimator.reduction.solvers.choice import DEFAULT_SOLVER, describe_solver
from estimator.reduction.solvers.equations import RESIDUAL
from estimator.reduction.solvers.shifts import ShiftedSolver

RELATIVE_TOLERANCE = 1e-3  # of the peak gain
RISE = 100.0  # the methods are made for chips, which their inputs warm by about this [K]
HERTZ = 2 * np.pi  # [1/s]
MAX_FREQUENCY = 1e30  # [Hz]
RESPONSE_MARGIN = 0.95  # of the tolerance: between the frequencies, the error is a little larger
MAX_ERROR = 0.05  # a model that errs more is not offered in place of one within the tolerance
TRIED_ORDERS = 4  # the highest of a basis, which show whether projecting keeps stability

Interval = tuple[float, float]


@dataclass(frozen=True, slots=True, eq=False)
class Reduced:
    """A small state-space model, with its measured error."""

    model: StateSpace
    method: str
    unknowns: int
    eliminated: int  # nodes without capacity
    band: Interval  # in which the error was measured [Hz]
    frequencies: int
    peak: float  # of the full system's ‖H‖₂
    error: float  # the largest ‖H - Hᵣ‖₂, as a share of the peak
    worst: float  # where it is [Hz]
    solver: str | None = None  # of the sparse matrix equations, if the method solved any

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        outputs, inputs = self.model.D.shape
        eliminated = f" ({self.eliminated:,} without capacity)" if self.eliminated else ""
        passive = " and passive" if self.model.is_passive(self.peak) else ""
        solver = f"Solver    {describe_solver(self.solver)}\n" if self.solver else ""
        return (
            f"System    {self.unknowns:,} unknowns{eliminated}, {inputs} in, {outputs} out\n"
            f"Model     order {self.model.order} by {self.method}, stable{passive}\n{solver}"
            f"Error     {self.error:.2g} of the peak gain {self.peak:.4g}, at {self.worst:.3g} Hz\n"
            f"Measured  at {self.frequencies} frequencies from {self.band[0]:.3g}"
            f" to {self.band[1]:.3g} Hz"
        )


@dataclass(frozen=True, slots=True)
class _Request:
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
class _Found:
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


def reduce(
    system: Descriptor,
    *,
    method: str | None = None,
    order: int | None = None,
    tolerance: float | None = None,
    band: Interval | None = None,
    window: Interval | None = None,
    points: Sequence[float] | None = None,
    solver: str | None = None,
    progress: Progress | None = None,
) -> Reduced:
    """Return a stable model of this `order`, or else the smallest within `tolerance` of the peak.

    The error is measured in `band` [Hz]: by default the method's window, or around all the poles.
    `window`, `points` and `solver` are those of `build`.
    """
    require(system, Descriptor, "`Descriptor.of`")
    progress = progress or silent
    _check_request(order, tolerance, band)
    if method is not None:
        find_method(method, window, points, solver)
    else:
        find_method("bt", solver=solver)
    at = None if points is None else tuple(points)
    with threadpool_limits(1):
        progress("Factorising", f"{system.order:,} unknowns")
        pencil = Pencil.of(system.renumbered())
        name = _choose_method(method, pencil, order)
        find_method(name, window, points)
        goal = tolerance or RELATIVE_TOLERANCE
        request = _Request(name, order, goal, band, window, at, solver, progress)
        if pencil.kind is Kind.SYMMETRIC:
            found = _reduce_symmetric(pencil, request)
        else:
            found = _reduce_unsymmetric(pencil, request, named=method is not None)
        if order is None:
            order = _choose_order(found.search, found.response, tolerance, progress)
            if found.bases.at_order:
                found = replace(found, bases=found.bases.at_order(order))
        return _measure(found.search.exactly(order), found, pencil)


def _reduce_symmetric(pencil: Pencil, request: _Request) -> _Found:
    if request.method == "bt":
        return _truncate_symmetric(pencil, request)
    bases = _symmetric_bases(pencil, request)
    response, _ = _symmetric_response(pencil, request, _rates(request.band, request.method, bases))
    return _Found(request.method, bases.report.get("solver"), pencil, bases, response)


def _truncate_symmetric(pencil: Pencil, request: _Request) -> _Found:
    """A system that is large enough for a surrogate gets Gramians just fit for the tolerance."""
    response, surrogate = _symmetric_response(pencil, request, _rates(request.band, "bt", None))
    solver, tolerance = request.solver or DEFAULT_SOLVER, request.tolerance
    if surrogate is not None and solver == DEFAULT_SOLVER:
        # Its basis is a rational Krylov space, on which the Gramians are at hand.
        bases = surrogate.balanced()
        if request.band is None and request.order is None:
            large = np.array(bases.report["singular_values"]) > tolerance * response.peak
            bases = replace(bases, min_order=max(1, int(large.sum())))  # no lower order can do
        return _Found("bt", solver, Pencil.of(surrogate.descriptor()), bases, response)
    if surrogate is not None and request.order is None and tolerance > RESIDUAL:
        found = _Found("bt", solver, pencil, _symmetric_bases(pencil, request, tolerance), response)
        with suppress(InputError):
            _choose_order(found.search, response, tolerance, silent)
            return found
    return _Found("bt", solver, pencil, _symmetric_bases(pencil, request), response)


def _symmetric_response(
    pencil: Pencil, request: _Request, band: Interval | None
) -> tuple[Response, Surrogate | None]:
    rates, everywhere = sample_rates(pencil, band), sample_rates(pencil, None)
    if request.order is None:
        aim = Aim(rates, request.tolerance)
    else:
        aim = Aim(rates, 0.0, order=request.order if band is None else None)
    surrogate = find_surrogate(pencil, np.union1d(rates, everywhere), aim, request.progress)
    return Response(pencil, rates, request.progress, surrogate), surrogate


def _reduce_unsymmetric(pencil: Pencil, request: _Request, named: bool) -> _Found:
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
    found = _Found(method, None, pencil, bases(circuit), response)
    if named or request.points or pencil.kind is Kind.CONSTRAINED:
        return found
    search = found.search
    top = min(request.order or search.max_order, search.max_order)
    orders = [top] if request.order else range(top, top // 2, -1)[:TRIED_ORDERS]
    if any(search.stable(order) is None for order in orders):
        with suppress(InputError):  # the first method's own error says more
            return replace(found, method="bt", bases=balanced(circuit))
    return found


def _check_request(order: int | None, tolerance: float | None, band: Interval | None) -> None:
    if order is not None and tolerance is not None:
        raise InputError("give an order or a tolerance, not both")
    if order is not None and order < 1:
        raise InputError(f"the order must be at least 1, not {order}")
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"the tolerance is a share of the peak gain, in (0, 1), not {tolerance:g}")
    if band is not None and not 0 <= band[0] < band[1] < MAX_FREQUENCY:
        raise InputError(
            f"a band is two frequencies in Hz with 0 ≤ low < high, not {band[0]:g} {band[1]:g}"
        )


def _choose_method(method: str | None, pencil: Pencil, order: int | None) -> str:
    if order is not None and order > (states := pencil.order):
        raise InputError(f"order {order} is too high: the system has {states:,} states")
    if pencil.kind is Kind.SYMMETRIC:
        return method or "bt"
    names = [
        name
        for name, each in reversed(METHODS.items())
        if each.circuit_bases and (each.matches_moments or pencil.kind is Kind.UNSYMMETRIC)
    ]
    if method is not None and method not in names:
        choices = ", ".join(names)
        raise InputError(f"{method} does not apply to {pencil.kind.value}; choose from {choices}")
    return method or "rational"


def _choose_order(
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


def _symmetric_bases(pencil: Pencil, request: _Request, residual: float | None = None) -> Bases:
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


def _measure(model: StateSpace, found: _Found, pencil: Pencil) -> Reduced:
    response = found.response
    response.add_resonances(model)
    errors, hertz = response.errors(model), response.rates / HERTZ
    return Reduced(
        model=model,
        method=found.method,
        unknowns=pencil.whole.order,
        eliminated=pencil.whole.order - pencil.order,
        band=(float(hertz[0]), float(hertz[-1])),
        frequencies=len(hertz),
        peak=response.peak,
        error=float(errors.max()),
        worst=float(hertz[errors.argmax()]),
        solver=found.solver,
    )
