"""A Galerkin model that stands in for a large symmetric system, with a bound on its error.

Measuring the system itself takes a complex factorisation at every frequency. A rational Krylov
basis V of the inputs and outputs takes a few real ones. Let Vᵀ G V = I and Vᵀ E V = diag(τ).
The states y = Vᵀ B / (1 + s τ) leave the residual R = B - (G + s E) V y, and those of Cᵀ leave S.
The model's error is Sᵀ (G + s E)⁻¹ R. For s = i ω, that is at most ‖G^(-1/2) S‖ ‖G^(-1/2) R‖,
since G + s E = G^(1/2) (I + s K) G^(1/2) with K semidefinite.

E is never inverted, so a consistent mass matrix costs no more than a diagonal one.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from estimator.arrays import Array
from estimator.model.model import Complex
from estimator.reduction.bases import Bases
from estimator.reduction.descriptor.pencil import Pencil
from estimator.reduction.descriptor.sparse import sparse_lu
from estimator.reduction.descriptor.system import Descriptor
from estimator.reduction.progress import Progress
from estimator.reduction.solvers.balancing import NOISE_FLOOR, balance
from estimator.reduction.solvers.equations import compress, outer
from estimator.reduction.solvers.gram_schmidt import orthonormalise_in
from estimator.reduction.solvers.krylov import MISSED

MIN_STATES = 1000  # a smaller system is quick to measure as it is
MAX_VECTORS = 3000
VECTORS_A_PORT = 12  # what a surrogate usually takes
MAX_STIFFNESS = 1e12  # of the fastest rate over the slowest: beyond it, τ loses the fast modes
MAX_SWEEPS = 30
SPACING = 25.0  # between neighbouring shifts: a factorisation costs about forty solves
SPARE = 2  # columns of a sketch beyond the residual's rank
AIM = 0.05  # of the error to be measured
SWEEP = 0.8  # of the residual that would just do: smaller directions are not solved for
FLOOR = 1e-12  # of a vector's length; a smaller new part is rounding


@dataclass(frozen=True, slots=True, eq=False)
class Surrogate:
    """z' = -diag(rates) z + B u and y = C z + D u."""

    rates: Array  # (k,) [1/s]
    inputs: Array  # (k, p)
    outputs: Array  # (q, k)
    feedthrough: Array
    bound: float = np.inf  # on ‖H - Hᵣ‖₂

    def response(self, rates: Array) -> Complex:
        """Return H(i ω), (frequencies, q, p), for each ω [1/s]."""
        gains = 1 / (self.rates + 1j * rates[:, None, None])
        return np.asarray(self.outputs * gains @ self.inputs + self.feedthrough)

    def descriptor(self) -> Descriptor:
        mass, matrix = csr_array(eye_array(len(self.rates))), csr_array(diags_array(self.rates))
        return Descriptor(mass, matrix, self.inputs, self.outputs, self.feedthrough)

    def balanced(self) -> Bases:
        """Return the bases of balanced truncation. The Gramians of modes have a closed form."""
        sums = self.rates[:, None] + self.rates
        roots = (compress(self.rates, outer(x) / sums) for x in (self.inputs, self.outputs.T))
        right, left, values = balance(*roots)
        return Bases(right, left, report={"singular_values": values.tolist()})


@dataclass(frozen=True, slots=True, eq=False)
class Aim:
    """The error that is to be measured: a `tolerance`, or that of a model of this `order`."""

    rates: Array  # at which it counts [1/s]
    tolerance: float  # as a share of the peak gain there
    order: int | None = None

    def bound(self, model: Surrogate) -> float:
        """Return the bound that the surrogate must meet, judging the system by this one."""
        peak = np.linalg.norm(model.response(self.rates), 2, axis=(1, 2)).max()
        error = peak * max(self.tolerance, NOISE_FLOOR)
        if self.order is not None and peak:  # no model errs less than the next Hankel value
            error = max([error, *model.balanced().report["singular_values"][self.order :]])
        return float(AIM * error)


