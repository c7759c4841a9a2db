"""A network for a power map, whose mesh follows the power instead of the tiles.

The chip is meshed as if a few patches were its blocks, and the true tiles load the elements that
they overlap. Elements are then cut where the power within them is too uneven (`patches.py`), and
halved near every tile whose rise still changes with the degree. If one more degree at least halves
the error, that change bounds the error of the higher one.
"""

import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import count

import numpy as np
from scipy.sparse import csc_array, diags_array

from estimator.arrays import Array, Mask
from estimator.chip.description import Chip
from estimator.chip.names import listing
from estimator.chip.search import TOLERANCE, touching
from estimator.errors import ConvergenceError, InputError, Notice
from estimator.network.basis import Basis
from estimator.network.grading import graded_mesh, heights
from estimator.network.mesh import Mesh
from estimator.network.multigrid import MAX_FACTORISED, MAX_ITERATED, choose_solver, factor_once
from estimator.network.network import Network
from estimator.network.patches import PowerMap

FOLLOWED = 500  # the most blocks that a mesh follows, if the power to be run is known
SHARE = 0.02  # of a tile's rise: the error that is allowed
FLOOR = 0.005  # this much is always allowed [K]
HOT_TILES = 16  # whose hottest points count, besides their means
FOIL = 0.01  # of a die's side: an element wholly this near it is cut as the die's own are
FELT = 0.1  # of a patch's error: what an element of its size behind such a foil causes
MARKED = 0.5  # of the error aimed at: an element's highest terms, from which it is halved
SLACK = 1.25  # errors within this factor of the aim need no round, but join in one that is made
MAX_ROUNDS = 8


def map_network(
    assemble: Callable[[Mesh, int], Network],
    chip: Chip,
    degree: int,
    resolution: float,
    tolerance: float | None,
    power: Array,
    duration: float,
) -> Network:
    """The network for rows (k, m) of total power [W] that last `duration` [s], which may be inf.

    Each tile is within SHARE of its rise at resolution 1, or else there is a notice. With a
    `tolerance` [K] it is within that too, or else there is a ConvergenceError.
    """
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"the mesh tolerance must be a positive number of kelvin, not {tolerance}")

    def aim(rise: Array) -> Array:
        """Half the allowed error, so as not to stop just where the estimate is too low."""
        allowed = (SHARE * rise).clip(FLOOR) / resolution**2
        return np.asarray(np.minimum(allowed, tolerance or np.inf) / 2)

    basis, maps = Basis(max(degree, 2)), [PowerMap.of(chip, d, power, duration) for d in chip.dies]
    most = (MAX_FACTORISED if chip.liquid else MAX_ITERATED) // len(basis)
    mesh = _first_mesh(chip, maps, resolution)
    rise = _Trial(assemble(mesh, 2), power.mean(axis=0), duration).rise
    missed = np.zeros(len(rise))
    for left, each in zip(count(len(maps), -1), maps, strict=False):
        share = len(mesh) + int(0.9 * most - len(mesh)) // left  # the rest is for halving
        for behind, felt in (False, 1.0), (True, FELT):
            near = _near(chip, mesh, each, behind)
            mesh, unresolved = _cut(mesh, near, each, aim(rise) / felt, share - len(mesh))
            missed = np.maximum(missed, felt * unresolved)

    rounds = 1
    while True:
        trial = _Trial(assemble(mesh, basis.degree), power.max(axis=0), duration, degree)
        finer = mesh.split(_mark(mesh, maps, trial, aim))
        if rounds == MAX_ROUNDS or not len(mesh) < len(finer) <= most:
            error = _report(trial, missed, tolerance, len(mesh))
            network = trial.network if degree > 1 else assemble(mesh, degree)
            return network if tolerance is None else replace(network, mesh_error=error)
        mesh, rounds = finer, rounds + 1
        del trial  # two networks may not fit


class _Trial:
    """A network's rises after one implicit step of the whole duration, and their errors [K].

    The basis is hierarchical, so the network of the degree below is a part of its matrix.
    """

    def __init__(self, network: Network, power: Array, duration: float, used: int = 0) -> None:
        assert network.mesh is not None and network.basis is not None
        self.network, mesh, basis = network, network.mesh, network.basis
        matrix = csc_array(network.conductance + diags_array(network.capacity / duration))
        heat, size = network.loads @ power, len(mesh) * len(basis)
        liquid, coarse = network.chip.liquid, factor_once()
        state = choose_solver(mesh, basis, liquid, 1, coarse)(matrix)(heat)
        self.rise = network.blocks.matrix @ state

        highest = basis.orders.sum(axis=1) == basis.degree
        terms = state[:size].reshape(len(mesh), -1)[:, highest]
        self.tails = np.sqrt(terms**2 @ (basis.orders[highest] / basis.degree) ** 2)  # (e, 3)
        kept = np.delete(np.arange(len(heat)), np.flatnonzero(np.tile(highest, len(mesh))))
        solver = choose_solver(mesh, Basis(basis.degree - 1), liquid, 1, coarse)
        matrix, change = csc_array(matrix[:, kept][kept]), state.copy()
        change[kept] -= solver(matrix)(heat[kept])
        change *= 2 if used < basis.degree else 1  # the error of the lower degree, if that is used
        self.error = np.abs(network.blocks.matrix @ change)

        field, owner = network.field.matrix @ state, network.sites.block
        ranked = np.flatnonzero(owner >= 0)[np.argsort(-field[owner >= 0])]
        self.spots = ranked[np.sort(np.unique(owner[ranked], return_index=True)[1])[:HOT_TILES]]
        self.spot_rise = field[self.spots]
        self.spot_error = np.abs(network.field.matrix[self.spots] @ change)


