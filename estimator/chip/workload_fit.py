"""Workload statistics, fitted to a power trace or guessed from the chip."""

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.trace import Trace
from estimator.chip.workload import TYPICAL_INTERVAL, Workload
from estimator.errors import InputError

TYPICAL_DENSITY = 3e5  # of a busy processor die [W/m²]
TYPICAL_PHASE = 1.0  # how long a program keeps its level of power [s]
ENOUGH_ROWS = 10  # a block; a trace of this length counts as much as the guess
MAX_BLOCKS = 10_000  # their covariance takes 0.8 GB
SLOW, WHITE = 0.6, 0.1  # the guessed standard deviations, as shares of a block's power


def guess_workload(chip: Chip) -> Workload:
    """Take the chip's own statistics, or else derive them from its trace, powers or areas."""
    if chip.workload is not None:
        return chip.workload
    if chip.trace is not None:
        return fit_workload(chip, chip.trace)
    return _wide_prior(chip, mean_power(chip), chip.interval or TYPICAL_INTERVAL)


def mean_power(chip: Chip) -> Array:
    """(m,): the mean of `guess_workload`, without the cost of its covariance [W]."""
    if known := chip.workload or chip.trace:
        return known.mean
    area = np.array([block.area for block in chip.blocks])
    # Small blocks run denser than large ones: logic against cache.
    share = np.sqrt(area) / np.sqrt(area).sum()
    total = TYPICAL_DENSITY * area.sum() / len(chip.dies)
    stated = np.array([np.nan if b.power is None else b.power for b in chip.blocks])
    return np.where(np.isnan(stated), total * share, stated)


def typical_power(chip: Chip) -> Array:
    """(m,): the RMS of `guess_workload`, without that cost where it is a guess [W]."""
    if chip.workload or chip.trace:
        return guess_workload(chip).typical
    mean = mean_power(chip)
    scale = _scale(chip, mean)
    return np.asarray(np.sqrt(mean**2 + SLOW**2 * scale**2 + (WHITE * scale) ** 2))


def _scale(chip: Chip, mean: Array) -> Array:
    """How much each block may vary [W]. The floor by area lets a block that was idle wake up."""
    area = np.array([block.area for block in chip.blocks])
    return np.asarray(np.maximum(mean, 0.2 * max(mean.sum(), 1e-3) * area / area.sum()))


def _wide_prior(chip: Chip, mean: Array, interval: float) -> Workload:
    """Wide statistics about a mean."""
    if len(mean) > MAX_BLOCKS:
        raise InputError(
            f"the chip has {len(mean):,} blocks, and a workload's limit is {MAX_BLOCKS:,}; "
            "merge neighbours into larger blocks"
        )
    scale = _scale(chip, mean)
    correlation = 0.2 + 0.8 * np.eye(len(mean))
    slow = SLOW**2 * correlation * np.outer(scale, scale)
    return Workload(mean, slow, (WHITE * scale) ** 2, TYPICAL_PHASE, interval, 0.0)


def fit_workload(chip: Chip, trace: Trace) -> Workload:
    """Match a trace's autocovariance. A short trace is shrunk towards a wide prior."""
    interval = float(np.median(trace.steps))
    guess = _wide_prior(chip, trace.mean, interval)
    rows, blocks = trace.power.shape
    if rows < 8:
        return guess
    centred = trace.power - trace.mean
    scale = np.sqrt(np.diag(guess.slow))
    keep = _persistence(centred / scale)
    lagged = centred[1:].T @ centred[:-1] / (rows - 1)
    values, vectors = np.linalg.eigh((lagged + lagged.T) / (2 * keep * np.outer(scale, scale)))
    slow = (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
    white = (centred.var(axis=0) - np.diag(slow)).clip(0)
    trust = rows / (rows + ENOUGH_ROWS * blocks)
    shrinkage = max((1 - trust) ** 2, 1e-3)  # the weight of the guess in each variance
    return Workload(
        trace.mean,
        (1 - shrinkage) * slow + shrinkage * guess.slow,
        (1 - shrinkage) * white + shrinkage * guess.white,
        float(-interval / np.log(keep)) * trust + TYPICAL_PHASE * (1 - trust),
        interval,
        trust,
    )


def _persistence(centred: Array) -> float:
    """The slow part's correlation between neighbouring rows. Lag 0 holds the white part too."""
    lag = min(10, len(centred) // 4)
    near, far = (float(np.mean(centred[k:] * centred[:-k])) for k in (1, lag))
    ratio = far / near if near > 0 and far > 0 else 0.0
    return float(np.clip(ratio ** (1 / (lag - 1)), 0.5, 1 - 1 / len(centred)))
