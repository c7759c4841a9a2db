"""From a model and a log to the tables that `thermest.c` runs on."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from estimator.chip import cooling, domains
from estimator.chip.signals import COLDEST_INLET
from estimator.chip.telemetry import Telemetry
from estimator.chip.values import KELVIN_LIKE
from estimator.errors import InputError
from estimator.filters import tuning
from estimator.firmware.gains import Gain, LinearPlant
from estimator.firmware.peak import peak_tables
from estimator.firmware.rehearsal import Rehearsal
from estimator.formats.export.c.source import Program, write_program
from estimator.formats.logs.readings import NEGATIVE, Readings
from estimator.model.model import Model
from estimator.plant import plant as plants
from estimator.plant.meters import max_credible_power
from estimator.plant.signals import MAX_HOLD_SECONDS, MISSED_REPORTS, Conditions

MAX_BLOCKS = 128  # the tables grow with its square, to over a megabyte here
CUSUM_SLACK = 2 * tuning.CUSUM_SLACK  # the fixed errors leave small biases, which need no alert
GATE_SCORE = 2 * tuning.ALARM_SCORE  # the most that one reading counts for [standard deviations]
FOUND_SCORE = 3.0  # found heat that moves a reading so far holds the alert [standard deviations]
MIN_ALERT_STEPS = 10

Tables = dict[str, ArrayLike]


def export_firmware(model: Model, readings: Readings, folder: Path) -> str:
    """Write the estimator as C, for the channels and the step of a log. Returns a summary."""
    if model.chip.liquid:
        raise InputError("the C export cannot follow a coolant; use `thermest serve` for this chip")
    if model.grouping or len(model.chip.blocks) > MAX_BLOCKS:
        cause = f"{len(model.chip.blocks):,} blocks are too many for firmware"
        raise InputError(f"{cause}: it takes up to {MAX_BLOCKS}, not in groups; merge some blocks")
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file; the C export needs a folder", folder)
    with threadpool_limits(1):  # the matrices are small
        program = make_program(Rehearsal.of(model, readings))
    write_program(program, folder)
    sizes = f"inputs: {len(program.inputs)}, tables: {program.table_bytes / 1000:,.0f} kB"
    return f"Wrote a C filter to {folder} (step: {program.step:g} s, {sizes})"


def make_program(seen: Rehearsal) -> Program:
    chip, linear = seen.plant.model.chip, LinearPlant(seen)
    gains = [linear.settle(alert) for alert in (False, True)]
    telemetry = chip.telemetry or Telemetry()
    delay = telemetry.delay / seen.step
    rail_delay = delay if telemetry.rail_delay is None else telemetry.rail_delay / seen.step
    sizes = {
        "SIGNALS": len(chip.signal_names),
        "CHANNELS": len(linear.channels),
        "STATES": len(linear.pick),
        "REPORTS": int(np.float32(max(delay, rail_delay))) + 2,
    }
    tables: Tables = {"DELAY": delay, "RAIL_DELAY": rail_delay}
    tables |= _inputs(seen) | _signals(seen) | _sensors(seen) | _dynamics(seen, linear)
    tables |= _correction(seen, linear, gains) | peak_tables(seen, gains)
    inputs = [seen.prepared.channels.columns[index] for index in np.flatnonzero(seen.given)]
    return Program(seen.step, inputs, chip.block_names, sizes, tables)


def _inputs(seen: Rehearsal) -> Tables:
    """Where each input goes, the range in which it is possible, and its gain to true watts."""
    model, channels, given = seen.plant.model, seen.prepared.channels, np.flatnonzero(seen.given)
    chip, watts = model.chip, max_credible_power(model.workload, tuning.ABSURD_POWER)
    ranges, gain = np.tile([NEGATIVE, watts], (len(channels), 1)), np.ones(len(channels))
    ranges[channels.temp] = tuning.MIN_READING, tuning.MAX_READING
    ranges[channels.rail, 0] = 1e-9  # a running chip draws something, and a dead meter reads 0
    ranges[channels.signal] = 0.0, 1e12
    if chip.cooling and chip.cooling.inlet:
        ranges[channels.columns.index(f"signal.{chip.cooling.inlet}")] = COLDEST_INLET, KELVIN_LIKE
    gain[channels.power] = (chip.telemetry or Telemetry()).gains(chip.block_names)
    least, most = ranges[given].T
    return {
        "input_place": given,
        "input_least": least,
        "input_most": most,
        "input_gain": gain[given],
    }


def _signals(seen: Rehearsal) -> Tables:
    """The power law and the cooling. A nominal value that is not stated is the log's highest."""
    model, channels = seen.plant.model, seen.prepared.channels
    chip, law = model.chip, model.chip.power_law(model.workload.mean)
    names, each_domain = chip.signal_names, list(chip.domains.values())
    highest = np.append(np.fmax(seen.highest, 1e-9), 1.0)

    def place(signal: str | None) -> int:
        return len(names) if signal is None else names.index(signal)

    tables: Tables = {
        f"domain_{kind}": np.array([place(getattr(each, kind)) for each in each_domain], int)
        for kind in domains.SIGNALS
    }
    for key in domains.COEFFICIENTS:
        values = np.array([getattr(each, key) for each in each_domain], float)
        if key.startswith("nominal"):
            unstated = highest[np.asarray(tables[key.replace("nominal", "domain")])]
            values = np.where(np.isnan(values), unstated, values)
        tables[key] = values
    holds = (MISSED_REPORTS * (seen.given > 0) / seen.given.clip(1e-6)).astype(int)  # [steps]
    usage = np.isin(names, [each.busy or "" for each in each_domain])
    signal_hold = np.where(usage, holds[channels.signal], int(MAX_HOLD_SECONDS / seen.step))
    air = chip.cooling or cooling.Cooling()
    return tables | {
        "DOMAINS": len(each_domain),
        "MAX_CLOCK": domains.MAX_CLOCK,
        "MAX_VOLT": domains.MAX_VOLT,
        "block_domain": law.member,
        "full_power": law.full,
        "signal_hold": np.append(signal_hold, 0),
        "meter_hold": holds[channels.power],
        "FAN": place(air.fan),
        "FAN_SPEED": float(air.speed or highest[place(air.fan)]),
        "FAN_EXPONENT": float(air.exponent),
        "STILL": cooling.STILL,
        "FIERCEST": cooling.FIERCEST,
        "INLET": place(air.inlet),
        "CHIP_AMBIENT": float(chip.ambient),
    }


