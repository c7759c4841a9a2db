"""The values that signals can have, and a whole log's signals with their gaps filled."""

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.trace import Trace
from estimator.chip.values import KELVIN_LIKE

COLDEST_INLET = -100.0  # [°C]


def signal_limits(chip: Chip) -> tuple[Array, Array]:
    """Return the signals' lowest and highest values (s,). Only an inlet may be negative."""
    inlet = np.array([name == (chip.cooling and chip.cooling.inlet) for name in chip.signal_names])
    return COLDEST_INLET * inlet, np.where(inlet, KELVIN_LIKE, 1e12)


def possible_signals(limits: tuple[Array, Array], values: Array) -> Array:
    """Return the signals (..., s), with NaN for those beyond their limits."""
    return np.where((values >= limits[0]) & (values <= limits[1]), values, np.nan)


def held_signals(chip: Chip, values: Array) -> Array:
    """Fill each gap in the signals (k, s) with the value before it, or at the start the first."""
    values = possible_signals(signal_limits(chip), values)
    known = np.isfinite(values)
    rows = np.where(known, np.arange(len(values))[:, None], known.argmax(axis=0))
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def pumping(chip: Chip, trace: Trace) -> Array | None:
    """Return the factor on the coolant's flow and its inlet's rise [K] in each row, (k, 2).

    None means that the chip has no coolant, or the trace nothing to say of it.
    """
    if not chip.liquid or chip.cooling is None or trace.signals is None:
        return None
    signals = dict(zip(chip.signal_names, trace.signals.T, strict=True))
    absent = np.full(len(trace.times), np.nan)
    speed, inlet = (
        signals.get(name or "", absent) for name in (chip.cooling.fan, chip.cooling.inlet)
    )
    factor = chip.cooling.factor(speed, float(speed.max()), liquid=True)
    return np.column_stack([factor, np.nan_to_num(inlet - chip.inlet)])
