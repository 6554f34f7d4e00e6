"""Runs the episodes of `evaluate` under a controller that sees all of each episode's record."""

from collections.abc import Callable

from fbc_envs.errors import InputError
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.engine import HOLD
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Task


def play(task: Task, seed: int, episodes: int, decide: Callable[[Record, Array], Array]) -> Record:
    """The episodes' records at their end. `decide` takes the records and the observations; all is in physical units."""
    batch = Batch(task, episodes, HOLD)
    observations, *_ = batch.reset_in_sequence(seed)
    for _ in range(task.steps):
        actions = decide(batch.episodes, task.observations.physical(observations))
        observations, *_ = batch.step(task.actions.scaled(actions))
    return batch.episodes


def require_standard(task: Task) -> None:
    """Refuse a task for which a derivation does not hold."""
    if not task.standard:
        raise InputError(f"the lower bound of {task.id} holds for the standard task only, not for {task!r}")
