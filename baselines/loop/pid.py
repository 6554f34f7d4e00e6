"""PI and PID for the single-loop tasks: Porzuczek's equation 7, sampled, with anti-windup."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from baselines.controller import Controller, Memory, Range
from baselines.loop.sampling import Response, loop_sensitivity
from fbc_envs.errors import InputError
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.loop import LoopTask

FILTER_RATIO = 10.0  # N
# Columns of a PID's memory.
INTEGRAL, DERIVATIVE, LAST_ERROR, MEMORY_SIZE = 0, 1, 2, 3
_READ = ("setpoint", "error", "fuel", "irradiance", "next_setpoint", "time_to_setpoint")


@kernel
def sampled_gains(kp: float, ti: float, td: float, period: float) -> tuple[float, float, float, float]:
    """Equation 7 by Tustin's rule: the coefficients that `pid_law` takes."""
    lag = max(td / FILTER_RATIO, period / 2)  # A faster filter would ring from sample to sample.
    return kp, kp * period / (2 * ti), (2 * lag - period) / (2 * lag + period), 2 * kp * td / (2 * lag + period)


@kernel
def winds_up(demand: Any, push: Any, low: float, high: float) -> Any:
    """Whether integrating would drive an actuator that is at its stop further into it."""
    return ((demand > high) & (push > 0)) | ((demand < low) & (push < 0))


@kernel
def pid_law(gains: Any, memory: Array, error: float, bias: float, low: float, high: float) -> float:
    """One sample of the PID, with the derivative on the error. The integral stands still while it would wind up."""
    proportional, integral, derivative_kept, derivative = gains[0], gains[1], gains[2], gains[3]
    memory[DERIVATIVE] = derivative_kept * memory[DERIVATIVE] + derivative * (error - memory[LAST_ERROR])
    push = integral * (error + memory[LAST_ERROR])
    memory[LAST_ERROR] = error
    demand = bias + proportional * error + memory[DERIVATIVE] + memory[INTEGRAL]
    if not winds_up(demand, push, low, high):
        memory[INTEGRAL] += push
        demand += push
    return min(max(demand, low), high)


@compiled
def _act(gains: Array, memory: Array, error: Array, bias: Array, low: float, high: float) -> Array:
    fuel = np.empty((len(error), 1))
    for i in range(len(error)):
        fuel[i, 0] = pid_law(gains, memory[i], error[i], bias[i], low, high)
    return fuel


def pid_response(gains: Any, back: Response) -> tuple[Response, Response]:
    """`pid_law` as a `Law`."""
    proportional, integral, derivative_kept, derivative = gains
    direct = proportional + derivative * (1 - back) / (1 - derivative_kept * back)
    return 1 - back, direct * (1 - back) + integral * (1 + back)


class LoopRule(NamedTuple):
    """Skogestad's SIMC settings for the nominal model, by the half rule, with the loop as fast as its delay."""

    kp: float
    ti: float
    delay: float
    """The effective delay, in s: everything but the slowest lag and half of the next."""
    gain: float
    lags: tuple[float, ...]
    """The model's time constants, slowest first."""
    mean_delay: float
    """The sum of the lags, the inverse response, the dead time and half a period."""


@functools.lru_cache(maxsize=64)
def loop_rule(task: Task) -> LoopRule:
    """The analytic settings of a single-loop task. `kp` has the sign of the plant's gain."""
    if not isinstance(task, LoopTask):
        raise InputError(f"this controller needs a task with one set point and one action, which {task.id} is not")
    model = task.model()
    at_rest = -np.linalg.solve(model.A, model.B[:, 0])
    gain = model.C[0] @ at_rest
    mean_delay = model.dead_time - model.C[0] @ np.linalg.solve(model.A, at_rest) / gain
    slowest, second, *_ = lags = sorted((-1 / np.linalg.eigvals(model.A).real).tolist(), reverse=True)
    lag = slowest + second / 2
    delay = mean_delay - lag + task.period / 2
    kp, ti, delay = (float(f"{value:.4g}") for value in (lag / (2 * gain * delay), min(lag, 8 * delay), delay))
    return LoopRule(kp, ti, delay, float(gain), tuple(lags), float(mean_delay + task.period / 2))


class LoopController(Controller):
    """A controller of one error by one feeder."""

    task: LoopTask

    def prepare(self) -> None:
        self.direction = math.copysign(1.0, loop_rule(self.task).kp)
        names = self.task.observations.names
        self.error_column, self.fuel_column = names.index("error"), names.index("fuel")
        self.columns = {name: names.index(name) if name in names else -1 for name in _READ}
        """Where the observation holds each signal; -1 for one that the task lacks."""
        self.low, self.high = self.task.actions.low.item(), self.task.actions.high.item()


class PI(LoopController):
    """`pi`. The plant's gain decides whether it acts directly or in reverse, so `kp` is a size."""

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        rule = loop_rule(task)
        return {"kp": abs(rule.kp), "ti": rule.ti}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        rule = loop_rule(task)
        return {"kp": Range.around(2 * rule.kp, 10), "ti": Range.around(5 * rule.ti, 30)}

    def terms(self) -> tuple[float, float, float]:
        """Kp, Ti and Td."""
        self.require_positive("ti")
        if self.direction > 0:
            self.require_positive("kp")
        return self.direction * abs(self.settings["kp"]), self.settings["ti"], 0.0

    def prepare(self) -> None:
        super().prepare()
        self.gains = np.array(sampled_gains(*self.terms(), self.task.period))

    def peak_sensitivity(self) -> float | None:
        return loop_sensitivity(self.task.model(), self.task.period, functools.partial(pid_response, self.gains))

    def feed_forward(self, seen: Array) -> Array:
        """The part of the demand that needs no error."""
        return np.zeros(len(seen))

    def start(self, seen: Array) -> Memory:
        memory = np.zeros((len(seen), MEMORY_SIZE))
        memory[:, INTEGRAL] = seen[:, self.fuel_column] - self.feed_forward(seen)
        memory[:, LAST_ERROR] = seen[:, self.error_column]
        return memory

    def act(self, seen: Array, memory: Memory) -> Array:
        error = seen[:, self.error_column].copy()
        return _act(self.gains, memory, error, self.feed_forward(seen), self.low, self.high)


class PID(PI):
    """`pid`: three free gains."""

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {**super().defaults(task), "td": loop_rule(task).delay / 2}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {**super().search_space(task), "td": Range.around(loop_rule(task).delay / 2, 10)}

    def terms(self) -> tuple[float, float, float]:
        self.require_positive("td", or_zero=True)
        kp, ti, _ = super().terms()
        return kp, ti, self.settings["td"]
