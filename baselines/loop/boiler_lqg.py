"""`lqg` and `multi-model` on the boiler: a Kalman filter with its LQ law, or a bank of them weighted by likelihood."""

import dataclasses
import functools
import math
from collections.abc import Collection, Mapping

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop.boiler_design import BIAS, DRIFT, RELEASE, RISE, STATES, Design, design, varied
from baselines.loop.pid import LoopController, loop_rule
from baselines.loop.regulator import feeder_model
from baselines.loop.sampling import loop_sensitivity
from fbc_envs.errors import InputError
from fbc_envs.linear import linearize
from fbc_envs.plants.boiler import BoilerParameters, furnace_fields
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.boiler.base import BoilerTask

MODELS = 32
MISFIT = 30.0  # the factor on the innovation's variance in the bank's cautious model
SPACING = 0.05  # about how far a boiler's dead time is from that of the models that carry the weight, as a share
CAUTIONS = tuple(2.0**power for power in range(16))
DOUBT = 20.0  # No log-likelihood falls further behind the best, so a model can come back when the fuel changes.
NEGLIGIBLE = -7.0  # the logarithm of a weight


# In the records of a bank and of an episode, the last axis is the model, so that the compiler can vectorise.
@kernel
def _filter(bank: Record, loop: Record, rise: float) -> None:
    """Predict one period and take in the reading, in every model."""
    free, forced, gain = bank.transition, bank.by_fuel, bank.filter_gain
    state, fuel, likelihood, delay = loop.state, loop.fuel, loop.likelihood, bank.delay
    for k in range(len(delay)):
        newer, older = fuel[np.uint64(delay[k])], fuel[np.uint64(delay[k] + 1)]
        heat = state[DRIFT, k] + state[BIAS, k]
        release = free[RELEASE, RELEASE, k] * state[RELEASE, k] + free[RELEASE, BIAS, k] * heat
        release += forced[RELEASE, 0, k] * newer + forced[RELEASE, 1, k] * older
        expected = free[RISE, RELEASE, k] * state[RELEASE, k] + free[RISE, RISE, k] * state[RISE, k]
        expected += free[RISE, BIAS, k] * heat + forced[RISE, 0, k] * newer + forced[RISE, 1, k] * older
        innovation = rise - expected
        state[RELEASE, k] = release + gain[RELEASE, k] * innovation
        state[RISE, k] = expected + gain[RISE, k] * innovation
        state[DRIFT, k] = free[DRIFT, DRIFT, k] * state[DRIFT, k] + gain[DRIFT, k] * innovation
        state[BIAS, k] += gain[BIAS, k] * innovation
        surprise = innovation * innovation * bank.precision[k] + bank.log_variance[k]
        likelihood[k] = bank.kept * likelihood[k] - surprise / 2


@compiled
def _act(banks: Memory, on_fuel: Array, on_step: Array, loops: Memory, seen: Array) -> Array:
    bank, demands = banks[0], np.empty((len(seen), 1))
    column = bank.columns
    for i in range(len(seen)):
        loop = loops[i]
        fuel, likelihood = loop.fuel, loop.likelihood
        for age in range(on_fuel.shape[1] - 1, 0, -1):
            fuel[age] = fuel[age - 1]
        fuel[0] = seen[i, column.fuel] - bank.rest_fuel
        setpoint, step, wait = seen[i, column.setpoint] - bank.rest_temperature, 0.0, 0
        if column.next_setpoint >= 0:
            step = seen[i, column.next_setpoint] - seen[i, column.setpoint]
            wait = min(max(round(seen[i, column.time_to_setpoint] / bank.period), 0), on_step.shape[1] - 1)
        _filter(bank, loop, setpoint - seen[i, column.error])
        best, demand, weights = likelihood[0], 0.0, 0.0
        for k in range(len(likelihood)):
            best = max(best, likelihood[k])
        for k in range(len(likelihood)):
            likelihood[k] = max(likelihood[k] - best, -DOUBT)
        for k in range(len(likelihood)):
            if bank.sharpness * likelihood[k] > NEGLIGIBLE:
                wanted = bank.on_setpoint[k] * setpoint + on_step[k, wait] * step
                for j in range(STATES):
                    wanted += bank.on_state[j, k] * loop.state[j, k]
                for age in range(bank.delay[k] + 1):
                    wanted += on_fuel[k, age] * fuel[age]
                weight = math.exp(bank.sharpness * likelihood[k])
                demand, weights = demand + weight * wanted, weights + weight
        demands[i, 0] = min(max(bank.rest_fuel + demand / weights, bank.low), bank.high)
    return demands