def _sensors(seen: Rehearsal) -> Tables:
    """Each sensor has a tap at its site, or one for each block of which it gives the hottest."""
    plant, at = seen.plant, seen.plant.layout
    sensors, stated = plant.sensors, plant.model.chip.sensors
    taps = [(row[None], np.zeros(1)) for row in sensors.sites(seen.state)[1]]
    for index, among, base in sensors.maxima:
        taps[index] = among, base
    owner = np.repeat(np.arange(len(taps)), np.array([len(base) for _, base in taps], int))
    rows = np.vstack([np.empty((0, at.size)), *(among for among, _ in taps)])
    bases = np.concatenate([np.empty(0), *(base for _, base in taps)])
    lag = np.zeros(len(stated))
    lag[sensors.lagging] = np.exp(-seen.step / sensors.lags)
    return {
        "SENSORS": len(stated),
        "TAPS": len(owner),
        "tap_sensor": owner,
        "tap_rest": bases + (sensors.rest + seen.state[at.offsets])[owner],
        "tap_ambient": rows[:, at.ambient],
        "tap_rows": rows[:, at.modes],
        "lag": lag,
        "sensor_offset": np.array([each.offset - each.unproven for each in stated], float),
    }


def _dynamics(seen: Rehearsal, linear: LinearPlant) -> Tables:
    """The equations of `plant/transition.py`, with the model's errors put in."""
    plant, at, state, noise = seen.prepared.plant, seen.plant.layout, seen.state, seen.noise
    model, law, m = plant.model, plant.law, len(plant.blocks)
    poles, resistance = plant.with_errors(state)
    growth = -np.expm1(poles * seen.step)
    probed = plant.under(Conditions(np.ones(m), cooling=0.5, inlet=1.0))
    rates, centre = np.zeros(at.size), state.copy()
    rates[at.errors], rates[at.power] = 1 / at.error_tau, 1 / noise.tau
    rates[at.disturbances] = 1 / plant.disturbance_tau
    centre[at.power], centre[at.disturbances] = noise.mean, 0.0
    fade = -np.expm1(-seen.step * linear.pick @ rates)
    fade[linear.found] = 1 - linear.found_keep
    return {
        "MODES": model.order,
        "CAUSES": len(plant.disturbance_tau),
        "RAILS": len(model.chip.rail_names),
        "fade": fade,
        "centre": linear.pick @ centre,
        "power_gain": 1 + noise.metered * state[at.gains],
        "k1": law.k1 * (1 + state[at.leakage]),
        "K2": float(law.k2),
        "LEAKAGE_MIN_TEMP": plants.LEAKAGE_MIN_TEMP,
        "LEAKAGE_MAX_TEMP": plants.LEAKAGE_MAX_TEMP,
        "rail_sums": model.chip.rail_sums.astype(float),
        "cause_power": plant.disturbance_power,
        "cause_rail": plant.disturbance_rail,
        "steady": resistance[:, None] * model.steady,
        "rate": -poles.real * seen.step,
        "growth": growth.real,
        "turn": growth.imag,
        "partner": np.arange(model.order) + np.sign(model.poles.imag).astype(int),
        "convective": probed.resistance - 1,
        "per_kelvin": probed.rest,
        "block_rest": model.blocks.rest,
        "block_rows": model.blocks.matrix,
    }


