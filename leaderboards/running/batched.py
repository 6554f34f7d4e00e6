"""Evaluate a row's policies on several variants of a task in one pass.

With few episodes most of a step's time goes to Python, so the seeds and the variants share each call of the policy.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.controller import Controller
from baselines.learned.actor import Actor, Network
from baselines.learned.residual import Floats
from fbc_envs.policies.evaluation import Result, episodes_at_once, evaluate, result_of
from fbc_envs.policies.rollout import Rollout
from fbc_envs.runtime.batch import Observations
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MOST_EPISODES = 2048
"""In all. A larger batch gains nothing."""


class _Repeated(Rollout):
    """The same episodes, once for each policy."""

    def __init__(self, task: Task, seed: int, episodes: int, policies: int, record: int) -> None:
        super().__init__(task, task.steps, seed, 0, episodes * policies, record)
        self._numbers = np.tile(np.arange(episodes), policies)

    def _begin(self) -> tuple[Observations, Array]:
        self.batch.seed([self.seed] * self.batch.size)
        self.batch.episodes["count"] += self._numbers
        return self.batch.reset()


class _Networks:
    """Networks of one shape, for rows in the order (variant, network, episode)."""

    def __init__(self, networks: Sequence[Network], episodes: int) -> None:
        self._shape = (-1, len(networks), episodes, len(networks[0].mean))
        self._stacked = replace(
            networks[0],
            mean=np.stack([each.mean for each in networks])[:, None],
            deviation=np.stack([each.deviation for each in networks])[:, None],
            weights=[np.stack(layer) for layer in zip(*(each.weights for each in networks), strict=True)],
            biases=[np.stack(layer)[:, None] for layer in zip(*(each.biases for each in networks), strict=True)],
        )

    def __call__(self, features: Floats) -> Floats:
        return self._stacked(features.reshape(self._shape)).reshape(len(features), -1)


def _as_one(policies: Sequence[Any], episodes: int) -> Any:
    """One policy that acts for all; None unless they are the project's own, and differ in their weights alone."""
    first = policies[0]
    if len(policies) == 1 and isinstance(first, Controller) and type(first).__module__.startswith("baselines."):
        return first
    if any(type(each) is not Actor or _build(each) != _build(first) for each in policies):
        return None
    networks: Any = _Networks([each.network for each in policies], episodes)
    return Actor(first.task, networks, first.wrapper.wiring, {})


def _build(actor: Actor) -> tuple[Any, ...]:
    network = actor.network
    return actor.wrapper.wiring, network.clip, network.hidden, network.output, [each.shape for each in network.weights]


def evaluate_abreast(
    policies: Sequence[Any], tasks: Sequence[Task], episodes: int, seed: int = 0, record: int = 0
) -> list[list[Result]]:
    """What `evaluate` gives for each task and policy. Only the first policy is sure to have `record` trajectories.

    The others have them if all episodes are recorded. The tasks must have the same signals and length.
    """
    policy, size = _as_one(policies, episodes), len(policies) * episodes
    if policy is None or len(tasks) * size > min(MOST_EPISODES, *map(episodes_at_once, tasks)):
        return [[evaluate(each, task, None, episodes, seed, record=record) for each in policies] for task in tasks]
    rollouts = [
        _Repeated(task, seed, episodes, len(policies), size if record >= episodes else record) for task in tasks
    ]
    seconds = _play(policy, rollouts) / (len(tasks) * size)
    parts = [slice(first, first + episodes) for first in range(0, size, episodes)]
    return [
        [result_of(task, seed, {key: each[..., part] for key, each in outcome.items()}, seconds) for part in parts]
        for task, outcome in zip(tasks, map(Rollout.outcome, rollouts), strict=True)
    ]


def _play(policy: Any, rollouts: Sequence[Rollout]) -> float:
    """Run them to their ends, and give the seconds per call of the policy, but for the first, which may compile."""
    size, seen = rollouts[0].batch.size, [each.reset()[0] for each in rollouts]
    state, seconds = None, list[float]()
    while any(each.ended < size for each in rollouts):
        observations, before = np.concatenate(seen), time.perf_counter()
        actions, state = policy.predict(observations, state)
        seconds.append(time.perf_counter() - before)
        seen = [each.step(actions[i * size : (i + 1) * size])[0] for i, each in enumerate(rollouts)]
    return sum(seconds[1:]) / max(len(seconds) - 1, 1)
