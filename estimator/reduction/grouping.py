"""Reducing a large floorplan: any method works on groups of blocks, and each block then gets
its own steady response back."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from estimator.arrays import Array, Indices
from estimator.chip.description import Chip
from estimator.chip.workload import Workload
from estimator.errors import InputError
from estimator.model.grouping import Grouping, Groups
from estimator.model.model import Model
from estimator.model.readout import Readout
from estimator.network.factor import factorize
from estimator.network.network import Network
from estimator.reduction.bases import Bases
from estimator.reduction.projection import NestedModels
from estimator.reduction.solvers.gram_schmidt import orthonormalise

UNGROUPED = 160  # the most blocks that are reduced and tracked one by one
GROUPS = 64  # a filter's step grows with the cube of this
ALONE = 16  # if no more blocks hold sensors, each is a further group by itself
MAX_GROUPS = 160
DEPENDENT = 1e-11**0.5  # a steady response adds nothing if less than this share of it is new


def choose_groups(chip: Chip, workload: Workload) -> Groups | None:
    """Split a large chip by dies and rails, then halve the largest group until there are enough."""
    if len(chip.blocks) <= UNGROUPED:
        return None
    layer = np.repeat(np.arange(len(chip.layers)), [len(x.blocks) for x in chip.layers])
    sensed = np.isin(chip.block_names, [sensor.block for sensor in chip.sensors])
    alone = np.cumsum(sensed) * sensed * (sensed.sum() <= ALONE)
    kinds = np.unique(np.vstack([layer, chip.rail_sums, alone]), axis=1, return_inverse=True)[1]
    parts = [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
    if len(parts) > MAX_GROUPS:
        raise InputError(
            f"the dies, rails and sensors split the {len(layer):,} blocks into {len(parts):,}"
            f" groups, and the limit is {MAX_GROUPS}; merge rails"
        )
    centres = np.array([block.centre for block in chip.blocks])
    area = np.array([block.area for block in chip.blocks])
    size = area / area.sum() + workload.typical / workload.typical.sum()
    while len(parts) < GROUPS + alone.max():
        largest = np.argmax([size[part].sum() * (len(part) > 1) for part in parts])
        parts += _halves(parts.pop(largest), centres, size)
    member = np.empty(len(layer), np.intp)
    for index, part in enumerate(sorted(parts, key=min)):
        member[part] = index
    weight = workload.mean + 0.01 * workload.typical  # a group may be idle on average
    return Groups(member, weight / np.bincount(member, weight)[member])


def _halves(part: Indices, centres: Array, size: Array) -> list[Indices]:
    """Cut across the longer side, into halves of like size."""
    along = centres[part, np.ptp(centres[part], axis=0).argmax()]
    part = part[np.argsort(along, kind="stable")]
    below = np.cumsum(size[part])
    cut = 1 + np.abs(below[:-1] - below[-1] / 2).argmin()
    return [part[:cut], part[cut:]]


def grouped_network(network: Network, groups: Groups) -> Network:
    """Return the network with the same unknowns, and with the groups as its blocks."""
    means = csr_array(groups.means)
    return replace(
        network,
        chip=groups.chip(network.chip),
        loads=csc_array(network.loads @ means.T),
        blocks=Readout(
            csr_array(means @ network.blocks.matrix), groups.means @ network.blocks.rest
        ),
        sites=groups.sites(network.sites),
    )


def ungroup(
    network: Network, workload: Workload, groups: Groups, grouped: Model, states: Array
) -> Model:
    """Build the model of every block: a Galerkin projection on the `states` (unknowns, r) of the
    groups' model and on all steady responses. It is passive, and exact in the steady state."""
    root = np.sqrt(network.capacity)[:, None]  # bases are in z = √C x
    known = np.linalg.qr(root * states).Q
    steady = root * factorize(network.conductance)(network.loads.toarray())
    if network.initial.any():
        steady = np.column_stack([steady, root[:, 0] * network.initial])
    basis = np.hstack([known, orthonormalise([known], steady, DEPENDENT)])
    del steady
    models = NestedModels(network, workload, Bases(basis))
    lift = models.coordinates(states)
    grouping = Grouping(groups, grouped.poles, grouped.inputs, grouped.initial, lift, grouped.flow)
    return replace(models.model(models.max_order), grouping=grouping)


def unmetered_error(model: Model, groups: Groups) -> Array:
    """Return the standard deviation (m,) of each block's steady temperature under the workload,
    when the groups' power is known and its split is not [K]."""
    response, workload = groups.of_departure(model.blocks.matrix @ model.steady), model.workload
    variance = np.vecdot(response @ (workload.slow + np.diag(workload.white)), response)
    return np.asarray(np.sqrt(variance.clip(0)))
