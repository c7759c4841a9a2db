"""Both steppers against dense SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from estimator.chip.description import Block, Boundary, Chip, Layer, Material, Rect
from estimator.chip.leakage import RUNAWAY, Leakage
from estimator.chip.trace import Trace
from estimator.chip.workload_fit import guess_workload
from estimator.errors import InputError, RunawayError
from estimator.model.model import Model
from estimator.model.readout import Readout
from estimator.network import multigrid
from estimator.network.assembly import discretize
from estimator.simulation.simulate import simulate, stepper
from estimator.simulation.tableau import INTEGRATORS

SQUARE = Rect(0.0, 0.0, 0.01, 0.01)
SILICON = Material("silicon", (130.0, 130.0, 130.0), 1.6e6)
BLOCKS = Block("hot", (Rect(0, 0, 0.003, 0.01),)), Block("cool", (Rect(0.003, 0, 0.007, 0.01),))
LEAKAGE = Leakage(75.0, -2200.0, {"hot": 6.0, "cool": 3.0})
POWER = np.array([25.0, 5.0])


def small_network(leakage=None):
    lid = Layer("lid", 1e-3, Material("copper", (400.0,) * 3, 3.5e6), SQUARE, contact=1e-5)
    layers = Layer("die", 3e-4, SILICON, SQUARE, BLOCKS), lid
    return discretize(Chip(layers, 40.0, Boundary(1.5e4), initial=55.0, leakage=leakage), 1, 0.1)


def as_model(network):
    """All the modes of a network: the same system in the other form."""
    rates, modes = la.eigh(network.conductance.toarray(), np.diag(network.capacity))
    outputs = network.blocks, network.sensors, network.field
    readouts = [Readout(output.matrix @ modes, output.rest) for output in outputs]
    inputs, initial = modes.T @ network.loads, modes.T @ (network.capacity * network.initial)
    extras = network.sites, guess_workload(network.chip), {}
    return Model(network.chip, -rates.astype(complex), inputs, initial, *readouts, *extras)


either_form = pytest.mark.parametrize("form", [lambda n: n, as_model], ids=["network", "model"])
with_and_without = pytest.mark.parametrize("leakage", [None, LEAKAGE], ids=["linear", "leaky"])


def integrate(network, state, power, span, tolerance=1e-8, **options):
    rates = -network.conductance.toarray() / network.capacity[:, None]
    loads, law = network.loads.toarray() / network.capacity[:, None], network.chip.leakage_law

    def slope(_, x):
        return rates @ x + loads @ (power + law.power(network.blocks(x)))

    accuracy = {"rtol": tolerance, "atol": tolerance, "jac": lambda *_: rates}
    return solve_ivp(slope, (0, span), state, "LSODA", **accuracy, **options)


@with_and_without
@pytest.mark.parametrize(
    ("name", "order"), [("backward-euler", 1), ("trapezoidal", 2), ("runge-kutta", 3)]
)
def test_each_scheme_has_its_order(leakage, name, order):
    network, errors = small_network(leakage), []
    start = integrate(network, network.initial, POWER, 0.05).y[:, -1]  # fast modes have settled
    exact = integrate(network, start, POWER, 0.05, 1e-13).y[:, -1]
    for count in 100, 200:
        scheme, state = stepper(network, INTEGRATORS[name]), start
        for _ in range(count):
            state = scheme.substep(state, POWER, 0.05 / count)
        errors.append(np.abs(network.blocks(state) - network.blocks(exact)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_one_huge_step_lands_on_the_steady_state():
    """L-stability: the trapezoidal rule would mirror the start instead."""
    network = small_network()
    state = stepper(network).substep(network.initial, POWER, 1e9)
    steady = la.solve(network.conductance.toarray(), network.loads @ POWER)
    np.testing.assert_allclose(state, steady, atol=1e-6)


def test_an_insulated_chip_stores_all_the_energy():
    network = discretize(replace(small_network().chip, top=Boundary(1e-9)), 2)
    state = stepper(network).step(network.initial, POWER, 0.3)
    stored = (network.capacity * (state - network.initial))[::10].sum()  # the elements' means
    assert stored == pytest.approx(POWER.sum() * 0.3, rel=1e-8)


@either_form
@with_and_without
def test_irregular_steps_follow_an_ode_solver(form, leakage):
    rng, network = np.random.default_rng(1), small_network(leakage)
    trace = Trace(np.cumsum(10 ** rng.uniform(-5, 2, 25)), POWER * rng.uniform(0, 1.5, (25, 2)))
    system, exact = form(network), network.initial
    tolerance = 1e-5 if system is not network and not leakage else 0.05  # 0.1% of the rise
    for row, (time, state) in enumerate(simulate(system, trace)):
        exact = integrate(network, exact, trace.power[row], trace.steps[row]).y[:, -1]
        assert time == trace.times[row]
        np.testing.assert_allclose(system.blocks(state), network.blocks(exact), atol=tolerance)


def test_jittered_steps_share_a_few_factorisations(monkeypatch):
    calls, factorize = [], multigrid.factorize
    monkeypatch.setattr(multigrid, "factorize", lambda m: calls.append(m) or factorize(m))
    times = np.cumsum(np.random.default_rng(2).uniform(0.007, 0.013, 100))
    list(simulate(small_network(), Trace(times, np.tile(POWER, (100, 1)))))
    assert 1 <= len(calls) <= 2


def slab():
    """One block behind a known resistance, and the power at which it runs away.

    There T = ambient + R (P + L(T)) touches its tangent: R L'(T) = 1.
    """
    die = Layer("die", 3e-4, SILICON, SQUARE, (Block("core", (SQUARE,)),))
    chip = Chip((die,), 40.0, Boundary(1e4), leakage=Leakage(75.0, -2200.0, {"core": 10.0}))
    resistance = (1 / 1e4 + 3e-4 / (3 * 130)) / SQUARE.area

    def leak(temp):
        kelvin = temp + 273.15
        return 10 * (kelvin / 348.15) ** 2 * np.exp(2200 / 348.15 - 2200 / kelvin)

    def needed(temp):
        return (temp - 40) / resistance - leak(temp)

    fold = brentq(lambda temp: needed(temp + 1e-3) - needed(temp - 1e-3), 40, 400)
    return discretize(chip, 2, 0.1), needed, fold


@either_form
def test_the_steady_state_ends_at_the_runaway_threshold(form):
    network, needed, fold = slab()
    system = form(network)
    for temp in 60.0, fold - 20, fold - 0.2:
        state = stepper(system).steady([needed(temp)])
        np.testing.assert_allclose(system.blocks(state), temp, atol=1e-4)
    for excess in 1.0001, 2.0, 1e9:
        with pytest.raises(RunawayError, match=r"no stable steady state.*'core'"):
            stepper(system).steady([excess * needed(fold)])


@either_form
def test_a_transient_runaway_names_its_block_and_time(form):
    network, needed, fold = slab()
    power = np.array([1.5 * needed(fold)])

    def too_hot(_, x):
        return network.blocks(x)[0] - RUNAWAY

    too_hot.terminal = True
    when = integrate(network, network.initial, power, 100.0, events=too_hot).t[-1]
    with pytest.raises(RunawayError, match="block 'core' passes 400 °C by") as caught:
        list(simulate(form(network), Trace(np.array([1e4]), power[None])))
    assert float(str(caught.value).split(" by ")[1].split()[0]) == pytest.approx(when, rel=0.02)


@either_form
def test_a_long_step_just_below_the_threshold_settles(form):
    network, needed, fold = slab()
    system = form(network)
    state = stepper(system).step(system.initial, [needed(fold - 10)], 1e4)
    np.testing.assert_allclose(system.blocks(state), fold - 10, atol=0.1)


@either_form
@pytest.mark.parametrize(
    ("power", "dt"), [(POWER, 0.0), (POWER, np.nan), ([1.0], 0.1), ([1.0, np.nan], 0.1)]
)
def test_bad_steps_are_refused(form, power, dt):
    system = form(small_network())
    with pytest.raises(InputError):
        stepper(system).step(system.initial, power, dt)
