"""Silicon whose conductivity follows its temperature: `python -m benchmarks.conductivity`.

It times `simulate` against a linear run. Then the nonlinear network is the truth, at less and more
than the typical power, and models that were built with and without the law estimate it.
"""

import time
import warnings
from dataclasses import replace
from itertools import islice, product

import numpy as np
from threadpoolctl import threadpool_limits

from estimator import build, make_filter, read_chip
from estimator.arrays import Array
from estimator.chip.conductivity import with_materials, without_laws
from estimator.chip.description import Block, Boundary, Chip, Layer, Rect, Sensor
from estimator.chip.generator import COPPER, SILICON
from estimator.chip.trace import Trace
from estimator.chip.workload_fit import guess_workload
from estimator.errors import Notice
from estimator.model.model import Model
from estimator.network.assembly import discretize
from estimator.network.network import Network
from estimator.simulation.simulate import simulate, stepper
from sim_sensors.simulator.chip import SimulatedChip, Truth
from sim_sensors.simulator.instruments import Instruments
from sim_sensors.simulator.workloads import phased
from thermest.example import chip_file

DT, STEPS, SKIPPED, SEEDS = 0.1, 200, 20, 2
LOADS = 0.4, 1.0, 1.7  # times the typical power
TELEMETRY = {"all": ("temp", "power", "rail"), "sensors": ("temp",)}


def with_law(chip: Chip) -> Chip:
    return with_materials(chip, lambda x: replace(x, exponent=1.3 * (x.name == "silicon")))


def hot_spots() -> Chip:
    """Four small cores in a thick die under a cold plate: most of the rise is in the silicon."""
    plan, corners = Rect(0, 0, 6e-3, 6e-3), list(product((1e-3, 4e-3), repeat=2))
    cores = [Block(f"core{i}", (Rect(*at, 1e-3, 1e-3),), 8.0) for i, at in enumerate(corners)]
    cache = Block("cache", (Rect(2.5e-3, 0, 1e-3, 6e-3),), 6.0)
    silicon = replace(SILICON, conductivity=(148.0, 148.0, 148.0))
    layers = (
        Layer("active", 50e-6, silicon, plan, (*cores, cache)),
        Layer("bulk", 700e-6, silicon, plan),
        Layer("plate", 1e-3, COPPER, plan, contact=4e-6),
    )
    sensors = tuple(
        Sensor(f"s{i}", "cache", 1.0, (3e-3, y)) for i, y in enumerate((1.5e-3, 4.5e-3))
    )
    return Chip(layers, 40.0, top=Boundary(6e4), interval=DT, sensors=sensors)


def cost(chip: Chip) -> None:
    """Each time includes meshing."""
    mean, seconds, peaks = guess_workload(chip).mean, [], []
    rows = np.array([power for _, power in islice(phased(mean, DT, np.random.default_rng(0)), 50)])
    for each in without_laws(chip), chip:
        began = time.process_time()
        network = discretize(each)
        peaks.append(network.field(stepper(network).steady(mean)).max())
        settled = time.process_time()
        for _ in simulate(discretize(each), Trace(DT * np.arange(1.0, len(rows) + 1), rows)):
            pass
        seconds.append([settled - began, time.process_time() - settled])
    steady, transient = np.divide(seconds[1], seconds[0])
    print(f"  steady peak {peaks[1]:.1f} °C, and {peaks[0]:.1f} °C without the law")
    print(f"  times a linear run: {steady:.2f} steady, {transient:.2f} for {len(rows)} rows")


def truths(network: Network, mean: Array, seed: int) -> list[tuple[Truth, float]]:
    chip, load = SimulatedChip(network, mean), phased(mean, DT, np.random.default_rng(seed))
    return [(chip.step(power, dt), chip.peak()) for dt, power in islice(load, STEPS)]


def scores(
    model: Model, run: list[tuple[Truth, float]], kinds: tuple[str, ...], seed: int
) -> Array:
    """Return a row for each reading, of which the table shows the means."""
    tracker, rows = make_filter(model), []
    instruments = Instruments(model.chip, np.random.default_rng(seed), kinds)
    for truth, peak in run:
        found = tracker.update(instruments.read(truth))
        error, missed = found.temp - truth.temp, found.peak.temp - peak
        covered = np.mean(abs(error) < 1.96 * found.std), abs(missed) < 1.96 * found.peak.std
        rows.append((np.mean(error**2), missed**2, missed, *covered, peak <= found.peak.bound))
    return np.array(rows[SKIPPED:])


def tracking(chip: Chip, degree: int) -> None:
    """Truth and models share a mesh, so that only the law tells them apart."""
    mean = guess_workload(chip).mean
    network, linear = discretize(chip, degree), discretize(without_laws(chip), degree)
    usual = np.array([p for _, p in islice(phased(mean, DT, np.random.default_rng(99)), 2000)])
    workload = Trace(DT * np.arange(1.0, len(usual) + 1), usual)
    stated = build(chip, workload, degree=degree)
    plain = build(without_laws(chip), workload, degree=degree)
    cases = {
        "no law": (network, plain),
        "operating point alone": (network, replace(stated, report={})),
        "law": (network, stated),
        "a linear chip": (linear, plain),  # what the filter misses for other reasons
    }
    print("  load, true peak, telemetry, model: RMS of blocks and peak, peak's bias [K];")
    print("  the share within the 95% bars of blocks and peak, and under the bound")
    for load in LOADS:
        runs = {x: [truths(x, load * mean, i) for i in range(SEEDS)] for x in (network, linear)}
        for (label, kinds), (name, (true, model)) in product(TELEMETRY.items(), cases.items()):
            peak = np.mean([peak for run in runs[true] for _, peak in run])
            each = [scores(model, run, kinds, seed) for seed, run in enumerate(runs[true])]
            rows = np.vstack(each).mean(axis=0)
            errors = f"{rows[0] ** 0.5:5.2f} {rows[1] ** 0.5:5.2f} {rows[2]:+6.2f}"
            shares = " ".join(f"{share:6.1%}" for share in rows[3:])
            print(f"  {load} {peak:4.0f} °C {label:8}{name:22}{errors} {shares}", flush=True)


def main() -> None:
    for name, chip in ("hot spots", hot_spots()), ("two dies", read_chip(chip_file())):
        print(name)
        cost(with_law(chip))
        tracking(with_law(chip), degree=2)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=Notice):
        main()
