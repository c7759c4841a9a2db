"""The methods for unsymmetric systems, whose poles may be complex.

`arnoldi` and `rational` project by congruence. If E is semidefinite and so is -(A + Aᵀ), as in
modified nodal analysis, then so are their projections: the model is passive where the circuit is.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from estimator.arrays import Array
from estimator.errors import InputError
from estimator.reduction.bases import Bases
from estimator.reduction.descriptor.pencil import Pencil
from estimator.reduction.descriptor.response import Response
from estimator.reduction.descriptor.statespace import StateSpace
from estimator.reduction.progress import Progress
from estimator.reduction.solvers.balancing import balance
from estimator.reduction.solvers.gram_schmidt import new_directions
from estimator.reduction.solvers.krylov import krylov_blocks, take
from estimator.reduction.solvers.shifts import ShiftedSolver

MAX_CIRCUIT_VECTORS = 1000  # vectors, unless the order asks for more
GROWTH = 0.25  # the share by which a basis grows between two looks at its error
BASIS_AIM = 0.5  # a basis is grown to this share of the tolerance
REFERENCE_AIM = 1e-2  # of the tolerance, for the model that stands for the system in balancing
EXACT = 1e-7  # an error at which growing further is pointless
SPURIOUS = 100.0  # unstable poles that add more than this many times the error are the system's
STRONG = 0.1  # of the largest error: the frequencies and inputs that are worth a vector


@dataclass(frozen=True, eq=False)
class Circuit:
    """An unsymmetric system to reduce, with the user's options."""

    pencil: Pencil
    response: Response
    order: int | None
    tolerance: float
    points: tuple[float, ...] | None  # of expansion [1/s]
    progress: Progress


def arnoldi(circuit: Circuit) -> Bases:
    """PRIMA (Odabasioglu et al., 1998): the steady state, then moments amid the band's poles."""
    pencil = circuit.pencil
    slow, fast = np.clip(pencil.rates, *circuit.response.rates[[0, -1]])
    points = cycle(circuit.points or [float(np.sqrt(slow * fast))])
    solver = ShiftedSolver(pencil.system.matrix, pencil.factor)
    start = solver.solve(next(points) if circuit.points else 0.0, pencil.system.inputs)
    blocks = krylov_blocks(start, lambda s, block: solver.solve(s, pencil.weigh(block)), points)
    first = next(blocks)
    return Bases(_grow(circuit, first, lambda basis, _: take(blocks, GROWTH * basis.shape[1])))


def rational(circuit: Circuit) -> Bases:
    """Take the steady state, then the responses at the frequencies that the model misses most."""
    if circuit.points:
        return arnoldi(circuit)
    pencil = circuit.pencil
    first = new_directions([], pencil.factor(0.0)(pencil.system.inputs))
    return Bases(_grow(circuit, first, lambda basis, model: _missed(circuit, basis, model)))


def balanced(circuit: Circuit) -> Bases:
    """Truncate by balancing, with the Gramians solved on a fine rational Krylov space.

    Unless -(A + Aᵀ) is semidefinite, a stable system's projection may have unstable poles. They
    are dropped: by Nehari's theorem, they matter about as little as the projection errs.
    """
    goal = EXACT if circuit.order else max(EXACT, REFERENCE_AIM * circuit.tolerance)
    basis = rational(replace(circuit, order=None, tolerance=goal)).right
    fine = circuit.pencil.project(Bases(basis))(basis.shape[1])
    right = left = basis
    if not fine.stable:
        allowed = SPURIOUS * goal
        with suppress(np.linalg.LinAlgError):
            allowed = max(allowed, SPURIOUS * circuit.response.errors(fine).max())
        fine, right, left = fine.stable_part()
        if not fine.order or circuit.response.errors(fine).max() > min(allowed, STRONG):
            raise InputError("the system, or its projection, is unstable, so it cannot be balanced")
        right, left = basis @ right, basis @ left
    circuit.progress("Balancing", f"{fine.order} vectors")
    reachable, observable = _gramian_root(fine.A, fine.B), _gramian_root(fine.A.T, fine.C.T)
    kept, dual, _ = balance(reachable, observable)
    return Bases(right @ kept, left @ dual)


def _grow(
    circuit: Circuit, basis: Array, more: Callable[[Array, StateSpace | None], list[Array]]
) -> Array:
    """Add the blocks from `more` until there are enough vectors, or a good enough model."""
    while basis.shape[1] < (circuit.order or MAX_CIRCUIT_VECTORS):
        circuit.progress("Projecting", f"{basis.shape[1]} vectors")
        model, done = None, False
        with suppress(np.linalg.LinAlgError):
            trial = circuit.pencil.project(Bases(basis))(basis.shape[1])
            done, model = _suffices(circuit, trial), trial
        if done or not (blocks := more(basis, model)):
            break
        basis = np.hstack([basis, *blocks])
    return basis


def _suffices(circuit: Circuit, model: StateSpace) -> bool:
    goal = BASIS_AIM * circuit.tolerance if model.stable else EXACT
    error = circuit.response.error(model, goal, 0.0 if circuit.order else goal)
    return error <= goal and not circuit.order


def _missed(circuit: Circuit, basis: Array, model: StateSpace | None) -> list[Array]:
    """Solve where the error peaks, for the inputs that err most, and split into real vectors."""
    response, pencil = circuit.response, circuit.pencil
    rates = response.rates
    misses = response.values - pencil.feedthrough
    if model is not None:
        with suppress(np.linalg.LinAlgError):  # a pole on the axis, as positions alone give
            misses = response.values - model.response(rates)
    errors = np.linalg.norm(misses, axis=(1, 2))
    padded = np.pad(errors, 1)
    peaks = (errors >= np.maximum(padded[:-2], padded[2:])) & (errors >= STRONG * errors.max())

    def blocks() -> Iterator[Array]:
        held = [basis]
        for index in sorted(np.flatnonzero(peaks), key=lambda index: -errors[index]):
            _, sizes, inputs = np.linalg.svd(misses[index], full_matrices=False)
            loads = pencil.system.inputs @ inputs[sizes >= STRONG * sizes[0]].conj().T
            states = pencil.factor(1j * rates[index])(loads)
            parts = np.stack([states.real, states.imag], axis=2).reshape(len(states), -1)
            if (block := new_directions(held, parts)).size:
                # The error vanishes here from now on, so it must be measured on either side.
                response.add((rates[index] + rates[max(index - 1, 0) : index + 2]) / 2)
                held.append(block @ np.linalg.qr(block.T @ parts).Q)  # the strongest first
                yield held[-1]

    return take(blocks(), GROWTH * basis.shape[1])


def _gramian_root(matrix: Array, inputs: Array) -> Array:
    """Return Z with A Z Zᵀ + Z Zᵀ Aᵀ + B Bᵀ = 0."""
    values, axes = np.linalg.eigh(solve_continuous_lyapunov(matrix, -inputs @ inputs.T))
    return np.asarray(axes * np.sqrt(values.clip(0)))
