"""The operating point, at which a linear model takes conductivities that follow temperature."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from estimator.arrays import Array
from estimator.chip.conductivity import without_laws
from estimator.errors import ConvergenceError, Notice, RunawayError
from estimator.network.factor import factorize
from estimator.network.kirchhoff import Frozen
from estimator.network.network import Network
from estimator.simulation.nonlinear import NonlinearStepper

HOTTEST = 150.0  # a chip is throttled before its blocks stay above this [°C]
SHARES = 0.8 ** np.arange(40)  # of the typical power, which are tried in turn


def at_operating_point(network: Network, power: Array) -> tuple[Network, dict[str, Any]]:
    """Return the linear network at the steady field under a dynamic power (m,) [W], and a report.

    Its chip states no law. In the report, `slope` is the most that a site warms for each kelvin by
    which all the materials are hotter than the model takes them.
    """
    stepper = NonlinearStepper(network)
    medium, (share, state) = stepper.medium, _steady(stepper, network, power)
    frozen = Frozen(medium, medium.kelvin(state))
    linear, temp = frozen.network, network.blocks(state)
    per_kelvin = (medium.exponent / frozen.base)[:, None] * medium.coefficients(state)
    shift = factorize(linear.conductance)(frozen.gradients @ per_kelvin.ravel())
    factors = medium.factors(frozen.base)
    report = {
        "share": share,
        "power": share * float(power.sum()),
        "blocks": [float(temp.min()), float(temp.max())],
        "factors": [float(factors.min()), float(factors.max())],
        "slope": float(np.abs(linear.field.matrix @ shift).max()),
    }
    return replace(linear, chip=without_laws(network.chip), mesh_error=network.mesh_error), report


def _steady(stepper: NonlinearStepper, network: Network, power: Array) -> tuple[float, Array]:
    """Return the largest share of the power that the chip can sustain, and its steady state.

    The typical power may be a guess, or that of a burst which no package could carry for long.
    """
    limit = max(HOTTEST, network.blocks.rest.max() + 50.0)
    for share in SHARES.tolist():
        try:
            state = stepper.steady(share * power)
        except (RunawayError, ConvergenceError):
            continue
        if network.blocks(state).max() <= limit:
            if share < 1:
                cause = f"the typical {power.sum():.3g} W would heat a block past {limit:g} °C"
                taken = f"so conductivities are taken at {share * power.sum():.3g} W"
                warnings.warn(f"{cause}, {taken}", Notice, stacklevel=4)
            return share, state
    raise RunawayError(
        f"the chip has no steady state below {limit:g} °C at which to take its conductivities; "
        "lower the power or the leakage, or improve the cooling"
    )
