"""`lqg` on the solar bed: the energy balance as feed-forward, and LQ feedback on the estimate of `bed_filter`."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop import bed_filter
from baselines.loop.bed_filter import LIGHTNESS, LOAD, LOAD_DRIFT, STATES, TEMPERATURE, WORTH, WORTH_DRIFT
from baselines.loop.pid import LoopController
from baselines.loop.pid_2dof import smoothing
from baselines.loop.regulator import feeder_model, regulator, symbols, weight_on_moves
from fbc_envs.errors import InputError
from fbc_envs.plants.solar_bed import balancing_fuel, warming
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.solar_bed.base import BURNOUT_LAG, SETPOINT, SolarBedTask, burn_out
from fbc_envs.tasks.solar_bed.servo import SolarBedServo


class Balance(NamedTuple):
    warming: float
    """The rise in one period for 1 kg/s of spare fuel, in K."""
    needed: float
    """The fuel that would hold the temperature in the coming period, in kg/s."""
    relief: float
    """By how much less will be needed in the period after, as the sun comes out."""


@kernel
def balance(
    bed: Record, temperature: float, load: float, sun: tuple[float, float], worth: float, seconds: float
) -> Balance:
    """For the irradiance of the next two periods of `seconds`, and a fuel that brings `worth` times the bed's heat."""
    coming, later = sun
    return Balance(
        warming(bed, temperature, worth, 0.0, 0.0, seconds),
        balancing_fuel(bed, temperature, coming, load) / worth,
        balancing_fuel(bed, temperature, coming - later, 0.0) / worth,
    )


def law_setup(task: SolarBedTask, settings: Mapping[str, float], delay: float) -> dict[str, float]:
    """The record `law` of `feedback`, for a feeder that is `delay` periods late, up to one."""
    trend_kept = math.exp(-task.period / settings.get("trend_time", task.period))
    per_fuel = warming(task.plant.parameters, SETPOINT, 1.0, 0.0, 0.0, task.period)
    # The state is in K, or in K a period: the excess, the spare fuel that burns and that was last fed, and the relief.
    excess, burning, last, relief, move = symbols(5)
    burnout, _ = bed_filter.lags(task.period)
    burning, burnt = burn_out(burnout, burning, last + (1 - min(delay, 1.0)) * move)
    step = np.array([excess + burnt, burning + relief, last + move + relief, trend_kept * relief])
    gain = regulator(step, 0, weight_on_moves(task, settings["move_weight"]) / per_fuel).gain
    return {
        **dict(zip(("on_excess", "on_burning", "on_last", "on_relief"), gain, strict=True)),
        "trend_kept": trend_kept,
        "coasting": settings["braking"] * BURNOUT_LAG / task.period,
        "low": task.actions.low.item(),
        "high": task.actions.high.item(),
    }


@kernel
def feedback(law: Record, bed: Balance, excess: float, burning: float, last: float) -> float:
    """The next fuel, for a bed that is `excess` above its set point.

    The LQ law counts on a feeder without stops. So the excess is raised by what the burning fuel would still bring
    with the feeder at its stop, which is of second order near rest.
    """
    spare = burning - bed.needed
    room = max(bed.needed - law.low if spare > 0 else law.high - bed.needed, 1e-6 * law.high)
    coast = math.copysign(abs(spare) - room * math.log1p(abs(spare) / room), spare)
    excess = excess / bed.warming + law.coasting * coast
    move = law.on_excess * excess + law.on_burning * spare + law.on_last * (last - bed.needed)
    return min(max(last - move - law.on_relief * bed.relief, law.low), law.high)


@kernel
def _focused(setup: Record, irradiance: float) -> float:
    return min(irradiance, setup.most_irradiance)


@kernel
def _follow_sun(setup: Record, loop: Record, reading: float) -> tuple[float, float, float]:
    """The irradiance in the last period, in the coming one and in the one after."""
    before = loop.sun
    # A lagging sensor tells of the period that has passed, once its lag is undone. A prompt one tells of the coming.
    loop.sun = _focused(setup, loop.sun_reading + (reading - loop.sun_reading) * setup.sun_lead)
    loop.sun_reading, change = reading, setup.law.trend_kept * (loop.sun - before)
    ahead = _focused(setup, max(loop.sun + change, 0.0))
    if setup.sun_lags:
        return loop.sun, ahead, _focused(setup, max(ahead + setup.law.trend_kept * change, 0.0))
    return before, loop.sun, ahead


@compiled
def _act(setups: Memory, loops: Memory, seen: Array) -> Array:
    setup, fuel, work, gain = setups[0], np.empty((len(seen), 1)), np.empty((3, STATES, STATES)), np.empty(STATES)
    model, column = setup.model, setup.columns
    for row in range(STATES):
        for other in range(STATES):
            work[0, row, other], work[1, row, other] = model.transition[row, other], model.process[row, other]
    for i in range(len(seen)):
        loop, last = loops[i], seen[i, column.fuel]
        setpoint, error, estimate = seen[i, column.setpoint], seen[i, column.error], loop.estimate
        past, coming, later = _follow_sun(setup, loop, seen[i, column.irradiance])
        if loop.begun:
            bed_filter.predict(model, estimate, last, past, work)
        else:
            bed_filter.begin_filter(model, estimate, setpoint, error, last, past)
            loop.begun = True
        bed_filter.read(model, estimate, setpoint - error, gain)
        state = estimate.state
        temperature, load = state[TEMPERATURE], state[LOAD] + state[LOAD_DRIFT]
        worth, seconds = state[WORTH] + state[WORTH_DRIFT], state[LIGHTNESS] * model.period
        bed = balance(model.bed, temperature, load, (coming, later), worth, seconds)
        fuel[i, 0] = feedback(setup.law, bed, temperature - setpoint, estimate.burning, last)
    return fuel


class BedLQG(LoopController):
    """Its filter's gains depend on the fuel that burns, so it has no one linear loop and no peak sensitivity."""

    stateless = True
    task: SolarBedTask

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, SolarBedTask):
            raise InputError(f"this controller needs a solar bed task, which {task.id} is not")
        settings = {"move_weight": 0.003, "observer_speed": 1.0, "braking": 0.0 if task.move_charge else 0.5}
        return (
            settings
            if isinstance(task, SolarBedServo)
            else {**settings, "trend_time": task.irradiance_lag or BURNOUT_LAG}
        )

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        spans = {"move_weight": Range(1e-4, 1.0, log=True), "braking": Range(0.0, 2.0)}
        return {name: spans.get(name) or Range.around(value, 10) for name, value in cls.defaults(task).items()}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("braking", or_zero=True)
        self.require_moderate(*(name for name in self.settings if name != "braking"))
        task, settings = self.task, self.settings
        model = bed_filter.filter_setup(task, settings["observer_speed"])
        self._setup = record(
            model=model,
            law=law_setup(task, settings, feeder_model(task).delay),
            columns=self.columns,
            most_irradiance=task.most_irradiance,
            sun_lags=task.irradiance_lag > 0,
            sun_lead=1 / smoothing(task.irradiance_lag, task.period),
        )

    def start(self, seen: Array) -> Memory:
        loops = np.repeat(record(estimate=bed_filter.filter_fields(), sun=0.0, sun_reading=0.0, begun=False), len(seen))
        loops["sun_reading"] = seen[:, self.columns["irradiance"]]
        loops["sun"] = np.minimum(loops["sun_reading"], self.task.most_irradiance)
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        return _act(self._setup, memory, seen)
