"""`safe-rto`: real-time optimisation with an override that keeps the fire burning."""

import numpy as np

from baselines.cfb.load_curves import cfb_task, on_curves
from baselines.cfb.rto import RealTimeOptimiser
from fbc_envs import cfb
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS


class SafeOptimiser(RealTimeOptimiser):
    """`safe-rto`: `rto`, but a cold bed gets less air.

    With a coal that is poorer than any in its map, `rto` answers the rising CO with more air, which cools the bed until
    the fire goes out. The override starts `cold_margin` K below the nominal plant's coldest bed. Over the next
    `cold_band` K it lowers the goal for the air per coal to `air_cut` Nm³/kg below the load curve.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {**super().defaults(task), "cold_margin": 40.0, "cold_band": 60.0, "air_cut": 0.3}

    def prepare(self) -> None:
        super().prepare()
        self.require_positive("cold_band")
        task = cfb_task(self.task)
        air, share = task.curves.T
        nominal = cfb.steady_state(air * CURVE_LOADS, share, CURVE_LOADS, vars(task.plant.parameters))
        self._cold = nominal["bed_temperature"].min() - self.settings["cold_margin"]
        self._temperature_column = task.observations.index("bed_temperature")

    def goal(self, seen: Array, changes: Array) -> Array:
        best, below = super().goal(seen, changes), self._cold - seen[:, self._temperature_column]
        if below.max() > 0:
            surplus = np.maximum(best[:, 0] - on_curves(self.task, seen)[:, 0] + self.settings["air_cut"], 0.0)
            best[:, 0] -= np.clip(below / self.settings["cold_band"], 0.0, 1.0) * surplus
        return best
