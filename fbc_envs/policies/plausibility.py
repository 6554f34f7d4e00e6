"""Whether one observation can have followed another on a task, judged from a sample of its steps."""

from typing import Any

import numpy as np

from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Flags
from fbc_envs.task import Task

_EPISODES, _STEPS, _RESETS = 32, 1000, 16
_ORDINARY_SHARE, _MARGIN = 0.9, 3.0


def resemble_steps(task: Task, before: Any, after: Any) -> tuple[Flags, Flags]:
    """For each pair: whether it is an ordinary step, and whether it is at all possible, as a step or across a reset."""
    batch, rng = Batch(task, _EPISODES, engine.RESTART), np.random.default_rng(0)
    seen, going_on = [batch.reset_in_sequence(0)[0]], []
    actions, restless = np.zeros(batch.action_shape), np.geomspace(0.003, 1, batch.size)[:, None]
    for _ in range(_STEPS):
        actions = np.where(rng.random(actions.shape) < restless, rng.uniform(-1.5, 1.5, actions.shape), actions)
        seen.append(batch.step(actions)[0])
        going_on.append(batch.episodes["step"] > 0)
    path = np.array(seen, float)
    step, steps = _distances(np.hstack([before, after]), np.concatenate([path[:-1], path[1:]], -1)[np.array(going_on)])
    start, starts = _distances(after, np.concatenate([batch.reset()[0] for _ in range(_RESETS)]))
    possible = (step <= _MARGIN * steps.max()) | (start <= _MARGIN * max(starts.max(), 1.0))
    return step <= np.quantile(steps, _ORDINARY_SHARE), possible


def _distances(rows: Any, sample: Any) -> list[Any]:
    """The Mahalanobis distances of some rows from a sample, and those of the sample's own."""
    centre = sample.mean(axis=0, dtype=float)
    whitening = np.linalg.cholesky(np.linalg.inv(np.cov(sample.T) + 1e-6 * np.eye(len(centre))))
    return [np.linalg.norm((each - centre) @ whitening, axis=1) for each in (rows, sample)]
