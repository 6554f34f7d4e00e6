"""`stochastic-mpc` on the solar bed: plan on the expected sun, and lean against what the task may draw next."""

import math

import numpy as np

from baselines.controller import Memory, Range
from baselines.kalman import likelihood
from baselines.loop.bed_filter import (
    LIGHTNESS,
    LOAD,
    LOAD_DRIFT,
    SENSED,
    STATES,
    TEMPERATURE,
    WORTH,
    WORTH_DRIFT,
    begin_filter,
    filter_fields,
    filter_setup,
    predict,
    read,
)
from baselines.loop.pid import LoopController
from baselines.loop.predictive import sky_filter
from baselines.loop.predictive.anticipation import best_offset, holding_fields, lean, leaning_fields
from baselines.loop.predictive.bed_plan import HORIZON, KNOTS, first_fuel, plan_fields, plan_setup
from baselines.loop.predictive.hold_clock import clock_fields, time_hold
from baselines.loop.predictive.sky_filter import IRRADIANCE, KEPT, LEVEL, NEW, expect_sun, focused, update_sky
from baselines.loop.regulator import weight_on_moves
from fbc_envs.description import Distribution
from fbc_envs.errors import InputError
from fbc_envs.plants.solar_bed import warming
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.solar_bed.base import BURNOUT_LAG, SolarBedTask
from fbc_envs.tasks.solar_bed.servo import SolarBedServo

DELAYS, STROKES = 2, 3  # The feeder is prompt or a period late, and has one of three speeds.
FEEDERS = DELAYS * STROKES
LEAST_ROOM = 0.02  # of the feeder's range; it keeps the hedge finite where the fuel cannot make up for the sun
_AGAINST_CLOUDS = {"sun_hedge": 0.45, "cloud_hedge": 0.4, "sun_foresight": 0.4, "cloud_foresight": 1.2}
_WORK = record(
    matrices=np.zeros((3, STATES, STATES)),
    gain=np.zeros(STATES),
    skies=sky_filter.hypotheses(KEPT + NEW),
    suns=np.zeros(HORIZON),
    risks=np.zeros((2, HORIZON)),
    problem=plan_fields(),
).dtype


@kernel
def _filter_bed(
    setup: Record, loop: Record, fuel: float, sun: float, reading: float, is_new: bool, work: Record
) -> None:
    """One period of the filter of each feeder, and its new weight."""
    total = 0.0
    for k in range(setup.feeders):
        model, estimate = setup.models[k], loop.estimates[k]
        predict(model, estimate, fuel, sun, work.matrices)
        if is_new:
            variance = estimate.covariance[SENSED, SENSED] + model.noise
            loop.weight[k] *= likelihood(reading - estimate.state[SENSED], variance)
            read(model, estimate, reading, work.gain)
        total += loop.weight[k]
    for k in range(setup.feeders):
        loop.weight[k] = loop.weight[k] / total * (1 - 1e-6 * setup.feeders) + 1e-6


@kernel
def _pose(setup: Record, loop: Record, setpoint: float, work: Record) -> None:
    """Fill `work.problem` from the mean of the filters and the sky's forecast."""
    problem, sky, bed, period = work.problem, setup.sky, setup.models[0].bed, setup.sky.period
    temperature = load = worth = seconds = problem.burning = problem.late = 0.0
    for k in range(setup.feeders):
        weight, state = loop.weight[k], loop.estimates[k].state
        temperature, load = temperature + weight * state[TEMPERATURE], load + weight * (state[LOAD] + state[LOAD_DRIFT])
        worth, seconds = (
            worth + weight * (state[WORTH] + state[WORTH_DRIFT]),
            seconds + weight * state[LIGHTNESS] * period,
        )
        problem.burning += weight * loop.estimates[k].burning / setup.range
        problem.late += weight * setup.models[k].feeder.delay
    # The rise in a period: at full fuel, per W/m² of sun, and under the load alone.
    problem.excess, problem.warming = (
        temperature - setpoint,
        warming(bed, temperature, worth * setup.range, 0.0, 0.0, seconds),
    )
    by_sun, cooling = (
        warming(bed, temperature, 0.0, 1.0, 0.0, seconds),
        -warming(bed, temperature, 0.0, 0.0, load, seconds),
    )
    if setup.cloudy:
        expect_sun(sky, loop.skies, setup.foresight, work.suns, work.risks)
    sun, least = focused(sky, loop.skies[0].state[LEVEL]), LEAST_ROOM * problem.warming
    down = max(cooling - by_sun * sun, 0.0) + least
    up = max(problem.warming - down, least)
    if setup.timed:
        time_hold(loop.clock, loop.held, bed, setpoint, period, period / seconds)
        offset = best_offset(setup.leaning, loop.held, up / period, down / period)
    else:
        offset = lean(setup.leaning, loop.held, setpoint, period, up / period, down / period)
    # The end of a spell throws the bed off, the further the less room the feeder has left to answer it.
    cloud, clear = sky.spells[0].focused, sky.spells[1].focused
    warmer, colder = by_sun * max(clear - sun, 0.0), by_sun * max(sun - cloud, 0.0)
    below = setup.hedge[0] * warmer * (1 + warmer / (max(cooling - by_sun * clear, 0.0) + least))
    above = setup.hedge[1] * colder * (1 + colder / (max(problem.warming - cooling + by_sun * cloud, 0.0) + least))
    for j in range(HORIZON):
        problem.drifts[j] = by_sun * (work.suns[j] if setup.cloudy else sun) - cooling
        problem.targets[j] = offset + above * work.risks[1, j] - below * work.risks[0, j]


