"""Random layered stacks, and their steady temperatures by a cosine series.

The series shares no code with the network. It needs layers of one footprint, without regions.
"""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from estimator.arrays import Array
from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect


def random_stack(seed: int) -> Chip:
    """2 to 8 layers, of which 1 to 3 are dies with 1 to 4 blocks. The powers span three decades."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    width = between(3e-3, 4e-2)
    outline = Rect(0.0, 0.0, width, width * between(0.6, 1.6))

    def blocks(die: int) -> tuple[Block, ...]:
        rects: list[Rect] = []
        for _ in range(random.integers(1, 5)):
            share = between(0.005, 0.5)
            shares = np.clip([share, share * between(1 / 3, 3)], 0.005, 0.5)
            w, h = shares * (outline.width, outline.height)
            x, y = random.uniform(0, (outline.width - w, outline.height - h))
            if all(x > r.right or x + w < r.x or y > r.top or y + h < r.y for r in rects):
                rects.append(Rect(*map(float, (x, y, w, h))))
        return tuple(Block(f"b{die}_{i}", (r,), between(0.01, 10)) for i, r in enumerate(rects))

    def layer(index: int) -> Layer:
        k = [between(0.3, 400)] * 3
        if random.random() < 0.3:
            k[2] = between(0.3, 400)
            k[1] = between(0.3, 400) if random.random() < 0.3 else k[0]
        material = Material(f"m{index}", (k[0], k[1], k[2]), 2e6)
        contact = between(1e-7, 1e-4) if index and random.random() < 0.15 else 0.0
        own = blocks(index) if index in dies else ()
        return Layer(f"l{index}", between(2e-6, 2e-3), material, outline, own, contact=contact)

    count = int(random.integers(2, 9))
    dies = random.choice(count, random.integers(1, min(count, 3) + 1), replace=False)
    bottom = Boundary(between(10, 1e4)) if random.random() < 0.3 else None
    return Chip(tuple(map(layer, range(count))), 25.0, Boundary(between(1e3, 1e5)), bottom)


def series_rises(chip: Chip, power: Array, fineness: int = 1) -> Array:
    """(m,): the blocks' steady rises [K] under `power` (m,) [W].

    Each mode is solved exactly through the thickness. A small block needs 10⁵ modes each way, but
    the stack's response is smooth in their numbers, so a spline through a few hundred stands for
    it, and the double sum falls into single ones. `fineness` multiplies both counts.
    """
    outline = chip.layers[0].footprint
    sides = np.array([outline.width, outline.height])
    rects = [rect for block in chip.blocks for rect in block.rects]
    extent = np.array([(r.width, r.height) for r in rects]) / sides
    centre = (np.array([r.centre for r in rects]) - (outline.x, outline.y)) / sides
    n = np.arange(int(250 * fineness / extent.min()))
    nodes = np.linspace(0, np.arcsinh(n[-1]), 120 * fineness)
    response = _response(chip, *(np.pi * np.sinh(nodes) / side for side in sides))
    for _ in sides:
        spline = make_interp_spline(nodes, response, k=5)
        response = spline.c.swapaxes(0, 1)
    design = BSpline.design_matrix(np.arcsinh(n), spline.t, 5, extrapolate=True)
    means = np.cos(np.pi * centre[..., None] * n) * np.sinc(extent[..., None] * n / 2)

    layer = [i for i, die in enumerate(chip.dies) for b in die.blocks for _ in b.rects]
    resistance = np.empty((len(rects),) * 2)
    for i, j in zip(*np.triu_indices(len(rects)), strict=True):
        x, y = (means[i] * means[j] * (2 - (n == 0))) @ design
        resistance[i, j] = resistance[j, i] = x @ response[..., layer[i], layer[j]] @ y
    shares = np.array([[r.area / b.area * (b is c) for b in chip.blocks for r in b.rects]
                       for c in chip.blocks])  # fmt: skip
    return np.asarray(shares @ resistance @ shares.T @ power / outline.area)


def _response(chip: Chip, along_x: Array, along_y: Array) -> Array:
    """(x, y, dies, dies): a die's mean rise for a flux cos(a x) cos(b y) in another [m² K/W].

    In a layer of thickness t, the mode goes as exp(±s z / t). The unknowns are the temperatures
    of the layers' faces, and a layer is a two-port between them.
    """
    faces = np.cumsum([2 if layer.contact else 1 for layer in chip.layers])
    shape = len(along_x), len(along_y)
    matrix = np.zeros((*shape, faces[-1] + 1, faces[-1] + 1))
    loads, own = np.zeros((*shape, faces[-1] + 1, len(chip.dies))), []
    across = np.array([[1, -1], [-1, 1]])
    for layer, top in zip(chip.layers, faces, strict=True):
        (kx, ky, kz), t = layer.material.conductivity, layer.thickness
        s = (t * np.sqrt((kx * along_x[:, None] ** 2 + ky * along_y**2) / kz)).clip(1e-9)
        through, aside = 2 * s * np.exp(-s) / -np.expm1(-2 * s), s * np.tanh(s / 2)
        port = np.multiply.outer(through, across) + np.multiply.outer(aside, np.eye(2))
        matrix[..., top - 1 : top + 1, top - 1 : top + 1] += kz / t * port
        if layer.contact:
            matrix[..., top - 2 : top, top - 2 : top] += across / layer.contact
        if layer.blocks:
            half = np.tanh(s / 2) / s
            loads[..., top - 1 : top + 1, len(own)] = half[..., None]
            own.append(t / kz * np.where(s < 1e-3, 1 / 12, (1 - 2 * half) / s**2))
    for face, boundary in (0, chip.bottom), (-1, chip.top):
        matrix[..., face, face] += min(boundary.h, 1e15) if boundary else 0.0
    held = np.stack(own, axis=-1)[..., None] * np.eye(len(own))  # with both faces at ambient
    return np.asarray(loads.mT @ np.linalg.solve(matrix, loads) + held)
