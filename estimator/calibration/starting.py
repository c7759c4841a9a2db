"""What a chip needs before its power law can be fitted: domains, nominal values and leakage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.log import Log
from estimator.calibration.parameters import tidy
from estimator.chip.conductivity import stated_at
from estimator.chip.description import Chip
from estimator.chip.domains import Domain
from estimator.chip.leakage import Leakage
from estimator.chip.workload_fit import guess_workload

SUFFIXES = {"busy": "_busy", "clock": "_mhz", "volt": "_volt"}
LEAKY_SHARE, LEAKY_AT = 0.2, 70.0  # a first guess: so much of the typical power at this [°C]
LEAKY_K2 = -2000.0  # it then doubles in 30 K [K]


def with_domains(chip: Chip, signals: Iterable[str]) -> Chip:
    """Give each block X the signals X_busy, X_mhz and X_volt, unless the chip has domains."""
    offered, domains = {name.casefold() for name in signals}, {}
    for block in chip.block_names:
        found = {
            k: block + end for k, end in SUFFIXES.items() if (block + end).casefold() in offered
        }
        if found:
            domains[block] = Domain(
                (block,), found.get("busy"), found.get("clock"), found.get("volt")
            )
    return replace(chip, domains=chip.domains or domains)


def starting_chip(chip: Chip, logs: Sequence[Log]) -> Chip:
    """Take the logs' highest clocks, voltages and fan speed as nominal, where none is stated.

    A chip whose power comes from signals alone gets leakage too, since no meter includes it.
    The fit is linear, so conductivities that follow temperature are stated at the sensors' mean.
    """
    highest: dict[str | None, float] = {}
    for name, *columns in zip(chip.signal_names, *(log.signal.T for log in logs), strict=True):
        if len(values := (every := np.concatenate(columns))[every > 0]):
            highest[name] = tidy(float(np.quantile(values, 0.995)), 4)  # past any glitch
    domains = {
        name: replace(
            each,
            nominal_clock=each.nominal_clock or highest.get(each.clock),
            nominal_volt=each.nominal_volt or highest.get(each.volt),
        )
        for name, each in chip.domains.items()
    }
    cooling, leakage = chip.cooling, chip.leakage
    if cooling is not None:
        cooling = replace(cooling, speed=cooling.speed or highest.get(cooling.fan))
    driven = any(name in highest for each in domains.values() for name in each.signals)
    if leakage is None and driven and not any(log.metered.any() for log in logs):
        power = (tidy(LEAKY_SHARE * watts, 3) for watts in guess_workload(chip).mean)
        leakage = Leakage(LEAKY_AT, LEAKY_K2, dict(zip(chip.block_names, power, strict=True)))
    chip = stated_at(chip, round(float(np.nanmean(np.vstack([log.temp for log in logs]))), 1))
    return replace(chip, domains=domains, cooling=cooling, leakage=leakage)
