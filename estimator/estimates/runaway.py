"""Is the chip heading for thermal runaway?"""

from collections.abc import Sequence

import numpy as np

from estimator.arrays import Array, Mask
from estimator.chip.leakage import RUNAWAY, LeakageLaw
from estimator.plant.plant import LEAKAGE_MIN_TEMP, MAX_LOG_FACTOR, Plant

MARGINS = 40.0, 0.2  # a bound so far up clears most chips at once; so near, all others [K]


def runs_away(plants: Sequence[Plant], states: Array, power: Array) -> Mask:
    """Follow T → f(T), the steady temperatures under `power` (b, m) and the leakage at T, from
    each of b states, each with the plant under its conditions.

    f rises with T. So a chip that is below some U with f(U) ≤ U can never pass U; and if there is
    no such U, raising the bound again and again carries it past any working temperature.
    """
    if plants[0].model.flow is None:
        return _runs_away(plants, states, power)
    each = zip(plants, states[:, None], power[:, None], strict=True)  # with its own flow's model
    return np.concatenate([_runs_away([x.at(state[0])], state, watts) for x, state, watts in each])


def _runs_away(plants: Sequence[Plant], states: Array, power: Array) -> Mask:
    plant, k1 = plants[0], np.array([each.law.k1 for each in plants])
    model, at = plant.model, plant.layout
    law, scale = LeakageLaw(k1, plant.law.k2), 1 + states[:, at.leakage, None]
    safe = (scale[:, 0] <= 0) | (model.chip.leakage is None)
    resistance = np.exp(np.minimum(-states[:, at.physics], MAX_LOG_FACTOR) @ plant.conductance.T)
    resistance *= [each.resistance for each in plants]
    inlet = np.array([each.rest for each in plants]) @ model.blocks.matrix.T
    rest = model.blocks.rest + states[:, at.ambient, None] + inlet

    def settled(temp: Array) -> Array:
        heat = power + scale * law.power(np.minimum(temp, RUNAWAY))
        return np.asarray(rest + (resistance * (heat @ model.steady.T)) @ model.blocks.matrix.T)

    now = np.maximum(model.blocks.rest + states @ plant.blocks.T, LEAKAGE_MIN_TEMP)
    far = now + MARGINS[0]
    safe |= (far.max(axis=1) < RUNAWAY) & (settled(far) <= far).all(axis=1)
    while (open_ := ~safe & (now.max(axis=1) < RUNAWAY)).any():
        after = settled(now)
        safe |= open_ & (after <= now).all(axis=1)
        now = np.maximum(now, after + MARGINS[1])
    return ~safe