def _correction(seen: Rehearsal, linear: LinearPlant, gains: list[Gain]) -> Tables:
    plant, channels, used = seen.plant, seen.plant.channels, linear.channels
    std, alert_std = np.full((2, len(channels)), 1e15)  # of a channel that is not used
    std[used], alert_std[used] = (np.sqrt(gain.innovation_cov.diagonal()) for gain in gains)
    per_std = 1 / std
    per_std[channels.power] = 0.0  # a meter tells of no hidden heat
    burst = plant.model.sample(max(tuning.PRIORS.burst_seconds, seen.step))[1]
    by_found = np.zeros((len(channels), len(plant.blocks)))
    by_found[channels.temp] = plant.sensors.sites(seen.state)[1][:, plant.layout.modes] @ burst
    by_found[channels.rail] = plant.model.chip.rail_sums
    patience = max(tuning.METER_STEPS, math.ceil(tuning.METER_SECONDS / seen.step))
    lower = np.tril_indices(len(used))
    return {
        "channel": used,
        "innovation_cov": np.concatenate([gain.innovation_cov[lower] for gain in gains]),
        "cross_cov": np.array([gain.cross_cov for gain in gains]),
        "per_std": per_std[used],
        "gate": GATE_SCORE * alert_std,
        "jump": tuning.ALARM_SCORE * std[channels.power],
        "found_score": (per_std[:, None] * by_found)[used] / FOUND_SCORE,
        "ALARM_SCORE": tuning.ALARM_SCORE,
        "CUSUM_SLACK": CUSUM_SLACK,
        "CUSUM_LIMIT": tuning.CUSUM_LIMIT,
        "ALERT_STEPS": max(MIN_ALERT_STEPS, math.ceil(tuning.TRIAL_SECONDS / seen.step)),
        "PATIENCE": patience,
        "patience": np.maximum(patience, tuning.METER_STEPS / seen.used[used]).astype(int),
    }
