"""The reference of a task from `from_model`."""

import math
import pkgutil

from baselines.generic import CONTROLLERS
from fbc_envs.errors import InputError
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.task import Task

EPISODES = 32


def best_default(task: Task) -> str:
    """The controller that costs least on `train` with its defaults, of those that are stable; `hold` if none is."""
    costs = {}
    for name, entry_point in CONTROLLERS["generic"].items():
        try:
            controller = pkgutil.resolve_name(entry_point)(task)
            if math.isfinite(controller.peak_sensitivity()):
                # Four digits, so that a platform's rounding does not decide between lqg and an equal mpc.
                costs[name] = float(f"{evaluate(controller, task, 'train', EPISODES).cost.mean():.4g}")
        except InputError:  # Its own row says why.
            continue
    return min(costs, key=costs.__getitem__, default="hold")
