"""Keeping a liquid-cooled model right while its coolant's flow varies.

The conductance is affine in the flow, so one Galerkin basis serves every flow (Benner, Gugercin
and Willcox, 2015). It holds the leading directions of the responses at a few flows.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, diags_array

from estimator.arrays import Array
from estimator.network.factor import factorize
from estimator.network.network import Network
from estimator.reduction.bases import Bases

FLOWS = 0.02, 0.1, 0.4, 3.0  # over the stated one, from a pump that has all but stopped
RATES = 1.0, 6.0  # over that at which the chip as a whole responds
NEGLIGIBLE = 0.01  # of the last direction that the tolerance needs
INLET_SWING = 10.0  # a large change of the inlet's temperature [K]
CHECKED_FLOWS = {"slow flow": 0.5, "fast flow": 2.0}


def with_other_flows(bases: Bases, network: Network, weights: Array, tolerance: float) -> Bases:
    """Put those directions after the `min_order` columns that hold the stated flow's responses.

    `weights` (m,) is the blocks' typical power [W]. A chip with no pump signal takes only the
    steady response to all of it, from which the filter learns by how much the stated flow is off.
    """
    root, loads = np.sqrt(network.capacity)[:, None], network.loads @ diags_array(weights)
    pumped = network.chip.cooling is not None and network.chip.cooling.fan is not None
    loads = loads.toarray() if pumped else loads.sum(axis=1)[:, None]
    responses = [
        _responses(network, flow, loads, RATES if pumped else ()) for flow in (1.0, *FLOWS)
    ]
    rises = np.array([_highest(network, each, loads.shape[1]) for each in responses])
    # A slow flow may err as many times more as it is hotter.
    snapshots = np.hstack(list(map(np.multiply, responses, np.minimum(rises[0] / rises, 1.0))))

    held, others = np.split(bases.right, [bases.min_order], axis=1)
    left = root * snapshots - held @ (held.T @ (root * snapshots))
    directions, values, mixes = np.linalg.svd(left, full_matrices=False)
    seen = network.field.matrix @ (directions / root) * values
    error, count = seen @ mixes, 0
    while np.linalg.norm(error, axis=1).max() > tolerance and count < len(values):
        error -= np.outer(seen[:, count], mixes[count])
        count += 1
    # Higher orders take further directions and the method's own by turns.
    further = directions[:, count : int((values > NEGLIGIBLE * values[max(count - 1, 0)]).sum())]
    turns = np.argsort(
        np.r_[np.arange(others.shape[1]), np.arange(further.shape[1])], kind="stable"
    )
    later = np.hstack([others, further])[:, turns]
    right = np.linalg.qr(np.hstack([held, directions[:, :count], later])).Q
    return replace(bases, right=right, min_order=bases.min_order + count)


def _responses(network: Network, flow: float, loads: Array, rates: tuple[float, ...]) -> Array:
    """The steady responses (n, p + 2) to the loads, a warmer inlet and the unpowered field's move,
    and then those at these multiples of the chip's own rate."""
    assert network.flow is not None
    inlet = INLET_SWING * flow * network.flow.inflow
    every = np.column_stack([loads, inlet, network.flow.load(flow, 0.0)])
    conductance, capacity = network.at_flow(flow).conductance, network.capacity
    steady = factorize(conductance)(every)
    whole = steady[:, :-2].sum(axis=1)
    rate = whole @ (conductance @ whole) / (whole @ (capacity * whole))
    shifted = (csc_array(conductance + diags_array(x * rate * capacity)) for x in rates)
    return np.hstack([steady, *(factorize(matrix)(every) for matrix in shifted)])


def _highest(network: Network, responses: Array, count: int) -> float:
    """The peak's steady rise under the first `count` loads together [K]."""
    return float((network.field.matrix @ responses[:, :count].sum(axis=1)).max())