@compiled
def _act(setups: Memory, works: Memory, loops: Memory, seen: Array, fuel: Array) -> None:
    setup, work, column = setups[0], works[0], setups[0].columns
    for i in range(len(seen)):
        loop, setpoint, last = loops[i], seen[i, column.setpoint], seen[i, column.fuel]
        error, reading, irradiance = seen[i, column.error], seen[i, column.bed_temperature], seen[i, column.irradiance]
        # A noisy reading that repeats itself has dropped out.
        if setup.cloudy:
            is_new = irradiance != loop.irradiance or not setup.sky.lags
            update_sky(setup.sky, loop.skies, irradiance, is_new, work.skies, work.gain)
        else:
            loop.skies[0].state[LEVEL] = loop.skies[0].state[IRRADIANCE] = irradiance
        sun = 0.0
        for k in range(KEPT):
            sun += loop.skies[k].weight * focused(setup.sky, loop.skies[k].state[IRRADIANCE])
        if loop.reading == math.inf:
            for k in range(setup.feeders):
                begin_filter(setup.models[k], loop.estimates[k], setpoint, error, last, sun)
        past = sun if setup.sky.lags else loop.sun
        _filter_bed(setup, loop, last, past, setpoint - error, reading != loop.reading, work)
        loop.reading, loop.irradiance, loop.sun = reading, irradiance, sun
        _pose(setup, loop, setpoint, work)
        work.problem.last = last / setup.range
        fuel[i, 0] = setup.range * first_fuel(setup.plan, work.problem, loop.plan)


def _feeders(task: SolarBedTask) -> list[dict[str, float]]:
    """The feeders that the filters assume, spread over the wear that the task draws."""
    delays = sorted({min(float(each), 1.0) for each in task.drawn_faults.get("delay", (0, 0))})
    times = Distribution.uniform(task.drawn_faults.get("stroke_time", (0, 0))).quantile(
        (np.arange(STROKES) + 0.5) / STROKES
    )
    reach = 2 * task.actions.scale.item() * task.period
    strokes = [reach / time if time else math.inf for time in sorted(set(times.tolist()))]
    return [{"delay": delay, "jitter": 0.0, "stroke": stroke} for delay in delays for stroke in strokes]


class StochasticMPC(LoopController):
    """`stochastic-mpc`: a filter on the sky, a bank of filters on the bed, and a plan that anticipates both.

    Its settings are described in docs/controllers/stochastic-mpc.md.
    """

    task: SolarBedTask
    kind = "predictive"
    stateless = True
    costly = True
    timed = False

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, SolarBedTask):
            raise InputError(f"stochastic-mpc needs a solar bed task, which {task.id} is not")
        settings = {"move_weight": 0.05 if task.move_charge else 0.003, "observer_speed": 1.0}
        if "sun" not in task.disturbances():
            return {**settings, "anticipation": 1.0}
        # Where the sensor is prompt and movement is free, little is gained by acting before a cloud.
        return settings | {name: size if task.move_charge else size / 20 for name, size in _AGAINST_CLOUDS.items()}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {name: Range.around(value, 4) for name, value in cls.defaults(task).items()}

    def prepare(self) -> None:
        super().prepare()
        self.require_moderate("move_weight", "observer_speed")
        self.require_positive(*self.settings, or_zero=True)
        task, settings, feeders = self.task, self.settings, _feeders(self.task)
        model = filter_setup(task, settings["observer_speed"])
        self._work = record(matrices=[model["transition"], model["process"], model["process"]])["matrices"]
        by_spell = {
            name: np.array([settings.get(f"{spell}_{name}", 0.0) for spell in ("cloud", "sun")])
            for name in ("hedge", "foresight")
        }
        self._setup = record(
            models=np.resize(np.concatenate([record(**{**model, "feeder": each}) for each in feeders]), FEEDERS),
            feeders=len(feeders),
            sky=sky_filter.sky_fields(task),
            cloudy="sun_hedge" in settings,
            leaning=leaning_fields(task, BURNOUT_LAG, settings.get("anticipation", 0.0)),
            timed=self.timed,
            plan=plan_setup(task.period, (weight_on_moves(task, settings["move_weight"]) * self.high) ** 2),
            columns={**self.columns, "bed_temperature": task.observations.index("bed_temperature")},
            range=self.high,
            hedge=by_spell["hedge"] * BURNOUT_LAG**2 / task.period,
            foresight=by_spell["foresight"],
        )
        self._blank = record(
            estimates=np.repeat(record(**filter_fields()), FEEDERS),
            weight=np.ones(FEEDERS),
            skies=sky_filter.hypotheses(KEPT),
            held=holding_fields(),
            clock=clock_fields(),
            plan=np.zeros(len(KNOTS)),
            reading=math.inf,
            irradiance=math.inf,
            sun=0.0,
        )

    def start(self, seen: Array) -> Memory:
        loops, irradiance = np.repeat(self._blank, len(seen)), seen[:, self.columns["irradiance"]]
        sky_filter.begin_sky(self._setup[0]["sky"], loops["skies"], irradiance)
        loops["held"]["setpoint"] = seen[:, self.columns["setpoint"]]
        loops["sun"] = np.clip(irradiance, 0.0, self.task.most_irradiance)
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        fuel, work = np.empty((len(seen), 1)), np.zeros(1, _WORK)
        work["matrices"] = self._work
        _act(self._setup, work, memory, seen, fuel)
        return fuel


class TimedMPC(StochasticMPC):
    """`timed-mpc`: `stochastic-mpc` with the task's own rule for how long a set point is held."""

    stateless = True
    timed = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, SolarBedServo):
            raise InputError(f"timed-mpc is for SolarBedServo, not for {task.id}")
        return super().defaults(task)
