"""Readings, by name and as one vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.tiling import TileSums
from estimator.errors import InputError, describe


@dataclass(frozen=True, slots=True)
class Reading:
    """What was measured at one time [s]. What is missing is left out, NaN or None."""

    time: float
    temp: Mapping[str, float] = field(default_factory=dict)  # by sensor [°C]
    power: Mapping[str, float] = field(default_factory=dict)  # dynamic, by block [W]
    rail: Mapping[str, float] = field(default_factory=dict)  # leakage included [W]
    signal: Mapping[str, float] = field(default_factory=dict)  # usage, clocks, voltages, a fan


class Channels:
    """All that a chip can report, in a fixed order: sensors, block powers, rails, signals."""

    def __init__(self, chip: Chip, signals: bool = True) -> None:
        groups = {"temp": chip.sensor_names, "power": chip.block_names, "rail": chip.rail_names}
        groups["signal"] = chip.signal_names if signals else ()
        self.columns = tuple(f"{kind}.{name}" for kind, names in groups.items() for name in names)
        self.temp = slice(0, len(chip.sensors))
        self.power = slice(self.temp.stop, self.temp.stop + len(chip.blocks))
        self.rail = slice(self.power.stop, self.power.stop + len(chip.rail_names))
        self.signal = slice(self.rail.stop, len(self.columns))
        ignore = chip.telemetry.ignore if chip.telemetry else ()
        self.ignored = [self.rail.start + chip.rail_names.index(name) for name in ignore]
        self.used = tuple(x for at, x in enumerate(self.columns) if at not in self.ignored)
        self._index = {
            kind: {name: index for index, name in enumerate(names, part.start)}
            for (kind, names), part in zip(
                groups.items(), (self.temp, self.power, self.rail, self.signal), strict=True
            )
        }
        self._tiles = TileSums(chip.layers, chip.uncertainty) if chip.tile_names else None
        self._index["power"] |= {name: at for at, name in enumerate(chip.tile_names, len(self))}
        self._slots = len(self) + len(chip.tile_names)

    def __len__(self) -> int:
        return len(self.columns)

    def unused(self, reading: Reading) -> set[str]:
        """The signals of a reading that the chip does not use, and `pack` ignores."""
        return reading.signal.keys() - self._index["signal"].keys()

    def pack(self, reading: Reading) -> Array:
        """A reading's values by channel, NaN where missing. Raises on a bad name or number."""
        if not _is_finite(reading.time):
            raise InputError(f"time must be a finite number, got {describe(reading.time)}")
        values = [math.nan] * self._slots
        for kind, index in self._index.items():
            if not hasattr(group := getattr(reading, kind), "items"):
                raise InputError(f"{kind} must map names to numbers, got {describe(group)}")
            for name, value in group.items():
                if name not in index:
                    if kind == "signal":
                        continue
                    known = ", ".join(list(index)[:12]) + (", ..." if len(index) > 12 else "")
                    raise InputError(f"unknown name {name!r} in {kind}; known: {known or 'none'}")
                if (type(value) is float and value - value == 0) or _is_finite(value):  # for speed
                    values[index[name]] = value
                elif value is not None and str(value) not in ("nan", "<NA>"):  # NA is pandas's
                    raise InputError(
                        f"{kind}.{name} must be a finite number, got {describe(value)}"
                    )
        packed = np.array(values, dtype=np.float64)
        if self._tiles is None:
            return packed
        self._tiles.fill(packed[self.power], packed[len(self) :])
        return packed[: len(self)].copy()


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False
