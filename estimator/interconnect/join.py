"""From a system of components to one reduced model."""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from estimator.chip.description import Chip
from estimator.chip.names import listing
from estimator.chip.workload import Workload
from estimator.errors import InputError, Notice
from estimator.interconnect.condense import condense
from estimator.interconnect.coupling import Coupling
from estimator.interconnect.layout import End, Layout
from estimator.interconnect.library import open_library, part_path, read_part, write_part
from estimator.interconnect.network import Subsystem, joined_network
from estimator.interconnect.outline import block_order, joint_workload, outline
from estimator.interconnect.part import Part, ReducedPart
from estimator.interconnect.refinement import Parts, ResponseCheck, refine
from estimator.model.model import Model
from estimator.reduction.build import MAX_SENSORS, TOLERANCE, check_tolerance
from estimator.reduction.excitation import typical_leakage
from estimator.reduction.progress import Progress, silent
from estimator.reduction.projection import galerkin_model
from estimator.reduction.sizing import check_count

DEGREE = 2  # a port passes polynomials of no higher degree
MAX_JOINED_BLOCKS = 512  # a joined model is never tracked in groups
MAX_JOINED_PORTS = 256  # the loop is dense in their modes
MAX_STATES = 10_000  # of the joined parts, whose modes take a dense eigenproblem


def join(
    layout: Layout,
    library: Path,
    *,
    tolerance: float = TOLERANCE,
    degree: int = DEGREE,
    resolution: float = 1.0,
    progress: Progress = silent,
) -> Model:
    """Join a system from the parts in `library`, which gains those that it lacks.

    The model is within `tolerance` [K] of the unreduced system on the blocks, and three times that
    on the maps, as `ResponseCheck` measures it. `Model.report` tells how it went.
    """
    started, chip = time.perf_counter(), outline(layout)
    _check_request(layout, chip, tolerance, degree)
    if varying := [name for kind, name in layout.kinds.items() if kind.nonlinear]:
        cause = f"the conductivities of {listing(varying)} stay as stated, whatever the temperature"
        advice = "state them for a `reference` near the working temperature"
        warnings.warn(f"{cause}; {advice}", Notice, stacklevel=2)
    open_library(library)
    order = block_order(layout, chip)
    workload = joint_workload(layout, order)
    power = (workload.typical + typical_leakage(chip))[np.argsort(order)]
    with threadpool_limits(1):
        meshed = mesh_parts(layout, degree, resolution)
        files = {
            kind: part_path(library, name, meshed[kind]) for kind, name in layout.kinds.items()
        }
        held = {kind: read_part(file, meshed[kind]) for kind, file in files.items()}
        first = {}
        for kind, name in layout.kinds.items():
            progress("Reading the library" if held[kind] else "Reducing", name)
            first[kind] = held[kind] or ReducedPart.of(meshed[kind])
        check = ResponseCheck(Coupling.of(layout), first, power)
        parts, gain = refine(check, tolerance, progress)
        for kind, reduced in parts.items():
            if reduced is not held[kind]:
                write_part(reduced, files[kind])
        progress("Joining", f"{len(layout.components)} components")
        model = _joined_model(layout, chip, workload, parts, check, tolerance)
    report = {
        "method": "join",
        "degree": degree,
        "resolution": resolution,
        "tolerance": tolerance,
        "parts": [_describe(layout, kind, parts[kind], held[kind]) for kind in parts],
        "gain": gain,
        **model.report,
        "seconds": time.perf_counter() - started,
    }
    return replace(model, report=report)


def mesh_parts(layout: Layout, degree: int = DEGREE, resolution: float = 1.0) -> dict[Chip, Part]:
    parts = {}
    for kind, name in layout.kinds.items():
        try:
            parts[kind] = Part.of(kind, degree, resolution)
        except InputError as error:
            raise InputError(f"chip {name!r}: {error}") from None
    return parts


def _check_request(layout: Layout, chip: Chip, tolerance: float, degree: int) -> None:
    check_tolerance(tolerance)
    if degree not in (1, 2, 3):
        raise InputError(f"the degree must be 1, 2 or 3, got {degree}")
    check_count("system", len(chip.blocks), "blocks", MAX_JOINED_BLOCKS)
    check_count("system", len(chip.sensors), "sensors", MAX_SENSORS)
    check_count(
        "system", sum(len(each.chip.ports) for each in layout.components), "ports", MAX_JOINED_PORTS
    )
    ends = {end for link in layout.links for end in (link.lower, link.upper)}
    if not any(_is_cooled(each.name, each.chip, ends) for each in layout.components):
        raise InputError("heat cannot leave the system: links cover every face that is cooled")


def _is_cooled(name: str, chip: Chip, linked: set[End]) -> bool:
    for top, face, layer in (True, chip.top, chip.layers[-1]), (False, chip.bottom, chip.layers[0]):
        covered = sum(x.rect.area for x in chip.ports if x.top == top and (name, x) in linked)
        if face and covered < (1 - 1e-6) * layer.footprint.area:
            return True
    return False


def _joined_model(
    layout: Layout,
    chip: Chip,
    workload: Workload,
    parts: Parts,
    check: ResponseCheck,
    tolerance: float,
) -> Model:
    every = [parts[component.chip] for component in layout.components]
    check_count(
        "system", sum(len(each.rates) for each in every), "states at this tolerance", MAX_STATES
    )
    network = joined_network(
        layout, chip, {kind: Subsystem.of(each) for kind, each in parts.items()}
    )
    outputs = block_diag(*(x.part.outputs[x.part.ports.shape[0] :] @ x.modes for x in every))
    basis, response = condense(network, outputs[check.is_block].T, outputs, check, tolerance)
    blocks, others = check.errors(response)
    report = {
        "unknowns": sum(each.part.network.order for each in every),
        "joined": network.order,
        "order": basis.shape[1],
        "errors": {"blocks": blocks, "map": others},
    }
    return replace(galerkin_model(network, workload, basis), report=report)


def _describe(
    layout: Layout, kind: Chip, reduced: ReducedPart, held: ReducedPart | None
) -> dict[str, Any]:
    return {
        "name": layout.kinds[kind],
        "count": sum(component.chip is kind for component in layout.components),
        "unknowns": reduced.part.network.order,
        "order": len(reduced.rates),
        "points": sorted(reduced.points),
        "library": "reused" if reduced is held else "refined" if held else "reduced",
    }
