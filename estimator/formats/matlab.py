"""The matrices A to E of a MATLAB file: its variables or a struct's fields, in either case."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import matfile_version
from scipy.sparse import coo_array, issparse

from estimator.errors import InputError
from estimator.formats.text import notify

MAX_DEPTH = 4  # of structs within structs; SuiteSparse's Problem.aux.B has two


def read_variables(path: Path) -> dict[str, Any]:
    """Return the variables by name. A struct's fields are named like Problem.aux.B."""
    try:
        file: Any = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    with file:
        try:
            content = None if matfile_version(file)[0] == 2 else loadmat(file, spmatrix=False)
        except Exception:  # a damaged file raises nearly anything, MemoryError included
            raise InputError("is not a MATLAB file, or is damaged", path) from None
    if content is None:
        raise InputError("is a version 7.3 file; save it again with save(..., '-v7')", path)
    named = [(name, value) for name, value in content.items() if not name.startswith("__")]
    return {name: leaf for variable in named for name, leaf in _flatten(*variable)}


def choose_matrices(variables: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Return those of A to E that are there. Doubt is an error, and a guess gives a notice."""
    variables = _one_system(variables, path)
    found: dict[str, Any] = {}
    lower = False
    for letter in "ABCED":
        names = [name for name in variables if _field(name).upper() == letter]
        # MATLAB's [] stands for a default, as in dss(A, B, C, [], E).
        names = [name for name in names if letter in "AB" or 0 not in np.shape(variables[name])]
        given = {name: _checked(variables[name], name, path) for name in names}
        if (name := _choose(letter, given, found, path)) is None:
            continue
        found[letter] = given[name]
        lower = _field(name).islower() if letter == "A" else lower
        if letter == "D" and _field(name).islower() and not lower:  # it could be any constant
            notify(f"{name} is taken as D", path)
    return found


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    fields = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
    if not fields or name.count(".") >= MAX_DEPTH:
        yield name, value
        return
    for field in fields:
        yield from _flatten(f"{name}.{field}", value.flat[0][field])


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _one_system(variables: Mapping[str, Any], path: Path) -> Mapping[str, Any]:
    """Return the plain variables if A is among them, or else the struct that holds an A."""
    groups: dict[str, dict[str, Any]] = {}
    for name, value in variables.items():
        groups.setdefault(name.partition(".")[0] if "." in name else "", {})[name] = value
    roots = [
        root
        for root, group in groups.items()
        if any(_field(k) == "A" or (_field(k) == "a" and _is_table(v)) for k, v in group.items())
    ]
    if "" in roots or not roots:
        return groups.get("", {})
    if len(roots) > 1:
        raise InputError(f"holds several systems, {' and '.join(roots)}; save only one", path)
    return groups[roots[0]]


def _choose(
    letter: str, given: Mapping[str, Any], found: Mapping[str, Any], path: Path
) -> str | None:
    """Return the name that stands for a matrix. A saved workspace may hold a constant c as well."""
    fitting = [name for name in given if _fits(letter, given[name], found)]
    for other in fitting[1:]:
        if not _equal(given[fitting[0]], given[other]):
            raise InputError(f"both {fitting[0]} and {other} could be {letter}; keep one", path)
    if fitting:
        return min(fitting, key=lambda name: _field(name).islower())
    for name in sorted(given, key=lambda name: _field(name).islower()):
        if _field(name).isupper() or letter in "AB" or (letter != "D" and _is_table(given[name])):
            return name  # to be refused for its shape, unless it is a D of zero
        notify(f"{name} does not have the shape of {letter}, so it is not read", path)
    return None


def _fits(letter: str, matrix: Any, found: Mapping[str, Any]) -> bool:
    """Tell whether this could be meant, if only transposed or as a diagonal."""
    if not _is_numeric(matrix):
        return False
    if letter == "A" or "A" not in found or not _is_numeric(found["A"]):
        return _is_table(matrix)
    if letter != "D":
        return found["A"].shape[0] in matrix.shape
    if not all(_is_numeric(found[name]) for name in found) or "B" not in found:
        return False
    inputs = found["B"].shape[1]
    shape = found["C"].shape[0] if "C" in found else inputs, inputs
    return matrix.shape in (shape, shape[::-1])


def _is_numeric(value: Any) -> bool:
    matrix = issparse(value) or isinstance(value, np.ndarray)
    return matrix and value.ndim == 2 and value.dtype.kind in "fiubc"


def _is_table(value: Any) -> bool:
    return _is_numeric(value) and max(value.shape) > 1


def _equal(first: Any, second: Any) -> bool:
    alike = first.shape == second.shape
    return alike and not (coo_array(first.astype(complex)) - coo_array(second.astype(complex))).nnz


def _checked(matrix: Any, name: str, path: Path) -> Any:
    """Indices come from the file unchecked, and SciPy's kernels trust them."""
    if not hasattr(matrix, "format"):
        return matrix
    try:
        if matrix.format == "csc":
            matrix.check_format(full_check=True)
        return coo_array(matrix)
    except ValueError:
        raise InputError(f"the sparse matrix {name} is damaged", path) from None
