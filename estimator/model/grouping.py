"""A large chip's blocks, taken in groups, so that a filter can afford them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Array, Indices, freeze
from estimator.chip.description import Block, Chip
from estimator.chip.disturbance import Disturbance
from estimator.chip.domains import Domain
from estimator.chip.sites import Sites
from estimator.chip.workload import Workload
from estimator.model.flow import Flow


@dataclass(frozen=True, eq=False)
class Groups:
    """g groups of m blocks. A group lies in one die and on the same rails; they count upwards
    through the stack. Its power is spread in fixed shares, which also weight its temperature."""

    member: Indices  # (m,) each block's group
    share: Array  # (m,) of its group's power

    def __post_init__(self) -> None:
        freeze(self)

    def __len__(self) -> int:
        return int(self.member.max()) + 1

    @cached_property
    def sums(self) -> Array:
        """(g, m): 1 where a block is in a group."""
        return np.asarray(self.member == np.arange(len(self))[:, None], np.float64)

    @cached_property
    def means(self) -> Array:
        """(g, m): each group's shares."""
        return self.sums * self.share

    def spread(self, power: Array) -> Array:
        """From the groups' power (g,) to the blocks' (m,)."""
        return self.share * power[self.member]

    def of_departure(self, response: Array) -> Array:
        """From a response (k, m) to block power, to that to its departure from the shares."""
        return response - (response @ self.means.T)[:, self.member]

    def chip(self, chip: Chip) -> Chip:
        """The chip with a block for each group, whose telemetry has no gains and no delay left."""
        names = {n: f"group{g}" for n, g in zip(chip.block_names, self.member, strict=True)}
        layers = tuple(replace(x, blocks=_merged(x.blocks, names)) for x in chip.layers)
        sensors = tuple(
            replace(
                sensor,
                block=names[sensor.block],
                position=chip.site(sensor)[1:],
                max_of=tuple(dict.fromkeys(names[block] for block in sensor.max_of)),
            )
            for sensor in chip.sensors
        )
        rails = {
            rail: tuple(dict.fromkeys(map(names.__getitem__, blocks)))
            for rail, blocks in chip.rails.items()
        }
        # The law is applied by block. A group needs to know only that its gain is a guess.
        guessed = {names[b] for x in chip.domains.values() for b in x.blocks if b not in x.power}
        leakage = chip.leakage
        if leakage is not None:
            power = self.sums @ [leakage.power.get(name, 0.0) for name in chip.block_names]
            leakage = replace(leakage, power={f"group{g}": w for g, w in enumerate(power.tolist())})
        return replace(
            chip,
            layers=layers,
            sensors=sensors,
            rails=rails,
            leakage=leakage,
            trace=None,
            domains={"guessed": Domain(tuple(sorted(guessed)))} if guessed else {},
            telemetry=chip.telemetry
            and replace(chip.telemetry, gain={}, delay=0.0, rail_delay=None),
            workload=chip.workload and self.workload(chip.workload),
            disturbances=tuple(self._disturbance(each, chip) for each in chip.disturbances),
        )

    def _disturbance(self, disturbance: Disturbance, chip: Chip) -> Disturbance:
        rows = (self.sums @ disturbance.patterns(chip.block_names, ())).tolist()
        return replace(disturbance, power={f"group{g}": tuple(row) for g, row in enumerate(rows)})

    def workload(self, workload: Workload) -> Workload:
        sums = self.sums
        slow = sums @ workload.slow @ sums.T
        return replace(workload, mean=sums @ workload.mean, slow=slow, white=sums @ workload.white)

    def sites(self, sites: Sites) -> Sites:
        return replace(sites, block=np.append(self.member, -1)[sites.block])


@dataclass(frozen=True, eq=False)
class Grouping:
    """The r states that answer the groups' power, laid out as in a `Model` of n states."""

    groups: Groups
    poles: NDArray[np.complex128]  # (r,) [1/s]
    inputs: Array  # (r, g)
    initial: Array  # (r,)
    lift: Array  # (n, r) from these states to the model's
    flow: Flow[Array] | None = None

    def __post_init__(self) -> None:
        freeze(self)


def _merged(blocks: tuple[Block, ...], names: dict[str, str]) -> tuple[Block, ...]:
    groups: dict[str, list[Block]] = {}
    for block in blocks:
        groups.setdefault(names[block.name], []).append(block)

    def merge(name: str) -> Block:
        stated = [block.power for block in groups[name] if block.power is not None]
        rects = tuple(rect for block in groups[name] for rect in block.rects)
        return Block(name, rects, sum(stated) if len(stated) == len(groups[name]) else None)

    return tuple(map(merge, sorted(groups, key=lambda name: (len(name), name))))
