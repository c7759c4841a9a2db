"""A steel rail's cooling profile by P1 finite elements, after Benner and Saak's benchmark (2005).

Half of the cross-section is meshed coarsely and refined uniformly, with new nodes numbered last.
The inputs are the coolant's temperature on seven parts of the boundary, by a Robin condition.
The outputs are six differences of temperature between nodes.
"""

import numpy as np
from scipy.sparse import csc_array

CONDUCTIVITY = 26.4  # [W/(m K)]
CAPACITY = 7620 * 654.0  # [J/(m³ K)]
TRANSFER = 70.0  # [W/(m² K)]
HEIGHTS = 0, 0.011, 0.03, 0.05, 0.11, 0.125, 0.16, 0.172  # of the outline's corners [m]
HALF_WIDTHS = 0.075, 0.075, 0.018, 0.009, 0.009, 0.037, 0.036, 0.022
ROWS, COLUMNS = 26, 3  # of the coarse mesh's cells
INPUTS = 7


def rail(refinements):
    """Return A, B, C and E. Four refinements give 20,433 unknowns, and five give 80,801."""
    points, triangles = _coarse()
    for _ in range(refinements):
        points, triangles = _refine(points, triangles)
    n = len(points)
    sides = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, -1, axis=1)]
    areas = np.abs(np.linalg.det(sides[:, :2]))[:, None, None] / 2
    stiffness = _assemble(triangles, sides @ sides.mT / (4 * areas), n)
    mass = _assemble(triangles, areas * (1 + np.eye(3)) / 12, n)

    edges, _, counts = _edges(triangles)
    cooled = edges[(counts == 1) & points[edges, 0].any(axis=1)]  # the axis is adiabatic
    lengths = np.linalg.norm(points[cooled[:, 0]] - points[cooled[:, 1]], axis=1)
    robin = _assemble(cooled, lengths[:, None, None] * (1 + np.eye(2)) / 6, n)
    part = (INPUTS * points[cooled, 1].mean(axis=1) / HEIGHTS[-1]).astype(int).clip(max=INPUTS - 1)
    inputs = np.zeros((n, INPUTS))
    np.add.at(inputs, (cooled, part[:, None]), TRANSFER * lengths[:, None] / 2)

    outputs = np.zeros((6, n))
    pairs = (0, 3), (8, 19), (28, 52), (55, 72), (84, 91), (96, 107)  # nodes of the coarse mesh
    np.put_along_axis(outputs, np.array(pairs), [1.0, -1.0], axis=1)
    conductance = CONDUCTIVITY * stiffness + TRANSFER * robin
    return {"A": -conductance, "B": inputs, "C": outputs, "E": CAPACITY * mass}


def _coarse():
    heights = np.linspace(0, HEIGHTS[-1], ROWS + 1)
    x = np.outer(np.interp(heights, HEIGHTS, HALF_WIDTHS), np.linspace(0, 1, COLUMNS + 1))
    corners = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    halves = [0, 1, COLUMNS + 2, 0, COLUMNS + 2, COLUMNS + 1]
    return np.c_[x.ravel(), heights.repeat(COLUMNS + 1)], (corners + halves).reshape(-1, 3)


def _edges(triangles):
    """The edges, each triangle's three, and the number of triangles at each."""
    ends = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2), axis=2)
    edges, which, counts = np.unique(
        ends.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
    )
    return edges, which.reshape(-1, 3), counts


def _refine(points, triangles):
    edges, which, _ = _edges(triangles)
    nodes = np.c_[triangles, len(points) + which]
    quarters = nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    return np.vstack([points, points[edges].mean(axis=1)]), quarters


def _assemble(cells, blocks, n):
    size = cells.shape[1]
    where = np.repeat(cells, size, axis=1).ravel(), np.tile(cells, size).ravel()
    return csc_array((blocks.ravel(), where), shape=(n, n))
