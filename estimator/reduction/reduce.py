"""From a sparse descriptor system to a small state-space model, with its measured error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from estimator.errors import InputError, require
from estimator.reduction.descriptor.pencil import Kind, Pencil
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.methods import METHODS, find_method
from estimator.reduction.progress import Progress, silent
from estimator.reduction.running import (
    HERTZ,
    RELATIVE_TOLERANCE,
    Found,
    Interval,
    Request,
    choose_order,
    run_symmetric,
    run_unsymmetric,
)
from estimator.reduction.solvers.choice import describe_solver

MAX_FREQUENCY = 1e30  # [Hz]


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
        request = Request(name, order, goal, band, window, at, solver, progress)
        if pencil.kind is Kind.SYMMETRIC:
            found = run_symmetric(pencil, request)
        else:
            found = run_unsymmetric(pencil, request, named=method is not None)
        if order is None:
            order = choose_order(found.search, found.response, tolerance, progress)
            if found.bases.at_order:
                found = replace(found, bases=found.bases.at_order(order))
        return _measure(found.search.exactly(order), found, pencil)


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


def _measure(model: StateSpace, found: Found, pencil: Pencil) -> Reduced:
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
