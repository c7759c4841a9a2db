"""`reduce` against pyMOR on a steel rail's finite elements, at 20,433 and 80,801 unknowns.

Ours is the whole of `reduce`: it checks the matrices, chooses the order and measures the error.
pyMOR is told our order, and each of its sparse solvers gets the fastest of several ADI setups that
meets the same tolerance. For CHOLMOD, run with `uv run --with 'scikit-sparse<0.5'`, which needs
SuiteSparse's headers. Times are of the CPU, and errors are against the sparse system itself.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.methods.rail import rail
from benchmarks.methods.rail_rivals import SETUPS, SPARSE
from estimator import Descriptor, reduce
from estimator.reduction.running import RELATIVE_TOLERANCE

RATES = np.r_[0, np.geomspace(1e-4, 1e5, 19)]  # around all poles [1/s]
REPEAT_SECONDS = 12.0  # a quick run is repeated for about this long, and its best time counts
MAX_REPEATS = 5


class Race:
    def __init__(self, refinements):
        self.system = rail(refinements)
        whole = Descriptor.of(**self.system).renumbered()
        self.exact = [whole.outputs @ whole.factor(1j * x)(whole.inputs + 0j) for x in RATES]
        print(f"\n{whole.order:,} unknowns")
        print(f"{'':66}{'order':>6}{'error':>10}{'seconds':>9}{'ratio':>7}")
        self.order, self.seconds = None, None

    def error(self, A, B, C):
        """The largest ‖H - Hᵣ‖₂ over the peak gain, or infinity for an unstable model."""
        if np.linalg.eigvals(A).real.max() >= 0:
            return np.inf
        small = C @ np.linalg.solve(1j * RATES[:, None, None] * np.eye(len(A)) - A, B[None])
        error, peak = np.linalg.norm([self.exact - small, self.exact], 2, axis=(2, 3)).max(axis=1)
        return error / peak

    def row(self, name, run, budget=REPEAT_SECONDS):
        """Print a run's line. Returns its time, or infinity if it misses the tolerance."""
        times = []
        while not times or (len(times) < MAX_REPEATS and sum(times) + min(times) < budget):
            started = time.process_time()
            model = run()
            times.append(time.process_time() - started)
        self.order, self.seconds = self.order or len(model[0]), self.seconds or min(times)
        error, ratio = self.error(*model), min(times) / self.seconds
        print(f"{name:66}{len(model[0]):6}{error:10.5f}{min(times):9.2f}{ratio:7.2f}", flush=True)
        return min(times) if error <= RELATIVE_TOLERANCE else np.inf

    def ours(self, **options):
        model = reduce(Descriptor.of(**self.system), **options).model
        return model.A, model.B, model.C

    def theirs(self, setup, budget=REPEAT_SECONDS):
        return self.row(f"pyMOR: {setup}", partial(setup.reduce, self.system, self.order), budget)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refinements", type=int, nargs="+", default=[4, 5])
    parser.add_argument("--solvers", nargs="*", default=["adi", "eks"], help="besides the default")
    arguments = parser.parse_args()
    for refinements in arguments.refinements:
        race = Race(refinements)
        race.row("thermest: the defaults, which are bt and rks", race.ours)
        quickest = list(SPARSE)[-1]
        trials = {setup: race.theirs(replace(setup, sparse=quickest), 0) for setup in SETUPS}
        best = min(trials, key=trials.get)
        print("With the fastest of those that meet the tolerance:")
        times = {name: race.theirs(replace(best, sparse=name)) for name in reversed(SPARSE)}
        for solver in arguments.solvers:
            race.row(f"thermest: bt, {solver}", partial(race.ours, method="bt", solver=solver), 0)
        own = min(seconds for name, seconds in times.items() if not name.startswith("kept"))
        print(
            f"pyMOR takes {own / race.seconds:.2f} times as long with its own best solver,"
            f" and {min(times.values()) / race.seconds:.2f} times with the best written for it"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
