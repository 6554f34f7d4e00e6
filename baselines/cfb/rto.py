"""Real-time optimisation: fit the model to the readings, and go to the fitted model's steady optimum."""

import math

import numpy as np

from baselines.cfb.load_curves import cfb_task, on_curves
from baselines.cfb.observer import SIZE, FurnaceObserver
from baselines.cfb.optimum_map import best_trims, optimum_map
from baselines.controller import Controller, Memory, Range
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

LAST_COAL, TRIMS = SIZE, slice(SIZE + 1, None)  # columns of the memory, after the estimate


class RealTimeOptimiser(Controller):
    """`rto`: the air that is best for the plant that `FurnaceObserver` estimates. It does not probe or read K."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {"drift": 0.05, "smoothing": 60.0, "air_margin": 0.0, "share_margin": 0.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {
            "drift": Range(0.003, 1.0, log=True),
            "smoothing": Range(10.0, 3000.0, log=True),
            "air_margin": Range(-0.05, 0.05),
            "share_margin": Range(-0.03, 0.03),
        }

    def prepare(self) -> None:
        task, settings = cfb_task(self.task), self.settings
        self.require_positive("smoothing")
        self.require_moderate("drift")
        self.observer, self._map = FurnaceObserver(task, settings["drift"]), optimum_map(task)
        self._columns = [task.observations.index(name) for name in (*task.actions.names, "coal")]
        self._margins = np.array([settings["air_margin"], settings["share_margin"]])
        self._following = -math.expm1(-task.period / settings["smoothing"])

    def start(self, seen: Array) -> Memory:
        inputs = seen.take(self._columns, axis=1)
        air, coal = inputs[:, :-1], inputs[:, -1]
        return np.column_stack([self.observer.rest(inputs), coal, air - on_curves(self.task, seen)])

    def act(self, seen: Array, memory: Memory) -> Array:
        inputs = seen.take(self._columns, axis=1)
        # An observation shows the air of the period that has ended, and the coal of the one to come.
        coal = inputs[:, -1].copy()
        inputs[:, -1], memory[:, LAST_COAL] = memory[:, LAST_COAL], coal
        self.observer.predict(memory, inputs)
        self.observer.correct(memory, seen, coal)
        return self.steer(seen, memory, memory[:, TRIMS])

    def steer(self, seen: Array, changes: Array, trims: Array) -> Array:
        """The air for a plant with these `changes`, as `alter` takes them. It moves `trims` towards its optimum."""
        best = best_trims(self._map, seen.take(self._columns[-1], axis=1), changes)
        trims += self._following * (best + self._margins - trims)
        return on_curves(self.task, seen) + trims
