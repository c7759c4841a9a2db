"""Which parameters a chip and its logs call for, and how they change the chip."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from estimator.arrays import Array
from estimator.calibration.log import Log
from estimator.calibration.priors import PRIORS, STARTS
from estimator.chip.cooling import Cooling
from estimator.chip.description import Boundary, Chip, Layer, Material, Rect, Sensor
from estimator.chip.domains import Domain
from estimator.chip.leakage import Leakage
from estimator.chip.telemetry import Telemetry
from estimator.chip.validation import LONGEST_DELAY
from estimator.chip.workload_fit import guess_workload

Key = tuple[str, str]  # the kind of parameter, and of what
Values = Mapping[Key, float]

# Beyond the stated lag [s]. A longer one would pass for lingering heat, and multiply every burst.
MOST_LAG = 0.5


class Parameters:
    """Those that apply to one chip and its logs, as a vector."""

    def __init__(self, chip: Chip, logs: Sequence[Log]) -> None:
        self.chip, self.interval = chip, min(log.interval for log in logs)
        self.guess = guess_workload(chip)
        full = chip.power_law(self.guess.mean).full.tolist()
        self._full = dict(zip(chip.block_names, full, strict=True))
        self.keys = sorted(
            dict.fromkeys(_keys(chip, logs)), key=lambda key: list(PRIORS).index(key[0])
        )
        self.kinds = np.array([kind for kind, _ in self.keys])
        self.lowest = np.array([PRIORS[kind].lowest for kind in self.kinds], float)
        self.highest = np.array([PRIORS[kind].highest for kind in self.kinds], float)
        self.highest[self.kinds == "lag"] = np.clip(math.exp(-self.interval / MOST_LAG), 0.01, 0.97)
        given = chip.telemetry or Telemetry()
        late = given.delay if given.rail_delay is None else given.rail_delay
        self._delays = {"delay": given.delay, "rail delay": late}
        for kind, delay in self._delays.items():
            self.lowest[self.kinds == kind] = -delay / self.interval
        self._homes = {
            block.name: (max(block.rects, key=lambda rect: rect.area), die.footprint)
            for die in chip.dies
            for block in die.blocks
        }
        for sensor in chip.sensors:
            if ("sensor x", sensor.name) in self.keys:
                self._keep_on_die(sensor)

    def _keep_on_die(self, sensor: Sensor) -> None:
        rect, die = self._homes[sensor.block]
        at = [self.keys.index((kind, sensor.name)) for kind in ("sensor x", "sensor y")]
        corners = np.array([(die.x, die.y), (die.right, die.top)])
        lowest, highest = 0.98 * (corners - rect.centre) / (rect.width, rect.height)
        self.lowest[at] = self.lowest[at].clip(min=lowest)
        self.highest[at] = self.highest[at].clip(max=highest)

    def named(self, vector: Array) -> dict[Key, float]:
        return dict(zip(self.keys, vector.tolist(), strict=True))

    def whitener(self, widths: Mapping[str, float]) -> Array:
        """W, with Wᵀ W the inverse of the prior covariance, each kind's std times its width."""
        blocks = []
        for kind, prior in PRIORS.items():
            if count := int((self.kinds == kind).sum()):
                root = np.linalg.cholesky(prior.shared + (1 - prior.shared) * np.eye(count))
                blocks.append(np.linalg.inv(root) / (prior.std * widths.get(kind, 1.0)))
        return np.asarray(block_diag(*blocks))

    def apply(self, values: Values) -> Chip:
        chip, warmer = self.chip, values["ambient", ""]
        return replace(
            chip,
            layers=tuple(_layer(layer, values) for layer in chip.layers),
            ambient=tidy(chip.ambient + warmer),
            top=_boundary(chip.top, factor(values, "cooling", "top"), warmer),
            bottom=_boundary(chip.bottom, factor(values, "cooling", "bottom"), warmer),
            sensors=self.sensors(values),
            leakage=self.leakage(values),
            telemetry=self.telemetry(values),
            domains=self.domains(values),
            cooling=self.cooling(values),
        )

    def sensors(self, values: Values) -> tuple[Sensor, ...]:
        lag = -self.interval / math.log(values["lag", ""]) if values["lag", ""] > 1e-9 else 0.0
        return tuple(
            _sensor(replace(each, lag=tidy(each.lag + lag)), self._homes[each.block][0], values)
            for each in self.chip.sensors
        )

    def leakage(self, values: Values) -> Leakage | None:
        if (given := self.chip.leakage) is None:
            return None
        scale = 1 + values["leakage", ""]
        power = {
            name: tidy(scale * watts * factor(values, "block leakage", name))
            for name, watts in given.power.items()
        }
        return Leakage(given.reference, tidy(given.k2 * factor(values, "leakage k2", "")), power)

    def domains(self, values: Values) -> dict[str, Domain]:
        return {n: _domain(n, each, self._full, values) for n, each in self.chip.domains.items()}

    def cooling(self, values: Values) -> Cooling | None:
        if (given := self.chip.cooling) is None:
            return None
        exponent = min(given.exponent * factor(values, "fan exponent", ""), 3.0)
        return replace(given, exponent=tidy(exponent))

    def convective_resistance(self, values: Values) -> float:
        chip = self.chip
        faces = ("top", chip.top, chip.layers[-1]), ("bottom", chip.bottom, chip.layers[0])
        conductances = (
            face.h * layer.footprint.area * factor(values, "cooling", name)
            for name, face, layer in faces
            if face
        )
        return 1 / sum(conductances)

    def telemetry(self, values: Values) -> Telemetry | None:
        if ("delay", "") not in values:
            return self.chip.telemetry
        given = self.chip.telemetry or Telemetry()
        gain = {
            name: tidy(given.gain.get(name, 1.0) * math.exp(value))
            for (kind, name), value in values.items()
            if kind == "power gain"
        }
        delays = {
            kind: tidy(min(max(delay + values[kind, ""] * self.interval, 0.0), LONGEST_DELAY))
            for kind, delay in self._delays.items()
            if (kind, "") in values
        }
        rail_delay = delays.get("rail delay", given.rail_delay)
        return replace(
            given, gain={**given.gain, **gain}, delay=delays["delay"], rail_delay=rail_delay
        )


