"""Assemble a chip's thermal network by the discontinuous Galerkin method."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.plausibility import size_doubt
from estimator.chip.sites import Sites, choose_sites
from estimator.chip.workload_fit import mean_power, typical_power
from estimator.errors import InputError, Notice
from estimator.model.readout import Readout
from estimator.network import conduction
from estimator.network.accuracy import mend, tell_of_errors
from estimator.network.advection import Liquid, liquid_terms, widened
from estimator.network.basis import Basis
from estimator.network.grading import MAX_BLOCKS, graded_mesh, heights
from estimator.network.mesh import Mesh
from estimator.network.multigrid import MAX_ITERATED, choose_solver
from estimator.network.network import Network
from estimator.network.overlaps import overlap_means
from estimator.network.refinement import MAX_RICH_UNKNOWNS, refine
from estimator.network.slivers import has_slivers
from estimator.network.tiles import map_network

DEFAULT_DEGREE = 3
MAX_UNKNOWNS = 400_000
MENDED_UNKNOWNS = 80_000  # the most that refining gives unasked, at resolution 1
UNCOOLED = 1e9  # with more resistance to the air, rounding swamps the steady state [K/W]


def discretize(
    chip: Chip,
    degree: int = DEFAULT_DEGREE,
    resolution: float = 1.0,
    *,
    tolerance: float | None = None,
    power: Array | None = None,
) -> Network:
    """The network on a graded mesh. Twice the resolution gives elements of half the size.

    Given dynamic `power`, (m,) or several rows (k, m) [W], it estimates the error of each block's
    steady rise. It refines a mesh that is beyond the bound, unless a coarse one was asked for, and
    gives a notice if that fails. Leakage counts as at its reference temperature.

    With a `tolerance` [K], the mesh is then refined until the estimated error of the steady block
    means and peak is within it, for powers up to `power`, by default the chip's typical ones.
    """
    if len(chip.blocks) > MAX_BLOCKS:
        return discretize_map(chip, degree, resolution, tolerance=tolerance, power=power)
    _check(chip, degree)
    mesh = graded_mesh(chip, resolution)
    if tolerance is None and power is None:
        return assemble(chip, mesh, degree)
    powers = np.atleast_2d(typical_power(chip) if power is None else power)
    if chip.leakage is not None:
        powers = powers + chip.leakage_law.power(np.full(len(chip.blocks), chip.leakage.reference))
    if tolerance is None:
        return _checked(chip, mesh, degree, resolution, powers)
    if degree == DEFAULT_DEGREE:  # the tolerance's own estimate is blind to a sharp edge
        most = min(_budget(degree, resolution), MAX_RICH_UNKNOWNS // len(Basis(degree + 1)))
        mesh = mend(partial(assemble, chip), mesh, degree, powers, most).mesh or mesh
    network, error = refine(partial(assemble, chip), mesh, degree, tolerance, powers.max(axis=0))
    return replace(network, mesh_error=error)


def _checked(chip: Chip, mesh: Mesh, degree: int, resolution: float, powers: Array) -> Network:
    """The mended network, with a notice of the blocks that may still be beyond the bound."""
    if chip.convective_resistance > UNCOOLED and not chip.liquid:
        return assemble(chip, mesh, degree)
    if degree == 1 and len(mesh) * len(Basis(2)) > MAX_RICH_UNKNOWNS:
        cause = "the error of so large a mesh is not estimated at degree 1; raise --degree"
        warnings.warn(cause, Notice, stacklevel=3)
        return assemble(chip, mesh, degree)
    network = mend(partial(assemble, chip), mesh, degree, powers, _budget(degree, resolution))
    option = "--degree" if degree < DEFAULT_DEGREE else "--resolution"
    tell_of_errors(network, f"raise {option}")
    return network


def _budget(degree: int, resolution: float) -> int:
    """The most elements that mending may give. A mesh that was asked to be coarse stays so."""
    if degree < DEFAULT_DEGREE or resolution < 1:
        return 0
    return int(min(MENDED_UNKNOWNS * resolution**2, MAX_UNKNOWNS)) // len(Basis(degree))


def discretize_map(
    chip: Chip,
    degree: int = DEFAULT_DEGREE,
    resolution: float = 1.0,
    *,
    tolerance: float | None = None,
    power: Array | None = None,
    duration: float = np.inf,
) -> Network:
    """The network of a power map, on a mesh that suits only the given rows of dynamic `power`.

    They are (m,) or (k, m) [W], and last `duration` [s] in all.
    """
    _check(chip, degree)
    if power is None:
        cause = "the mesh suits the tiles' typical power, and may blur a hot tile of any other"
        warnings.warn(f"{cause}; give `power`", Notice, stacklevel=2)
        power = mean_power(chip)
    if chip.leakage is not None:
        power = power + chip.leakage_law.power(np.full(len(chip.blocks), chip.leakage.reference))
    build = partial(assemble, chip, sites=choose_sites(chip))
    return map_network(build, chip, degree, resolution, tolerance, np.atleast_2d(power), duration)


def _check(chip: Chip, degree: int) -> None:
    if degree not in (1, 2, 3):
        raise InputError(f"the degree must be 1, 2 or 3, got {degree}")
    if cause := size_doubt(chip):  # of a chip made in code; a file with it is refused
        warnings.warn(cause, Notice, stacklevel=3)


def assemble(chip: Chip, mesh: Mesh, degree: int, sites: Sites | None = None) -> Network:
    """The network on a given mesh, with polynomials of any degree from 1."""
    basis, most = Basis(degree), MAX_ITERATED if mesh.free else MAX_UNKNOWNS
    if (unknowns := len(mesh) * len(basis)) > most:
        raise InputError(
            f"the network would have {unknowns:,} unknowns, and the limit is {most:,}; "
            "lower the resolution or the degree"
        )
    liquid = liquid_terms(chip, mesh, basis)
    one = np.r_[basis.constant(mesh), liquid.constant]
    conductance, rest = _conductance(chip, mesh, basis, liquid)
    means, sites = _block_means(chip, mesh, basis), sites or choose_sites(chip)
    middles = heights(chip)[:-1] + np.diff(heights(chip)) / 2
    points = np.array([(x, y, middles[i]) for i, x, y in map(chip.site, chip.sensors)])
    gain, offset, hotspot = np.reshape(
        [(sensor.gain, sensor.offset, sensor.hotspot) for sensor in chip.sensors], (-1, 3)
    ).T
    excess = csr_array(chip.excess * hotspot[:, None]) @ means
    sensors = csr_array((basis.at(mesh, points.reshape(-1, 3)) + excess) * gain[:, None])
    start = 0.0 if chip.initial is None else chip.initial - chip.ambient

    def readout(matrix: csr_array, offset: Array | float = 0.0) -> Readout[csr_array]:
        matrix = widened(matrix, len(one))
        return Readout(matrix, chip.ambient + matrix @ rest + offset)

    blocks = readout(means)
    return Network(
        chip=chip,
        capacity=np.r_[np.repeat(mesh.capacity * mesh.volume, len(basis)), liquid.capacity],
        conductance=conductance,
        loads=csc_array(blocks.matrix.T),
        initial=start * one - rest,
        blocks=blocks,
        sensors=readout(sensors, offset),
        field=readout(basis.at(mesh, np.column_stack([sites.x, sites.y, middles[sites.layer]]))),
        sites=sites,
        flow=liquid.flow(rest) if chip.liquid else None,
        mesh=mesh,
        basis=basis,
    )


def _conductance(chip: Chip, mesh: Mesh, basis: Basis, liquid: Liquid) -> tuple[csc_array, Array]:
    """G, and the unpowered steady field as a rise above ambient."""
    matrix = conduction.interior(mesh, basis, np.array([layer.contact for layer in chip.layers]))
    one = basis.constant(mesh)
    inflow, rises = np.zeros_like(one), set()
    for top, boundary in (True, chip.top), (False, chip.bottom):
        if boundary is not None and boundary.h > 0:
            cooling = conduction.boundary(mesh, basis, boundary.h, top=top)
            rise = 0.0 if boundary.temperature is None else boundary.temperature - chip.ambient
            matrix = matrix + cooling
            inflow += rise * (cooling @ one)
            rises.add(rise)
    matrix = csc_array((matrix + matrix.T) / 2)  # symmetric to the last bit
    if chip.liquid:
        solid = block_diag([matrix, csc_array((len(liquid.capacity),) * 2)])
        matrix = csc_array(solid + liquid.exchange + liquid.advection)
        one, inflow = np.r_[one, liquid.constant], np.r_[inflow, 0 * liquid.inlet]
        inflow += liquid.inflow(liquid.inlet)
        rises.update(liquid.inlet[liquid.constant > 0].tolist())
    if len(rises) == 1:
        return matrix, rises.pop() * one
    return matrix, choose_solver(mesh, basis, chip.liquid, 1)(matrix)(inflow)


def _block_means(chip: Chip, mesh: Mesh, basis: Basis) -> csr_array:
    """(m, n): volume means. The transpose spreads each block's watt evenly through it."""
    if mesh.free or has_slivers(chip):
        return overlap_means(chip, mesh, basis)
    elements = np.flatnonzero(mesh.block >= 0)
    block, volume = mesh.block[elements], mesh.volume[elements]
    total = np.bincount(block, volume, len(chip.blocks))
    if not total.all():
        raise InputError(f"block {chip.block_names[total.argmin()]!r} has no area in its layer")
    entries = volume / total[block], (block, len(basis) * elements)
    return csr_array(entries, shape=(len(total), len(basis) * len(mesh)))