def find_surrogate(pencil: Pencil, rates: Array, aim: Aim, progress: Progress) -> Surrogate | None:
    """Bound the error at `rates` [1/s], or return None if that is not worth while or fails."""
    whole, (slow, fast) = pencil.whole, pencil.rates
    room = min(MAX_VECTORS, pencil.order // 2)
    needed = VECTORS_A_PORT * sum(whole.feedthrough.shape)
    if pencil.order < MIN_STATES or needed > room or fast > MAX_STIFFNESS * slow:
        return None
    space, rates = _Space(pencil), rates[rates > 0]
    for _ in range(MAX_SWEEPS):
        model, directions, sides = space.project(rates)
        norms = [np.linalg.norm(side, 2, axis=(1, 2)) for side in sides]
        bounds, goal = norms[0] * norms[1], aim.bound(model)
        progress("Projecting", f"error below {bounds.max():.1e} on {space.size} vectors")
        if bounds.max() <= goal:
            return replace(model, bound=float(bounds.max()))
        if not goal or space.size > room:
            break
        # Both sides take an equal share of the excess: on this scale, a norm of one would do.
        excess = np.sqrt(bounds / goal)
        scales = [excess / norm.clip(np.finfo(float).tiny) for norm in norms]
        scaled = [side * scale[:, None, None] for side, scale in zip(sides, scales, strict=True)]
        if not space.grow(directions, np.concatenate(scaled, axis=2), rates):
            break
    return None


class _Space:
    """V, which starts with the steady responses of the inputs and the outputs."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, whole = pencil, pencil.whole
        self._factor = cache(lambda s: sparse_lu(whole.conductance + s * whole.mass, 0.0).solve)
        self._random = np.random.default_rng(0)
        self._ports = np.hstack([whole.inputs, whole.outputs.T])
        self._store = np.empty((whole.order, 2 * VECTORS_A_PORT * self._ports.shape[1]), order="F")
        self._mass: Array = np.empty((0, 0))  # Vᵀ E V
        self._loads: Array = self._ports[:0]  # Vᵀ [B, Cᵀ]
        steady = pencil.steady(self._ports)
        while self._extend(steady) and self.size < steady.shape[1]:
            pass  # nearly dependent ports take a second pass
        self._rank = self.size  # of the residual, in exact arithmetic
        self._known: Array = self._ports[:, :0]  # directions that it had before the last sweep

        # Each shift serves a band of rates from a little above its middle.
        slow, fast = pencil.rates
        gaps = max(1, round(np.log(fast / slow) / np.log(SPACING) - 1))
        self._centres = slow * (fast / slow) ** ((np.arange(gaps + 1) + 0.6) / (gaps + 1))

    @property
    def size(self) -> int:
        return len(self._mass)

    def project(self, rates: Array) -> tuple[Surrogate, Array, list[Complex]]:
        """Return the model, G-orthonormal directions (n, m), and G⁻¹ R and G⁻¹ S on them.

        These two are (frequencies, m, ports), up to a sign.
        """
        whole = self._pencil.whole
        times, axes = np.linalg.eigh(self._mass)
        times = times.clip(np.finfo(float).eps * times[-1])
        loads, split = axes.T @ self._loads, [whole.inputs.shape[1]]
        inputs, outputs = np.hsplit(loads / np.sqrt(times)[:, None], split)
        model = Surrogate(1 / times, inputs, outputs.T, whole.feedthrough)
        directions, coupling = self._outside(axes, times)
        gains = 1j * rates[:, None, None] / (1 + 1j * rates[:, None, None] * times)
        return model, directions, np.split(coupling * gains @ loads, split, axis=2)

    def grow(self, directions: Array, residuals: Complex, rates: Array) -> int:
        """Solve at each shift for what is too large at the frequencies nearest to it."""
        directions, residuals = directions[:, : self._rank], residuals[:, : self._rank]
        whole, found, self._known = self._pencil.whole, [], directions
        nearest = np.abs(np.log(rates[:, None] / self._centres)).argmin(axis=1)
        for index in np.unique(nearest):
            band = residuals[nearest == index]
            worst = np.linalg.norm(band, 2, axis=(1, 2)) > 1
            if not worst.any():
                continue
            gram = np.einsum("fip,fjp->ij", band[worst], band[worst].conj()).real / worst.sum()
            values, axes = np.linalg.eigh(gram)
            wanted = values >= min(SWEEP**2, values[-1])
            block = directions @ axes[:, wanted]
            if index:
                block = self._factor(float(self._centres[index]))(whole.conductance @ block)
            else:  # the directions are themselves solutions at the shift zero
                self._known = directions @ axes[:, ~wanted]
            found.append(block)
        return self._extend(np.hstack(found))

    def _outside(self, axes: Array, times: Array) -> tuple[Array, Array]:
        """Return U (n, m) and W (m, k) with G⁻¹ E V = V Vᵀ E V + U W, in the modes `axes`.

        A solve at a positive shift leaves the span of V and U closed, so U is mostly known.
        Random probes find the rest. Rounding raises the rank, and they then widen to follow.
        """
        whole, basis, known = self._pencil.whole, self._store[:, : self.size], self._known
        while True:
            width = max(self._rank - known.shape[1], 0) + SPARE
            probes = self._random.standard_normal((self.size, width)) / np.sqrt(times)[:, None]
            states, inside = np.hsplit(basis @ (axes @ np.c_[probes, times[:, None] * probes]), 2)
            known = self._new(np.c_[known, self._pencil.steady(whole.mass @ states) - inside])
            coupling = (whole.mass @ known).T @ basis @ axes
            turn, sizes, _ = np.linalg.svd(coupling / np.sqrt(times), full_matrices=False)
            if np.linalg.norm(sizes[self._rank :]) <= MISSED * np.linalg.norm(sizes):
                return known @ turn, turn.T @ coupling
            self._rank += max(self._rank // 2, SPARE)

    def _new(self, vectors: Array) -> Array:
        weigh, basis = self._pencil.whole.conductance.dot, self._store[:, : self.size]
        return orthonormalise_in(weigh, basis, np.ascontiguousarray(vectors), FLOOR)

    def _extend(self, vectors: Array) -> int:
        """Add what is new in these vectors (n, p), and return the number of columns added."""
        block = self._new(vectors)
        old, new = self.size, self.size + block.shape[1]
        if new > self._store.shape[1]:
            store = np.empty((len(block), 2 * new), order="F")
            store[:, :old] = self._store[:, :old]
            self._store = store
        self._store[:, old:new] = block
        columns = self._store[:, :new].T @ (self._pencil.whole.mass @ block)
        self._mass = np.block([[self._mass, columns[:old]], [columns.T]])
        self._loads = np.vstack([self._loads, block.T @ self._ports])
        return int(new - old)