def factor(values: Values, kind: str, name: str) -> float:
    return math.exp(values.get((kind, name), 0.0))


def tidy(value: float, digits: int = 6) -> float:
    """Rounded, for a file that people read."""
    return float(f"{value:.{digits}g}")


def _keys(chip: Chip, logs: Sequence[Log]) -> Iterator[Key]:
    for name, face in ("top", chip.top), ("bottom", chip.bottom):
        if face is not None and math.isfinite(face.h):
            yield "cooling", name
    yield from (("contact", layer.name) for layer in chip.layers if layer.contact)
    dies = {die.material.name for die in chip.dies}
    for name in dict.fromkeys(each.name for layer in chip.layers for each in layer.materials):
        yield "die conductivity" if name in dies else "conductivity", name
        yield "capacity", name
    yield from (("ambient", ""), ("hotspot", ""), ("lag", ""))
    if chip.leakage is not None:
        yield from (("leakage", ""), ("leakage k2", ""))
        yield from (("block leakage", name) for name, watts in chip.leakage.power.items() if watts)
    for number, log in enumerate(logs):
        yield from _log_keys(chip, log)
        yield from (("start", f"{number} {share}") for share in STARTS)
        if len(logs) > 1:
            yield "room", f"{number}"
    for sensor in chip.sensors:
        kinds = ("offset", "gain", "hotspot", *(() if sensor.position else ("x", "y")))
        yield from ((f"sensor {kind}", sensor.name) for kind in kinds[: 1 if sensor.max_of else 5])


