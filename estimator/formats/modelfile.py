"""The model file: a NumPy `.npz` archive of plain arrays, with a JSON header and the chip file."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import astuple
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.plausibility import size_doubt
from estimator.chip.sites import MapGrid, Sites
from estimator.chip.workload import Workload
from estimator.errors import InputError, require
from estimator.formats.atomic import atomic_write
from estimator.formats.chipfile import dump_chip, parse_chip, read_chip
from estimator.formats.text import AnyPath, notify
from estimator.model.flow import Flow
from estimator.model.grouping import Grouping, Groups
from estimator.model.model import Model
from estimator.model.readout import Readout

FORMAT = "thermest model"
VERSION = 1
_ZIP = b"PK\x03\x04"
_READOUTS = ("blocks", "sensors", "field")

# The type and shape of each array, for n states, m blocks, q sensors and s sites.
_ARRAYS: dict[str, tuple[type, str]] = {
    "poles": (np.complex128, "n"),
    "inputs": (np.float64, "nm"),
    "initial": (np.float64, "n"),
    "blocks.matrix": (np.float64, "mn"),
    "blocks.rest": (np.float64, "m"),
    "sensors.matrix": (np.float64, "qn"),
    "sensors.rest": (np.float64, "q"),
    "field.matrix": (np.float64, "sn"),
    "field.rest": (np.float64, "s"),
    "sites.x": (np.float64, "s"),
    "sites.y": (np.float64, "s"),
    "sites.layer": (np.int64, "s"),
    "sites.block": (np.int64, "s"),
    "workload.mean": (np.float64, "m"),
    "workload.slow": (np.float64, "mm"),
    "workload.white": (np.float64, "m"),
}
# Only a large chip has these, for g groups that are tracked with r states.
_GROUPING: dict[str, tuple[type, str]] = {
    "grouping.groups.member": (np.int64, "m"),
    "grouping.groups.share": (np.float64, "m"),
    "grouping.poles": (np.complex128, "r"),
    "grouping.inputs": (np.float64, "rg"),
    "grouping.initial": (np.float64, "r"),
    "grouping.lift": (np.float64, "nr"),
}
# Only a chip with coolant has these.
_FLOW = {"advection": "nn", "inflow": "n", "unpowered": "n"}

Members = Mapping[str, NDArray[Any]]


def read_chip_or_model(path: Path) -> Chip | Model:
    return read_model(path) if path.is_file() and is_model_file(path) else read_chip(path)


def is_model_file(path: AnyPath) -> bool:
    """Tell a model, sound or damaged, from a text file, by its first bytes."""
    with Path(path).open("rb") as file:
        return file.read(len(_ZIP)) == _ZIP


def write_model(model: Model, path: AnyPath) -> None:
    require(model, Model, "`build`")
    workload = model.workload
    header = {
        "format": FORMAT,
        "version": VERSION,
        "grids": [[int(value) for value in astuple(grid)] for grid in model.sites.grids],
        "workload": {name: float(getattr(workload, name)) for name in ("tau", "interval", "trust")},
        "report": dict(model.report),
    }
    members: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "chip": np.frombuffer(dump_chip(model.chip).encode(), np.uint8),
    }
    for name, (kind, _) in _arrays(model.chip, model.grouping is not None).items():
        members[name] = np.asarray(attrgetter(name)(model), kind)
    with atomic_write(Path(path), "wb") as file:
        np.savez(file, **members)


def read_model(path: AnyPath) -> Model:
    if not is_model_file(path):
        raise InputError("not a model file; make one with `thermest build`", path)
    members = _unpack(path)
    header = _header(members, path)
    try:
        chip = parse_chip(members["chip"].tobytes().decode())
        _check(members, chip)
        if cause := size_doubt(chip):
            notify(f"{cause}; correct the chip file, and build again", path)
        return _assemble(members, header, chip)
    except KeyError as error:
        raise _damaged(f"{error} is missing", path) from error
    except (TypeError, ValueError) as error:
        raise _damaged(str(error), path) from error


def _arrays(chip: Chip, grouped: bool) -> dict[str, tuple[type, str]]:
    arrays = _ARRAYS | (_GROUPING if grouped else {})
    for name, shape in _FLOW.items() if chip.liquid else ():
        arrays[f"flow.{name}"] = np.float64, shape
        if grouped:
            arrays[f"grouping.flow.{name}"] = np.float64, shape.replace("n", "r")
    return arrays


def _damaged(cause: str, path: AnyPath) -> InputError:
    return InputError(f"the model file is damaged ({cause}); build it again", path)


def _unpack(path: AnyPath) -> Members:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("wrong checksum")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except zipfile.BadZipFile as error:
        raise _damaged("cut short or overwritten", path) from error
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for a changed byte
        raise _damaged(str(error) or type(error).__name__, path) from error


def _header(members: Members, path: AnyPath) -> dict[str, Any]:
    try:
        header = json.loads(members["header"].tobytes())
    except (KeyError, ValueError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError("an archive, but not a model file; make one with `thermest build`", path)
    if header.get("version") != VERSION:
        raise InputError(
            f"the model has format version {header.get('version')}, and this thermest reads"
            f" version {VERSION}; upgrade thermest or build the model again",
            path,
        )
    return header


def _check(members: Members, chip: Chip) -> None:
    """Raise ValueError unless the arrays fit the chip and each other."""
    grouped = not _GROUPING.keys().isdisjoint(members)
    sizes = {
        "n": members["poles"].size,
        "m": len(chip.blocks),
        "q": len(chip.sensors),
        "s": members["sites.x"].size,
    }
    if grouped:
        sizes["r"], sizes["g"] = members["grouping.inputs"].shape
    for name, (kind, letters) in _arrays(chip, grouped).items():
        array, shape = members[name], tuple(sizes[letter] for letter in letters)
        if array.shape != shape or array.dtype.type is not kind:
            raise ValueError(f"{name} is {array.dtype} {array.shape}, not {np.dtype(kind)} {shape}")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
    _check_poles(members["poles"])
    if grouped:
        _check_poles(members["grouping.poles"])
        if set(members["grouping.groups.member"].tolist()) != set(range(sizes["g"])):
            raise ValueError("its groups do not fit its blocks")
    for name, valid in (("layer", range(len(chip.layers))), ("block", range(-1, sizes["m"]))):
        if not np.isin(members[f"sites.{name}"], valid).all():
            raise ValueError(f"a site is in a {name} that the chip lacks")


def _check_poles(poles: NDArray[Any]) -> None:
    if not poles.size or (poles.real >= 0).any():
        raise ValueError("its poles are not stable")
    upper, lower = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag < 0)
    if not np.array_equal(upper + 1, lower) or (poles[upper] != poles[lower].conj()).any():
        raise ValueError("its complex poles are not in pairs")


def _grouping(members: Members, chip: Chip) -> Grouping | None:
    if "grouping.poles" not in members:
        return None
    member, share, poles, inputs, initial, lift = (members[name] for name in _GROUPING)
    flow = _flow(members, "grouping.flow") if chip.liquid else None
    return Grouping(Groups(member, share), poles, inputs, initial, lift, flow)


def _flow(members: Members, prefix: str) -> Flow[Array]:
    return Flow(*(members[f"{prefix}.{name}"] for name in _FLOW))


def _assemble(members: Members, header: Mapping[str, Any], chip: Chip) -> Model:
    def group(prefix: str) -> dict[str, Any]:
        names = (name for name in _ARRAYS if name.startswith(f"{prefix}."))
        return {name.partition(".")[2]: members[name] for name in names}

    sites = Sites(**group("sites"), grids=tuple(MapGrid(*grid) for grid in header["grids"]))
    if len(sites.grids) != len(chip.dies) or any(g.sites.stop > len(sites.x) for g in sites.grids):
        raise ValueError("its maps do not fit its sites")
    blocks, sensors, field = (Readout(**group(name)) for name in _READOUTS)
    return Model(
        chip=chip,
        poles=members["poles"],
        inputs=members["inputs"],
        initial=members["initial"],
        blocks=blocks,
        sensors=sensors,
        field=field,
        sites=sites,
        workload=Workload(**group("workload"), **header["workload"]),
        report=header["report"],
        grouping=_grouping(members, chip),
        flow=_flow(members, "flow") if chip.liquid else None,
    )
