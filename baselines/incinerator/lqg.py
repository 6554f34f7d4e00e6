"""`lqg` for the incinerator: the LQR's cost, with a filter and a regulator that know how the waste behaves."""

import numpy as np
from scipy.linalg import block_diag

from baselines.controller import Range
from baselines.incinerator.estimator import WasteEstimator
from baselines.incinerator.mpc import IncineratorMPC
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.nonlinear import IncineratorTask

_FILTER = {"heat_speed": 1.0, "moisture_speed": 1.0, "waste_memory": 1.0, "flow_drift": 0.002}


class IncineratorLQG(IncineratorMPC):
    """Feedback of [dx/dt, e, w], where w is the waste's two properties. It plans as `mpc` does where a limit binds.

    The waste returns to its mean, so a part of each error will pass by itself, and the gain on w leaves that part be.
    """

    stateless = True
    kind = "classical"
    task: IncineratorTask
    observer: WasteEstimator

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        if not isinstance(task, IncineratorTask):
            raise InputError(f"this controller is for the nonlinear incinerator's tasks, not for {task.id}")
        return {**cls.weight_defaults(task), **_FILTER}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {**dict.fromkeys(cls.defaults(task), Range.around(1.0, 10)), "flow_drift": Range(1e-4, 0.3, log=True)}

    def make_observer(self) -> WasteEstimator:
        self.require_moderate(*_FILTER)
        heat, moisture, memory, drift = (self.settings[name] for name in _FILTER)
        return WasteEstimator(self.task, (heat, moisture), memory, drift)

    def design_model(self) -> tuple[Array, Array, Array]:
        (a, b, q), by_waste = super().design_model(), self.task.waste_model().B
        states, wastes = by_waste.shape
        returning = -np.diag(self.observer.decay_rates[:wastes])
        a = block_diag(a, returning)
        a[:states, -wastes:] = by_waste @ returning
        return a, np.pad(b, ((0, wastes), (0, 0))), np.pad(q, (0, wastes))