def _log_keys(chip: Chip, log: Log) -> Iterator[Key]:
    """The parameters of power that this log's columns call for."""
    heard = {
        n for n, column in zip(chip.signal_names, log.signal.T, strict=True) if (column >= 0).any()
    }
    metered = {name for name, known in zip(chip.block_names, log.metered, strict=True) if known}
    driven = set()
    for name, domain in chip.domains.items():
        if chip.leakage is not None and heard & {domain.clock, domain.volt}:
            yield "leakage exponent", ""
        told = domain.busy in heard if domain.busy else heard.intersection(domain.signals)
        if told and (blocks := [each for each in domain.blocks if each not in metered]):
            driven.update(blocks)
            yield from (("law power", ""), ("domain power", name), ("delay", ""))
            yield from (("kin power", kin(block)) for block in blocks)
            yield from (("block power", block) for block in blocks if len(blocks) > 1)
            yield from (
                (("idle", ""), ("domain idle", name), ("busy exponent", "")) if domain.busy else ()
            )
            yield from (("clock exponent", ""),) if domain.clock in heard else ()
            if domain.volt in heard:
                yield "volt exponent", ""
            elif domain.clock in heard:
                yield from (("volt floor", ""), ("volt curve", ""))
    for name in chip.block_names:
        if name in metered:
            yield from (("power gain", name), ("delay", ""), ("jitter", ""))
        elif name not in driven:
            yield "power", name
    if (driven or metered) and np.isfinite(log.rail).any():
        yield "rail delay", ""
    if chip.cooling is not None and chip.cooling.fan in heard:
        yield "fan exponent", ""


def kin(block: str) -> str:
    """The name that a block shares with its like in other cores."""
    return re.sub(r"\d+", "#", block, count=1)


def _domain(name: str, domain: Domain, full: Mapping[str, float], values: Values) -> Domain:
    def exponent(key: str) -> float:
        return tidy(min(getattr(domain, key) * factor(values, key.replace("_", " "), ""), 20.0))

    def share(given: float, *keys: Key) -> float:
        change = sum(values.get(key, 0.0) for key in keys)
        return tidy(float(expit(logit(np.clip(given, 1e-3, 0.999)) + change))) if change else given

    domain = replace(domain, leakage_exponent=exponent("leakage_exponent"))
    if ("domain power", name) not in values:
        return domain
    whole = factor(values, "law power", "") * factor(values, "domain power", name)
    power = {
        b: tidy(
            full[b] * whole * factor(values, "kin power", kin(b)) * factor(values, "block power", b)
        )
        for b in domain.blocks
    }
    return replace(
        domain,
        power=power,
        idle=share(domain.idle, ("idle", ""), ("domain idle", name)),
        busy_exponent=exponent("busy_exponent"),
        clock_exponent=exponent("clock_exponent"),
        volt_exponent=exponent("volt_exponent"),
        volt_floor=share(domain.volt_floor, ("volt floor", "")),
        volt_curve=exponent("volt_curve"),
    )


def _material(material: Material, values: Values) -> Material:
    name, (kx, ky, kz) = material.name, material.conductivity
    scale = factor(values, "conductivity", name) * factor(values, "die conductivity", name)
    capacity = tidy(material.capacity * factor(values, "capacity", name))
    conductivity = tidy(kx * scale), tidy(ky * scale), tidy(kz * scale)
    return replace(material, conductivity=conductivity, capacity=capacity)


def _layer(layer: Layer, values: Values) -> Layer:
    return replace(
        layer,
        material=_material(layer.material, values),
        regions=tuple(replace(r, material=_material(r.material, values)) for r in layer.regions),
        contact=tidy(layer.contact / factor(values, "contact", layer.name)),
    )


def _boundary(face: Boundary | None, scale: float, warmer: float) -> Boundary | None:
    if face is None:
        return None
    temperature = None if face.temperature is None else tidy(face.temperature + warmer)
    return Boundary(tidy(face.h * scale), temperature)


def _sensor(sensor: Sensor, rect: Rect, values: Values) -> Sensor:
    name, position = sensor.name, sensor.position
    if ("sensor x", name) in values:
        x, y = rect.centre
        x, y = x + rect.width * values["sensor x", name], y + rect.height * values["sensor y", name]
        position = tidy(x, 8), tidy(y, 8)
    offset = tidy(sensor.offset + values.get(("sensor offset", name), 0.0))
    gain = tidy(sensor.gain * factor(values, "sensor gain", name))
    hotspot = tidy(
        sensor.hotspot + values["hotspot", ""] + values.get(("sensor hotspot", name), 0.0)
    )
    return replace(sensor, position=position, offset=offset, gain=gain, hotspot=hotspot)
