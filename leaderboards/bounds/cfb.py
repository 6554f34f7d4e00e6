"""The least costs of the circulating fluidized bed. Neither kind is a proven bound.

The steady optimum ignores the bed's heat and char on their way to a new state, which can cost less than that state.
"""

import numpy as np

from baselines.cfb.load_curves import cfb_task
from baselines.cfb.rto import RealTimeOptimiser
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from leaderboards.bounds.bound import Yardstick


def steady_optimum(task: Task, seed: int, episodes: int) -> Array:
    """The sum over each episode's steps of the least steady K of the true plant at that step's load."""
    return cfb_task(task).optimal_cost(seed, episodes)


def told_optimiser(task: Task, seed: int, episodes: int) -> Array:
    """The cost of `rto` with the true changes in place of its estimates. It has the same actuators, and no preview."""
    optimiser, batch = RealTimeOptimiser(task), Batch(task, episodes, engine.HOLD)
    observations, _ = batch.reset_in_sequence(seed)
    hidden, air = batch.episodes["hidden"], np.column_stack([batch.episodes[name] for name in task.actions.names])
    for _ in range(task.steps):
        changes = hidden["progress"][:, None] * hidden["change"]["shares"]
        air = optimiser.steer(task.observations.physical(observations), changes, air)
        observations, *_ = batch.step(task.actions.scaled(air))
    return batch.episodes["total_cost"].copy()


_STEADY = Yardstick("estimate", "the true plant's steady optimum at every step", steady_optimum)
YARDSTICKS = {
    "fbc/CfbAirTrim-v0": _STEADY,
    "fbc/CfbLoadFollow-v0": _STEADY,
    "fbc/CfbField-v0": Yardstick("told", "`rto` told how the plant has changed", told_optimiser),
}
