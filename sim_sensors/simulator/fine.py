"""A stand-in for the full network that is fast enough for real time.

It matches moments where the estimator's model is balanced, and has several times its order, so
the estimator's own error of truncation stays visible in a simulation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.sparse import csc_array, csr_array, diags_array

from estimator.arrays import Array
from estimator.chip.workload_fit import guess_workload
from estimator.model.model import Model
from estimator.model.readout import Readout
from estimator.network.factor import factorize
from estimator.network.network import Network
from estimator.reduction.projection import galerkin_model

SHIFTS = (0.0, 0.02, 0.4, 8.0)  # in units of 1 / dt
MOMENTS = 3  # at each shift
LARGEST_ORDER = 2000  # past it, dense matrices cost more than the sparse network


def fine_system(network: Network, dt: float) -> Network | Model:
    """Return a model for steps of about `dt` [s], or the network itself where that is no slower.

    The basis spans ((G + s C)⁻¹ C)ᵏ (G + s C)⁻¹ F for each shift s and k < MOMENTS. The shift 0
    makes the steady state exact.
    """
    if not _worth_reducing(network):
        return network
    basis = _basis(network, network.loads.toarray(), dt)
    return galerkin_model(network, guess_workload(network.chip), basis)


def fine_networks(networks: Sequence[Network], dt: float) -> Sequence[Network]:
    """Project networks that differ only in their boundaries on one basis.

    It is the first one's, with the heat that a change of ambient sends in as more loads, and with
    the steady states of the others.
    """
    first, *others = networks
    if not _worth_reducing(first):
        return networks
    loads = first.loads.toarray()
    shifts = [other.initial - first.initial for other in others]
    inflows = [first.conductance @ shift for shift in shifts if shift.any()]
    cooled = [other for other in others if (other.conductance - first.conductance).nnz]
    steady = [factorize(other.conductance)(loads) for other in cooled]
    basis = _basis(first, np.column_stack([loads, *inflows]), dt, steady)
    return [_projected(each, basis / np.sqrt(first.capacity)[:, None]) for each in networks]


def _worth_reducing(network: Network) -> bool:
    """A projection would freeze conductivities that follow temperature."""
    order = len(SHIFTS) * MOMENTS * len(network.chip.blocks)
    return not network.chip.nonlinear and order <= min(LARGEST_ORDER, network.order // 2)


def _basis(network: Network, loads: Array, dt: float, extra: Sequence[Array] = ()) -> Array:
    """Return a rational Krylov basis that is orthonormal in z = √C x."""
    krylov = np.hstack([*(_moments(network, loads, shift / dt) for shift in SHIFTS), *extra])
    return _orthonormal(np.sqrt(network.capacity)[:, None] * krylov)


def _projected(network: Network, basis: Array) -> Network:
    """Return the Galerkin projection on a basis V with Vᵀ C V = I."""
    conductance = basis.T @ (network.conductance @ basis)
    if network.flow is None:
        conductance = (conductance + conductance.T) / 2
    blocks, sensors, field = (
        Readout(csr_array(readout.matrix @ basis), readout.rest)
        for readout in (network.blocks, network.sensors, network.field)
    )
    return replace(
        network,
        capacity=np.ones(basis.shape[1]),
        conductance=csc_array(conductance),
        flow=None,
        loads=csc_array(blocks.matrix.T),
        initial=basis.T @ (network.capacity * network.initial),
        blocks=blocks,
        sensors=sensors,
        field=field,
        mesh=None,
        basis=None,
    )


def _moments(network: Network, heat: Array, shift: float) -> Array:
    """Return a basis (n, MOMENTS k) of the block Krylov space of loads (n, k) at a shift [1/s]."""
    solve = factorize(csc_array(network.conductance + diags_array(shift * network.capacity)))
    blocks = []
    for _ in range(MOMENTS):
        blocks.append(_orthonormal(solve(heat)))
        heat = network.capacity[:, None] * blocks[-1]
    return np.hstack(blocks)


def _orthonormal(columns: Array) -> Array:
    return np.asarray(la.qr(columns, mode="economic")[0], np.float64)
