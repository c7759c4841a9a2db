"""Block Gram-Schmidt, run twice, with Stathopoulos and Wu's SVQB (2002) inside each block."""

from collections.abc import Callable, Sequence

import numpy as np

from estimator.arrays import Array

DEFLATION = 1e-10  # a vector is dependent if less than this share of its length is new


def orthonormalise(
    held: Sequence[Array], block: Array, floor: float, weigh: Callable[[Array], Array] = np.asarray
) -> Array:
    """Return an orthonormal basis of what `block` (n, p) adds to the orthonormal blocks `held`.

    It drops directions below `floor` of a vector's length, or below 1e-7 of the strongest, which
    a Gram matrix cannot resolve. The first pass leaves errors of up to 1%; the second removes them.
    `weigh` multiplies by the matrix of the inner product, where that is not the identity.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", block, weigh(block)).clip(0))
    block = block / lengths.clip(np.finfo(float).tiny)
    for least in (floor**2, 0.25):
        for earlier in held:
            block -= earlier @ (earlier.T @ weigh(block))
        values, axes = np.linalg.eigh(block.T @ weigh(block))
        keep = values > max(least, 1e-14 * values.max(initial=0.0))
        block = block @ (axes[:, keep] / np.sqrt(values[keep]))
    return np.asarray(block)


def new_directions(held: Sequence[Array], vectors: Array) -> Array:
    """Repeat `orthonormalise` until only dependent directions are left. The strongest is first."""
    found = vectors[:, :0]
    while found.shape[1] < vectors.shape[1]:
        if not (block := orthonormalise([*held, found], vectors, DEFLATION)).size:
            break
        found = np.hstack([found, block[:, ::-1]])
    return found