def _boiler_task(task: Task) -> BoilerTask:
    if not isinstance(task, BoilerTask):
        raise InputError(f"this controller needs a boiler task, which {task.id} is not")
    return task


def _within(task: BoilerTask, shares: Mapping[str, float]) -> BoilerParameters:
    """The boiler at these shares of the task's ranges, or else midway. The feeder's delay goes with the dead time."""
    factors = {name: low + (high - low) * shares.get(name, 0.5) for name, (low, high) in task.factors.items()}
    feeder = feeder_model(task)
    return varied(task, factors, feeder.delay + feeder.jitter * (2 * shares.get("dead_time", 0.5) - 1))


def _spread(names: Collection[str]) -> list[dict[str, float]]:
    """Shares of the ranges from Halton's sequence, starting at the top of each.

    They crowd towards a high gain and a strong inverse response, where a law stands the least error in its model.
    """
    from scipy.stats.qmc import Halton

    powers = [2 if name in ("gain", "t3") else 1 for name in names]
    points = 1 - Halton(len(names), scramble=False).random(MODELS - 2) ** powers
    return [dict(zip(names, point, strict=True)) for point in points.tolist()]


@functools.lru_cache(maxsize=64)
def _caution(
    task: BoilerTask, model: BoilerParameters, weight: float, speed: float, slowed: bool, *boilers: BoilerParameters
) -> float:
    """The least factor on `move_weight` that makes the design for `model` stable on `boilers`.

    If `slowed`, it also divides `observer_speed`.
    """
    plants = [linearize(task.plant, parameters=vars(boiler)) for boiler in boilers]
    for caution in CAUTIONS:
        law = design(task, model, speed / caution if slowed else speed, weight * caution).response
        if all(loop_sensitivity(plant, task.period, law) < math.inf for plant in plants):
            break
    return caution


class FilterBank(LoopController):
    """Filters on models of the boiler, and their LQ laws. The filters are driven by the fuel as observed, so nothing
    winds up while the feeder is at a stop.
    """

    task: BoilerTask

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        factors = {"move_weight": 100, "observer_speed": 20, "memory_time": 10, "sharpness": 5}
        return {name: Range.around(value, factors.get(name, 2)) for name, value in cls.defaults(task).items()}

    def designed(self, boiler: BoilerParameters) -> Design:
        return design(self.task, boiler, self.settings["observer_speed"], self.settings["move_weight"])

    def build(self, designs: list[Design], memory_time: float = math.inf, sharpness: float = 1.0) -> None:
        """Lay the designs out for the kernel."""
        self.designs, nominal, period = designs, self.task.plant.parameters, self.task.period
        shared = ("gain", "transition", "by_fuel", "delay", "filter_gain", "on_state", "on_setpoint")
        variances = np.array([each.variance for each in designs])
        slots = max(len(each.on_fuel) for each in designs)
        self._on_fuel = np.array([np.pad(each.on_fuel, (0, slots - len(each.on_fuel))) for each in designs])
        self._on_step = np.array([each.on_step for each in designs])
        # The fuel of the last periods, newest first, has the length of a furnace's line: few layouts need compiling.
        line = furnace_fields((slots - 2) * period, period)["line"]
        self._blank = record(state=np.zeros((STATES, len(designs))), likelihood=np.zeros(len(designs)), fuel=line)
        self._bank = record(
            **{name: np.stack([getattr(each, name) for each in designs], axis=-1) for name in shared},
            precision=1 / variances,
            log_variance=np.log(variances),
            columns=self.columns,
            rest_fuel=float(nominal.rest_fuel),
            rest_temperature=float(nominal.rest_temperature),
            period=float(period),
            kept=math.exp(-period / memory_time),
            sharpness=sharpness,
            low=self.low,
            high=self.high,
        )

    def start(self, seen: Array) -> Memory:
        """At rest, with the bias that explains the first reading."""
        nominal = self.task.plant.parameters
        rise = seen[:, [self.columns["setpoint"]]] - seen[:, [self.error_column]] - nominal.rest_temperature
        fuel = seen[:, [self.fuel_column]] - nominal.rest_fuel
        loops = np.repeat(self._blank, len(seen))
        state, loops["fuel"] = loops["state"], fuel
        state[:, RELEASE], state[:, RISE], state[:, BIAS] = rise, rise, rise - self._bank["gain"] * fuel
        return loops

    def act(self, seen: Array, memory: Memory) -> Array:
        return _act(self._bank, self._on_fuel, self._on_step, memory, seen)


