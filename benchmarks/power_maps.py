"""Time, memory and error of `simulate` on power maps, against release a3d8908 in the same run.

    python -m benchmarks.power_maps [speed] [error] [solver]

`speed` runs the commands on maps of 20 W in HotSpot's default package, and counts CPU time.
`error` compares every tile and the peak with a cosine series. `solver` times one solve by
multigrid and by factorisation.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import thermest
from benchmarks.cosines import rises, tiled_chip
from benchmarks.release import release_python
from estimator.arrays import Array
from estimator.chip.leakage import Leakage
from estimator.network.assembly import discretize_map
from estimator.network.factor import factorize
from estimator.network.multigrid import Multigrid

SIDE, WATTS = 9.6e-3, 20.0
STEADY, TRANSIENT = ["--steady"], list[str]()


def maps(count: int) -> dict[str, Array]:
    even, rng = np.full(count**2, WATTS / count**2), np.random.default_rng(0)
    x, y = (np.indices((count, count)).reshape(2, -1) + 0.5) / count
    return {
        "striped": even * (0.5 + np.arange(count**2) * 7 % 11 / 10),
        "smooth": even * (0.3 + 8 * np.exp(-100 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))),
        "rough": even * rng.uniform(0, 2, count**2),
        "wild": even * rng.lognormal(-1.125, 1.5, count**2),
        "hot tile": even + (np.arange(count**2) == count**2 // 3),
    }


def command(python: Path | str, folder: Path, *words: str) -> Array:
    """CPU time [s] and peak memory [GB]."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    arguments = [str(python), "-m", "thermest", *words]
    with subprocess.Popen(
        arguments, cwd=folder, env=environment, stdout=subprocess.DEVNULL
    ) as child:
        _, status, used = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(arguments)}")
    return np.array([used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9])


def simulate(python: Path | str, rows: Array, options: list[str], leaks: bool = False) -> Array:
    """Import a map with this power (k, m) [W], and return the cost of simulating it."""
    count = round(rows.shape[1] ** 0.5)
    pitch, names = SIDE / count, {f"t{i}_{j}": (i, j) for i, j in np.ndindex(count, count)}
    plan = (
        f"{n} {pitch:g} {pitch:g} {i * pitch:.7g} {j * pitch:.7g}\n" for n, (i, j) in names.items()
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "map.flp").write_text("".join(plan))
        (folder / "map.config").write_text("-init_temp 318.15\n-sampling_intvl 0.01\n")
        np.savetxt(folder / "map.ptrace", rows, "%.6g", header=" ".join(names), comments="")
        files = "--floorplan", "map.flp", "--config", "map.config", "-o", "chip.toml"
        command(python, folder, "import", "hotspot", *files)
        if leaks:
            leakage = Leakage(50.0, -2000.0, dict.fromkeys(names, WATTS / 4 / len(names)))
            chip = replace(thermest.read_chip(folder / "chip.toml"), leakage=leakage)
            thermest.write_chip(chip, folder / "chip.toml")
        files = "chip.toml", "--power", "map.ptrace", "-o", "out.csv", *options
        return command(python, folder, "simulate", *files)


def speed() -> Iterator[str]:
    old = simulate(release_python(), maps(48)["striped"][None], STEADY)
    yield f"{'release, 2,304 tiles, striped':<44}{old[0]:6.1f} s {old[1]:5.2f} GB"

    def line(label: str, cost: Array) -> str:
        ratios = "{:.2f} and {:.2f} of the release's".format(*cost / old)
        return f"{label:<44}{cost[0]:6.1f} s {cost[1]:5.2f} GB  {ratios}"

    costs = {n: simulate(sys.executable, maps(n)["striped"][None], STEADY) for n in (64, 128, 256)}
    yield from (line(f"{count**2:,} tiles, striped", cost) for count, cost in costs.items())
    for few, many in (64, 128), (128, 256):
        growth = "{:.1f} times the time, {:.1f} times the memory".format(*costs[many] / costs[few])
        yield f"4 times the tiles, from {few**2:,}: {growth}"
    power = maps(128)
    for kind in "hot tile", "wild":
        yield line(f"16,384 tiles, {kind}", simulate(sys.executable, power[kind][None], STEADY))
    cost = simulate(sys.executable, power["hot tile"][None], STEADY, leaks=True)
    yield line("16,384 tiles, hot tile, leakage", cost)
    rows = np.outer(np.linspace(0.2, 1, 10), power["rough"])
    cost = simulate(sys.executable, rows, TRANSIENT, leaks=True)
    yield line("16,384 tiles, rough, leakage, 10 rows", cost)


def error() -> Iterator[str]:
    chip = tiled_chip(128, SIDE, h=5e4)
    for kind, power in list(maps(128).items())[1:]:
        *means, peak = np.ravel(list(thermest.simulate(chip, power, steady=True).values()))[1:]
        exact, exact_peak = rises(chip, power)
        errors = (np.array(means) - chip.ambient) / exact - 1
        yield (
            f"{kind:<10}tiles {errors.min():+.2%} to {errors.max():+.2%} of their own rise,"
            f" peak {(peak - chip.ambient) / exact_peak - 1:+.2%} of {exact_peak:.1f} K"
        )


def solver() -> Iterator[str]:
    for count in 16, 32:
        power = maps(count)["wild"]
        network = discretize_map(tiled_chip(count, SIDE, h=5e4), power=power)
        assert network.mesh is not None and network.basis is not None
        times = []
        for make in factorize, Multigrid.of(network.mesh, network.basis).solver:
            start = time.process_time()
            solve = make(network.conductance)
            made = time.process_time()
            solve(network.loads @ power)
            times.append((made - start, time.process_time() - made))
        shown = "factorised {:.2f} + {:.3f} s, multigrid {:.2f} + {:.3f} s".format(*np.ravel(times))
        gain = sum(times[0]) / sum(times[1])
        yield f"{network.order:>7,} unknowns: {shown}, {gain:.1f} times faster"


def main() -> None:
    with threadpool_limits(1):
        for part in speed, error, solver:
            for text in part() if part.__name__ in (sys.argv[1:] or [part.__name__]) else ():
                print(text, flush=True)


if __name__ == "__main__":
    main()
