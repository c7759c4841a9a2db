"""The form in which a descriptor system is projected, and the range of its poles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Self

import numpy as np

from estimator.arrays import Array
from estimator.errors import InputError
from estimator.reduction.bases import Bases
from estimator.reduction.descriptor.elimination import Eliminated
from estimator.reduction.descriptor.sparse import (
    Definite,
    Solve,
    factor,
    is_regular,
    is_symmetric,
    regular_factor,
)
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.projection import Projection
from estimator.reduction.solvers.shifts import POWER_STEPS
from estimator.reduction.system import Operator, System

PROBES = 6  # shifts, each up to a hundred times the last, in the search for the fastest pole


class Kind(Enum):
    SYMMETRIC = "a symmetric system"
    UNSYMMETRIC = "an unsymmetric system"
    CONSTRAINED = "a system whose E is unsymmetric, or singular beyond nodes without capacity"


@dataclass(frozen=True, eq=False)
class Pencil:
    """M z' = -L z + B u and y = C z + D u. Unless it is constrained, M is the identity."""

    kind: Kind
    whole: Descriptor  # on all nodes, with this D
    eliminated: Eliminated | None  # unless it is constrained
    steady: Solve  # with G, on all nodes
    rates: tuple[float, float]  # the least and the greatest size of a pole, roughly [1/s]

    @classmethod
    def of(cls, whole: Descriptor) -> Self:
        definite = Definite.of(whole.conductance)
        steady = _steady_solver(whole, definite)
        slow = 1 / _radius(lambda vector: steady(whole.mass @ vector), whole.order)
        if (matrix := Eliminated.of(whole)) is None:
            return cls(Kind.CONSTRAINED, whole, None, steady, (slow, _fastest(whole, slow)))
        moved = matrix.moved
        for name, ports in (("inputs reach", moved.inputs), ("outputs see", moved.outputs)):
            if not ports.any():
                raise InputError(f"the {name} no capacity, so there are no dynamics to reduce")
        rates = slow, max(slow, _radius(matrix.decay, len(matrix.kept)))
        return cls(Kind.SYMMETRIC if definite else _kind(matrix), moved, matrix, steady, rates)

    @cached_property
    def system(self) -> System:
        """L, B and C."""
        if self.eliminated is None:
            return System(self.whole.conductance, self.whole.inputs, self.whole.outputs)
        return self.eliminated.standard()[0]

    @property
    def order(self) -> int:
        return self.whole.order if self.eliminated is None else len(self.eliminated.kept)

    @property
    def feedthrough(self) -> Array:
        return self.whole.feedthrough

    @property
    def mass(self) -> Operator | None:
        return self.whole.mass if self.eliminated is None else None

    def factor(self, shift: complex) -> Solve:
        """Solves with L + shift M."""
        solve = self.steady if isinstance(shift, float) and not shift else self.whole.factor(shift)
        return solve if self.eliminated is None else self.eliminated.on_states(solve)

    def project(self, bases: Bases) -> Callable[[int], StateSpace]:
        """Project once on nested bases, and return the function from an order to its model."""
        small, galerkin = Projection.of(self.system, bases, self.mass), bases.left is None
        if galerkin and self.kind is Kind.SYMMETRIC:
            small = replace(small, matrix=(small.matrix + small.matrix.T) / 2)
        return lambda order: StateSpace.of(small.truncated(order), self.feedthrough, galerkin)

    def weigh(self, vectors: Array) -> Array:
        """Multiply vectors by M."""
        return vectors if self.mass is None else self.mass @ vectors


def _steady_solver(whole: Descriptor, definite: Definite | None) -> Solve:
    mass, conductance = whole.mass, whole.conductance
    diagonal = conductance.diagonal()
    if (diagonal <= 0).all() and diagonal[mass.diagonal() > 0].any() and is_symmetric(mass):
        raise InputError(
            "A's diagonal has the sign of E's, so the system is unstable;"
            " if the equation is E x' + G x = B u, give A = -G"
        )
    if definite and is_regular(conductance, definite.solve):
        return definite.solve
    if solve := regular_factor(conductance):
        return solve
    shift = abs(conductance).sum() / abs(mass).sum() or 1.0
    if regular_factor(conductance + shift * mass) is None:
        raise InputError(
            "s E - A is singular for every s, so the equations do not determine x;"
            " look for a node that nothing is connected to, or a loop of voltage sources"
        )
    raise InputError(
        "A is singular, so the system has no steady state;"
        " give every node a path to ambient or ground, and every loop of inductors a resistance"
    )


def _kind(matrix: Eliminated) -> Kind:
    """Classify a system whose G is not positive definite."""
    conductance, dropped = matrix.whole.conductance, matrix.dropped
    if not is_symmetric(conductance):
        return Kind.UNSYMMETRIC
    if not dropped.size or Definite.of(conductance[dropped][:, dropped]):
        raise InputError("the system is unstable: A is symmetric, but not negative definite")
    return Kind.UNSYMMETRIC  # a circuit's symmetric form, whose L need not be definite


def _radius(apply: Callable[[Array], Array], size: int) -> float:
    """Estimate the spectral radius by power iteration, over two steps for complex poles."""
    vector, growth = np.random.default_rng(0).standard_normal((size, 1)), []
    for _ in range(POWER_STEPS):
        vector = apply(vector / np.linalg.norm(vector))
        growth.append(float(np.linalg.norm(vector)))
        if not growth[-1]:
            raise InputError("the system has no poles, so there are no dynamics to reduce")
    return float(np.sqrt(growth[-1] * growth[-2]))


def _fastest(whole: Descriptor, slow: float) -> float:
    """K = s (G + s E)⁻¹ E makes K (I - K) small unless a finite pole is near s, or above it."""
    stored = whole.mass.diagonal()
    local = whole.conductance.diagonal()[stored > 0] / stored[stored > 0]
    shift = 100 * max(slow, float(local.max(initial=0.0)))
    for _ in range(PROBES):
        solve = factor(whole.conductance / shift + whole.mass)

        def near(vector: Array, solve: Solve = solve) -> Array:
            kept = solve(whole.mass @ vector)
            return np.asarray(kept - solve(whole.mass @ kept))

        if (radius := _radius(near, whole.order)) < 0.02:
            return max(slow, radius * shift)
        shift *= 100
    return shift
