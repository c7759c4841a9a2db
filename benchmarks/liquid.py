"""Track a liquid-cooled stack whose pump and inlet change: `python -m benchmarks.liquid [SEED...]`.

The truth is the full network of a chip unlike its file: its flow, films and silicon are each off by
up to 15%. The rival is the same model run on the same power and signals, with no filter.
"""

import sys
import warnings
from dataclasses import replace
from itertools import islice, product

import numpy as np

import thermest
from estimator.chip.coolant import WATER, Coolant
from estimator.chip.cooling import Cooling
from estimator.chip.description import Block, Chip, Layer, Material, Rect, Sensor
from estimator.chip.trace import Trace
from estimator.network.assembly import discretize
from estimator.simulation.simulate import simulate
from sim_sensors.simulator.workloads import phased

SIDE, DT, ROWS, WARM_UP = 0.01, 0.01, 2000, 200
FLOW, INLET, NOISE = 48.0, 25.0, 0.5  # [ml/min], [°C], [K]
COLUMNS = {
    "block power and signals": ("power", "signal"),
    "rail and signals": ("rail", "signal"),
    "block power, no signals": ("power",),
}


def stack(flow=1.0, film=1.0, silicon=1.0):
    plan, half = Rect(0, 0, SIDE, SIDE), SIDE / 2
    solid = Material("silicon", (130.0 * silicon,) * 3, 1.63e6)
    corners = list(product((0, half), repeat=2))

    def die(name, watts):
        rects = [(Rect(x, y, half, half),) for x, y in corners]
        blocks = tuple(Block(f"{name}{i}", rects[i], w) for i, w in enumerate(watts))
        return Layer(name, 200e-6, solid, plan, blocks)

    coolant = Coolant(flow * FLOW * 1e-6 / 60, WATER, 0.5, 5e4 * film, 5e4 * film)
    channel = Layer("channel", 100e-6, solid, plan, coolant=coolant)
    layers = die("core", [14.0, 10.0, 8.0, 12.0]), channel, die("cache", [3.0, 4.0, 4.0, 3.0])
    sensors = tuple(Sensor(f"s{i}", f"core{i}", NOISE) for i in range(4))
    return Chip(layers, INLET, sensors=sensors, cooling=Cooling("pump", FLOW, 1.0, "inlet"))


def workload(chip, rng):
    mean = np.array([block.power for block in chip.blocks])
    power = np.array([watts for _, watts in islice(phased(mean, DT, rng), ROWS)])
    pump = np.repeat(FLOW * rng.uniform(0.4, 1.5, 8), ROWS // 8)
    inlet = np.repeat(INLET + rng.uniform(-5, 5, 5), ROWS // 5)
    return Trace(DT * np.arange(1, ROWS + 1), power, signals=np.column_stack([pump, inlet]))


def run(system, trace):
    """Return the blocks' and the sensors' temperatures, and the peak, in each row."""
    rows = [
        (system.blocks(x), system.sensors(x), system.field(x).max())
        for _, x in simulate(system, trace)
    ]
    return tuple(map(np.array, zip(*rows, strict=True)))


def score(model, seed):
    """Yield each case with its block error, coverage, peak error, coverage, and the bound's."""
    rng, chip = np.random.default_rng(seed), model.chip
    trace = workload(chip, rng)
    blocks, sensors, peak = run(discretize(stack(*rng.uniform(0.85, 1.15, 3))), trace)
    metered = trace.power * rng.normal(1, 0.1, len(chip.blocks))
    metered = (metered * rng.normal(1, 0.05, metered.shape)).clip(0)
    kinds = {
        "temp": zip(chip.sensor_names, rng.normal(sensors, NOISE).T, strict=True),
        "power": zip(chip.block_names, metered.T, strict=True),
        "rail": [("total", trace.power.sum(axis=1) * rng.normal(1, 0.02, ROWS))],
        "signal": zip(chip.signal_names, trace.signals.T, strict=True),
    }
    columns = {kind: {f"{kind}.{name}": x for name, x in each} for kind, each in kinds.items()}
    for case, given in COLUMNS.items():
        table = {name: x for kind in ("temp", *given) for name, x in columns[kind].items()}
        found = thermest.estimate(model, {"time": trace.times, **table})
        temp, std = (
            np.array([found[f"{k}.{x}"] for x in chip.block_names]).T for k in ("temp", "std")
        )
        error, high = np.abs(temp - blocks), np.abs(found["peak"] - peak)
        held = (
            error < 1.96 * std,
            high,
            high < 1.96 * found["peak_std"],
            found["peak_bound"] >= peak,
        )
        yield case, [each[WARM_UP:].mean() for each in (error, *held)]
    alone = run(model, replace(trace, power=metered))
    error, high = (
        np.abs(a - b)[WARM_UP:].mean() for a, b in ((alone[0], blocks), (alone[2], peak))
    )
    yield "the model alone", [error, np.nan, high, np.nan, np.nan]


def main(seeds):
    warnings.simplefilter("ignore", thermest.Notice)
    model = thermest.build(stack(), workload(stack(), np.random.default_rng(0)))
    print(f"order {model.order}; seeds {seeds}; the mean, and the worst run")
    runs = [dict(score(model, seed)) for seed in seeds]
    print(f"{'':26}{'blocks, K':>14}{'coverage':>14}{'peak, K':>14}{'coverage':>14}{'bound':>14}")
    for case in runs[0]:
        table = np.array([each[case] for each in runs])
        worst = np.where([1, 0, 1, 0, 0], table.max(axis=0), table.min(axis=0))
        print(
            f"{case:26}"
            + "".join(f"{a:7.2f}{b:7.2f}" for a, b in zip(table.mean(0), worst, strict=True))
        )


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or list(range(101, 107)))
