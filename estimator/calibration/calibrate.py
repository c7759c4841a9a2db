"""Fit a chip to its logs, and say how far the result can be trusted."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from estimator.arrays import Array
from estimator.calibration.disturbances import disturbances
from estimator.calibration.fit import Search
from estimator.calibration.log import Log
from estimator.calibration.parameters import tidy
from estimator.calibration.plausibility import absurdities
from estimator.calibration.power import workload
from estimator.calibration.priors import PRIORS
from estimator.calibration.starting import starting_chip
from estimator.chip.description import Chip, Sensor
from estimator.errors import InputError, Notice
from estimator.reduction.progress import Progress, silent

HELD_BACK = 0.2  # of the rows with a temperature, from the end of each log
MOST_BLOCKS, MOST_SENSORS = 128, 64
QUICK_VALUES = 40_000  # a first fit to so many temperatures brings a longer one near its end
MOST_ROUNDS, LATER_ROUNDS = 15, 4  # of the first fit, and of one that goes on from it
GAIN_STD = 0.05  # of a fitted power, in the next run; the disturbances hold what varies within one
UNDETERMINED = 0.7  # the share of its prior doubt that such a parameter keeps

Readings = Iterable[tuple[float, Array]]


@dataclass(frozen=True, slots=True)
class Fitted:
    """One parameter, as a change to the given chip: see `priors.PRIORS` for the units."""

    kind: str
    name: str
    change: float
    std: float
    determined: bool


@dataclass(frozen=True, slots=True)
class Score:
    """Root mean square errors of one sensor on the rows that were held back [K]."""

    given: float  # of the given chip, from power alone
    fitted: float  # of the fitted chip, from power alone


@dataclass(frozen=True, slots=True)
class Calibration:
    chip: Chip
    parameters: tuple[Fitted, ...]
    scores: Mapping[str, Score]  # by sensor
    rows: int
    held_back: int
    interval: float  # between the rows of the fastest log [s]

    def __repr__(self) -> str:
        from estimator.calibration.summary import summarise  # which imports this module

        return summarise(self)


def calibrate(chip: Chip, *readings: Readings, progress: Progress | None = None) -> Calibration:
    """Fit a chip to logs of readings: times and values by `Channels(chip)`, NaN where missing.

    The last fifth of each is held back and scored, and then joins the fit.
    """
    progress = progress or silent
    _check(chip)
    logs = [Log.of(chip, each) for each in readings]
    heads = [log.head(1 - HELD_BACK) for log in logs]
    rows, used = (sum(len(log.times) for log in each) for each in (logs, heads))
    with threadpool_limits(1):
        progress("Reducing", f"{rows:,} rows")
        search = Search(starting_chip(chip, logs), logs)
        given = _held_back(search, heads)
        quick = QUICK_VALUES / sum(log.heard.sum() * len(log.times) for log in heads)
        search.use([log.head(min(quick, 1.0)) for log in heads])
        settled = search.converge(MOST_ROUNDS, "Fitting", progress)
        if quick < 1:
            search.use(heads)
            settled |= search.converge(LATER_ROUNDS // 2, "Adding more rows", progress)
        search.use(logs)
        fitted = _held_back(search, heads)
        rounds = LATER_ROUNDS // 2 if quick < 1 else LATER_ROUNDS
        settled |= search.converge(rounds, "Adding the rows held back", progress)
        search.weigh(300)
        result = _chip(search)
    if not settled:
        cause = "the fit did not settle, and this is the best that was found; check it with"
        warnings.warn(f"{cause} `thermest validate`", Notice, stacklevel=2)
    for cause in absurdities(search.values, result):
        warnings.warn(cause, Notice, stacklevel=2)
    scores = {
        name: Score(*(float(np.sqrt(np.nanmean(error**2))) for error in errors))
        for name, *errors in zip(chip.sensor_names, given, fitted, strict=True)
        if np.isfinite(errors[0]).any()
    }
    return Calibration(
        result, _parameters(search), scores, rows, rows - used, search.parameters.interval
    )


def _held_back(search: Search, heads: list[Log]) -> Array:
    pairs = zip(search.residuals, heads, strict=True)
    return np.hstack([residual[:, len(head.times) :] for residual, head in pairs])


def _check(chip: Chip) -> None:
    if chip.liquid:
        cause = "a chip with coolant cannot be calibrated; build it as it is, and the filter learns"
        raise InputError(f"{cause} the errors of its flow and conductances")
    if not chip.sensors:
        raise InputError("the chip has no sensors; list them in the chip file or give --sensors")
    sizes = ("blocks", len(chip.blocks), MOST_BLOCKS), ("sensors", len(chip.sensors), MOST_SENSORS)
    for what, count, most in sizes:
        if count > most:
            raise InputError(f"the chip has {count:,} {what}, and calibration takes at most {most}")


def _chip(search: Search) -> Chip:
    values, responses = search.values, [each.response for each in search.misfits]
    chip, heatings = search.parameters.apply(values), [each.heating for each in responses]
    doubt, q = _doubt(search), len(chip.sensors)
    telemetry = chip.telemetry
    if telemetry is not None and ("delay", "") in values:
        noise = max(each.noise(values) for each in heatings)
        telemetry = replace(
            telemetry, noise=noise, unreported=0.0, timing=_timing(search), gain_std=GAIN_STD
        )
    traces = [each.heating.trace(values, each.held) for each in responses]
    return replace(
        chip,
        sensors=_sensors(search, chip.sensors, doubt[:q]),
        telemetry=telemetry,
        workload=workload(chip, heatings, traces),
        disturbances=tuple(disturbances(chip, search.scatter, _reach(search), search.railed)),
        # Mostly an error that all sensors share, which the filter could never see.
        uncertainty=tidy(float(np.median(doubt[q:])), 2),
    )


def _timing(search: Search) -> float:
    """Regress the squared steps of the residuals on those of the model, for the share missed."""
    shown = np.hstack([np.diff(each.response.sensors(search.values)) for each in search.misfits])
    missed = np.hstack([np.diff(each) for each in search.residuals])
    shown, missed = shown[np.isfinite(missed)] ** 2, missed[np.isfinite(missed)] ** 2
    slope = (
        (missed @ shown - missed.mean() * shown.sum()) / (len(shown) * shown.var() + 1e-12)
        if len(shown)
        else 0.0
    )
    return tidy(min(max(slope, 0.0), 1.0) ** 0.5, 2)


def _sensors(search: Search, fitted: tuple[Sensor, ...], doubt: Array) -> tuple[Sensor, ...]:
    """A sensor that reads high may be by a hot spot. One that no log has keeps its doubt."""
    heard = np.any([each.response.log.heard for each in search.misfits], axis=0)
    # The fit lets slow heat excuse a sensor's mean error, but the filter's heat has no mean.
    means = np.ma.masked_invalid(np.hstack(search.residuals)).mean(axis=1).filled(0.0)
    sensors = []
    for index, (given, sensor) in enumerate(zip(search.chip.sensors, fitted, strict=True)):
        if heard[index]:
            sensor = replace(sensor, offset=tidy(sensor.offset + means[index]))
            unproven = tidy(max(given.unproven + sensor.offset - given.offset, 0.0))
            noise = tidy(search.scatter.noise[index], 3)
            sensors.append(replace(sensor, noise=noise, unproven=unproven))
        else:
            std = tidy(float(np.hypot(doubt[index], sensor.noise)), 3)
            sensors.append(replace(sensor, offset_std=std, position=given.position))
    return tuple(sensors)


def _reach(search: Search) -> Array:
    """(C, k, m + rails): how far heat of each time scale moves the sensors and blocks [K/W].

    A rail's error counts as if that much heat were spread over the chip.
    """
    modes, typical = search.surrogate.modes(search.values), search.typical()
    lasts = np.maximum(search.scatter.taus, search.parameters.interval)[:, None] * modes.rates
    heat = (search.readouts() * np.sqrt(lasts / (1 + lasts))[:, None]) @ modes.steady
    spread = (heat @ typical).mean(axis=1) / typical.sum()
    return np.array(
        [block_diag(h, s * np.diag(search.railed)) for h, s in zip(heat, spread, strict=True)]
    )


def _covariances(search: Search) -> tuple[Array, Array]:
    """Of the parameters, before the log and after it."""
    # A prior that the log has narrowed would hide how little the log says of each one of its kind.
    widths = {kind: max(width, 1.0) for kind, width in search.widths.items()}
    prior = search.parameters.whitener(widths)
    before, after = np.linalg.inv([prior.T @ prior, search.information + prior.T @ prior])
    return before, after


def _doubt(search: Search) -> Array:
    """(q + m,) how the doubt left in the parameters moves each sensor's and block's mean [K]."""
    response = search.misfits[0].response

    def level(vector: Array) -> Array:
        values = search.parameters.named(vector)
        return np.append(response.sensors(values).mean(1), response.blocks(values).mean(1))

    here, covariance = level(search.vector), _covariances(search)[1]
    nudges = 0.05 * np.sqrt(covariance.diagonal())
    slopes = np.array([level(search.vector + row) - here for row in np.diag(nudges)[::-1]])[::-1]
    slopes /= nudges[:, None]
    return np.asarray(np.sqrt((slopes * (covariance @ slopes)).sum(axis=0)))


def _parameters(search: Search) -> tuple[Fitted, ...]:
    before, stds = (np.sqrt(np.diag(each)) for each in _covariances(search))
    first = [PRIORS[kind].std for kind in search.parameters.kinds]
    known = stds < np.minimum(UNDETERMINED * before, first)
    return tuple(
        Fitted(kind, name, change, float(stds[index]), bool(known[index]))
        for index, ((kind, name), change) in enumerate(search.values.items())
        if kind not in ("jitter", "start", "room")
    )
