"""Run any policy on a fixed set of episodes."""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fbc_envs.episodes import episode_length
from fbc_envs.errors import InputError, whole_number
from fbc_envs.policies.playing import Player
from fbc_envs.policies.rollout import Rollout
from fbc_envs.policies.trained import Trained, as_trained
from fbc_envs.policies.wrappers import read_wrappers, time_limit
from fbc_envs.registry import make_task
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import MAX_SIZE, Batch, Flags, most_episodes
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MAX_EPISODES = 100_000
MAX_RECORDED = 1000
MAX_RECORDED_VALUES = 1 << 27


class Policy(Protocol):
    """Stable-Baselines3's `predict`, for a batch of observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class Result:
    """What a policy did. Arrays have one entry per episode."""

    task: str
    split: str
    seed: int
    cost: Array
    """The task's cost in physical units, with the charge for a trip."""
    travel: Array
    """How far the actuators moved, in full ranges."""
    violations: Array
    """Seconds outside the limits."""
    trips: Flags
    steps: NDArray[np.int64]
    decision_seconds: float
    """The policy's wall time per action, with all episodes in one batch if it takes one."""
    trajectories: dict[str, Array]
    """`time`, and each signal of `info` as (time, recorded episode); NaN after a trip. Empty unless recorded."""
    reversals: Array = field(default_factory=lambda: np.zeros(0))
    """Changes of direction per hour, each followed by a move of over 0.5 % of the range, summed over the actuators."""


def evaluate(
    policy: Policy | Callable[[Any], Any] | Trained,
    task: str | Task | Any,
    split: str | None = None,
    episodes: int = 100,
    seed: int = 0,
    *,
    record: int = 0,
    max_episode_steps: int | None = None,
    **arguments: Any,
) -> Result:
    """Run `policy` on the episodes that an environment plays after `reset(seed=seed)`, side by side where it can.

    `policy` has SB3's `predict`, is a torch module, or is a function from one observation, or from a batch, to its
    action. What it remembers by itself is put back before each episode. `task` may be an environment, which is left
    as it is: the policy then acts through copies of its wrappers. `split` is `validation` for a task given by name,
    and otherwise the task's own. The first `record` episodes keep their trajectories. Other keywords are those of
    `gym.make`.
    """
    if split is not None or isinstance(task, str):
        arguments["split"] = "validation" if split is None else split
    chosen, given = make_task(task, **arguments), read_wrappers(task)
    episodes, seed = whole_number("episodes", episodes, 1, MAX_EPISODES), whole_number("a seed", seed, 0)
    record = min(whole_number("record", record, 0, MAX_RECORDED), episodes)
    if max_episode_steps is None and given.played is None:  # Played wrappers count their own steps.
        max_episode_steps = time_limit(task)
    length = episode_length(chosen, max_episode_steps)
    if (length + 1) * (2 + len(chosen.reported)) * record > MAX_RECORDED_VALUES:
        raise InputError(f"{record} episodes of {length:,} steps are more than 1 GiB to record: record fewer")
    rollouts = functools.partial(Rollout, chosen, length, seed, record=record)
    player = Player(as_trained(policy, chosen, given), chosen, rollouts, whole=not given)
    parts = list(map(Rollout.outcome, player.play(episodes, episodes_at_once(chosen))))
    whole = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    return result_of(chosen, seed, whole, player.decision_seconds)


def result_of(task: Task, seed: int, outcome: dict[str, Any], decision_seconds: float) -> Result:
    """The result for a rollout's `outcome`."""
    totals = dict(outcome)
    recorded = totals.pop("signals").transpose(1, 0, 2)
    signals = dict(zip(("cost", "violation", *task.reported.names), recorded, strict=True))
    time = np.arange(recorded.shape[1], dtype=float) * task.period
    trajectories = {"time": time, **signals} if recorded.size else {}
    return Result(task.id, task.split, seed, decision_seconds=decision_seconds, trajectories=trajectories, **totals)


def episodes_at_once(task: Task) -> int:
    """How many episodes run side by side: all if they are small, and else 256 MiB of them."""
    most = most_episodes(task)
    return MAX_EPISODES if most == MAX_SIZE else max(most // 16, 1)


@functools.lru_cache(maxsize=32)
def fingerprint(task: Task) -> str:
    """A digest of how a task behaves: its signals, and what a fixed probe costs and sees in four episodes.

    Figures enter with five digits, so that a platform's rounding leaves it unchanged.
    """
    batch = Batch(task, 4, engine.HOLD)
    first, _ = batch.reset_in_sequence(0)
    seen = np.abs(first).sum(axis=0, dtype=float)
    phases = np.arange(np.prod(batch.action_shape)).reshape(batch.action_shape)
    for step in range(task.steps):
        observations, *_ = batch.step((((step + 3 * phases) % 16 - 7.5) / 64).astype(np.float32))
        seen += np.abs(observations).sum(axis=0)
    figures = [*batch.episodes["total_cost"], *seen, *task.actions.centre, *task.actions.scale, task.reward_scale]
    text = f"{task.id} {task.observations.names} {task.actions.names} {task.period:g} {task.steps} "
    return hashlib.sha256((text + " ".join(f"{figure:.5g}" for figure in figures)).encode()).hexdigest()[:16]
