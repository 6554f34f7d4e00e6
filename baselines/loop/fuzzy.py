"""Miccio and Cosenza's Sugeno fuzzy PI (Tables 4-6), and Jantzen's linear surface that it grew from."""

import math
from typing import ClassVar

import numpy as np

from baselines.controller import Memory, Range
from baselines.loop.pid import PI, LoopController, winds_up
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

UNIVERSE = 100.0
GAUSSIAN_WIDTH = 42.46
# Table 5: rows are the integral's sets and columns the error's, each negative, zero, positive.
RULES = ((-200.0, -100.0, 0.0), (-100.0, 0.0, 100.0), (0.0, 100.0, 200.0))
_INTEGRAL, _RESTING_FUEL = 0, 1


@kernel
def _triangle(x: float, left: float, peak: float, right: float) -> float:
    return max(min((x - left) / (peak - left), (right - x) / (right - peak)), 0.0)


@kernel
def _triangles(x: float, gap: float) -> tuple[float, float, float]:
    """Negative, zero and positive; the outer two begin `gap` from zero."""
    return _triangle(x, -200, -100, -gap), _triangle(x, -100, 0, 100), _triangle(x, gap, 100, 200)


@kernel
def _gaussian(x: float, centre: float) -> float:
    return math.exp(-0.5 * ((x - centre) / GAUSSIAN_WIDTH) ** 2)


@kernel
def surface(error: float, integral: float, linear: bool) -> float:
    """The output for scaled inputs. They are clipped to ±100, since far outside no rule would fire."""
    error, integral = min(max(error, -UNIVERSE), UNIVERSE), min(max(integral, -UNIVERSE), UNIVERSE)
    if linear:
        by_error, by_integral = _triangles(error, 0.0), _triangles(integral, 0.0)
    else:
        by_error = _gaussian(error, -100), _gaussian(error, 0), _gaussian(error, 100)
        by_integral = _triangles(integral, 20.0)
    total = weights = 0.0
    for row in range(3):
        for column in range(3):
            weight = by_integral[row] * by_error[column]
            total += weight * RULES[row][column]
            weights += weight
    return total / weights


@compiled
def _act(scales: tuple[float, ...], linear: bool, memory: Array, error: Array, low: float, high: float) -> Array:
    error_scale, integral_step, output_scale = scales
    fuel = np.empty((len(error), 1))
    for i in range(len(error)):
        scaled, push = error_scale * error[i], integral_step * error[i]
        # Half of this sample's push counts now, as in the PI's trapezoidal integral.
        demand = memory[i, _RESTING_FUEL] + output_scale * surface(scaled, memory[i, _INTEGRAL] + push / 2, linear)
        if not winds_up(demand, output_scale * push, low, high):
            memory[i, _INTEGRAL] = min(max(memory[i, _INTEGRAL] + push, -UNIVERSE), UNIVERSE)
        fuel[i, 0] = demand
    return fuel


class FuzzyPI(LoopController):
    """`fuzzy-pi`: fuel = first fuel + output_scale × surface(error scale × error, integral scale × ∫ error).

    The three scale factors are set through the PI that the linear surface would be: the error scale is
    `kp` / `output_scale`, and the integral scale is that over `ti`. So `output_scale` alone decides how much of the
    surface's curvature the loop meets. In the raw factors the good settings lie on a thin ridge that a search misses.
    """

    stateless = True
    linear: ClassVar[bool] = False

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        # The paper prints no scale factors. With these an output of 100 spans the feeder.
        return {**PI.defaults(task), "output_scale": 2 * task.actions["fuel"].scale / UNIVERSE}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        # Above this range the integral never leaves the surface's dead band, and the plateau would trap a search.
        return {**PI.search_space(task), "output_scale": Range.around(cls.defaults(task)["output_scale"] / 5, 10)}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive(*self.settings)
        output_scale = self.settings["output_scale"]
        error_scale = self.settings["kp"] / output_scale
        self._scales = error_scale, error_scale * self.task.period / self.settings["ti"], output_scale * self.direction

    def start(self, seen: Array) -> Memory:
        return np.column_stack([np.zeros(len(seen)), seen[:, self.fuel_column]])

    def act(self, seen: Array, memory: Memory) -> Array:
        return _act(self._scales, self.linear, memory, seen[:, self.error_column].copy(), self.low, self.high)


class LinearFuzzyPI(FuzzyPI):
    """`fuzzy-pi-linear`: triangular sets throughout, so that the surface is the sum of its inputs: a PI."""

    stateless = True
    linear = True

    def peak_sensitivity(self) -> float | None:
        return PI(self.task, kp=self.settings["kp"], ti=self.settings["ti"]).peak_sensitivity()
