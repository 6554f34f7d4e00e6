"""`pi` for the incinerator: one separate loop per output, the practice that Falconi et al. argue against."""

import math

import numpy as np

from baselines.controller import Controller, Memory, Range
from baselines.incinerator.lqr import grate_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.base import GrateTask
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask

LAGGING = ("h1", "h2", "steam")  # The outputs that follow a state, in the order of the states.


def _own_gains(task: GrateTask) -> Array:
    """The steady gain of each loop, with the others open."""
    model = task.model()
    return (model.D - model.C @ np.linalg.solve(model.A, model.B)).diagonal()


class MultiloopPI(Controller):
    """In velocity form, du/dt = -(`gain` de/dt + e / `time`) / G for each loop, with G its steady gain.

    The actuators integrate, and stop at their limits, so nothing winds up. O₂ answers its air at once, so that loop
    has the integral term alone. On the noisy task the errors pass two lags of `filter_time` before the proportional
    term; its memory is those two.
    """

    stateless = True
    task: GrateTask
    per_episode = ("_on_change", "_on_error", "_smoothing")
    """For `baselines.joining`."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        """Each loop's own optimum for the task's weights, were it alone and of first order."""
        task, settings = grate_task(task), {}
        for loop, gain in zip(task.loops, _own_gains(task), strict=True):
            time = settings[f"{loop.output}_time"] = loop.tolerance / (task.rate_tolerance * abs(gain))
            if loop.output in LAGGING:
                lag = -1 / task.model().A.diagonal()[LAGGING.index(loop.output)]
                settings[f"{loop.output}_gain"] = math.sqrt(1 + 2 * lag / time) - 1
        if isinstance(task, IncineratorTask):
            settings["filter_time"] = 30.0
        return {name: float(f"{value:.4g}") for name, value in settings.items()}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        # Under noise the h2 loop does best almost without its proportional term.
        return {
            name: Range.around(value, 30 if name == "h2_gain" else 10) for name, value in cls.defaults(task).items()
        }

    def prepare(self) -> None:
        task, settings = self.task, self.settings
        self.require_positive(*(name for name in settings if name.endswith("_time")))
        self.require_positive(*settings, or_zero=True)
        outputs, gains = [loop.output for loop in task.loops], _own_gains(task)
        self._errors = [task.observations.index(f"{name}_error") for name in outputs]
        self._on_change = -np.array([[settings.get(f"{name}_gain", 0.0) for name in outputs]]) / (gains * task.period)
        self._on_error = -1 / (gains * [[settings[f"{name}_time"] for name in outputs]])
        smoothing = -math.expm1(-task.period / settings["filter_time"]) if "filter_time" in settings else 1.0
        self._smoothing = np.array([[smoothing]])

    def start(self, seen: Array) -> Memory:
        return np.repeat(seen[:, None, self._errors], 2, axis=1)

    def act(self, seen: Array, memory: Memory) -> Array:
        errors, once, twice = seen[:, self._errors], memory[:, 0], memory[:, 1]
        once += self._smoothing * (errors - once)
        change = self._smoothing * (once - twice)
        twice += change
        return self._on_change * change + self._on_error * errors