def _first_mesh(chip: Chip, maps: list[PowerMap], resolution: float) -> Mesh:
    blocks = {each.die.name: each.as_blocks() for each in maps}
    layers = tuple(replace(layer, blocks=blocks.get(layer.name, ())) for layer in chip.layers)
    patched = Chip(layers, chip.ambient, chip.top, chip.bottom, ports=chip.ports)
    mesh = graded_mesh(patched, resolution)
    return replace(mesh, block=np.full(len(mesh), -1))


def _span(chip: Chip, power_map: PowerMap) -> Array:
    """z of the bottom and the top of a map's die [m]."""
    index = [layer.name for layer in chip.layers].index(power_map.die.name)
    return heights(chip)[index : index + 2]


def _near(chip: Chip, mesh: Mesh, each: PowerMap, behind: bool) -> Mask:
    """The elements of a die and of the foils on it; or else those just `behind` these foils."""
    (bottom, top), low, high = _span(chip, each), mesh.lower[:, 2], mesh.upper[:, 2]
    gap, foil = np.maximum(bottom - high, low - top), FOIL * np.sqrt(each.die.footprint.area)
    own = (gap < TOLERANCE) | (gap + high - low < foil)
    return np.asarray(~own & (gap < foil) if behind else own)


def _cut(mesh: Mesh, near: Mask, each: PowerMap, allowed: Array, room: int) -> tuple[Mesh, Array]:
    """Cut the `near` elements into a map's patches, which makes at most `room` more of them.

    Returns the mesh, and what each block (m,) still misses [K].
    """
    if not near.any():
        return mesh, np.zeros(len(allowed))
    plans = np.stack([mesh.lower[near, :2], mesh.upper[near, :2]], axis=1)
    patches, origin = each.divide(plans, allowed[each.block], len(plans) + room)
    parent = np.concatenate([np.flatnonzero(near)[origin], np.flatnonzero(~near)])
    lower, upper, *rest = (getattr(mesh, field.name)[parent] for field in fields(Mesh))
    lower[: len(patches), :2], upper[: len(patches), :2] = patches[:, 0], patches[:, 1]
    missed = np.zeros(len(allowed))
    np.maximum.at(missed, each.block, each.missed(patches))
    return Mesh(lower, upper, *rest), missed


def _mark(mesh: Mesh, maps: list[PowerMap], trial: _Trial, aim: Callable[[Array], Array]) -> Mask:
    """(e, 3): where to halve, so that each error comes within the `aim` for its rise.

    Those are the elements at such a hot spot, and near such a tile those with large highest terms.
    """
    chip, sites, wanted = trial.network.chip, trial.network.sites, aim(trial.rise)
    tiles, spots = trial.error / wanted, trial.spot_error / aim(trial.spot_rise)
    if max(tiles.max(), spots.max()) <= SLACK:
        return np.zeros((len(mesh), 3), bool)
    hot, bad = trial.spots[spots > 1 / SLACK], tiles > 1 / SLACK
    bad[sites.block[hot]] = True
    reach, least = mesh.size.max(axis=1, keepdims=True) / 2, np.full(len(mesh), np.inf)
    for each in maps:
        rects, (bottom, top) = np.flatnonzero(bad[each.block]), _span(chip, each)
        boxes = np.insert(each.lower[rects], 2, bottom, 1), np.insert(each.upper[rects], 2, top, 1)
        element, rect = touching(mesh.lower - reach, mesh.upper + reach, *boxes)
        np.minimum.at(least, element, wanted[each.block[rects[rect]]])
    score = trial.tails / least[:, None]
    marked: Mask = score > min(MARKED, score.max() / 2)
    z = heights(chip)
    points = np.column_stack([sites.x[hot], sites.y[hot], (z[:-1] + z[1:])[sites.layer[hot]] / 2])
    marked[touching(points, points, mesh.lower, mesh.upper)[1], :2] = True
    return marked


def _report(trial: _Trial, missed: Array, tolerance: float | None, elements: int) -> float:
    """Return the largest estimated error [K], and tell of any that is more than allowed."""
    network, error = trial.network, np.maximum(trial.error, missed)
    np.maximum.at(error, network.sites.block[trial.spots], trial.spot_error)
    if tolerance is not None and error.max() > tolerance:
        raise ConvergenceError(
            f"a mesh tolerance of {tolerance:g} K is out of reach: the estimated error is"
            f" {error.max():.2g} K with {elements:,} elements; raise the tolerance"
        )
    beyond = np.flatnonzero(error > (SHARE * trial.rise).clip(FLOOR))
    if len(beyond):
        worst = (repr(network.chip.block_names[i]) for i in beyond[np.argsort(-error[beyond])])
        warnings.warn(
            f"a mesh of {elements:,} elements may put the peak, and the rise of {listing(worst)},"
            f" off by more than {SHARE:.0%} (an estimated {error[beyond].max():.2g} K at worst)",
            Notice,
            stacklevel=4,
        )
    return float(error.max())
