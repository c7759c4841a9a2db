"""A power map on a stack of equal layers, by a cosine series. It shares no code with the mesh.

The die is the bottom layer, and heat leaves through the top. Each mode cos(a x) cos(b y) obeys
k T'' = k γ² T - source, with γ² = a² + b² + s c / k in the Laplace domain, which is solved through
the stack by its admittance. Talbot's contour gives the step response (Abate and Valkó, 2004).
"""

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect

WAVES = 6  # modes a tile, along each axis
CONTOUR = 12  # points, for about 7 digits

SILICON = Material("silicon", (120.0,) * 3, 1.7e6)
PASTE = Material("paste", (4.0,) * 3, 4e6)
COPPER = Material("copper", (400.0,) * 3, 3.5e6)


def tiled_chip(
    count: int, side: float = 0.01, thickness: float = 150e-6, h: float = 2e4, lid: bool = True
) -> Chip:
    """A die of count × count tiles `t<x>_<y>`, cooled directly or through paste and a lid."""
    frame, pitch = Rect(0, 0, side, side), side / count
    tiles = tuple(
        Block(f"t{i}_{j}", (Rect(i * pitch, j * pitch, pitch, pitch),))
        for i in range(count)
        for j in range(count)
    )
    above = Layer("paste", 20e-6, PASTE, frame), Layer("lid", 1e-3, COPPER, frame)
    return Chip((Layer("die", thickness, SILICON, frame, tiles), *above * lid), 25.0, Boundary(h))


def rises(chip: Chip, power: Array, time: float = np.inf) -> tuple[Array, float]:
    """The tiles' mean rises (m,) and the peak's [K], `time` [s] after `power` (m,) [W] began."""
    count, side = round(len(power) ** 0.5), chip.layers[0].footprint.width
    modes = np.arange(WAVES * count)
    centres = np.cos(np.pi * np.outer(modes, np.arange(count) + 0.5) / count)
    means = centres * np.sinc(modes / (2 * count))[:, None]
    weights = np.where(modes, 2.0, 1.0)[:, None] * means / side
    flux = weights @ power.reshape(count, count) @ weights.T
    squares = (np.pi * modes / side) ** 2
    waves = (squares[:, None] + squares).clip(1e-6 / side**2)  # the limit, for the constant mode
    if time == np.inf:
        mean, middle = _response(chip, waves, 0.0)
    else:
        angle = np.pi * np.arange(1, CONTOUR) / CONTOUR
        cot, radius = 1 / np.tan(angle), 0.4 * CONTOUR / time
        nodes = radius * np.append(1, angle * (cot + 1j))
        slopes = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot))
        factors = radius / CONTOUR * np.exp(time * nodes) * slopes / nodes
        terms = (f * _response(chip, waves, s) for f, s in zip(factors, nodes, strict=True))
        mean, middle = np.real(sum(terms))
    points = np.cos(np.pi * np.outer(modes, np.linspace(0, 1, 4 * count + 1)))
    return (means.T @ (flux * mean) @ means).ravel(), (points.T @ (flux * middle) @ points).max()


def _response(chip: Chip, waves: Array, s: complex) -> Array:
    """(2, ...): the die's rise for a unit flux in each mode, as a mean and at mid-thickness."""
    assert chip.top is not None
    admittance = chip.top.h
    for layer in chip.layers[::-1]:
        k, t = layer.material.conductivity[0], layer.thickness
        gamma = np.sqrt(waves + s * layer.material.capacity / k)
        own, tanh, above = k * gamma, np.tanh(gamma * t), admittance
        admittance = own * (above + own * tanh) / (own + above * tanh)
    half = np.exp(-gamma * t / 2)
    shapes = np.array([tanh / (gamma * t), (half + half**3) / (1 + half**4)])
    return np.asarray((1 - shapes * above / (own * tanh + above)) / (k * t * gamma**2))
