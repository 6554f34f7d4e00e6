"""Play a policy through episodes, so that each goes as if it were the only one."""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies.calling import (
    Call,
    MisfitError,
    batch_of_one,
    calls,
    in_evaluation_mode,
    is_known,
    likeliest_cause,
)
from fbc_envs.policies.memory import Snapshot
from fbc_envs.policies.rollout import Rollout, RolloutEnv
from fbc_envs.policies.trained import Trained
from fbc_envs.policies.wrappers import copied
from fbc_envs.task import Task

Rollouts = Callable[[int, int], Rollout]
"""Makes the rollout of some episodes, from the number of the first and how many."""


class Player:
    """With `whole`, episodes go on to their end even where a wrapper would end them."""

    def __init__(self, trained: Trained, task: Task, rollouts: Rollouts, whole: bool = True) -> None:
        self._policy, self._wrappers = trained.policy, trained.wrappers
        self._task, self._rollouts, self._whole = task, rollouts, whole
        self._env: Any = None
        self._seconds, self._decisions = 0.0, 0

    @property
    def decision_seconds(self) -> float:
        return self._seconds / max(self._decisions, 1)

    def play(self, episodes: int, at_once: int) -> Iterator[Rollout]:
        """Finished rollouts, in order, of at most `at_once` episodes each."""
        ways = calls(self._policy, self._wrappers.spaces(self._task)[1].shape)
        try:
            with in_evaluation_mode(self._policy):
                yield from self._play(ways, episodes, at_once)
        except SystemExit as error:
            raise InputError(f"the policy called sys.exit({error})") from error

    def _play(self, ways: list[Call], episodes: int, at_once: int) -> Iterator[Rollout]:
        fresh = None if is_known(self._policy) else Snapshot(self._policy)
        if fresh and fresh.unsaved and not _resets(self._policy):
            text = f"the policy's generator {fresh.unsaved[0]} runs on from one episode into the next"
            warnings.warn(f"{text}; a reset() method could start it afresh", InputWarning, stacklevel=4)
        try:
            call, rollout = self._first(ways, min(episodes, at_once), fresh)
            if fresh and fresh.changed() and not self._remembers(call, rollout):
                fresh = None
            size = rollout.batch.size
            yield rollout
            del rollout  # It may be large.
            for first in range(size, episodes, size):
                if fresh:
                    fresh.restore()
                yield self._run(call, first, min(size, episodes - first))
        finally:
            if fresh:
                fresh.restore()

    def _first(self, ways: list[Call], size: int, fresh: Snapshot | None) -> tuple[Call, Rollout]:
        """The first way of calling the policy that works, and what it played."""
        misfits = []
        for call in ways:
            try:
                return call, self._run(call, 0, 1 if call.singly or self._wrappers.played is not None else size)
            except MisfitError as misfit:
                misfits.append(misfit)
            if fresh:
                fresh.restore()
        raise likeliest_cause(misfits)

    def _remembers(self, call: Call, played: Rollout) -> bool:
        """Whether what the policy has changed in itself changes what it does. If it is a mere log, it is kept."""
        after, env = Snapshot(self._policy), self._env
        try:
            again = self._run(call, 0, played.batch.size).outcome()
            return not all(np.array_equal(again[key], played.outcome()[key]) for key in ("cost", "travel"))
        except Exception:  # It did not expect to go on after its episode.
            return True
        finally:
            after.restore()
            self._env = env

    def _run(self, call: Call, first: int, size: int) -> Rollout:
        rollout, predict = self._rollouts(first, size), call.predict
        for layer in reversed(self._wrappers.layers):
            predict = layer.around(predict)
        if not is_known(self._policy) and _resets(self._policy):
            self._policy.reset()
        observations, step = self._start(rollout)
        state, starting, running = None, np.ones(size, bool), np.zeros(size, bool)
        while observations is not None:
            before = time.perf_counter()
            actions, state = predict(observations, state, starting)
            if starting is running:  # The first call may compile or load.
                self._seconds += time.perf_counter() - before
                self._decisions += size
            observations, starting = step(actions), running
        return rollout

    def _start(self, rollout: Rollout) -> tuple[Any, Callable[[Any], Any]]:
        """The first observations, and what gives the next ones for the actions, or None once all have ended."""

        def directly(actions: Any) -> Any:
            observations = rollout.step(actions)[0]
            return observations if rollout.ended < rollout.batch.size else None

        def through_wrappers(actions: Any) -> Any:
            observation, _, terminated, truncated, _ = env.step(np.asarray(actions)[0])
            over = rollout.ended or (not self._whole and (terminated or truncated))
            return None if over else batch_of_one(observation)

        if self._wrappers.played is None:
            return rollout.reset()[0], directly
        if rollout.first == 0:
            self._env = copied(self._wrappers.played, RolloutEnv(self._task))
        env = self._env
        env.unwrapped.rollout = rollout
        return batch_of_one(env.reset(seed=None if rollout.first else rollout.seed)[0]), through_wrappers


def _resets(policy: Any) -> bool:
    """Whether it has a `reset` that takes no arguments."""
    try:
        inspect.signature(policy.reset).bind()
    except (AttributeError, TypeError, ValueError):
        return False
    return True
