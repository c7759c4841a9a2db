"""A real package that differs from its chip file, from the start or more and more."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scipy.sparse import csr_array

from estimator.arrays import Array
from estimator.chip.description import Boundary, Chip, Layer, Material
from estimator.chip.leakage import ZERO_CELSIUS
from estimator.chip.names import unknown
from estimator.errors import InputError
from estimator.model.readout import Readout
from estimator.network.assembly import DEFAULT_DEGREE, assemble, discretize
from estimator.network.grading import graded_mesh
from estimator.network.network import Network
from sim_sensors.simulator.chip import NOMINAL, Conditions, SimulatedChip, Truth
from sim_sensors.simulator.effects import Effect
from sim_sensors.simulator.fine import fine_networks, fine_system

RAMP_STEPS = 100  # in a ramp; each costs a factorisation
HEAT_KINDS = "heat", "bursts"  # these change the power, and not the chip
FAN_FACTOR = 0.5  # on h, in the network from which every other fan speed is interpolated


class Mismatch(Effect):
    """A factor; or for `ambient` a rise [K], and for `heat` and `bursts` a power [W].

    In the place of a sensor, materials may name a layer, and leakage and heat a block. Ambient,
    cooling and heat may arrive late: at once at `start`, or in a ramp to `end`. They then stay.
    """

    NOUN = "mismatch"
    KINDS = "cooling", "capacity", "conductivity", "leakage", "ambient", *HEAT_KINDS
    EXAMPLES = "cooling=1.15 or ambient=5@10-70"

    def check(self) -> None:
        if self.size is None:
            raise self.error(f"it takes a size, as in {self.EXAMPLES}")
        if self.sensor is not None and self.kind in ("ambient", "cooling"):
            raise self.error(f"it takes a size and no sensor, block or layer: {self.EXAMPLES}")
        if self.kind != "ambient" and self.size <= 0:
            what = "power" if self.kind in HEAT_KINDS else "factor"
            raise self.error(f"the {what} must be positive, got {self.size:g}")
        if self.timed and self.kind not in ("ambient", "cooling", *HEAT_KINDS):
            raise self.error("only ambient and cooling, heat and bursts can change during a run")

    def targets(self, noun: str, names: Sequence[str]) -> list[int]:
        """Return the index of the block or layer that it names, or else those of all."""
        if self.sensor is not None and self.sensor not in names:
            raise InputError(unknown(noun, self.sensor, names))
        return [index for index, name in enumerate(names) if self.sensor in (None, name)]

    @property
    def timed(self) -> bool:
        return self.start > 0 or self.end < math.inf

    def share(self, time: float) -> float:
        """Return how much of the mismatch has arrived, from 0 to 1."""
        if self.end == math.inf:
            return float(time >= self.start)
        progress = min(max((time - self.start) / (self.end - self.start), 0.0), 1.0)
        return round(RAMP_STEPS * progress) / RAMP_STEPS

    def apply(self, chip: Chip) -> Chip:
        """Return the chip once all of it has arrived."""
        size = self.size or 0.0
        if self.kind in ("capacity", "conductivity"):
            layers = list(chip.layers)
            for index in self.targets("layer", [layer.name for layer in layers]):
                layers[index] = _scale_materials(layers[index], self.kind, size)
            return replace(chip, layers=tuple(layers))
        if self.kind == "leakage":
            if chip.leakage is None:
                raise self.error("the chip file has no leakage to scale")
            power = dict(chip.leakage.power)
            for index in self.targets("block", chip.block_names):
                name = chip.block_names[index]
                power[name] = size * power.get(name, 0.0)
            return replace(chip, leakage=replace(chip.leakage, power=power))
        factor, rise = (size, 0.0) if self.kind == "cooling" else (1.0, size)
        if chip.ambient + rise <= -ZERO_CELSIUS:
            raise self.error(f"{chip.ambient + rise:g} °C is below absolute zero")
        on_h = 1.0 if chip.liquid else factor
        top, bottom = (
            face and _scale_cooling(face, on_h, rise) for face in (chip.top, chip.bottom)
        )
        pumped = tuple(_scale_flow(layer, factor, rise) for layer in chip.layers)
        return replace(chip, layers=pumped, ambient=chip.ambient + rise, top=top, bottom=bottom)


def mismatched(
    chip: Chip, mismatches: Sequence[Mismatch], dt: float, settled: Array, time: float = 0.0
) -> SimulatedChip:
    """Make a chip for steps of about `dt` [s], warm at `time` under the power `settled`."""
    mismatches = [each for each in mismatches if each.kind not in HEAT_KINDS]
    for mismatch in mismatches:
        chip = chip if mismatch.timed else mismatch.apply(chip)
    changes = sorted((each for each in mismatches if each.timed), key=lambda each: each.start)
    if not changes and chip.cooling is None:
        return SimulatedChip(fine_system(discretize(chip), dt), settled, time)
    chips, mesh = [replace(chip, initial=chip.ambient)], graded_mesh(chip, 1.0)
    followed = [Mismatch("cooling", FAN_FACTOR), Mismatch("ambient", 1.0)] if chip.cooling else []
    for change in changes + followed:
        chips.append(change.apply(chips[-1]))
    networks = fine_networks([assemble(each, mesh, DEFAULT_DEGREE) for each in chips], dt)
    return DriftingChip(networks, changes, settled, time)


class DriftingChip(SimulatedChip):
    """Change i takes the chip from `networks[i]` to `networks[i + 1]`.

    A chip with `[cooling]` has two networks more: with h times FAN_FACTOR, and then 1 K warmer.
    The networks share their coordinates and their initial temperature. A state is a rise above
    the unpowered field, so to keep the temperature it moves by as much as `initial` does.
    """

    def __init__(
        self, networks: Sequence[Network], changes: Sequence[Mismatch], settled: Array, time: float
    ) -> None:
        super().__init__(networks[0], settled, time)
        self._networks, self._changes, self._start = networks, changes, time
        self._shares = [0.0] * (len(networks) - 1)

    def step(self, power: Array, dt: float, conditions: Conditions = NOMINAL) -> Truth:
        shares = [change.share(self.time + dt / 2 - self._start) for change in self._changes]
        if len(shares) < len(self._shares):
            fan = self._cooling_share(shares) * (conditions.cooling - 1) / (FAN_FACTOR - 1)
            shares += [fan, conditions.inlet]
        if shares != self._shares:
            self._shares, network = shares, self._networks[0]
            for share, before, after in zip(
                shares, self._networks[:-1], self._networks[1:], strict=True
            ):
                network = _interpolate(network, share, before, after)
            if network.chip.nonlinear:  # its stepper assembles the conductance from the chip
                network = replace(network, chip=self._present_chip(shares, conditions))
            self.switch_system(network, network.initial - self.system.initial)
        return super().step(power, dt, conditions)

    def _present_chip(self, shares: Sequence[float], conditions: Conditions) -> Chip:
        chip, arrived = self._networks[0].chip, list(zip(self._changes, shares, strict=False))
        rise = sum(share * (x.size or 0.0) for x, share in arrived if x.kind == "ambient")
        factor = math.prod(x.size or 1.0 for x in self._changes if x.kind == "cooling")
        factor *= self._cooling_share(shares[: len(self._changes)])
        if chip.cooling:
            rise, factor = rise + conditions.inlet, factor * conditions.cooling
        return Mismatch("ambient", rise).apply(Mismatch("cooling", factor).apply(chip))

    def _cooling_share(self, shares: Sequence[float]) -> float:
        """Return h now over h once every change has arrived, since a fan multiplies the first."""
        now = last = 1.0
        for change, share in zip(self._changes, shares, strict=True):
            if change.kind == "cooling" and change.size:
                now, last = now + share * last * (change.size - 1), last * change.size
        return now / last


def _interpolate(network: Network, share: float, before: Network, after: Network) -> Network:
    """Return network + share (after - before), in all that boundaries affect."""

    def readout(name: str) -> Readout[csr_array]:
        own, old, new = (getattr(each, name) for each in (network, before, after))
        return Readout(own.matrix, own.rest + share * (new.rest - old.rest))

    return replace(
        network,
        conductance=network.conductance + share * (after.conductance - before.conductance),
        initial=network.initial + share * (after.initial - before.initial),
        blocks=readout("blocks"),
        sensors=readout("sensors"),
        field=readout("field"),
    )


def _scale_cooling(face: Boundary, factor: float, rise: float) -> Boundary:
    return Boundary(factor * face.h, None if face.temperature is None else face.temperature + rise)


def _scale_flow(layer: Layer, factor: float, rise: float) -> Layer:
    if (coolant := layer.coolant) is None:
        return layer
    inlet = None if coolant.temperature is None else coolant.temperature + rise
    return replace(layer, coolant=replace(coolant, flow=factor * coolant.flow, temperature=inlet))


def _scale_materials(layer: Layer, kind: str, factor: float) -> Layer:
    def scaled(material: Material) -> Material:
        if kind == "capacity":
            return replace(material, capacity=factor * material.capacity)
        x, y, z = material.conductivity
        return replace(material, conductivity=(factor * x, factor * y, factor * z))

    regions = tuple(replace(each, material=scaled(each.material)) for each in layer.regions)
    return replace(layer, material=scaled(layer.material), regions=regions)
