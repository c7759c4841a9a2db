"""A sparse system E x' = A x + B u, y = C x + D u, from Matrix Market files or a .mat file."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from estimator.errors import InputError
from estimator.formats.market import read_market
from estimator.formats.matlab import choose_matrices, read_variables
from estimator.formats.text import AnyPath, notify

NAMES = "ABCDE"
_MEMBER = re.compile(r"(?P<stem>.*?)(?P<gap>[._-]?)(?P<name>[A-E])(?P<end>\.mtx|\.mm)?", re.I)
_LAYOUTS = "NAME.A, NAME_A.mtx, NAMEA.mtx or A.mtx"
_BANNER = b"%%matrixmarket"

_Files = dict[str, list[Path]]  # those that could hold each matrix


def matrix_files(source: AnyPath) -> dict[str, Path]:
    """The file of each matrix. A .mat file stands for all five.

    `source` is a .mat file, or of Matrix Market files their folder, their stem or any one.
    """
    path = Path(source)
    if path.suffix.lower() == ".mat" and not path.is_dir():
        return dict.fromkeys(NAMES, path)
    systems = _systems(path if path.is_dir() else path.parent)
    if path.is_dir():
        stems = [stem for stem, files in systems.items() if "A" in files]
        if len(stems) > 1:
            raise InputError(f"holds several systems; name one of {', '.join(stems)}", path)
    else:
        stems = [stem for stem, files in systems.items() if any(path in x for x in files.values())]
        stems = sorted(stems, key=len, reverse=True) or [s for s in systems if s == path.name]
    if not stems:
        cause = "holds no system" if path.exists() else "no such file or system"
        raise InputError(f"{cause}; expected a .mat file, or files named like {_LAYOUTS}", path)
    for name, (first, *others) in systems[stems[0]].items():
        if others:
            raise InputError(f"{first.name} also holds {name}; keep one", others[0])
    return {name: files[0] for name, files in systems[stems[0]].items()}


def _systems(folder: Path) -> dict[str, _Files]:
    """The files by their stem and matrix.

    Any name may end in a letter from a to e by chance, as plate.mtx does. So a letter in lower
    case, or one that is not set apart, counts only where its stem has both an A and a B.
    """
    systems: dict[str, _Files] = {}
    certain = set()
    paths = [path for path in sorted(folder.glob("*")) if path.is_file()]
    for path in paths:
        if found := _MEMBER.fullmatch(path.name):
            plain = found["name"].isupper() and bool(found["gap"] or not found["stem"])
            if plain or found["end"] or _has_banner(path):  # rail.c may be a program
                files = systems.setdefault(found["stem"], {})
                files.setdefault(found["name"].upper(), []).append(path)
                certain |= {found["stem"]} if plain else set()
    for stem, files in systems.items():  # SuiteSparse leaves the letter off A
        if (bare := folder / f"{stem}.mtx") in paths:
            files.setdefault("A", [bare])
    return {
        stem: files
        for stem, files in systems.items()
        if stem in certain or {"A", "B"} <= files.keys()
    }


def _has_banner(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _BANNER in file.read(64).lower()
    except OSError:
        return False


def read_matrices(source: AnyPath) -> dict[str, Any]:
    """A and B, and those of C, D and E that are there. `Descriptor.of` checks them."""
    files, others = matrix_files(source), ""
    if "A" in files and files["A"].suffix.lower() == ".mat":
        variables = read_variables(files["A"])
        matrices = choose_matrices(variables, files["A"])
        _require(matrices, f"variables are: {_listed(variables)}", source)
        if len(variables) > len(matrices):  # one of them may be what is missing, such as an M
            others = f"; its variables are: {_listed(variables)}"
    else:
        _require(files, f"files are: {_listed(path.name for path in files.values())}", source)
        matrices = {name: read_market(path) for name, path in files.items()}
    for name, default in (("E", "the identity"), ("C", "the transpose of B")):
        if name not in matrices:
            notify(f"there is no {name}, so it is taken as {default}{others}", source)
    return matrices


def _require(found: Mapping[str, object], there: str, source: AnyPath) -> None:
    for name in "AB":
        if name not in found:
            raise InputError(f"has no matrix {name}; its {there}", source)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(list(names)[:12]) or "none"
