"""The action from which a learner starts."""

import numpy as np

from baselines.controller import HoldStill
from baselines.learned.residual import Floats
from fbc_envs.task import Task
from fbc_envs.vector import VectorEnv


def resting_action(task: Task) -> Floats:
    """The actuators where episodes usually find them. Mid-range would trip the solar bed."""
    first, _ = VectorEnv(task, 256).reset(seed=0)
    resting: Floats = np.mean(HoldStill(task).predict(first)[0], axis=0)
    return resting
