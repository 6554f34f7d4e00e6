"""Run any policy on a fixed set of episodes."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.episodes import episode_length
from fbc_envs.errors import InputError, whole_number
from fbc_envs.policies.contract import Policy as Policy
from fbc_envs.policies.contract import is_model, is_stateless
from fbc_envs.policies.episode_costs import labelled
from fbc_envs.policies.loop import Runner
from fbc_envs.policies.rollout import Rollout
from fbc_envs.policies.wrappers import read_wrappers, time_limit
from fbc_envs.registry import make_task
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import MAX_SIZE, Batch, Flags, most_episodes
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MAX_EPISODES = 100_000
MAX_RECORDED = 1000
MAX_RECORDED_VALUES = 1 << 27
MOST_STACKED = 2048
"""Episodes of several policies and tasks in one batch. A larger one gains nothing."""


@dataclass(frozen=True)
class Result:
    """What a policy did. Arrays have one entry per episode.

    Two results are of the same episodes if their `fingerprint`, `split`, `seed` and `episodes` are equal.
    """

    task: str
    """The task's full id."""
    split: str
    """The split that the episodes come from."""
    seed: int
    """The episodes are those that an environment plays in turn after `reset(seed=seed)`."""
    cost: Array
    """The task's cost in physical units, with the charge for a trip."""
    travel: Array
    """How far the actuators moved, in full ranges."""
    violations: Array
    """Seconds outside the limits."""
    trips: Flags
    """Whether the episode ended in a trip."""
    steps: NDArray[np.int64]
    """How many steps the episode lasted."""
    decision_seconds: float
    """The policy's wall time per action, with all episodes in one batch if it takes one."""
    trajectories: dict[str, Array]
    """`time`, and each signal of `info` as (time, recorded episode); NaN after a trip. Empty unless recorded."""
    reversals: Array = field(default_factory=lambda: np.zeros(0))
    """Changes of direction per hour, each followed by a move of over 0.5 % of the range, summed over the actuators."""

    @property
    def episodes(self) -> int:
        """How many episodes ran."""
        return len(self.cost)

    @property
    def fingerprint(self) -> str:
        """A digest of the task's behaviour, as in a result record. A time limit or a wrapper's reset changes it."""
        task, changes = vars(self).get("_origin", ("", ""))  # It takes an episode to compute, so only on demand.
        return (task if isinstance(task, str) else fingerprint(task)) + changes

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_origin": (self.fingerprint, "")}


def evaluate(
    policy: Any,
    task: str | Task | Any,
    split: str | None = None,
    episodes: int = 100,
    seed: int = 0,
    *,
    record: int = 0,
    max_episode_steps: int | None = None,
    **arguments: Any,
) -> Result:
    """Run `policy` on the `episodes` that an environment plays after `reset(seed=seed)`, side by side where it can.

    `policy` is an object with SB3's `predict`, a function or torch module from an observation to its action, or a class
    or function that makes one of these. Each episode starts with it made afresh, `reset()` or restored.
    `task` is a name, a `Task` or an environment. An environment is left as it is, and the policy acts through copies
    of its wrappers. `split` is by default `validation` for a name, and otherwise the task's own. The first `record`
    episodes keep their trajectories. `max_episode_steps` and other keywords are those of `gym.make`.

    Raises `InputError` for a bad argument or action, and lets the policy's own exceptions through. Gives an
    `InputWarning` if the episodes were not independent, or if wrappers from training seem to be missing.
    """
    if split is not None or isinstance(task, str):
        arguments["split"] = "validation" if split is None else split
    chosen, given = make_task(task, **arguments), read_wrappers(task)
    episodes, seed = whole_number("episodes", episodes, 1, MAX_EPISODES), whole_number("a seed", seed, 0)
    record = min(whole_number("record", record, 0, MAX_RECORDED), episodes)
    if max_episode_steps is None and given.stepped is None:  # Those wrappers count their own steps.
        max_episode_steps = time_limit(task)
    length = episode_length(chosen, max_episode_steps)
    if (length + 1) * (2 + len(chosen.reported)) * record > MAX_RECORDED_VALUES:
        raise InputError(f"{record} episodes of {length:,} steps are more than 1 GiB to record: record fewer")
    runner, parts, changes = Runner(policy, chosen, given), [], set()
    rollouts = functools.partial(Rollout, chosen, length, seed, record=record)
    for rollout in runner.run(rollouts, episodes, episodes_at_once(chosen)):
        parts.append(rollout.outcome())
        ran = rollout.batch.task, length if rollout.ended else rollout.steps
        changes |= set() if ran == (chosen, chosen.steps) else {repr(ran)}
        del rollout  # It may be large.
    whole = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    return _result(chosen, seed, whole, runner.decision_seconds, f"+{_digest(sorted(changes))}" if changes else "")


def evaluate_all(
    policies: Sequence[Any], tasks: Sequence[Task], episodes: int, seed: int = 0, record: int = 0
) -> list[list[Result]]:
    """What `evaluate` gives for each task and policy. The tasks must have the same signals and length.

    With few episodes most of a step's time goes to Python, so all share one batch if the policies can act as one. Then
    only the first policy has `record` trajectories, unless all episodes are recorded.
    """
    size = len(policies) * episodes
    small = len(tasks) * size <= min(MOST_STACKED, *map(episodes_at_once, tasks))
    if (policy := _as_one(policies, episodes) if small else None) is None:
        return [[evaluate(each, task, None, episodes, seed, record=record) for each in policies] for task in tasks]
    recorded, runner = size if record >= episodes else record, Runner(policy, tasks[0])
    parts = [Rollout(task, task.steps, seed, 0, episodes, recorded, len(policies)) for task in tasks]
    runner.roll_out(parts)
    shares, seconds = [slice(first, first + episodes) for first in range(0, size, episodes)], runner.decision_seconds
    return [
        [_result(task, seed, {key: each[..., share] for key, each in outcome.items()}, seconds) for share in shares]
        for task, outcome in zip(tasks, map(Rollout.outcome, parts), strict=True)
    ]


def _as_one(policies: Sequence[Any], episodes: int) -> Any:
    """One policy that acts for all, on rows in the order (task, policy, episode); None unless they declare one."""
    first = policies[0]
    if isinstance(first, type) or is_model(first) or not (is_stateless(first) and hasattr(first, "predict")):
        return None
    if len(policies) == 1:
        return first
    alike = hasattr(first, "stack") and all(type(each) is type(first) for each in policies)
    return first.stack(policies, episodes) if alike else None


def _result(task: Task, seed: int, outcome: dict[str, Any], seconds: float, changes: str = "") -> Result:
    totals = {**outcome, "cost": labelled(outcome["cost"], task.id, task.split, seed)}
    recorded = totals.pop("signals").transpose(1, 0, 2)
    signals = dict(zip(("cost", "violation", *task.reported.names), recorded, strict=True))
    time = np.arange(recorded.shape[1], dtype=float) * task.period
    trajectories = {"time": time, **signals} if recorded.size else {}
    result = Result(task.id, task.split, seed, decision_seconds=seconds, trajectories=trajectories, **totals)
    vars(result)["_origin"] = task, changes
    return result


def _digest(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:16]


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
    return _digest(text + " ".join(f"{figure:.5g}" for figure in figures))
