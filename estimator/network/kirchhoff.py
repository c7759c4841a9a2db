"""Conductivity that follows temperature, by the Kirchhoff transform within each element.

Freeze each element's conductivity at k(B), for some temperature B of its own. With

    θ(T) = B + ∫ k(τ) / k(B) dτ, from B to T,

the true flux k(T) ∇T is k(B) ∇θ. So the weak form of `conduction.py` holds with θ in every
gradient and T in every jump, and the heat that conduction takes is

    G T + D (θ - T),

where G is the conductance at k(B), and D is its part that acts on gradients. This keeps the order
of the method and conserves heat exactly. It holds for any B, so one factorisation of G serves for
as long as θ - T stays small. B sets the penalty, and so moves the result by a part of the mesh's
own error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial import Legendre
from scipy.sparse import csr_array
from scipy.special import boxcox

from estimator.arrays import Array, Indices
from estimator.chip.description import Chip
from estimator.chip.leakage import ZERO_CELSIUS
from estimator.network import conduction
from estimator.network.advection import widened
from estimator.network.assembly import assemble
from estimator.network.basis import Basis
from estimator.network.boxes import touching
from estimator.network.mesh import Mesh
from estimator.network.network import Network

_COLDEST = 0.1  # of B: keeps a failed trial step away from the law's pole at 0 K


class Medium:
    """The v elements of a network whose conductivity follows their temperature."""

    def __init__(self, network: Network) -> None:
        if network.mesh is None or network.basis is None:
            raise ValueError("only a network on a mesh can follow its temperature")
        self.network, self.mesh, self.basis = network, network.mesh, network.basis
        chip, size = network.chip, len(self.basis)
        exponent, reference = _laws(chip, self.mesh)
        self.elements: Indices = np.flatnonzero(exponent)
        self.exponent = exponent[self.elements]  # (v,)
        self._reference = reference[self.elements] + ZERO_CELSIUS
        self.unknowns = size * self.elements[:, None] + np.arange(size)  # (v, b)
        self._rest = -network.initial[self.unknowns]
        self._rest[:, 0] += ZERO_CELSIUS + (chip.ambient if chip.initial is None else chip.initial)
        self._values, self._projector = _collocation(self.basis)

    def coefficients(self, state: Array) -> Array:
        """Return those (v, b) of the absolute temperature [K]."""
        return np.asarray(state[self.unknowns] + self._rest)

    def kelvin(self, state: Array) -> Array:
        """Return the elements' mean temperatures (v,) [K]."""
        return self.coefficients(state)[:, 0].clip(1.0)

    def factors(self, kelvin: Array) -> Array:
        """Return the conductivities (v,) at these temperatures, over the stated ones."""
        return np.asarray((kelvin / self._reference) ** -self.exponent)

    def departure(self, kelvin: Array, base: Array) -> float:
        """Return the most that the logarithm of a conductivity differs between the two."""
        return float(np.abs(self.exponent * np.log(kelvin / base)).max(initial=0.0))

    def excess(self, state: Array, base: Array) -> Array:
        """Return the coefficients (v, b) of θ - T, for B = `base` (v,) [K]."""
        ratio = (self.coefficients(state) @ self._values.T / base[:, None]).clip(_COLDEST)
        excess = boxcox(ratio, 1 - self.exponent[:, None]) + 1 - ratio
        return np.asarray(base[:, None] * excess @ self._projector)


@dataclass(frozen=True, eq=False)
class Frozen:
    """A medium with its conductivities at the temperatures `base` (v,) [K]."""

    medium: Medium
    base: Array

    @cached_property
    def _mesh(self) -> Mesh:
        conductivity = self.medium.mesh.conductivity.copy()
        conductivity[self.medium.elements] *= self.medium.factors(self.base)[:, None]
        return replace(self.medium.mesh, conductivity=conductivity)

    @cached_property
    def network(self) -> Network:
        """The linear network with these conductivities."""
        return assemble(self.medium.network.chip, self._mesh, self.medium.basis.degree)

    @cached_property
    def gradients(self) -> csr_array:
        """D, (n, v b) [W/K]."""
        chip, mesh, basis = self.medium.network.chip, self._mesh, self.medium.basis
        contacts = np.array([layer.contact for layer in chip.layers])
        terms = conduction.interior(mesh, basis, contacts, jumps=False)
        for top, face in (True, chip.top), (False, chip.bottom):
            if face is not None and face.h > 0:
                terms = terms + conduction.boundary(mesh, basis, face.h, top=top, jumps=False)
        return csr_array(widened(terms[:, self.medium.unknowns.ravel()].T, self.network.order).T)

    @cached_property
    def _rest_heat(self) -> Array:
        """Where the faces' temperatures differ, the unpowered field moves with k."""
        moved = self.medium.network.initial - self.network.initial
        return np.asarray(self.network.conductance @ moved)

    def excess(self, state: Array) -> Array:
        """Return the coefficients (v, b) of θ - T [K], less its means, on which D does not act."""
        return self.medium.excess(state, self.base) * (np.arange(len(self.medium.basis)) > 0)

    def heat(self, excess: Array) -> Array:
        """Return what conduction brings (n,) beside -G x, at a state x with this excess [W]."""
        return np.asarray(self._rest_heat - self.gradients @ excess.ravel())


def _collocation(basis: Basis) -> tuple[Array, Array]:
    """Return the functions (q, b) at the Gauss-Lobatto points, and what interpolates there (q, b).

    These points include the faces. With Gauss points, θ and T would disagree about each jump, and
    a mean would converge only as h² at degree 2.
    """
    inner = Legendre.basis(basis.degree, domain=[0, 1]).deriv().roots()
    values = basis.values(np.r_[0.0, inner, 1.0])
    grid = np.array(list(product(range(len(values)), repeat=3)))[:, None]
    return values[grid, basis.orders].prod(2), np.linalg.inv(values)[basis.orders, grid].prod(2)


def _laws(chip: Chip, mesh: Mesh) -> Array:
    """Return the exponent and the reference (2, e) of each element's material."""
    laws, centres = np.empty((len(mesh), 2)), (mesh.lower + mesh.upper)[:, :2] / 2
    for index, layer in enumerate(chip.layers):
        own = np.flatnonzero(mesh.layer == index)
        stated = np.array([(each.exponent, each.reference) for each in layer.materials])
        rects = (region.rect for region in layer.regions)
        corners = np.reshape([(r.x, r.y, r.right, r.top) for r in rects], (-1, 2, 2))
        inside, region = touching(centres[own], centres[own], corners[:, 0], corners[:, 1])
        laws[own] = stated[0]
        laws[own[inside]] = stated[1 + region]
    return laws.T
