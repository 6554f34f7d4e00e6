"""The one loop that runs a policy, so that each episode goes as if it were the only one."""

import contextlib
import copy
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.policies import contract
from fbc_envs.policies.contract import Predict
from fbc_envs.policies.memory import Snapshot
from fbc_envs.policies.rollout import WrappedRollouts
from fbc_envs.policies.trained import as_trained
from fbc_envs.policies.wrappers import Wrappers
from fbc_envs.task import Task

MOST_REPLAYED = 1 << 16
"""Observations."""
DEPENDENT = (
    "the policy's episodes may not be independent: it keeps memory that cannot be restored, or acts at random without "
    "a seed. Declare its memory: keep it in the state that predict returns (in a Controller, the array from start), "
    "give it a reset() method, or pass a class that is made afresh"
)


class _MisfitError(InputError):
    """The first call went wrong, perhaps because the policy takes its observations the other way."""


class Runner:
    """Runs a policy on a task. `given` are the wrappers of the environment that it is evaluated on, if any."""

    def __init__(self, policy: Any, task: Task, given: Wrappers | None = None) -> None:
        self._trained, self._task = as_trained(policy, task, given or Wrappers()), task
        wrappers = self._trained.wrappers
        self._wrapped = WrappedRollouts(wrappers.stepped, task, bool(given)) if wrappers.stepped is not None else None
        self._action_shape = wrappers.spaces(task)[1].shape
        self._batched = True
        self._seconds, self._decisions = 0.0, 0

    @property
    def decision_seconds(self) -> float:
        """The policy's wall time per action."""
        return self._seconds / max(self._decisions, 1)

    def run(self, rollouts: Callable[[int, int], Any], episodes: int, at_once: int) -> Iterator[Any]:
        """The finished rollouts, in order. `rollouts(first, size)` makes one, of at most `at_once` episodes."""
        policy = self._trained.policy
        declared = self._trained.remake or contract.is_stateless(policy) or contract.resets(policy)
        bases = [layer.policy for layer in self._trained.wrappers.layers if hasattr(layer, "policy")]
        undeclared = [*([] if declared else [policy]), *(each for each in bases if not contract.is_stateless(each))]
        memory = Snapshot(*undeclared, self._trained.shared)
        try:
            misfits = []
            for self._batched in contract.batching(policy):
                size = min(episodes, at_once) if self._batched and not self._wrapped else 1
                calls, rewind = list[Any](), memory.random_state() if undeclared else []
                # A single batch starts all its episodes alike, and a short replay guards the next evaluation.
                length = self._task.steps if size < episodes else self._task.steps // 10 + 2
                keep = min(length, MOST_REPLAYED // size + 2) if undeclared else 0
                try:
                    yield self._roll_out(rollouts(0, size), calls, keep)
                    break
                except _MisfitError as misfit:
                    misfits.append(misfit)
                    memory.restore()
            else:
                raise _likeliest_cause(misfits)
            for first in range(size, episodes, size):
                memory.restore()
                yield self._roll_out(rollouts(first, min(size, episodes - first)))
            if undeclared and not (memory.complete and self._repeats(calls, size, memory, rewind)):
                warnings.warn(DEPENDENT, InputWarning, stacklevel=3)
        except SystemExit as error:
            raise InputError(f"the policy called sys.exit({error})") from error
        finally:
            memory.restore()

    def _roll_out(self, rollout: Any, calls: list[Any] | None = None, keep: int = 0) -> Any:
        """Run the episodes to their ends. The first `keep` observations and actions are added to `calls`."""
        episodes = self._wrapped.of(rollout) if self._wrapped else rollout
        with self._fresh(trial=calls is not None) as predict:
            observations, state = episodes.start(), None
            starting, running = np.ones(rollout.size, bool), np.zeros(rollout.size, bool)
            while observations is not None:
                seen, before = copy.deepcopy(observations) if keep else None, time.perf_counter()
                actions, state = predict(observations, state, starting)
                if starting is running:  # The first call may compile or load.
                    self._seconds += time.perf_counter() - before
                    self._decisions += rollout.size
                observations, starting = episodes.advance(actions), running
                if keep and calls is not None:
                    calls.append((seen, np.array(actions)))
                    keep -= 1
        return rollout

    def _repeats(self, calls: list[Any], size: int, memory: Snapshot, rewind: list[Callable[[], Any]]) -> bool:
        """Whether the policy, restored and with the same random numbers, answers its first observations as it did."""
        onward, state = memory.random_state(), None
        memory.restore()
        try:
            for setter in rewind:
                setter()
            with self._fresh() as predict:
                for step, (observations, expected) in enumerate(calls):
                    actions, state = predict(observations, state, np.full(size, step == 0))
                    if not (np.abs(np.subtract(actions, expected, dtype=float)) <= 1e-6).all():
                        return False
        except Exception:  # It did not expect to start again.
            return False
        finally:
            for setter in onward:
                setter()
        return True

    @contextlib.contextmanager
    def _fresh(self, trial: bool = False) -> Iterator[Predict]:
        """The policy at the start of an episode, in its layers, and with a torch module's dropout switched off."""
        policy = self._trained.remake() if self._trained.remake else self._trained.policy
        if contract.resets(policy) and not contract.is_stateless(policy):
            policy.reset()
        predict = contract.as_predict(policy, self._batched, self._action_shape)
        if trial and len(contract.batching(policy)) > 1:
            predict = self._on_trial(predict)
        for layer in reversed(self._trained.wrappers.layers):
            predict = layer.around(predict)
        parts = policy.modules() if contract.is_instance(policy, "torch.nn", "Module") else ()
        training = [part for part in parts if part.training]
        for part in training:
            part.training = False
        try:
            yield predict
        finally:
            for part in training:
                part.training = True

    def _on_trial(self, predict: Predict) -> Predict:
        """`predict`, whose first call shows whether it takes its observations this way."""
        given = "given a batch" if self._batched else "given one observation"

        def tried(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
            if not starting[0]:
                return predict(observations, state, starting)
            try:
                actions, state = predict(observations, state, starting)
                found = np.shape(actions if self._batched else actions[0])
            except Exception as error:
                raise _MisfitError(f"{given}, the policy raised {type(error).__name__}: {error}") from error
            if found != (wanted := (len(starting),) * self._batched + self._action_shape):
                raise _MisfitError(f"{given}, the policy's action must have shape {wanted}, not {found}")
            return actions, state

        return tried


def _likeliest_cause(misfits: list[_MisfitError]) -> BaseException:
    """Of the failures of both ways to call a policy, its own exception from the call that came further."""

    def progress(error: BaseException) -> tuple[Any, ...]:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename not in (__file__, contract.__file__)]
        return lines[:1], not isinstance(error, IndexError | ValueError | TypeError)

    raised = [each.__cause__ for each in misfits if each.__cause__]
    if not raised:
        return InputError("; ".join(map(str, misfits)))
    cause = max(raised, key=progress)
    for other in misfits:
        if other.__cause__ is not cause:
            cause.add_note(f"Tried the other way too: {other}")
    return cause