class BoilerLQG(FilterBank):
    """`lqg`: one model, whose gain, inverse response and dead time are settings, as factors on the nominal."""

    stateless = True

    @staticmethod
    def _model(task: BoilerTask, settings: dict[str, float]) -> BoilerParameters:
        factors = {name: settings[f"model_{name}"] for name in ("gain", "t3", "dead_time")}
        return varied(task, factors, feeder_model(task).delay)

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        task = _boiler_task(task)
        model = {f"model_{name}": round(sum(task.factors[name]) / 2, 3) for name in ("gain", "dead_time")}
        model["model_t3"], speed, weight = task.factors["t3"][1], 0.25, 0.001
        hardest = (_within(task, {"gain": 1, "t3": 1, "dead_time": end}) for end in (0, 1))
        caution = _caution(task, cls._model(task, model), weight, speed, True, *hardest)
        return {"move_weight": weight * caution, "observer_speed": speed / caution, **model}

    def prepare(self) -> None:
        super().prepare()
        self.require_moderate(*self.settings)
        self.build([self.designed(self._model(self.task, self.settings))])

    def peak_sensitivity(self) -> float | None:
        return loop_sensitivity(self.task.model(), self.task.period, self.designs[0].response)


class MultiModel(FilterBank):
    """`multi-model`: the nominal boiler, others spread over the task's ranges, and `lqg` to fall back on."""

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        task, speed, weight = _boiler_task(task), 1.0, 0.0005
        middle = _within(task, {})
        near = (dataclasses.replace(middle, dead_time=middle.dead_time * (1 + off)) for off in (-SPACING, SPACING))
        weight *= _caution(task, middle, weight, speed, False, *near)
        memory_time = float(f"{10 * loop_rule(task).delay:.3g}")
        return {"move_weight": weight, "observer_speed": speed, "memory_time": memory_time, "sharpness": 0.5}

    def prepare(self) -> None:
        super().prepare()
        self.require_moderate(*self.settings)
        task = self.task
        boilers = [varied(task, {}, feeder_model(task).delay), *(_within(task, each) for each in _spread(task.factors))]
        # Where no model fits, the likeliest is one that expects to be wrong. Its law is stable over the task's ranges.
        weight = max(self.settings["move_weight"], BoilerLQG.defaults(task)["move_weight"])
        (cautious,) = BoilerLQG(task, move_weight=weight).designs
        designs = [*map(self.designed, boilers), cautious._replace(variance=MISFIT * cautious.variance)]
        self.build(designs, self.settings["memory_time"], self.settings["sharpness"])
