"""Run a network or a reduced model under a power trace."""

from collections.abc import Iterator

from estimator.arrays import Array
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

    `system.blocks(state)`, `system.sensors(state)` and `system.field(state)` give °C.
    """
    step = stepper(system, tableau).step
    state = system.initial if state is None else state
    for time, dt, power in zip(
        trace.times.tolist(), trace.steps.tolist(), trace.power, strict=True
    ):
        state = step(state, power, dt, time - dt)
        yield time, state
