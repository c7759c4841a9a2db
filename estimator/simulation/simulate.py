"""Run a network or a reduced model under a power trace."""

from collections.abc import Iterator

import numpy as np

from estimator.arrays import Array
from estimator.chip.signals import pumping
from estimator.chip.trace import Trace
from estimator.model.model import Model
from estimator.network.network import Network
from estimator.simulation.feedback import Stepper
from estimator.simulation.modal import ModalStepper
from estimator.simulation.nonlinear import NonlinearStepper
from estimator.simulation.runge_kutta import RungeKuttaStepper
from estimator.simulation.tableau import THIRD_ORDER, Tableau


def stepper(system: Network | Model, tableau: Tableau = THIRD_ORDER) -> Stepper:
    """An object with `step(state, power, dt)` and `steady(power)`, both with leakage feedback.

    `tableau` is the scheme for a network. A model needs none, and is linear in conduction.
    """
    if isinstance(system, Model):
        return ModalStepper(system)
    follows = system.chip.nonlinear and system.mesh is not None
    return (NonlinearStepper if follows else RungeKuttaStepper)(system, tableau)


def simulate(
    system: Network | Model,
    trace: Trace,
    state: Array | None = None,
    tableau: Tableau = THIRD_ORDER,
) -> Iterator[tuple[float, Array]]:
    """The time and state at the end of each row, from the chip's initial temperature or `state`.

    `system.blocks(state)`, `system.sensors(state)` and `system.field(state)` give °C. A coolant
    follows the trace's signals.
    """
    moving, pumped = stepper(system, tableau), pumping(system.chip, trace)
    state = system.initial if state is None else state
    for row, (time, dt) in enumerate(zip(trace.times.tolist(), trace.steps.tolist(), strict=True)):
        if pumped is not None:
            moving.pump(*pumped[row].tolist())
        state = moving.step(state, trace.power[row], dt, time - dt)
        yield time, state


def settle(system: Network | Model, trace: Trace) -> Array:
    """The steady state under the trace's mean power, and its coolant's mean flow and inlet."""
    still = stepper(system)
    if (pumped := pumping(system.chip, trace)) is not None:
        still.pump(*np.average(pumped, axis=0, weights=trace.steps).tolist())
    return still.steady(trace.mean)
