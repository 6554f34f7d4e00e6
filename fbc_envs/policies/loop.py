"""The one loop that runs a policy, so that each episode goes as if it were the only one."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.policies.contract import Predict, as_predict, batching, is_module, is_stateless, resets
from fbc_envs.policies.memory import Replay, Snapshot
from fbc_envs.policies.rollout import Rollout, RolloutEnv, side_by_side, through
from fbc_envs.policies.trained import as_trained
from fbc_envs.policies.wrappers import Wrappers, copied
from fbc_envs.task import Task


class Runner:
    """Runs a policy on a task. `given` are the wrappers of the environment that it is evaluated on, if any."""

    def __init__(self, policy: Any, task: Task, given: Wrappers | None = None) -> None:
        self._trained, self._task = as_trained(policy, task, given or Wrappers()), task
        self._stepped, self._obeys = self._trained.wrappers.stepped, bool(given)
        self._seconds, self._decisions = 0.0, 0

    @property
    def decision_seconds(self) -> float:
        """The policy's wall time per action."""
        return self._seconds / max(self._decisions, 1)

    def run(self, rollouts: Callable[[int, int], Rollout], episodes: int, at_once: int) -> Iterator[Rollout]:
        """The finished rollouts, in order. `rollouts(first, size)` makes one, of at most `at_once` episodes."""
        undeclared, errors = self._trained.undeclared, {}
        memory = Snapshot(*undeclared, self._trained.shared)
        try:
            for batched in batching(self._trained.policy):
                size = min(episodes, at_once) if batched and self._stepped is None else 1
                # A single batch starts all its episodes alike, so a short replay is enough to guard the next run.
                replay = Replay(memory, self._task.steps // (1 if size < episodes else 10)) if undeclared else None
                rollout = rollouts(0, size)
                try:
                    self.roll_out([rollout], batched, replay)
                    break
                except Exception as error:  # If the first call fails, it may take its observations the other way.
                    if rollout.steps:
                        raise
                    errors["a batch" if batched else "one observation"] = error
                    memory.restore()
            else:
                raise _cause(errors)
            yield rollout
            for first in range(size, episodes, size):
                del rollout  # It may be large.
                memory.restore()
                self.roll_out([rollout := rollouts(first, min(size, episodes - first))], batched)
                yield rollout
            if replay:
                memory.restore()
                with self._fresh(batched) as predict:
                    replay.check(predict)
        except SystemExit as error:
            raise InputError(f"the policy called sys.exit({error})") from error
        finally:
            memory.restore()

    def roll_out(self, rollouts: Sequence[Rollout], batched: bool = True, replay: Replay | None = None) -> None:
        """Run these rollouts to their ends, as one batch."""
        if self._stepped is not None and rollouts[0].first == 0:
            self._env = copied(self._stepped, RolloutEnv(self._task))
            self._env.unwrapped.obeys = self._obeys
        exchange = side_by_side(rollouts) if self._stepped is None else through(self._env, rollouts[0])
        running = np.zeros(sum(each.size for each in rollouts), bool)
        with self._fresh(batched) as fresh:
            predict = replay.recording(fresh) if replay else fresh
            observations, state, starting = next(exchange), None, ~running
            while observations is not None:
                before = time.perf_counter()
                actions, state = predict(observations, state, starting)
                if starting is running:  # The first call may compile or load.
                    self._seconds += time.perf_counter() - before
                    self._decisions += len(running)
                observations, starting = exchange.send(actions), running

    @contextlib.contextmanager
    def _fresh(self, batched: bool) -> Iterator[Predict]:
        """The policy at the start of an episode, in its layers, and with a torch module's dropout switched off."""
        policy, wrappers = (
            self._trained.remake() if self._trained.remake else self._trained.policy,
            self._trained.wrappers,
        )
        if not is_stateless(policy) and resets(policy):
            policy.reset()
        predict = as_predict(policy, batched, wrappers.spaces(self._task)[1].shape)
        for layer in reversed(wrappers.layers):
            predict = layer(predict)
        with contextlib.ExitStack() as modes:
            for part in policy.modules() if is_module(policy) else ():
                modes.callback(setattr, part, "training", part.training)
                part.training = False
            yield predict


def _cause(errors: dict[str, Exception]) -> Exception:
    """The policy's own exception, or, if each may come from a wrong shape of the observations, a report of all."""
    own = [each for each in errors.values() if not isinstance(each, IndexError | TypeError | ValueError)]
    if own or len({repr(each) for each in errors.values()}) == 1:
        return [*own, *errors.values()][0]
    told = InputError("; ".join(f"given {way}, {type(each).__name__}: {each}" for way, each in errors.items()))
    told.__cause__ = ExceptionGroup("the policy failed both ways", list(errors.values()))
    return told
