"""The usual practice on a circulating fluidized bed: air from fixed curves of the load."""

import numpy as np

from baselines.controller import Controller, Memory, Range
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.base import CURVE_LOADS, CfbTask


def cfb_task(task: Task) -> CfbTask:
    """`task`, if it has load curves."""
    if not isinstance(task, CfbTask):
        raise InputError(f"load curves exist only for the tasks of the cfb plant, not for {task.id}")
    return task


def on_curves(task: Task, seen: Array) -> Array:
    """The nominal plant's best air per coal and primary share at the observed loads (Szentannai, Bild 8)."""
    coal = seen[:, task.observations.index("coal")]
    return np.column_stack([np.interp(coal, CURVE_LOADS, curve) for curve in cfb_task(task).curves.T])


def load_share(task: Task, seen: Array) -> Array:
    """The observed loads, from 0 at the least to 1 at full load."""
    return (seen[:, task.observations.index("coal")] - CURVE_LOADS[0]) / (CURVE_LOADS[-1] - CURVE_LOADS[0])


class LoadCurves(Controller):
    """`load-curves`: the air that is best for the nominal plant at the present load. It measures nothing else.

    The settings move the curves, as a margin against a changing plant; at 0 they are the paper's. `air_low` and
    `air_high` (Nm³/kg) are added at the least and at full load, and in proportion between; so are the two `share`s.
    """

    stateless = True
    per_episode = ("_low", "_rise")
    """For `baselines.joining`."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return dict.fromkeys(cls.search_space(task), 0.0)

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        air, share = Range(-0.3, 0.4), Range(-0.15, 0.1)
        return {"air_low": air, "air_high": air, "share_low": share, "share_high": share}

    def prepare(self) -> None:
        cfb_task(self.task)
        low, high = (np.array([[self.settings[f"air_{at}"], self.settings[f"share_{at}"]]]) for at in ("low", "high"))
        self._low, self._rise = low, high - low

    def act(self, seen: Array, memory: Memory) -> Array:
        return on_curves(self.task, seen) + self._low + load_share(self.task, seen)[:, None] * self._rise
