"""Estimate each block's steady error as a share of its own rise, and refine the mesh to a bound.

The basis is hierarchical, so the network of the degree below is a part of the network's own matrix,
and costs a quarter as much to solve. The change between the two is extrapolated in the degree p
(Szabó and Babuška, 1991), at the slow rate 1 / p² of an edge that an element can barely follow.
Two errors escape that, and the estimate is the largest of the three. Elements that the penalty ties
too loosely show in a network of the degree below with its own, weaker penalty. An edge that no
degree can follow changes nothing, and `spreading.py` estimates what it costs.

The first change is exactly z·r, with r the residual of the lower degree and z the block's own
response (its dual; Becker and Rannacher, 2001). The terms of this sum tell which elements to halve,
and along which axes.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from estimator.arrays import Array, Indices
from estimator.chip.names import listing
from estimator.errors import Notice
from estimator.network.basis import Basis
from estimator.network.factor import factorize
from estimator.network.mesh import Mesh
from estimator.network.network import Network
from estimator.network.refinement import bulk
from estimator.network.spreading import edge_errors, thin_at_edges

Assemble = Callable[[Mesh, int], Network]

BOUND = 0.02  # of a block's own rise
AIM = 0.015  # once a mesh needs refining, so as not to stop just where the estimate is too low
# A block counts as rising at least this much, or else a hundredth of the most [K].
LEAST_RISE, LEAST_UNPOWERED_RISE = 0.001, 0.05
LOOSE = 0.6  # of the change from the weaker penalty, which is about the lower degree's whole error
EDGE_SAFETY = 1.5  # the edges' cost is only an order of magnitude
BULK = 0.8  # each round halves the elements that hold this share of the indicator
_MARKING_GOALS = 32  # the worst blocks, which choose the elements


def mend(assemble: Assemble, mesh: Mesh, degree: int, powers: Array, most: int) -> Network:
    """The network with its `rise_errors` under rows of total power (k, m) [W].

    If they pass the bound, its mesh is refined, to at most `most` elements.
    """
    if degree == 1:  # which has none below it
        network, above = assemble(mesh, 1), _Trial(assemble, mesh, 2, powers)
        change = np.abs(_rises(network, powers) - above.rises) / above.scale
        return network.with_errors(change.max(axis=1) + above.errors)
    trial, bound = _Trial(assemble, mesh, degree, powers), BOUND
    while trial.errors.max() > bound and len(mesh) < most:
        finer = trial.finer_mesh(most)
        if len(finer) == len(mesh):
            break
        mesh, bound = finer, AIM
        del trial  # with its factorisations, before the next are made
        trial = _Trial(assemble, mesh, degree, powers)
    return trial.network.with_errors(trial.errors)


def tell_of_errors(network: Network, remedy: str) -> None:
    """Give a notice of the blocks that may be beyond the bound, worst first."""
    names, errors = network.chip.block_names, network.rise_errors
    assert errors is not None
    if worst := [repr(names[i]) for i in np.argsort(-errors) if errors[i] > BOUND]:
        warnings.warn(
            f"the mesh may put the rise of {listing(worst)} off by more than {BOUND:.0%}"
            f" (an estimated {errors.max():.1%} at worst); {remedy}",
            Notice,
            stacklevel=4,
        )


def _rises(network: Network, powers: Array) -> Array:
    return np.asarray(network.blocks.matrix @ network.solve(network.loads @ powers.T))


class _Trial:
    """A network's steady `rises` (m, k) [K] under k powers, and its blocks' `errors` (m,)."""

    def __init__(self, assemble: Assemble, mesh: Mesh, degree: int, powers: Array) -> None:
        self.network = network = assemble(mesh, degree)
        self._mesh, self._basis, self._powers = mesh, Basis(degree), powers
        self.rises = _rises(network, powers)
        least = np.where(powers.T > 0, LEAST_RISE, LEAST_UNPOWERED_RISE)
        self.scale = np.maximum(self.rises, least.clip(max=self.rises.max(axis=0) / 100 + 1e-100))

        heat, self._kept = network.loads @ powers.T, np.flatnonzero(self._degrees() < degree)
        self._part = csc_array(network.conductance[:, self._kept][self._kept])
        lower = np.zeros_like(heat)
        lower[self._kept] = factorize(self._part)(heat[self._kept])
        self._residuals = heat - network.conductance @ lower
        change = np.abs(self.rises - network.blocks.matrix @ lower) / self.scale
        self._stiff = change / ((degree / (degree - 1)) ** 2 - 1)
        # Degree 1 is too poor to tell anything of its penalty.
        self._weak = assemble(mesh, degree - 1) if degree > 2 else network
        self._loose = LOOSE * np.abs(self.rises - _rises(self._weak, powers)) / self.scale
        edges = [
            EDGE_SAFETY * edge_errors(network.chip, mesh, power, scale, degree)
            for power, scale in zip(powers, self.scale.T, strict=True)
        ]
        self.errors = np.vstack([self._stiff.T, self._loose.T, edges]).max(axis=0)

    def finer_mesh(self, most: int) -> Mesh:
        """A better mesh of at most `most` elements, or else this one."""
        indicator = self._indicator(self._stiff, self._stiff_terms, self._basis)
        indicator += self._indicator(self._loose, self._loose_terms, Basis(self._basis.degree - 1))
        for share in BULK / 2.0 ** np.arange(3):
            mesh = self._mesh.split(bulk(indicator, share)) if indicator.any() else self._mesh
            for power, scale in zip(self._powers, self.scale.T, strict=True):
                mesh = thin_at_edges(self.network.chip, mesh, power, 1.0, scale)
            if len(mesh) <= most:
                return mesh
        return self._mesh

    def _degrees(self) -> Array:
        """(n,): each unknown's. A coolant's polynomials are those that are level along z."""
        orders, elements = self._basis.orders, len(self._mesh)
        solid, level = orders.sum(axis=1), orders[orders[:, 2] == 0].sum(axis=1)
        cells = (self.network.order - elements * len(solid)) // len(level)
        return np.concatenate([np.tile(solid, elements), np.tile(level, cells)])

    def _indicator(
        self, errors: Array, terms: Callable[[Indices, Indices], Array], basis: Basis
    ) -> Array:
        """(e, 3): each element's part, along each axis, in the worst of the errors (m, k).

        `terms` gives each unknown's part (n, g) for g blocks, each under one of the powers.
        """
        elements, worst = len(self._mesh), errors.max(axis=1)
        blocks = np.argsort(-worst)[: min(_MARKING_GOALS, (worst > 0.75 * AIM).sum())]
        if not len(blocks):
            return np.zeros((elements, 3))
        solid = terms(blocks, errors[blocks].argmax(axis=1))[: elements * len(basis)]
        directions = basis.orders**2 / (basis.orders**2).sum(axis=1, keepdims=True).clip(1)
        parts = np.abs(directions.T @ solid.reshape(elements, len(basis), -1))
        return np.asarray(parts @ (worst[blocks] / parts.sum(axis=(0, 1)).clip(1e-100)))

    def _stiff_terms(self, blocks: Indices, rows: Indices) -> Array:
        network = self.network
        dual = factorize(csc_array(network.conductance.T)) if network.chip.liquid else network.solve
        return np.asarray(dual(network.loads[:, blocks].toarray()) * self._residuals[:, rows])

    def _loose_terms(self, blocks: Indices, rows: Indices) -> Array:
        """The jumps of the field times those of the dual: the two penalties differ only in them."""
        weak = self._weak
        loads = weak.loads[:, blocks].toarray(), weak.loads @ self._powers[rows].T
        dual, field = ((self._part - weak.conductance) @ weak.solve(each) for each in loads)
        return np.asarray(np.abs(dual * field) / self._part.diagonal()[:, None])
