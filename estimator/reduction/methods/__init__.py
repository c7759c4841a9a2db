"""The reduction methods, by the names that `build` and `reduce` know them by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from estimator.errors import InputError
from estimator.reduction.bases import Bases, Problem
from estimator.reduction.methods import (
    arnoldi,
    circuits,
    coolant,
    falk,
    lanczos,
    stochastic,
    truncation,
)
from estimator.reduction.solvers.choice import SOLVERS


@dataclass(frozen=True, slots=True)
class Method:
    """How a method finds its bases, and which options it takes."""

    bases: Callable[[Problem], Bases]  # of a symmetric system, as a chip without coolant is
    circuit_bases: Callable[[circuits.Circuit], Bases] | None = None  # of an unsymmetric one
    window_unit: str | None = None
    matches_moments: bool = False  # it then takes expansion points, and any E, but no solver


METHODS = {
    "bst": Method(stochastic.with_steady_responses),
    "bst-plain": Method(stochastic.two_sided),
    "bt": Method(truncation.ordinary, circuits.balanced),
    "flbt": Method(truncation.frequency_limited, window_unit="Hz"),
    "tlbt": Method(truncation.time_limited, window_unit="s"),
    "arnoldi": Method(arnoldi.arnoldi, circuits.arnoldi, matches_moments=True),
    "arnoldi2": Method(arnoldi.two_sided, matches_moments=True),
    "lanczos": Method(lanczos.lanczos, matches_moments=True),
    "wyd": Method(falk.wyd, matches_moments=True),
    "falk": Method(falk.after_wyd, matches_moments=True),
    "falk-lanczos": Method(falk.after_lanczos, matches_moments=True),
    "rational": Method(arnoldi.rational, circuits.rational, matches_moments=True),
}


def find_method(
    name: str,
    window: Sequence[float] | None = None,
    points: Sequence[float] | None = None,
    solver: str | None = None,
) -> Method:
    """Return the method of that name, or raise if it cannot use these options."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    if window is not None:
        _check_window(name, window)
    if points is not None:
        _check_points(name, points)
    if solver is not None:
        _check_solver(name, solver)
    return METHODS[name]


def method_for_coolant(name: str, solver: str | None) -> Method:
    """Return the one method that keeps a liquid-cooled model stable at every flow, or raise."""
    if name != "bst" or solver not in (None, "adi"):
        raise InputError("a chip with coolant is reduced by bst with the solver adi, and no other")
    return Method(coolant.stochastic)


def _check_solver(name: str, solver: str) -> None:
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if METHODS[name].matches_moments:
        others = ", ".join(other for other in METHODS if not METHODS[other].matches_moments)
        raise InputError(
            f"{name} solves no matrix equation, so it takes no solver; only {others} do"
        )


def _check_window(name: str, window: Sequence[float]) -> None:
    if (unit := METHODS[name].window_unit) is None:
        others = " and ".join(other for other in METHODS if METHODS[other].window_unit)
        raise InputError(f"{name} takes no window; only {others} do")
    if len(window) != 2 or not 0 <= window[0] < window[1] < inf:
        raise InputError(
            f"a window is two finite numbers with 0 ≤ low < high, in {unit},"
            f" not {' '.join(f'{end:g}' for end in window)}"
        )


def _check_points(name: str, points: Sequence[float]) -> None:
    if not METHODS[name].matches_moments:
        others = ", ".join(other for other in METHODS if METHODS[other].matches_moments)
        raise InputError(f"{name} takes no expansion point; only {others} do")
    if not len(points):
        raise InputError("give at least one expansion point, or leave them to the method")
    for point in points:
        if not 0 <= point < inf:
            raise InputError(
                f"an expansion point is a finite rate of 0 or more, in 1/s, not {point:g}"
            )
