"""Real-time optimisation: fit the model to the readings, and go to the fitted model's steady optimum."""

import numpy as np

from baselines.cfb.gradient_search import UNIT_RISE, valley_directions
from baselines.cfb.load_curves import cfb_task, on_curves
from baselines.cfb.observer import SIZE, FurnaceObserver
from baselines.cfb.optimum_map import best_trims, optimum_map
from baselines.controller import Controller, Memory, Range
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS, CfbTask

LAST_COAL, AIR = SIZE, slice(SIZE + 1, None)  # columns of the memory, after the estimate


def approach_rates(task: CfbTask) -> Array:
    """For each of `CURVE_LOADS`, the matrix M in 1/s of the cheapest approach d(air)/dt = -√K M (air - optimum).

    With e in the actuators' ranges, missing the optimum costs K eᵀ H e per period, and moving costs w ėᵀ ė per second.
    The regulator of that integrator has M = √(H / (w period)): it crosses the valley sooner than it runs along it.
    """
    ranges = 2 * task.actions.scale
    units = valley_directions(task) / ranges
    curvatures, axes = np.linalg.eigh(UNIT_RISE * np.linalg.inv(units.mT @ units))
    rates = axes * np.sqrt(curvatures / (task.movement_weight * task.period))[:, None] @ axes.mT
    return ranges[:, None] * rates / ranges


class RealTimeOptimiser(Controller):
    """`rto`: the air that is best for the plant that `FurnaceObserver` estimates. It does not probe.

    Where movement is free it goes there at once, and otherwise at `haste` times the `approach_rates`.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {"drift": 0.05, "air_margin": 0.0, "share_margin": 0.0, "haste": 1.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        space = {"drift": Range.around(0.05, 10), "air_margin": Range(-0.05, 0.05), "share_margin": Range(-0.03, 0.03)}
        return {**space, "haste": Range.around(1.0, 4)} if task.movement_weight else space

    def prepare(self) -> None:
        task, settings = cfb_task(self.task), self.settings
        self.require_moderate("drift", "haste")
        self.observer, self._map = FurnaceObserver(task, settings["drift"]), optimum_map(task)
        self._columns = [task.observations.index(name) for name in (*task.actions.names, "coal")]
        self._cost_column = task.observations.index("log_cost")
        self._margins = np.array([settings["air_margin"], settings["share_margin"]])
        if task.movement_weight:
            self._approach = settings["haste"] * task.period * approach_rates(task)
            self._fastest = 1 / np.linalg.eigvals(self._approach).real.max()  # the √K that would get there in one step

    def start(self, seen: Array) -> Memory:
        inputs = seen.take(self._columns, axis=1)
        return np.column_stack([self.observer.rest(inputs), inputs[:, -1], inputs[:, :-1]])

    def act(self, seen: Array, memory: Memory) -> Array:
        inputs = seen.take(self._columns, axis=1)
        # An observation shows the air of the period that has ended, and the coal of the one to come.
        coal = inputs[:, -1].copy()
        inputs[:, -1], memory[:, LAST_COAL] = memory[:, LAST_COAL], coal
        self.observer.predict(memory, inputs)
        self.observer.correct(memory, seen, coal)
        memory[:, AIR] = air = self.steer(seen, memory, memory[:, AIR])
        return air

    def goal(self, seen: Array, changes: Array) -> Array:
        """The best steady air (episode, action) at the observed loads, for a plant with these `changes`."""
        coal = seen[:, self._columns[-1]].copy()
        return on_curves(self.task, seen) + best_trims(self._map, coal, changes) + self._margins

    def steer(self, seen: Array, changes: Array, air: Array) -> Array:
        """The air to follow `air` on a plant with these `changes`, as `alter` takes them."""
        coal, actions, best = seen[:, self._columns[-1]], self.task.actions, self.goal(seen, changes)
        if not self.task.movement_weight:
            return best
        approach = self._approach[np.searchsorted((CURVE_LOADS[1:] + CURVE_LOADS[:-1]) / 2, coal)]
        urgency = np.minimum(np.exp(seen[:, [self._cost_column]] / 2), self._fastest)
        moved = air + urgency * np.einsum("nij,nj->ni", approach, best - air)
        return np.minimum(np.maximum(moved, actions.low), actions.high)
