"""Refine a mesh until its estimated error is within a tolerance.

The estimate compares the network with a richer one, a degree higher on the same mesh. With R and
R⁺ their steady responses of the goals to each block's power, the error is SAFETY (R⁺ - R) p, at
its worst over all powers from 0 to p. The goals are the block means and the peak.

A goal's error is the energy product of the field's error and that of the goal's own response
(its dual; Becker and Rannacher, 2001). In each element, the terms of highest degree in the richer
solutions stand for both errors, and their direction tells along which axis to halve it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, vstack

from estimator.arrays import Array, Mask
from estimator.errors import ConvergenceError, InputError
from estimator.network.basis import Basis
from estimator.network.factor import factorize
from estimator.network.mesh import Mesh
from estimator.network.network import Network

SAFETY = 2.0  # enough if one more degree at least halves the error
BULK = 0.7  # each round halves the elements that hold this share of the indicator
MAX_RICH_UNKNOWNS = 150_000  # of the richer network, whose factorisation sets time and memory
_MARKING_GOALS = 16  # the worst goals, which choose the elements
_BATCH = 64  # right sides at a time, which bounds the memory


def refine(
    assemble: Callable[[Mesh, int], Network],
    mesh: Mesh,
    degree: int,
    tolerance: float,
    power: Array,
) -> tuple[Network, float]:
    """The network and its estimated error [K], for total block powers up to `power` (m,) [W]."""
    if not 0 < tolerance < np.inf:
        raise InputError(f"the mesh tolerance must be a positive number of kelvin, not {tolerance}")
    basis = Basis(degree + 1)
    most = MAX_RICH_UNKNOWNS // len(basis)
    if len(mesh) > most:
        raise InputError(
            f"the mesh has {len(mesh):,} elements, and its error can be estimated up to {most:,}; "
            "lower the resolution or the degree"
        )
    while True:
        network = assemble(mesh, degree)
        error, indicator = _estimate(network, assemble(mesh, degree + 1), basis, power)
        if error <= tolerance:
            return network, error
        finer = mesh.split(bulk(indicator, BULK))
        # At best the error falls as size^2p, with the elements halved in the plane only.
        if len(finer) > most or error * (len(mesh) / most) ** degree > tolerance:
            raise ConvergenceError(
                f"a mesh tolerance of {tolerance:g} K is out of reach within {most:,} elements: "
                f"the estimated error is {error:.2g} K with {len(mesh):,}; raise the tolerance"
                + (" or the degree" if degree < 3 else "")
            )
        mesh = finer


def _estimate(network: Network, rich: Network, basis: Basis, power: Array) -> tuple[float, Array]:
    """The error [K], and the indicator (e, 3) of each element and axis. `basis` is the richer."""
    systems = network, rich
    solvers = [factorize(system.conductance) for system in systems]
    states = [solve(system.loads @ power) for system, solve in zip(systems, solvers, strict=True)]
    peaks = [system.field(state).argmax() for system, state in zip(systems, states, strict=True)]

    responses, rests = [], []
    for system, solve in zip(systems, solvers, strict=True):
        goals = vstack([system.blocks.matrix, system.field.matrix[peaks]], format="csr")
        batches = (system.loads[:, i : i + _BATCH] for i in range(0, len(power), _BATCH))
        responses.append(np.hstack([goals @ solve(batch.toarray()) for batch in batches]))
        rests.append(np.append(system.blocks.rest, system.field.rest[peaks]))
    shares, offset = (responses[1] - responses[0]) * power, rests[1] - rests[0]
    errors = SAFETY * np.maximum(
        offset + shares.clip(min=0).sum(axis=1), -offset - shares.clip(max=0).sum(axis=1)
    )

    worst = np.argsort(errors)[-_MARKING_GOALS:]
    dual = factorize(csc_array(rich.conductance.T)) if rich.chip.liquid else solvers[1]
    duals = dual(goals[worst].toarray().T) * errors[worst] ** 2
    energy = rich.conductance.diagonal() * np.abs(states[1]) * np.linalg.norm(duals, axis=1)
    highest = basis.orders.sum(axis=1) == basis.degree
    directions = basis.orders[highest] ** 2.0
    directions /= directions.sum(axis=1, keepdims=True)
    assert rich.mesh is not None
    solid = energy[: len(rich.mesh) * len(basis)]  # a coolant's unknowns come after these
    return float(errors.max()), solid.reshape(-1, len(basis))[:, highest] @ directions


def bulk(indicator: Array, share: float) -> Mask:
    """Mark the fewest entries that hold a share of the sum, with their equals (Dörfler, 1996)."""
    ranked = np.sort(indicator, axis=None)[::-1]
    least = ranked[np.searchsorted(ranked.cumsum(), share * ranked.sum())]
    return np.asarray(indicator >= 0.999 * least)
