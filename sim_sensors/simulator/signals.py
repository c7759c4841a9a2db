"""Usage, clocks, voltages and a fan, and the power and cooling that they stand for.

The law here shares no code with the estimator's, and departs from it as a real chip would: the same
usage draws more or less power with the mix of instructions.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle

import numpy as np

from estimator.arrays import Array
from estimator.chip.description import Chip
from estimator.chip.domains import Domain
from estimator.chip.trace import Trace
from sim_sensors.simulator.chip import Conditions
from sim_sensors.simulator.workloads import JITTER, Load

Values = Mapping[str, float]  # by signal; an unknown one is left out

CLOCK, VOLT, FAN = 3000.0, 1.0, 2000.0  # where the chip states no nominal value [MHz], [V], [rpm]
# Each signal steps between levels. It starts at the first, and holds one for about so long [s].
USAGES = (60.0, 2.0, 20.0, 40.0, 80.0, 100.0), 1.5  # [%]
CLOCKS = (1.0, 0.9, 0.75, 0.6), 3.0  # of the nominal
FANS = (1.0, 0.8, 0.6), 5.0  # of the nominal
INLETS = (0.0, -2.0, 2.0, 4.0), 8.0  # over the ambient [K]
MIXES = (1.0, 0.9, 0.95, 1.05, 1.1), 2.0  # the factor on a block's power that no signal shows
GAIN_ERROR = 0.1  # the standard deviation of another, which each block draws once
STILL_AIR = 0.1  # the share of h that is left without a fan


class Steps:
    """A value that jumps to another of its levels after 0.5 to 1.5 times `hold` seconds."""

    def __init__(self, levels: Sequence[float], hold: float, rng: np.random.Generator) -> None:
        self._levels, self._hold, self._rng = levels, hold, rng
        self._index, self._left = 0, hold * rng.uniform(0.5, 1.5)

    def step(self, dt: float) -> float:
        """Return the level for the next `dt` seconds."""
        if self._left <= 0:
            count = len(self._levels)
            self._index = (self._index + int(self._rng.integers(1, count))) % count
            self._left = self._hold * self._rng.uniform(0.5, 1.5)
        self._left -= dt
        return self._levels[self._index]


class Signals:
    """The signals of a run, one interval at a time.

    A trace that came from a log brings its own. Any other trace fixes the power, so that only the
    cooling has signals. Without a trace, the domains' signals set the power of their blocks. If
    a controller has `governed` the clocks, that is the power at full speed.
    """

    def __init__(
        self,
        chip: Chip,
        trace: Trace | None,
        typical: Array,
        rng: np.random.Generator,
        governed: bool = False,
    ) -> None:
        self._chip, self._rng, self._governed = chip, rng, governed
        self._values: Values = {}
        self._domains = [
            (domain, [chip.block_names.index(block) for block in domain.blocks])
            for domain in chip.domains.values()
            if domain.signals
        ]
        self._drives = trace is None and bool(self._domains)
        self._full = typical.copy()
        for domain, blocks in self._domains:
            for name, block in zip(domain.blocks, blocks, strict=True):
                self._full[block] = domain.power.get(name, typical[block])
        self._gain = rng.normal(1, GAIN_ERROR, len(typical))
        self._mixes = [Steps(*MIXES, rng) for _ in typical]
        self._steps: dict[str, Steps] = {}
        self._recorded: Iterator[Values] | None = None
        self._highest: Values = {}
        if trace is not None and trace.signals is not None:
            self._recorded = map(self._named, cycle(trace.signals))
            self._highest = self._named(trace.signals.max(axis=0))
        else:
            self._invent()

    def settled(self, mean: Array) -> Array:
        """Return the power (m,) at which the chip starts warm: `mean`, but in a domain [W]."""
        return self._power(self._next(0.0), mean, self._gain) if self._drives else mean

    def drive(self, load: Load) -> Load:
        """Move on with each interval of a load, and put the domains' power in its place."""
        for dt, power in load:
            self._values = self._next(dt)
            if self._drives:
                mix = [each.step(dt) for each in self._mixes]
                hidden = self._gain * mix * self._rng.normal(1, JITTER, len(mix))
                power = self._power(self._values, power, hidden)
            yield dt, power

    def values(self, clock: float = 1.0, volt: float = 1.0) -> Values:
        """Return those of the present interval, under a governor's factors on clock and voltage."""
        factors = {each.clock: clock for each, _ in self._domains}
        factors |= {each.volt: volt for each, _ in self._domains}
        return {name: factors.get(name, 1.0) * value for name, value in self._values.items()}

    def at_clocks(self, clock: Mapping[str, float]) -> tuple[Array, Values]:
        """Return the factor (m,) on the power at full speed, and the present interval's signals,
        with these domains at these clocks [MHz]. A shared supply serves its fastest domain."""
        values, domains = dict(self._values), self._chip.domains
        supplies: dict[str, float] = {}
        for name, mhz in clock.items():
            domain = domains[name]
            values[domain.clock or ""] = mhz
            if domain.volt is not None:
                nominal = self._nominal(domain.volt, domain.nominal_volt, VOLT)
                needed = nominal * self._curve(domain, values)
                supplies[domain.volt] = max(supplies.get(domain.volt, 0.0), needed)
        values |= supplies
        factor = np.ones(len(self._full))
        for domain, blocks in self._domains:
            if domain.clock is not None or domain.volt in supplies:
                factor[blocks] = self._speed_factor(domain, values)
        return factor, values

    def full_speed(self) -> dict[str, float]:
        """Return the nominal clock of each domain that has a clock [MHz]."""
        return {
            name: self._nominal(domain.clock, domain.nominal_clock, CLOCK)
            for name, domain in self._chip.domains.items()
            if domain.clock is not None
        }

    def conditions(self, values: Values) -> Conditions:
        chip, leakage = self._chip, np.ones(len(self._full))
        for domain, blocks in self._domains:
            leakage[blocks] = self._volt(domain, values) ** domain.leakage_exponent
        if chip.cooling is None:
            return Conditions(leakage)
        fan = self._share(values, chip.cooling.fan, chip.cooling.speed, FAN)
        inlet = values.get(chip.cooling.inlet or "", chip.inlet) - chip.inlet
        return Conditions(leakage, max(fan**chip.cooling.exponent, STILL_AIR), inlet)

    def _invent(self) -> None:
        def add(
            name: str | None, of: tuple[Sequence[float], float], unit: float, zero: float = 0
        ) -> None:
            if name is not None and name not in self._steps:  # domains may share a signal
                self._steps[name] = Steps([zero + unit * x for x in of[0]], of[1], self._rng)

        if cooling := self._chip.cooling:
            add(cooling.fan, FANS, cooling.speed or FAN)
            add(cooling.inlet, INLETS, 1.0, self._chip.inlet)
        for domain, _ in self._domains if self._drives else ():
            add(domain.busy, USAGES, 1.0)
            if not self._governed:
                add(domain.clock, CLOCKS, domain.nominal_clock or CLOCK)

    def _next(self, dt: float) -> Values:
        if self._recorded is not None:
            return next(self._recorded)
        values = {name: steps.step(dt) for name, steps in self._steps.items()}
        for domain, _ in self._domains if self._drives else ():
            if domain.volt is not None:  # a shared supply serves its fastest domain
                # A regulator's table is about linear in the clock, from 70% at a standstill.
                needed = (domain.nominal_volt or VOLT) * (0.7 + 0.3 * self._clock(domain, values))
                values[domain.volt] = max(values.get(domain.volt, 0.0), needed)
        return values

    def _power(self, values: Values, others: Array, hidden: Array) -> Array:
        power = others.copy()
        for domain, blocks in self._domains:
            usage = (values.get(domain.busy or "", 100.0) / 100) ** domain.busy_exponent
            share = usage + domain.idle * (1 - usage)
            share *= self._speed_factor(domain, values)
            power[blocks] = share * self._full[blocks] * hidden[blocks]
        return power

    def _speed_factor(self, domain: Domain, values: Values) -> float:
        by_clock = self._clock(domain, values) ** domain.clock_exponent
        return float(by_clock * self._volt(domain, values) ** domain.volt_exponent)

    def _clock(self, domain: Domain, values: Values) -> float:
        return self._share(values, domain.clock, domain.nominal_clock, CLOCK)

    def _volt(self, domain: Domain, values: Values) -> float:
        if domain.volt in values:
            return self._share(values, domain.volt, domain.nominal_volt, VOLT)
        return self._curve(domain, values)

    def _curve(self, domain: Domain, values: Values) -> float:
        """Return the voltage that the clock needs, over the nominal."""
        rise = float(self._clock(domain, values) ** domain.volt_curve)
        return rise + domain.volt_floor * (1 - rise)

    def _share(self, values: Values, name: str | None, stated: float | None, usual: float) -> float:
        """Return a signal over its nominal value, or 1 if it is unknown."""
        if name is None or name not in values:
            return 1.0
        return values[name] / self._nominal(name, stated, usual)

    def _nominal(self, name: str, stated: float | None, usual: float) -> float:
        return stated or self._highest.get(name) or usual

    def _named(self, row: Array) -> Values:
        pairs = zip(self._chip.signal_names, row.tolist(), strict=True)
        return {name: value for name, value in pairs if not np.isnan(value)}
