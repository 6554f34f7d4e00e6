"""`lqr`: Falconi et al.'s regulator with integral action (equations 9-11), designed for the sampled plant."""

from typing import Any

import numpy as np

from baselines.controller import Controller, Memory, Range
from baselines.incinerator.observer import Observer, observer
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.base import GrateTask
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask
from fbc_envs.tasks.incinerator.quadratic import checked_weight, regulate


def grate_task(task: Task) -> GrateTask:
    """The task, if it is one of the incinerator's."""
    if not isinstance(task, GrateTask):
        raise InputError(f"this controller is for the incinerator tasks, not for {task.id}")
    return task


class QuadraticController(Controller):
    """A controller designed for a quadratic cost on the augmented state.

    `q` and `r`, matrices or their diagonals, replace the task's weights in the design, and `<output>_weight` multiplies
    the weight of one error.
    """

    task: GrateTask

    def __init__(self, task: str | Task, *, q: Any = None, r: Any = None, **settings: float) -> None:
        self._given_weights = q, r
        super().__init__(task, **settings)

    @staticmethod
    def weight_defaults(task: Task) -> dict[str, float]:
        return {f"{loop.output}_weight": 1.0 for loop in grate_task(task).loops}

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        weights = cls.weight_defaults(task)
        return {**weights, "observer_speed": 1.0} if isinstance(task, IncineratorTask) else weights

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return dict.fromkeys(QuadraticController.defaults(task), Range.around(1.0, 10))

    def prepare(self) -> None:
        task, settings = self.task, self.settings
        self.require_moderate(*self.weight_defaults(task))
        (own_q, own_r), (q, r) = task.weights(), self._given_weights
        q = checked_weight("q", own_q if q is None else q, len(own_q), definite=False)
        factors = np.sqrt([1.0] * len(task.plant.states) + [settings[f"{loop.output}_weight"] for loop in task.loops])
        self.q = q * factors * factors[:, None]
        self.r = checked_weight("r", own_r if r is None else r, len(own_r), definite=True)
        self.observer = self.make_observer()

    def make_observer(self) -> Observer:
        """What gives the state that the design feeds back."""
        self.require_moderate(*self.settings.keys() & {"observer_speed"})
        return observer(self.task, self.settings.get("observer_speed", 1.0))

    def start(self, seen: Array) -> Memory:
        return self.observer.start(seen)


class LQR(QuadraticController):
    """The rates v = -`gain` [dx/dt, e].

    The actuators are the only integrators and stop at their limits, so nothing winds up.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {**super().defaults(task), "alpha": 0.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {**super().search_space(task), "alpha": Range(0.0, 0.004)}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("alpha", or_zero=True)
        self.gain = regulate(*self.task.augmented(), self.q, self.r, self.task.period, self.settings["alpha"]).gain

    def act(self, seen: Array, memory: Memory) -> Array:
        return -self.observer.update(seen, memory) @ self.gain.T
