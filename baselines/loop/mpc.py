"""`mpc` for the single-loop tasks: least squared error under the feeder's limits, through any dead time.

Inside, fuel is in the action's unit and temperature in the task's `error_scale`, both from the model's rest point.
"""

import dataclasses
import math

import numpy as np

from baselines.controller import Memory, Range
from baselines.kalman import steady_filter
from baselines.loop.pid import LoopController, loop_rule
from baselines.loop.sampling import sampled_model
from baselines.planner import Planner, knots
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.quadratic import Sampled

HORIZON_LAGS, GROWTH = 2.0, 1.6  # The horizon is this many times the sum of the model's lags.


class LoopMPC(LoopController):
    """A Kalman filter finds the state and a bias on the fuel, which makes the loop offset-free. The fuel still on its
    way carries that state over the dead time, and the plan starts there.

    Its memory is the state of `sampled_model`, then the fuel of the last steps, newest first. The settings are in
    units of the nominal loop's SIMC gain and delay, so their defaults suit any plant. `model_gain` overstates the
    fuel's effect, which buys the gain margin that an observer and a plan do not have by themselves.
    """

    stateless = True
    kind = "predictive"

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        delay, settings = loop_rule(task).delay, {"move_weight": 0.01, "observer_speed": 2.0, "model_gain": 1.25}
        return {**settings, "trend_time": delay} if "irradiance" in task.observations.names else settings

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        factors = {"move_weight": 100, "observer_speed": 30, "model_gain": 2.5, "trend_time": 5}
        return {name: Range.around(value, factors[name]) for name, value in cls.defaults(task).items()}

    def prepare(self) -> None:
        super().prepare()
        self.require_moderate(*self.settings)
        task, settings, rule, model = self.task, self.settings, loop_rule(self.task), self.task.model()
        seen, self._states, self._unit = task.observations, len(model.A), task.actions.scale.item()
        self._rest_fuel, self._rest_measured = model.rest_inputs[0], model.rest_inputs[1:]
        self._measured = [seen.index(name) for name in model.inputs[1:]]
        self._setpoint, self._rest_temperature = seen.index("setpoint"), model.rest_outputs[0]

        b = model.B * [settings["model_gain"] * self._unit, *[1.0] * len(self._measured)]
        model = dataclasses.replace(model, B=b, C=model.C / task.error_scale)
        self._transition, self._by_fuel, self._delay = sampled_model(
            model, task.period, settings.get("trend_time", 1.0)
        )
        self._reads, true = np.pad(model.C, [(0, 0), (0, len(self._transition) - self._states)])
        self._at_rest = -np.linalg.solve(model.A, model.B)
        # How far the temperature moves for a unit of fuel while the loop reacts, and that time in steps.
        reach, pace = 1 / abs(rule.kp) * self._unit / task.error_scale, rule.delay / task.period
        self._gain = self._kalman_gain(settings["observer_speed"] / (reach * pace))
        self._over_delay = self._predictor()
        lags = -np.sum(1 / np.linalg.eigvals(model.A).real)
        horizon = min(max(math.ceil(HORIZON_LAGS * lags / task.period), math.ceil(4 * pace), 10), task.steps)
        self._planner = Planner(self._step(true, settings["move_weight"] * reach * pace), knots(horizon, GROWTH))

    def _kalman_gain(self, kick: float) -> Array:
        """For a bias that walks by `kick` a step, against a noise of 1. Measured disturbances need no correction."""
        size = self._states + 1
        free, reads = self._transition[:size, :size], self._reads[:size]
        gain = steady_filter(free, reads[None], np.diag([0.0] * self._states + [kick**2]), np.eye(1)).gain
        return np.pad(gain[:, 0], (0, len(self._reads) - size))

    def _predictor(self) -> Array:
        """From the memory to the state one dead time on, and the last fuel."""
        size = len(self._transition)
        ahead, power = np.zeros((size + 1, size + self._delay + 2)), np.eye(size)
        for age in range(self._delay):
            ahead[:size, size + age : size + age + 2] += power @ self._by_fuel
            power = self._transition @ power
        ahead[:size, :size], ahead[size, size] = power, 1.0
        return ahead.T.copy()

    def _step(self, true: Array, move_weight: float) -> Sampled:
        """One step of [state, last fuel, set point] under a move of the fuel, and its cost."""
        size = len(self._transition)
        fuel, setpoint, move = size, size + 1, size + 2
        transition = np.eye(size + 2, size + 3)
        transition[:size, :size] = self._transition
        transition[:size, fuel], transition[:size, move] = self._by_fuel.sum(axis=1), self._by_fuel[:, 0]
        transition[fuel, move] = 1.0
        error = true @ transition[:size] - transition[setpoint]
        weight = np.outer(error, error)
        weight[move, move] += move_weight**2
        return Sampled(transition, weight)

    def _read(self, seen: Array) -> tuple[Array, Array, Array, Array]:
        """Set point, temperature, last fuel and measured disturbances, in the inner units."""
        setpoint = (seen[:, self._setpoint] - self._rest_temperature) / self.task.error_scale
        temperature = setpoint - seen[:, self.error_column] / self.task.error_scale
        fuel = (seen[:, self.fuel_column] - self._rest_fuel) / self._unit
        return setpoint, temperature, fuel, seen[:, self._measured] - self._rest_measured

    def start(self, seen: Array) -> Memory:
        """At rest, with the bias that explains the first reading."""
        _, temperature, fuel, measured = self._read(seen)
        gains = self._reads[: self._states] @ self._at_rest
        needed = (temperature - measured @ gains[1:]) / gains[0]
        rest = np.column_stack([needed, measured]) @ self._at_rest.T
        line = np.repeat(fuel[:, None], self._delay + 2, axis=1)
        return np.column_stack([rest, needed - fuel, measured, np.zeros_like(measured), line])

    def act(self, seen: Array, memory: Memory) -> Array:
        setpoint, temperature, fuel, measured = self._read(seen)
        state, line = memory[:, : len(self._transition)], memory[:, len(self._transition) :]
        line[:, 1:] = line[:, :-1]
        line[:, 0] = fuel
        expected = state @ self._transition.T + line[:, -2:] @ self._by_fuel.T
        if self._measured:
            first = self._states + 1
            expected[:, first:] = np.hstack([measured, measured - state[:, first : first + len(self._measured)]])
        state[:] = expected + (temperature - expected @ self._reads)[:, None] * self._gain
        last = seen[:, self.fuel_column, None]
        ahead = np.column_stack([memory @ self._over_delay, setpoint])
        moves = self._planner.first_moves(ahead, (self.low - last) / self._unit, (self.high - last) / self._unit)
        return last + moves * self._unit
