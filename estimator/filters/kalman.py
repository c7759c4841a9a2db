"""One reading's way through the filter. `AdaptiveFilter.advance` is the place to start.

1. `faults.screen` drops values that are impossible, stale, stuck or wild.
2. `unscented.unscented_step` predicts and corrects; in fast mode, `settled` stands in for it
   between surprises, and `catch_up` ends each run of such steps.
3. If an innovation raises an alarm, a trial in `hypotheses` weighs heat against a fault.
4. `adaptation.learn` refits the workload and the noise after each window of steps.
"""

import math
from dataclasses import replace

import numpy as np

from estimator.arrays import Array
from estimator.filters import adaptation, tuning
from estimator.filters.catch_up import catch_up
from estimator.filters.faults import screen
from estimator.filters.gaussian import Belief
from estimator.filters.hypotheses import Trial
from estimator.filters.settled import SettledGain
from estimator.filters.state import first_state
from estimator.filters.units import UnitCheck
from estimator.filters.update import FilterStep, Update
from estimator.plant.noise import assumed_noise
from estimator.plant.plant import Plant

_SIDES = np.array([[1.0], [-1.0]])


class AdaptiveFilter:
    """A Kalman filter on a plant, which screens its sensors and learns its own noise."""

    def __init__(self, plant: Plant, step: FilterStep, fast: bool = False) -> None:
        # A gain that is held while a maximum or a coolant's flow changes can be unstable.
        self._fast = fast and not plant.sensors.maxima and plant.model.flow is None
        self.plant, self._step = plant, step
        self._assumed = assumed_noise(plant.model, plant.priors)
        self._units = UnitCheck(plant.model, plant.channels)
        self.state = first_state(plant)

    def advance(self, time: float, values: Array, explained: Array | None = None) -> Update | None:
        """Apply values (q,) in the order of the plant's channels, NaN where missing.

        Sensors are screened as they read, and used less the part `explained` (q,) by other means.
        Returns the step's workings, unless it reused a settled gain or was part of a trial.
        """
        state = self.state
        dt = self.plant.model.workload.interval if state.time is None else time - state.time
        dt = min(dt, tuning.MAX_STEP_SECONDS)
        present = screen(state.monitors, time, values.tolist())
        state.time, state.dt, state.count = time, dt, state.count + 1
        unused = None if all(present) else np.logical_not(present)
        heard = np.full(len(values), time)
        state.heard = heard if unused is None else np.where(unused, state.heard, heard)
        self._note_rhythm(time, dt, present)
        reported = values[self.plant.channels.power]
        values = values if explained is None else values - explained
        usable = values if unused is None else np.where(unused, np.nan, values)
        update = None
        if not (self._fast and self._cheap_step(dt, usable)):
            update = self._full_step(dt, usable)
            self._take_back_wild_sensors(values)
            self._learn()
        state.reported = reported
        power = state.belief.mean[self.plant.layout.power]
        recent = power if state.recent is None else state.recent
        state.recent = recent + (power - recent) / min(state.count, tuning.LEARNING_WINDOW)
        return update

    def _note_rhythm(self, time: float, dt: float, present: tuple[bool, ...]) -> None:
        """Follow the usual step and channels. A change in either ends a run of cheap steps."""
        state, (shortest, longest) = self.state, tuning.STEP_RANGE
        regular = shortest * state.period <= dt <= longest * state.period
        period = state.period + tuning.PERIOD_RATE * (dt - state.period) if regular else dt
        if present != state.present:
            present = tuple((time - state.heard <= tuning.MAX_GAP * period).tolist())
        state.steady_steps = state.steady_steps + 1 if regular and present == state.present else 0
        if state.settled is not None and (self._run_is_over() or not self._fast):
            self._end_run()
        state.period, state.present = period, present

    def _full_step(self, dt: float, usable: Array) -> Update | None:
        state = self.state
        if not state.steady_steps:
            metered = np.maximum(state.noise.metered, state.present[self.plant.channels.power])
            state.noise = replace(state.noise, metered=metered)
        in_trial = state.trial is not None
        update = self._correct(state.belief, dt, usable)
        if state.trial is not None:
            trial, scores = state.trial.advance(update)
            if self._surprises(scores):  # anew, so this trial's findings are kept as they were
                self._close_trial(state.trial)
                update = self._correct(state.belief, dt, usable)
            else:
                state.trial = trial
        state.belief = update.belief
        if state.trial is None:
            self._watch(update, usable, anew=in_trial)
        if state.trial is not None:
            in_trial, state.steady_steps = True, 0
            self._judge_sensors(*state.trial.marginal(state.belief, self.plant.layout.faults))
            if state.trial.over:
                self._close_trial(state.trial)
        elif any(monitor.drifting for monitor in state.monitors):
            self._follow_errors()
        state.noise = adaptation.match_covariances(state.noise, update, update.whitened()[None])
        return None if in_trial else update

    def _correct(self, belief: Belief, dt: float, values: Array) -> Update:
        """Take the step. A jump in reported power needs no trial: the belief is widened to it."""
        plant, noise = self.plant, self.state.noise
        if (mistimed := self._mistimed(values)) is not None:
            noise = replace(noise, mistimed=mistimed)
        update = self._step(plant, noise, belief, dt, values)
        jump = update.innovations()[plant.channels.power]
        std = update.innovation_std()[plant.channels.power]
        if (far := np.abs(jump) > tuning.ALARM_SCORE * std).any():
            root = np.hstack([noise.slow, np.diag(np.where(far, jump, 0.0))])
            # A meter's errors grow with power, so the step is linearised about the new level.
            mean, wider = belief.mean.copy(), belief.widened(plant.layout.power, root)
            mean[plant.layout.power] += np.where(far, jump, 0.0)
            update = self._step(plant, noise, Belief(mean, wider.root), dt, values)
        return update

    def _mistimed(self, values: Array) -> Array | None:
        """Return the std (m,) of the part of this step's change in power that is early or late."""
        if not (telemetry := self.plant.model.chip.telemetry) or not telemetry.timing:
            return None
        change = values[self.plant.channels.power] - self.state.reported
        return np.where(np.isnan(change), 0.0, telemetry.timing * change)

    def _surprises(self, scores: Array) -> bool:
        return bool(
            np.fmax.reduce(np.abs(scores[self.plant.watched]), initial=0) > tuning.ALARM_SCORE
        )

    def _lasting_alarm(self, scores: Array) -> bool:
        """Add the scores (q,) to Page's two-sided CUSUM, and say if it has passed its limit."""
        steps = _SIDES * scores[self.plant.watched] - tuning.CUSUM_SLACK
        steps[np.isnan(steps)] = 0.0
        sums = self.state.cusum = np.maximum(self.state.cusum + steps, 0.0)
        return sums.size > 0 and bool(sums.flat[sums.argmax()] > tuning.CUSUM_LIMIT)

    def _watch(self, update: Update, values: Array, anew: bool) -> None:
        """Open a trial on an alarm. Only a step without one is learnt from."""
        state, scores = self.state, update.scores()
        sudden, lasting = anew or self._surprises(scores), self._lasting_alarm(scores)
        if not (sudden or lasting):
            power = update.belief.mean[self.plant.layout.power]
            state.window = state.window.plus(scores[None], power[None], update.step.dt)
            return
        # The readings that raised a lasting alarm are past, so they count through the odds.
        null_odds = 0.0 if sudden else tuning.LOG_ODDS_FALSE_ALARM
        state.trial = Trial.open(update, self._sensor_odds(values), null_odds)
        state.cusum = np.zeros_like(state.cusum)
        for index in np.flatnonzero(state.trial.blame > tuning.OUTLIER_BLAME):
            state.monitors[index].note_outlier()

    def _sensor_odds(self, values: Array) -> Array:
        """Return the log odds that each sensor has just failed.

        Only other sensors can disprove one, and only once the model has been seen to fit them.
        Values (q,) in the wrong units prove nothing.
        """
        state = self.state
        drifting = np.array([monitor.drifting for monitor in state.monitors], bool)
        sound = np.array([m.health(state.time or 0.0, state.dt) == "ok" for m in state.monitors])
        witnessed = (sound.sum() - sound > 0) & (state.count > tuning.FAULT_WARM_UP)
        witnessed &= not self._units.spoils(values)
        odds = np.where(witnessed, tuning.LOG_ODDS_FAULT, -np.inf)
        return np.where(drifting, tuning.LOG_ODDS_RECOVERY, odds)

    def _close_trial(self, trial: Trial) -> None:
        self.state.belief, self.state.trial = trial.merged(self.state.belief), None
        self._follow_errors()

    def _judge_sensors(self, biases: Array, stds: Array) -> None:
        for monitor, bias, std in zip(self.state.monitors, biases, stds, strict=True):
            monitor.update_drift(bias, std)

    def _follow_errors(self) -> None:
        state, faults = self.state, self.plant.layout.faults
        if state.trial is None:
            stds = np.linalg.norm(state.belief.root[faults], axis=1)
            self._judge_sensors(state.belief.mean[faults], stds)
        drifting = [monitor.drifting for monitor in state.monitors]
        wander = adaptation.wander(self.plant.layout, state.belief.mean, drifting)
        state.noise = replace(state.noise, wander=wander)

    def _take_back_wild_sensors(self, values: Array) -> None:
        """This follows the update, since the other readings tell of a jump within this step."""
        state, sensors = self.state, self.plant.sensors
        for index, monitor in enumerate(state.monitors):
            if monitor.wild and math.isfinite(values[index]):
                belief = state.posterior_belief()
                sites, rows = sensors.sites(belief.mean)
                expected = sensors.rest + sensors.shown(sites, belief.mean)
                std = float(np.linalg.norm(rows[index] @ belief.root))
                monitor.update_recovery(float(values[index] - expected[index]), std)
                state.steady_steps = 0

    def _learn(self) -> None:
        if self.state.trial is None and self.state.window.steps >= tuning.LEARNING_WINDOW:
            adaptation.learn(self.plant, self._assumed, self.state)
            self._follow_errors()

    def _cheap_step(self, dt: float, values: Array) -> bool:
        """Step with a settled gain, unless it is too early for one, or the readings surprise."""
        state, plant = self.state, self.plant
        if state.settled is None:
            early = state.steady_steps < tuning.SETTLING or state.count <= tuning.WARM_UP
            if early or state.trial is not None or not any(state.present):
                return False
            present = np.flatnonzero(state.present)
            state.settled = SettledGain.of(plant, state.noise, state.belief, state.period, present)
        settled, belief, cusum = state.settled, state.belief, state.cusum
        mean, scores, record = settled.step(
            plant, state.noise, belief.mean, dt, values, self._mistimed(values)
        )
        if self._surprises(scores) or self._lasting_alarm(scores):
            state.cusum = cusum  # the full step counts this reading
            self._end_run()
            state.steady_steps = 0
            return False
        state.belief, state.run = Belief(mean, belief.root), (*state.run, record)
        return True

    def _run_is_over(self) -> bool:
        state = self.state
        most = max(tuning.MAX_RUN, tuning.RUN_PER_STATE * self.plant.layout.size)
        longest = min(tuning.RUN_SHARE * state.count, most)
        return not state.steady_steps or len(state.run) >= longest

    def _end_run(self) -> None:
        state, settled, records = self.state, self.state.settled, self.state.run
        state.settled, state.run = None, ()
        if settled is not None and records:
            run = catch_up(self.plant, state.noise, state.belief, settled, records, state.period)
            state.belief = run.belief
            state.noise = adaptation.match_covariances(state.noise, run, run.white)
            done = 0
            while done < len(records):  # the windows are those of full steps
                part = slice(done, done + max(tuning.LEARNING_WINDOW - state.window.steps, 1))
                scores = run.scores[part]
                state.window = state.window.plus(
                    scores, run.power[part], len(scores) * state.period
                )
                done += len(scores)
                self._learn()
            self._follow_errors()
