"""The default mesh on random stacks, against their cosine series and against release 8189454.

    python -m benchmarks.stacks [--first SEED] [--count N]

Both run `simulate` to the steady state with no options. The mesh was designed on seeds below 1000.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.release import release_python
from estimator.formats.chipfile import dump_chip
from tests.stacks import random_stack, series_rises

BEFORE = "8189454"
BOUND = 0.02
BATCH = 5  # stacks to a process

# For each chip file, this prints the blocks' rises, the blocks in a notice, and the CPU time.
RUN = """
import json, sys, time, warnings, thermest, estimator.simulation.run
for path in sys.argv[1:]:
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        chip, started = thermest.read_chip(path), time.process_time()
        table = thermest.simulate(chip, steady=True)
    text = " ".join(str(each.message) for each in notices if "the mesh may" in str(each.message))
    rises = [float(table[f"temp.{name}"][0]) - chip.ambient for name in chip.block_names]
    named = [repr(name) in text or "more off by" in text for name in chip.block_names]
    print(json.dumps([rises, named, time.process_time() - started]))
"""


def run(python: str | Path, files: list[Path]) -> list:
    done = subprocess.run([python, "-c", RUN, *files], check=True, stdout=subprocess.PIPE)
    return [json.loads(line) for line in done.stdout.splitlines()]


def score(label: str, seeds: range, results: list, exact: list) -> np.ndarray:
    """Print a line of counts, and return the CPU times."""
    errors = [np.abs(np.divide(x[0], rises) - 1) for x, rises in zip(results, exact, strict=True)]
    named = [np.array(x[1]) for x in results]
    worst, noticed = np.array([x.max() for x in errors]), np.array([x.any() for x in named])
    silent = sum((error[~told] > BOUND).any() for error, told in zip(errors, named, strict=True))
    seconds = np.array([x[2] for x in results])
    print(
        f"{label:<8} within 2%: {(worst <= BOUND).sum()}, with a notice: {noticed.sum()}"
        f" (needless: {(noticed & (worst <= BOUND)).sum()}), silently wrong: {silent};"
        f" worst block {np.median(worst):.2%} in the median stack, and {worst.max():.2%} at most"
        f" (seed {seeds[worst.argmax()]}); CPU {np.median(seconds):.1f} s in the median,"
        f" {seconds.max():.1f} s at most",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description="The default mesh on random stacks.")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    chips = [random_stack(seed) for seed in seeds]
    powers = [np.array([block.power for block in chip.blocks]) for chip in chips]
    rough, exact = (list(map(partial(series_rises, fineness=n), chips, powers)) for n in (1, 2))
    change = max(np.abs(a / b - 1).max() for a, b in zip(rough, exact, strict=True))
    print(f"{len(chips)} stacks, {sum(map(len, powers))} blocks")
    print(f"Twice the terms change the series by {change:.0e} at most", flush=True)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        files = [Path(folder, f"{seed}.toml") for seed in seeds]
        for file, chip in zip(files, chips, strict=True):
            file.write_text(dump_chip(chip))
        batches = [files[i : i + BATCH] for i in range(0, len(files), BATCH)]
        seconds = []
        for label, python in (BEFORE, release_python(BEFORE)), ("Now", sys.executable):
            results = [x for batch in pool.map(partial(run, python), batches) for x in batch]
            seconds.append(score(label, seeds, results, exact))
    ratios = seconds[1] / seconds[0]
    print(f"CPU over {BEFORE}: median {np.median(ratios):.1f}, highest {ratios.max():.0f}")


if __name__ == "__main__":
    main()
