"""Domains: blocks that share a usage counter, a clock and a supply, and the power that follows.

With u the usage from 0 to 1, and x and v the clock and the voltage over their nominal values,

    dynamic power = power (idle + (1 - idle) u^busy_exponent) x^clock_exponent v^volt_exponent
    leakage       = the chip's law of temperature × v^leakage_exponent

The exponents 1 and 2 give the usual activity × f V² (Chandrakasan, Sheng and Brodersen, 1992).
Without a voltage signal, v = volt_floor + (1 - volt_floor) x^volt_curve.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.cooling import Cooling
from estimator.chip.validation import check_block
from estimator.chip.values import ChipError, Key, check_names, check_not_negative, check_positive

SIGNALS = "busy", "clock", "volt"
COEFFICIENTS = (
    *("idle", "nominal_clock", "nominal_volt", "clock_exponent", "volt_exponent"),
    *("volt_floor", "volt_curve", "leakage_exponent", "busy_exponent"),
)
MAX_CLOCK, MAX_VOLT = 4.0, 2.0  # times the nominal: a signal beyond these is not believed


@dataclass(frozen=True, slots=True)
class Domain:
    blocks: tuple[str, ...]
    busy: str | None = None  # the signal with its usage, 0 to 100
    clock: str | None = None  # [MHz]
    volt: str | None = None  # [V]
    power: Mapping[str, float] = field(default_factory=dict)  # by block; else its typical [W]
    idle: float = 0.05
    nominal_clock: float | None = None  # the highest seen so far, unless set [MHz]
    nominal_volt: float | None = None  # likewise [V]
    clock_exponent: float = 1.0
    volt_exponent: float = 2.0
    volt_floor: float = 0.6
    volt_curve: float = 1.5
    leakage_exponent: float = 2.0
    busy_exponent: float = 1.0  # above 1 where the clock follows the load, and has no signal

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(name for name in (self.busy, self.clock, self.volt) if name is not None)


def check_domains(domains: Mapping[str, Domain], blocks: Collection[str]) -> None:
    check_names("domain", ((name, ("domains", name)) for name in domains))
    owners: dict[str, str] = {}
    for name, domain in domains.items():
        at, what = ("domains", name), f"domain {name!r}"
        if not domain.blocks:
            raise ChipError(f"{what} needs at least one block", (*at, "blocks"))
        for block in domain.blocks:
            check_block(blocks, block, what, (*at, "blocks"))
            if owners.setdefault(block, name) != name:
                cause = f"block {block!r} is in both domain {owners[block]!r} and {what}"
                raise ChipError(cause, (*at, "blocks"))
        check_names("signal", ((signal, at) for signal in domain.signals))
        members = dict.fromkeys(domain.blocks)
        for block, watts in domain.power.items():
            check_block(members, block, f"the power of {what}", (*at, "power"))
            check_not_negative(watts, f"the power of block {block!r}", (*at, "power"))
        for key in COEFFICIENTS:
            if (value := getattr(domain, key)) is not None:
                check = check_positive if key.startswith("nominal") else check_not_negative
                check(value, f"the {key} of {what}", (*at, key))
                most = 1 if key in ("idle", "volt_floor") else 20
                if value > most and not key.startswith("nominal"):
                    cause = f"the {key} of {what} must be at most {most}, got {value}"
                    raise ChipError(cause, (*at, key))


def check_meanings(domains: Mapping[str, Domain], cooling: Cooling | None) -> None:
    """Domains may share a signal, but it cannot be a clock to one and a usage to another."""
    uses: list[tuple[str | None, Key]] = [
        (getattr(domain, kind), ("domains", name, kind))
        for name, domain in domains.items()
        for kind in SIGNALS
    ]
    if cooling is not None:
        uses += [(cooling.fan, ("cooling", "fan")), (cooling.inlet, ("cooling", "inlet"))]
    kinds: dict[str, object] = {}
    for signal, key in uses:
        if signal is not None and kinds.setdefault(signal, key[-1]) != key[-1]:
            raise ChipError(f"signal {signal!r} is both `{kinds[signal]}` and `{key[-1]}`", key)


class PowerLaw:
    """The law of d domains over m blocks, for signals (s,) or (k, s), NaN where unknown."""

    def __init__(
        self,
        domains: Sequence[Domain],
        blocks: Sequence[str],
        signals: Sequence[str],
        typical: Array,
    ) -> None:
        place = {name: index for index, name in enumerate(signals)}
        # (3, d): the place of each domain's signals. -1 is that of a NaN after the last.
        self._places = np.array(
            [[place.get(getattr(each, kind), -1) for each in domains] for kind in SIGNALS], np.intp
        )
        self._terms = np.array([[getattr(d, key) for d in domains] for key in COEFFICIENTS], float)
        owner = {block: index for index, each in enumerate(domains) for block in each.blocks}
        self.member = np.array([owner.get(name, -1) for name in blocks], np.intp)  # -1 for none
        stated = {block: watts for each in domains for block, watts in each.power.items()}
        self.fitted: Mask = np.array([name in stated for name in blocks])
        self.full = np.array([stated.get(*each) for each in zip(blocks, typical, strict=True)])

    def __call__(self, values: Array, highest: Array) -> tuple[Array, Array]:
        """Return the dynamic power (..., m) [W] and the factor on leakage (..., m).

        `highest` (s,) stands in for nominal values that are not stated. The power is NaN outside
        the domains, and where the usage is unknown. An unknown clock counts as nominal.
        """
        idle, clock0, volt0, by_clock, by_volt, floor, curve, leaky, by_usage = self._terms
        busy, clock, volt = _padded(values, np.nan)[..., self._places].swapaxes(-2, 0)
        seen = np.maximum(_padded(highest, np.nan)[self._places[1:]], 1e-9)
        x = np.minimum(clock / np.where(np.isnan(clock0), seen[0], clock0), MAX_CLOCK)
        v = np.minimum(volt / np.where(np.isnan(volt0), seen[1], volt0), MAX_VOLT)
        # A domain without a counter is taken as busy, once any of its signals has come.
        uncounted = (self._places[0] < 0) & ~(np.isnan(x) & np.isnan(v))
        usage = np.where(uncounted, 1.0, np.minimum(busy / 100, 1.0))
        x = np.where(np.isnan(x), 1.0, x)
        v = np.where(np.isnan(v), np.minimum(floor + (1 - floor) * x**curve, MAX_VOLT), v)
        dynamic = (idle + (1 - idle) * usage**by_usage) * x**by_clock * v**by_volt
        dynamic, leakage = _padded(dynamic, np.nan), _padded(v**leaky, 1.0)
        return self.full * dynamic[..., self.member], leakage[..., self.member]

    def touched(self, signals: Mask) -> Mask:
        """(m,) the blocks whose domain uses any of these signals (s,)."""
        return np.asarray(np.append(np.append(signals, 0)[self._places].any(0), False)[self.member])


def _padded(values: Array, last: float) -> Array:
    padded = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    padded[..., :-1], padded[..., -1] = values, last
    return padded
