"""One kind of component: its network with ports, and that network reduced."""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.interconnect.ports import port_moments
from estimator.model.model import Complex
from estimator.network.assembly import assemble
from estimator.network.basis import Basis
from estimator.network.grading import graded_mesh
from estimator.network.mesh import Mesh
from estimator.network.network import Network
from estimator.reduction.bases import Bases
from estimator.reduction.descriptor.sparse import sparse_lu
from estimator.reduction.projection import Projection
from estimator.reduction.solvers.krylov import rational_blocks
from estimator.reduction.solvers.shifts import ShiftedSolver
from estimator.reduction.system import System

FREQUENCIES = np.r_[0.0, 10.0 ** np.arange(-4, 5)]  # at which responses are compared [rad/s]
PROBES = 300  # about this many of a chip's sites stand for its maps
# Stored libraries are found by a hash of these fields alone. No other affects a reduction.
_HASHED = {
    "Block": "name rects power",
    "Layer": "name thickness material footprint blocks regions contact",
    "Material": "name conductivity capacity",
    "Sensor": "name block noise position offset gain hotspot",
}


@dataclass(frozen=True, eq=False)
class Part:
    """C dx/dt = -G x + Pᵀ u + F p, with u the heat that links bring to the ports [W].

    Its response H(s) = outputs (G + s C)⁻¹ inputs takes [u; p] to the rise of [ports; blocks;
    sensors; probes].
    """

    network: Network
    mesh: Mesh
    basis: Basis
    ports: csr_array  # P, (MODES × ports, n)

    @classmethod
    def of(cls, chip: Chip, degree: int, resolution: float) -> Self:
        mesh, basis = graded_mesh(chip, resolution), Basis(degree)
        network = assemble(chip, mesh, degree)
        rows = [port_moments(chip, port, mesh, basis) for port in chip.ports]
        return cls(network, mesh, basis, csr_array(vstack([csr_array((0, network.order)), *rows])))

    @cached_property
    def inputs(self) -> csr_array:
        return csr_array(vstack([self.ports, self.network.blocks.matrix]).T)

    @cached_property
    def outputs(self) -> csr_array:
        network, field = self.network, self.network.field.matrix
        probes = field[:: field.shape[0] // PROBES | 1]  # odd, so as not to follow a map's columns
        return csr_array(vstack([self.inputs.T, network.sensors.matrix, probes]))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a reduction depends on. That excludes the ambient and the leakage."""
        chip, mesh = self.network.chip, self.mesh
        stated = chip.layers, chip.top, chip.bottom, chip.sensors, chip.ports, self.basis.degree
        digest = hashlib.sha256(_hashed_text(stated).encode())
        # Rounded, so that another machine finds the same: to nanometres, and to microkelvins.
        for array in 1e9 * mesh.lower, 1e9 * mesh.upper, 1e6 * self.network.initial:
            digest.update(np.rint(array).astype("<i8").tobytes())
        return digest.hexdigest()

    def response(self) -> Complex:
        """Return H(iω) of the whole network, (frequencies, outputs, inputs) [K/W]."""
        network, loads = self.network, self.inputs.toarray().astype(complex)
        matrices = (
            network.conductance + diags_array(1j * w * network.capacity) for w in FREQUENCIES
        )
        # Their real part is positive definite, so they need no pivoting.
        return np.array([self.outputs @ sparse_lu(x, pivoting=0.0).solve(loads) for x in matrices])

    def modes(self, points: tuple[float, ...]) -> Array:
        """Return the modes V (n, r) of the Galerkin model that matches H at real points [1/s].

        Vᵀ C V = I, and Vᵀ G V is diagonal. With 0 among the points, V holds the initial state.
        """
        system = System.with_ports(
            self.network, self.inputs.toarray(), np.empty((0, self.network.order))
        )
        basis = np.hstack([*rational_blocks(ShiftedSolver(system.matrix), system.inputs, points)])
        modes = basis @ Projection.of(system, Bases(basis)).diagonalise()[1]
        return modes / np.sqrt(self.network.capacity)[:, None]


@dataclass(frozen=True, eq=False)
class ReducedPart:
    """A part with its reduced model, as a library stores it."""

    part: Part
    points: tuple[float, ...]  # of interpolation [1/s]
    modes: Array  # (n, r)
    exact: Complex  # `part.response()`, so that later systems are judged without a sparse solve

    @classmethod
    def of(cls, part: Part) -> Self:
        """Reduce a part to the smallest model that is exact in the steady state."""
        return cls(part, (0.0,), part.modes((0.0,)), part.response())

    def with_point(self, point: float) -> Self:
        points = (*self.points, point)
        return type(self)(self.part, points, self.part.modes(points), self.exact)

    @cached_property
    def rates(self) -> Array:
        """(r,) the diagonal of Vᵀ G V [1/s]."""
        return np.asarray((self.modes * (self.part.network.conductance @ self.modes)).sum(axis=0))

    @cached_property
    def response(self) -> Complex:
        """The reduced part's response, in the shape of `exact`."""
        outputs, inputs = self.part.outputs @ self.modes, (self.part.inputs.T @ self.modes).T
        return modal_response(self.rates, inputs, outputs)


def modal_response(rates: Array, inputs: Array, outputs: Array) -> Complex:
    """Return outputs (iω + diag(rates))⁻¹ inputs at each of the frequencies."""
    return np.array([outputs @ (inputs / (rates + 1j * omega)[:, None]) for omega in FREQUENCIES])


def _hashed_text(value: object) -> str:
    """Return the `repr` of nested tuples and dataclasses, with only the fields that are hashed."""
    if type(value) is tuple:
        return f"({', '.join(map(_hashed_text, value))}{',' * (len(value) == 1)})"
    if not is_dataclass(value):
        return repr(value)
    kind = type(value).__name__
    names = _HASHED.get(kind, "").split() or [each.name for each in fields(value) if each.repr]
    return f"{kind}({', '.join(f'{x}={_hashed_text(getattr(value, x))}' for x in names)})"
