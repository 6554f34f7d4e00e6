"""The Kalman filter and the LQ law for one model of the boiler.

The filter's state is [release, rise, drift, bias], in K from the operating point. The drift is the task's wandering
heat, which returns to zero. The bias is heat that stays, and makes the loop offset-free.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from baselines.kalman import steady_filter
from baselines.loop.regulator import Regulator, assumed_noise, regulator, symbols, weight_on_moves
from baselines.loop.sampling import Response
from fbc_envs.plants.boiler import BoilerParameters, relax, transition
from fbc_envs.runtime.draws import wandering
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.boiler.base import DRIFT_MEMORY, BoilerTask

RELEASE, RISE, DRIFT, BIAS, STATES = 0, 1, 2, 3, 4
BIAS_SHARE = 0.3  # the bias's random steps, against the drift's


class Design(NamedTuple):
    """One model. Fuel is in % from the operating point, and `fuel[age]` was held `age` + 1 periods ago."""

    gain: float
    transition: Array
    by_fuel: Array
    """(state, 2): the response to `fuel[delay]` and `fuel[delay + 1]`."""
    delay: int
    filter_gain: Array
    variance: float
    """Of the innovation."""
    on_state: Array
    """The next fuel is this times the state, plus the like for the fuel under way and for the set point."""
    on_fuel: Array
    on_setpoint: float
    on_step: Array
    """What to add per K of a step in the set point that comes this many periods ahead."""

    def response(self, back: Response) -> tuple[Response, Response]:
        """The feedback as a `Law`."""
        kept = np.eye(STATES) - np.outer(self.filter_gain, np.eye(STATES)[RISE])
        drives = np.column_stack([kept @ self.by_fuel, self.filter_gain])
        estimate = np.linalg.solve(np.eye(STATES) - back[:, None, None] * (kept @ self.transition), drives[None])
        newer, older, reading = (self.on_state @ estimate).T
        by_fuel = np.polynomial.polynomial.polyval(back, self.on_fuel) + (newer + older * back) * back**self.delay
        return 1 - back * by_fuel, -reading


def varied(task: BoilerTask, factors: Mapping[str, float], late: float) -> BoilerParameters:
    """The nominal boiler times these factors, behind a feeder that is `late` by so many periods."""
    nominal = task.plant.parameters
    changed = {name: factor * getattr(nominal, name) for name, factor in factors.items()}
    changed["dead_time"] = changed.get("dead_time", nominal.dead_time) + late * task.period
    return dataclasses.replace(nominal, **changed)


def _sampled(boiler: BoilerParameters, period: float, drift_kept: float) -> tuple[Array, Array, int]:
    """The filter's transition, its response to the newer and the older fuel of one period, and the whole delay."""
    delay = int(boiler.dead_time / period)
    part = max(boiler.dead_time - delay * period, 0.0)
    release, rise, newer, older = symbols(4)
    release, rise = relax(transition(boiler.t1, boiler.t2, boiler.t3, part), release, rise, older)
    after: Array = np.array(relax(transition(boiler.t1, boiler.t2, boiler.t3, period - part), release, rise, newer))
    lags, by_heat = np.hsplit(after, 2)
    free, by_fuel = np.diag([0.0, 0.0, drift_kept, 1.0]), np.zeros((STATES, 2))
    free[:DRIFT, :DRIFT], free[:DRIFT, DRIFT:] = lags, by_heat.sum(axis=1, keepdims=True)
    by_fuel[:DRIFT] = boiler.gain * by_heat
    return free, by_fuel, delay


def _regulator(free: Array, by_fuel: Array, move_weight: float) -> Regulator:
    """For [release, rise, drift, last fuel], each from where it would rest at the set point."""
    last = BIAS
    step = np.zeros((STATES, STATES + 1))
    step[:last, :last] = free[:last, :last]
    step[:last, last], step[:last, -1], step[last, last:] = by_fuel[:last].sum(axis=1), by_fuel[:last, 0], 1.0
    return regulator(step, RISE, move_weight)


def design(task: BoilerTask, boiler: BoilerParameters, speed: float, move_weight: float) -> Design:
    """For the settings `observer_speed`, which multiplies the task's disturbance, and `move_weight`."""
    notice = round(getattr(task, "notice", 0.0) / task.period)
    site, noise = task.site, assumed_noise(task)
    drift = wandering(speed * task.drift * site.output_scale, DRIFT_MEMORY * site.time_scale, task.period)
    free, by_fuel, delay = _sampled(boiler, task.period, drift["kept"])
    kicks = np.array([0.0, 0.0, 1.0, BIAS_SHARE]) * drift["kick"] / noise
    steady = steady_filter(free, np.eye(STATES)[[RISE]], np.diag(kicks**2), np.eye(1))

    # The Riccati equation takes the fuel as heat, so that it meets the same numbers at any gain.
    law = _regulator(free, by_fuel / boiler.gain, weight_on_moves(task, move_weight) / abs(boiler.gain))
    *on_lags, on_drift, on_heat = -law.gain
    on_state, on_fuel = np.array([*on_lags, on_drift, on_heat]) / boiler.gain, np.zeros(delay + 2)
    on_fuel[0] = 1 + on_heat
    for age in range(delay):  # The law acts on the state one dead time ahead.
        on_fuel[age : age + 2] += on_state @ by_fuel
        on_state = on_state @ free
    resting = np.array([1.0, 1.0, 0.0, 1.0])
    on_setpoint = law.gain @ resting
    on_step = np.concatenate([np.full(delay + 1, on_setpoint), law.preview(resting, notice)])[: notice + 1]
    return Design(
        gain=float(boiler.gain),
        transition=free,
        by_fuel=by_fuel,
        delay=delay,
        filter_gain=steady.gain[:, 0],
        variance=steady.innovation.item() * noise**2,
        on_state=on_state,
        on_fuel=on_fuel,
        on_setpoint=on_setpoint / boiler.gain,
        on_step=on_step / boiler.gain,
    )
