"""Play many settings of one controller in one batch. With few episodes, a step's time is nearly all Python's."""

from collections.abc import Sequence

import numpy as np

from baselines.controller import Controller
from baselines.joining import joinable, joined
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MOST_EPISODES = 1024
"""In one batch. A larger one gains nothing."""


def play_together(controllers: Sequence[Controller], task: Task, episodes: int, seeds: Sequence[int]) -> Array:
    """Cost, travel, steps and trips as (4, controller, episode): what `evaluate` gives for each controller and seed.

    The controllers must be of one class, which keeps all that it remembers in its `memory`.
    """
    batch = Batch(task, len(controllers) * episodes, engine.HOLD)
    batch.seed([seed for seed in seeds for _ in range(episodes)])
    batch.episodes["count"] += np.tile(np.arange(episodes), len(controllers))
    observed = task.observations.physical(batch.reset()[0])
    if joinable(controllers[0]):
        controllers = [joined(controllers, episodes)]
    parts = zip(controllers, np.split(observed, len(controllers)), strict=True)
    loops = [(controller.act, rows, controller.start(rows.copy())) for controller, rows in parts]
    ended = 0
    while ended < batch.size:
        actions = np.concatenate([act(rows, memory) for act, rows, memory in loops])
        observations, _, _, ended = batch.step(task.actions.scaled(actions))
        observed[:] = task.observations.physical(observations)
    totals = [batch.episodes[name] for name in ("total_cost", "total_travel", "step", "tripped")]
    return np.array(totals, float).reshape(4, -1, episodes)
