"""A released task id never changes its episodes, its cost or its reference."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fbc_envs


def digits(values):
    return [float(f"{value:.7g}") for value in values]


def played(task_id, **arguments):
    """The reward and the observation at five steps of a fixed wobble, and the reference's cost in three episodes."""
    env = gym.make(task_id, **arguments)
    task, rows = env.unwrapped.task, []
    first, _ = env.reset(seed=7)
    still, _ = baselines.make("hold", task).predict(first)
    for step in range(200):
        wobble = 0.05 * np.sin(0.3 * step + np.arange(len(still)))
        observation, reward, tripped, *_ = env.step((still + wobble).astype(np.float32))
        rows.append([reward, *observation])
        if tripped:
            env.reset()
    costs = fbc_envs.evaluate(baselines.make(task.reference, task), task, episodes=3, seed=7).cost
    return [digits(row) for row in (first, *(rows[step] for step in (0, 1, 20, 99, 199)), costs)]


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_a_task_plays_its_recorded_episodes(task_id, recorded):
    today = {split: played(task_id, split=split) for split in ("train", "validation", "test", "shift")}
    today |= {name: played(task_id, scenario=name) for name in fbc_envs.make_task(task_id).scenarios}
    for variant, rows in recorded(f"tasks/{task_id.partition('/')[2]}", today).items():
        for now, then in zip(today[variant], rows, strict=True):
            assert now == pytest.approx(then, rel=1e-4, abs=1e-5), variant
