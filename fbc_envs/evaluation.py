"""Run any policy on a fixed set of episodes."""

import functools
import hashlib
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError, whole_number
from fbc_envs.registry import make_task
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Flags, Observations
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MAX_EPISODES = 100_000
MAX_RECORDED = 1000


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
    """The policy's wall time per action, with all episodes in one batch."""
    trajectories: dict[str, Array]
    """`time`, and each signal of `info` as (time, recorded episode); NaN after a trip. Empty unless recorded."""


def evaluate(
    policy: Policy | Callable[[Any], Any],
    task: str | Task,
    split: str | None = None,
    episodes: int = 100,
    seed: int = 0,
    *,
    record: int = 0,
    **arguments: Any,
) -> Result:
    """Run `policy` on the episodes that an environment plays after `reset(seed=seed)`, all at once.

    `policy` has SB3's `predict`, or is a function from one observation, or from a batch, to its action. `split` is
    `validation` for a task given by name, and otherwise the task's own. The first `record` episodes keep their
    trajectories. Other keywords are those of `gym.make`.
    """
    if split is not None or isinstance(task, str):
        arguments["split"] = "validation" if split is None else split
    chosen = make_task(task, **arguments)
    batch = Batch(chosen, whole_number("episodes", episodes, 1, MAX_EPISODES), engine.HOLD)
    recorded = min(whole_number("record", record, 0, MAX_RECORDED), batch.size)
    observations, values = batch.reset_in_sequence(seed)
    predict = _predictor(policy, observations, len(chosen.actions))
    history = np.full((chosen.steps + 1, len(batch.info_keys), recorded), np.nan)
    history[0] = values[1:, :recorded]
    state, starting, running = None, np.ones(batch.size, bool), np.zeros(batch.size, bool)
    deciding, step, ended = 0.0, 0, 0
    while ended < batch.size:
        before = time.perf_counter()
        actions, state = predict(observations, state, starting)
        if step:  # The first call may compile or load.
            deciding += time.perf_counter() - before
        observations, values, _, ended = batch.step(actions)
        starting = running
        step += 1
        if recorded:
            history[step] = values[1:, :recorded]
    totals = batch.episodes
    times = np.arange(chosen.steps + 1)
    history = np.where(times[:, None, None] <= totals["step"][:recorded], history, np.nan)
    signals = dict(zip(batch.info_keys, history.transpose(1, 0, 2), strict=True))
    return Result(
        task=chosen.id,
        split=chosen.split,
        seed=int(seed),
        cost=totals["total_cost"].copy(),
        travel=totals["total_travel"].copy(),
        violations=totals["violating_steps"] * float(chosen.period),
        trips=totals["tripped"].copy(),
        steps=totals["step"].copy(),
        decision_seconds=deciding / (max(step - 1, 1) * batch.size),
        trajectories={"time": times * float(chosen.period), **signals} if recorded else {},
    )


def _predictor(policy: Any, first: Observations, width: int) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """Any accepted kind of policy as a function of (observations, state, episode_start)."""
    if isinstance(policy, type):
        raise InputError(f"give an instance of {policy.__name__}, not the class")
    if hasattr(policy, "predict"):
        if _takes_deterministic(policy.predict):
            return lambda seen, state, starting: policy.predict(seen, state, starting, deterministic=True)
        return policy.predict
    if not callable(policy):
        raise InputError(f"a policy has a predict method or is a function from observation to action, not {policy!r}")
    try:
        singly = np.shape(policy(first[0].copy())) in ((width,), ())
    except Exception:  # It wants a batch. If it is broken, the call with a batch shows how.
        singly = False
    if singly:
        return lambda seen, state, starting: ([np.atleast_1d(policy(row)) for row in seen], None)
    return lambda seen, state, starting: (policy(seen), None)


def _takes_deterministic(predict: Callable[..., Any]) -> bool:
    parameters = inspect.signature(predict).parameters.values()
    return any(each.name == "deterministic" or each.kind is each.VAR_KEYWORD for each in parameters)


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
