"""`adaptive-mpc` on the boiler: estimate the plant as it runs, and plan on the estimate."""

import math
from typing import Any

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop.pid import LoopController, loop_rule
from baselines.loop.predictive import boiler_filter
from baselines.loop.predictive.anticipation import holding_fields, lean, leaning_fields
from baselines.loop.predictive.boiler_filter import (
    DEAD_TIME,
    DRIFT,
    DROOP,
    GAIN,
    HEAT,
    RELEASE,
    RISE,
    SLACK,
    T1,
    T2,
    T3,
    fed,
    update,
)
from baselines.loop.predictive.boiler_plan import first_move, plan_fields, riccati_step
from baselines.loop.predictive.box import clip
from baselines.loop.regulator import feeder_model, weight_on_moves
from fbc_envs.description import SetpointSteps
from fbc_envs.errors import InputError
from fbc_envs.plants.boiler import relax, transition
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.boiler.base import BoilerTask
from fbc_envs.tasks.boiler.field import drooping

_WORK = record(filter=boiler_filter.work_fields(), plan=plan_fields()).dtype


@kernel
def _after_dead_time(loop: Record, lags: tuple[float, float, float], period: float) -> tuple[float, float]:
    """The release and the rise once the fuel that is under way has arrived."""
    state, late = loop.estimate, loop.estimate[DEAD_TIME] / period
    release, rise, over = state[RELEASE], state[RISE], transition(state[T1], state[T2], state[T3], late % 1 * period)
    for age in range(int(late), -1, -1):
        heat = state[GAIN] * fed(loop, state, age)[1] + state[DRIFT] + state[HEAT]
        (release, rise), over = relax(over, release, rise, heat), lags
    return release, rise


@kernel
def _move(setup: Record, memory: Record, target: float, step: tuple[float, float], plan: Record) -> float:
    """The next move of the feeder's true position."""
    loop, state, period = memory.filters, memory.filters.estimate, setup.bank.period
    lags = transition(state[T1], state[T2], state[T3], period)
    release, rise = _after_dead_time(loop, lags, period)
    position, worth, _ = fed(loop, state, 0)
    slope = state[GAIN] * (1 - state[DROOP] * position)
    z = release - target, rise - target, state[DRIFT], state[GAIN] * worth + state[HEAT] - target
    down, up = slope * (setup.low - position), slope * (setup.high - position)
    limits = min(down, up), max(down, up), abs(slope) * setup.stroke
    # The plan charges the error at each period's end, which stands for half a period on either side.
    a, charge, wait = (
        (*lags, setup.bank.kept[DRIFT]),
        setup.charge / slope**2,
        (step[1] - state[DEAD_TIME]) / period + 0.5,
    )
    if loop.step == 1:
        for _ in range(setup.settling):
            riccati_step(memory.value, a, charge)
    return first_move(plan, memory.value, a, charge, z, (step[0], wait), limits) / slope


@compiled
def _act(setups: Memory, works: Memory, memories: Memory, seen: Array, fuel: Array) -> None:
    setup, work, column = setups[0], works[0], setups[0].columns
    for i in range(len(seen)):
        memory, loop, setpoint = memories[i], memories[i].filters, seen[i, column.setpoint]
        command, rise = (
            seen[i, column.fuel] - setup.rest_fuel,
            setpoint - seen[i, column.error] - setup.rest_temperature,
        )
        reading = seen[i, column.bed_temperature]  # One that repeats itself has dropped out.
        update(setup.bank, loop, command, rise, reading != memory.reading, work.filter)
        memory.reading, step = reading, (0.0, 0.0)
        if column.next_setpoint >= 0:
            step = seen[i, column.next_setpoint] - setpoint, seen[i, column.time_to_setpoint]
        target = setpoint + lean(setup.leaning, memory.held, setpoint, setup.bank.period, math.inf, math.inf)
        move = _move(setup, memory, target - setup.rest_temperature, step, work.plan)
        # Cross the slack at a rate that grows with the wanted move, so that noise does not throw the feeder to and fro.
        half, side = loop.estimate[SLACK] / 2, fed(loop, loop.estimate, 0)[2]
        move += clip(move, -half * (1 + side), half * (1 - side))
        fuel[i, 0] = setup.rest_fuel + clip(command + clip(move, -setup.stroke, setup.stroke), setup.low, setup.high)


class AdaptiveMPC(LoopController):
    """`adaptive-mpc`: a bank of extended Kalman filters on the boiler's parameters, and a plan on their estimate.

    Its settings are described in docs/controllers/adaptive-mpc.md. The state that `predict` returns holds each
    episode's estimate as `state["filters"]["estimate"]`.
    """

    task: BoilerTask
    kind = "predictive"
    stateless = True
    costly = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, BoilerTask):
            raise InputError(f"adaptive-mpc needs a boiler task, which {task.id} is not")
        settings = {"move_weight": 0.035 if task.move_charge else 0.0005, "observer_speed": 1.0, "doubt": 0.85}
        steps = task.disturbances().get("setpoint")
        return {**settings, "anticipation": 1.5} if isinstance(steps, SetpointSteps) and not steps.notice else settings

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        factors = {"move_weight": 10, "observer_speed": 3, "doubt": 2, "anticipation": 3}
        return {name: Range.around(value, factors[name]) for name, value in cls.defaults(task).items()}

    def prepare(self) -> None:
        super().prepare()
        self.require_moderate("move_weight", "observer_speed", "doubt")
        self.require_positive(*self.settings, or_zero=True)
        task, settings, nominal, rule = self.task, self.settings, self.task.plant.parameters, loop_rule(self.task)
        bank = boiler_filter.bank_fields(task, settings["observer_speed"], settings["doubt"])
        self._setup = record(
            bank=bank,
            leaning=leaning_fields(task, rule.delay, settings.get("anticipation", 0.0)),
            columns={**self.columns, "bed_temperature": task.observations.index("bed_temperature")},
            rest_fuel=float(nominal.rest_fuel),
            rest_temperature=float(nominal.rest_temperature),
            low=self.low - nominal.rest_fuel,
            high=self.high - nominal.rest_fuel,
            stroke=feeder_model(task).stroke,
            charge=weight_on_moves(task, settings["move_weight"]) ** 2,
            settling=min(math.ceil(3 * rule.mean_delay / task.period), 100_000),
        )
        filters = boiler_filter.loop_fields(bank)
        self._blank = record(filters=filters, held=holding_fields(), value=np.zeros((4, 4)), reading=math.inf)

    def start(self, seen: Array) -> Memory:
        """At rest at the set point, unless the reading is too far off for that."""
        setup, memory = self._setup[0], np.repeat(self._blank, len(seen))
        setpoint, error = seen[:, [self.columns["setpoint"]]], seen[:, [self.error_column]]
        rise = setpoint - setup["rest_temperature"]
        fuel: Any = seen[:, [self.fuel_column]] - setup["rest_fuel"]
        filters, memory["held"]["setpoint"] = memory["filters"], setpoint[:, 0]
        state: Any = filters["state"]
        covariance, filters["command"] = filters["covariance"], fuel
        state[..., RELEASE] = state[..., RISE] = rise
        state[..., HEAT] = rise - state[..., GAIN] * drooping(fuel, state[..., DROOP])
        covariance[..., RISE, RISE] = np.maximum(error**2 - 9 * setup["bank"]["noise"], 0.0)
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        fuel = np.empty((len(seen), 1))
        _act(self._setup, np.zeros(1, _WORK), memory, seen, fuel)
        return fuel
