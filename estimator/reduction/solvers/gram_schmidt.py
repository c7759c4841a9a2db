"""Block Gram-Schmidt, run twice, with Stathopoulos and Wu's SVQB (2002) inside each block."""

from collections.abc import Callable, Sequence

import numpy as np

from estimator.arrays import Array

DEFLATION = 1e-10  # a vector is dependent if less than this share of its length is new
ORTHOGONAL = 1e-9  # an overlap that needs no second pass


def orthonormalise(held: Sequence[Array], block: Array, floor: float) -> Array:
    """Return an orthonormal basis of what `block` (n, p) adds to the orthonormal blocks `held`.

    It drops directions below `floor` of a vector's length, or below 1e-7 of the strongest, which
    a Gram matrix cannot resolve. The first pass leaves errors of up to 1%; the second removes them.
    """
    block = block / np.linalg.norm(block, axis=0).clip(np.finfo(float).tiny)
    for least in (floor**2, 0.25):
        for earlier in held:
            block = block - earlier @ (earlier.T @ block)
        values, axes = np.linalg.eigh(block.T @ block)
        keep = values > max(least, 1e-14 * values.max(initial=0.0))
        block = block @ (axes[:, keep] / np.sqrt(values[keep]))
    return np.asarray(block)


def orthonormalise_in(
    weigh: Callable[[Array], Array], held: Array, block: Array, floor: float
) -> Array:
    """Do as `orthonormalise` does, in the inner product of the matrix that `weigh` applies.

    Those products are dear, so the second pass runs only if a probe finds that it is needed.
    """
    for least in (floor**2, 0.25):
        weighed = weigh(block)
        scale = np.einsum("ij,ij->j", block, weighed).clip(np.finfo(float).tiny) ** -0.5
        if held.size:
            inside = held @ (held.T @ weighed)
            block = np.subtract(block, inside, out=inside)
            weighed = weigh(block)
        values, axes = np.linalg.eigh(scale[:, None] * (block.T @ weighed) * scale)
        keep = values > max(least, 1e-14 * values.max(initial=0.0))
        block = block @ (scale[:, None] * axes[:, keep] / np.sqrt(values[keep]))
        mix = np.random.default_rng(0).standard_normal(block.shape[1])
        probe = weigh(block @ mix)
        if np.abs(np.r_[probe @ held, probe @ block - mix]).max(initial=0.0) < ORTHOGONAL:
            break
    return np.asarray(block)


def new_directions(held: Sequence[Array], vectors: Array) -> Array:
    """Repeat `orthonormalise` until only dependent directions are left. The strongest is first."""
    found = vectors[:, :0]
    while found.shape[1] < vectors.shape[1]:
        if not (block := orthonormalise([*held, found], vectors, DEFLATION)).size:
            break
        found = np.hstack([found, block[:, ::-1]])
    return found
