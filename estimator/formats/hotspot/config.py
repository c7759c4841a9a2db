"""HotSpot's configuration file and materials file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from estimator.chip.description import Material
from estimator.chip.leakage import ZERO_CELSIUS
from estimator.chip.names import unknown
from estimator.errors import InputError
from estimator.formats.importing import check_length, check_positive, find_file
from estimator.formats.text import AnyPath, notify, parse_number, read_words

DEFAULTS = {
    **{"t_chip": 150e-6, "k_chip": 100.0, "p_chip": 1.75e6},
    **{"t_interface": 20e-6, "k_interface": 4.0, "p_interface": 4e6},
    **{"s_spreader": 0.03, "t_spreader": 1e-3, "k_spreader": 400.0, "p_spreader": 3.55e6},
    **{"s_sink": 0.06, "t_sink": 6.9e-3, "k_sink": 400.0, "p_sink": 3.55e6},
    **{"r_convec": 0.1, "c_convec": 140.4},
    **{"ambient": 318.15, "init_temp": 333.15, "sampling_intvl": 3.333e-6},
    **{"r_convec_sec": 1.0, "c_convec_sec": 140.4, "t_metal": 10e-6, "t_c4": 1e-4},
    **{"s_sub": 0.021, "t_sub": 1e-3, "s_solder": 0.021, "t_solder": 0.94e-3},
    **{"s_pcb": 0.1, "t_pcb": 2e-3},
    **{"pumping_pressure": 5000.0, "pump_internal_res": 0.0, "inlet_temperature": 300.0},
    **{"coolant_capac": 4172638.0, "coolant_visc": 8.89e-4, "htc": 27132.0},
    **{"wall_capac": 1635660.0, "wall_res": 1 / 130},
}
MAY_BE_ZERO = "c_convec", "c_convec_sec", "r_convec", "r_convec_sec", "pump_internal_res"
NOT_MODELLED = {
    "package_model_used": "the package model (fins and fan)",
    "leakage_mode": "a leakage mode other than 0",
}
NOT_USED = {
    "init_file": "the chip starts uniformly at init_temp",
    "block_omit_lateral": "heat flows sideways in the die too",
}


@dataclass(frozen=True, slots=True)
class Config:
    """The settings of a file, with HotSpot's defaults for the rest."""

    path: AnyPath | None = None
    entries: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # value and line

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, self.path, self.entries[key][1] if key in self.entries else None)

    def notify(self, message: str) -> None:
        notify(message, self.path or "without --config")

    def text(self, key: str) -> str | None:
        value = self.entries[key][0] if key in self.entries else None
        return None if value == "(null)" else value

    def is_on(self, key: str) -> bool:
        return (self.text(key) or "0").lower() not in ("0", "0.0", "off", "false", "no")

    def number(self, key: str) -> float:
        if key not in self.entries:
            return DEFAULTS[key]
        text, line = self.entries[key]
        if key in MAY_BE_ZERO and parse_number(text, f"-{key}", self.path, line) == 0:
            return 0.0
        return (length if key[:2] in ("s_", "t_") else positive)(text, f"-{key}", self.path, line)

    def celsius(self, key: str) -> float:
        if (kelvin := self.number(key)) < 150:
            self.notify(f"-{key} {kelvin:g} is taken as kelvin, as in HotSpot")
        return round(kelvin - ZERO_CELSIUS, 9)

    def file(self, key: str) -> Path | None:
        name = self.text(key)
        return find_file(name, self.path, self.entries[key][1]) if name and self.path else None


def read_config(path: AnyPath) -> Config:
    entries: dict[str, tuple[str, int]] = {}
    for line, words in read_words(path):
        if not words[0].startswith("-") or len(words) < 2:
            raise InputError(f"expected `-name value`, got {' '.join(words)[:60]!r}", path, line)
        entries.setdefault(words[0][1:].lower(), (words[1], line))  # the first wins, as in HotSpot
    config = Config(path, entries)
    for key, feature in NOT_MODELLED.items():
        if config.is_on(key) and (key != "leakage_mode" or config.is_on("leakage_used")):
            cause = f"thermest does not model {feature}; set -{key} 0 to import without it"
            raise config.error(key, cause)
    for key, instead in NOT_USED.items():
        if config.is_on(key):
            notify(f"-{key} is not used: {instead}", path, entries[key][1])
    return config


@dataclass(frozen=True, slots=True)
class Fluid:
    capacity: float  # [J/(m³ K)]
    viscosity: float  # [Pa s]


@dataclass(frozen=True, slots=True)
class Materials:
    """The materials file, if there is one."""

    path: AnyPath | None = None
    known: Mapping[str, Material | Fluid] = field(default_factory=dict)

    def get(self, name: str, path: AnyPath | None, line: int) -> Material:
        """The solid that this line of a file names."""
        if isinstance(found := self._find(name, path, line), Fluid):
            raise InputError(f"{name!r} is a fluid, which can only be the coolant", path, line)
        return found

    def fluid(self, name: str, path: AnyPath | None, line: int) -> Fluid:
        if isinstance(found := self._find(name, path, line), Material):
            raise InputError(f"{name!r} is a solid, so it cannot be the coolant", path, line)
        return found

    def _find(self, name: str, path: AnyPath | None, line: int) -> Material | Fluid:
        if self.path is None:
            raise InputError(f"material {name!r} needs a materials file (--materials)", path, line)
        if name not in self.known:
            raise InputError(unknown("material", name, self.known), path, line)
        return self.known[name]


def read_materials(path: AnyPath) -> Materials:
    known: dict[str, Material | Fluid] = {}
    values = Values(path)
    for name in values:
        kind = values.take(f"solid or fluid for {name!r}").lower()
        if kind not in ("solid", "fluid"):
            raise values.error(f"expected solid or fluid for {name!r}, got {kind!r}")
        conductivity = values.number(f"the conductivity of {name!r}")
        capacity = values.number(f"the heat capacity of {name!r}")
        if kind == "fluid":
            known.setdefault(name, Fluid(capacity, values.number(f"the viscosity of {name!r}")))
        else:
            known.setdefault(name, isotropic(name, conductivity, capacity))
    return Materials(path, known)


class Values:
    """A file with one value a line."""

    def __init__(self, path: AnyPath) -> None:
        self.path, self.line = path, 0
        self._lines = iter(list(read_words(path)))

    def __iter__(self) -> Iterator[str]:
        for line, words in self._lines:
            self.line = line
            yield words[0]

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line)

    def take(self, what: str) -> str:
        if (value := next(iter(self), None)) is None:
            raise self.error(f"the file ends before {what}")
        return value

    def number(self, what: str) -> float:
        return positive(self.take(what), what, self.path, self.line)


def positive(text: str, what: str, path: AnyPath | None, line: int) -> float:
    return check_positive(parse_number(text, what, path, line), text, what, path, line)


def length(text: str, what: str, path: AnyPath | None, line: int) -> float:
    """Read a length. HotSpot's users leave out a layer by making it vanishingly thin."""
    if (metres := parse_number(text, what, path, line)) <= 0:
        raise InputError(f"{what} must be positive, got {text[:40]}", path, line)
    return check_length(metres, what, path, line)


def isotropic(name: str, conductivity: float, capacity: float) -> Material:
    return Material(name, (conductivity, conductivity, conductivity), capacity)
