"""A user's learning curves, each set against the anchor's cost on the curve's own episodes."""

import functools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.anchors import BEST_CLASSICAL, anchor
from fbc_envs.curves import CURVE_EPISODES, CURVE_SEED, CURVE_SPLIT
from fbc_envs.errors import InputError, nearest
from fbc_envs.policies.evaluation import Result, evaluate
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from leaderboards.running.methods import method, shipped
from leaderboards.running.own import ByTask, per_task
from leaderboards.running.selection import Selection, is_shipped

Curve = dict[str, Any]
"""As a record holds it: `points` of (steps, cost), and the `classical_cost` of the controller `classical`."""
_USUAL = (CURVE_SPLIT, CURVE_SEED, CURVE_EPISODES)


def read_curves(
    curves: ByTask, selections: Sequence[Selection], keywords: Mapping[str, Any]
) -> dict[tuple[str, str], list[Curve]]:
    """Each seed's curve by task id and method, or `InputError` for one that cannot be set beside ours."""
    by_id, found = {each.task.id: each for each in selections}, {}
    for mentioned, given in per_task(curves, "curves", keywords):
        if mentioned.id not in by_id:
            raise InputError(f"curves has the task {mentioned.id}, on which methods has no policy")
        selection = by_id[mentioned.id]
        task, own = (
            selection.task,
            [name for name in selection.rows if not is_shipped(name) and name != selection.task.reference],
        )
        for name, value in given.items():
            if name not in own:
                raise nearest(f"method of yours on {task.id}", name, own)
            policies = selection.rows[name]
            read = [_curve(points, name, task) for points in _per_seed(value, name)]
            if len(read) != len(policies):
                raise InputError(
                    f"{name} has {len(policies)} policies on {task.id} and {len(read)} curves: give one each"
                )
            found[task.id, name] = [_anchored(points, task, *episodes) for points, episodes in read]
            if read[0][1] == _USUAL:
                _refuse_default_episodes(read[0][0], name, policies[0], task)
    return found


def _per_seed(given: Any, name: str) -> list[Any]:
    try:
        given = list(getattr(given, "curve", given))
        single = not hasattr(given[0], "curve") and isinstance(given[0][0], numbers.Real)
    except (TypeError, LookupError):
        raise InputError(f"a curve of {name} must be a list of (steps, cost), not {given!r:.60}") from None
    return [given] if single else [getattr(each, "curve", each) for each in given]


def _curve(given: Any, name: str, task: Task) -> tuple[list[list[float]], tuple[str, int, int]]:
    """The points as numbers, and the split, seed and count of their episodes."""
    points, samples = [], set()
    try:
        for steps, cost in given:
            if isinstance(cost, Result):
                samples.add((cost.task, cost.split, cost.seed, len(cost.cost)))
                cost = cost.cost.mean()
            else:
                samples.add((task.id, *_USUAL))
            points.append([float(steps), float(cost)])
    except (TypeError, ValueError):
        raise InputError(f"a curve of {name} must be a list of (steps, cost), not {given!r:.60}") from None
    if (
        not points
        or not np.isfinite(points).all()
        or np.min(points) < 0
        or np.diff(points, axis=0)[:, 0].min(initial=0) < 0
    ):
        raise InputError(
            f"a curve of {name} on {task.id} needs steps that rise, and finite costs that are not negative, "
            "as a return would be"
        )
    if len(samples) > 1 or (sample := samples.pop())[0] != task.id:
        raise InputError(f"the points of a curve of {name} must all be of the same episodes of {task.id}")
    return points, sample[1:]


def _anchored(points: list[list[float]], task: Task, split: str, seed: int, episodes: int) -> Curve:
    frozen = anchor(task)
    usual = frozen and task.standard and (split, seed, episodes) == _USUAL
    name = BEST_CLASSICAL if frozen else task.reference
    cost = frozen.curve_cost if frozen and usual else _cost(name, task, split, seed, episodes)
    return {"points": points, "classical": frozen.controller if frozen else name, "classical_cost": cost}


@functools.lru_cache(maxsize=16)
def _cost(name: str, task: Task, split: str, seed: int, episodes: int) -> float:
    return float(evaluate(shipped(name, task).policies()[0], task, split, episodes, seed).cost.mean())


def _refuse_default_episodes(points: list[list[float]], name: str, policy: Any, task: Task) -> None:
    """Plain numbers cannot tell their episodes. But one that is the policy's very cost with seed 0 is not of ours."""
    try:
        made = method(policy, task, name).policies()[0]
        costs = evaluate(made, make_task(task, split=CURVE_SPLIT), episodes=100, seed=0).cost
    except Exception:  # The benchmark will meet this failure too, and name it.
        return
    means = np.cumsum(costs) / np.arange(1, len(costs) + 1)
    if np.isclose(means[:, None], np.array(points)[:, 1], rtol=1e-8, atol=0).any():
        raise InputError(
            f"the curve of {name} on {task.id} was measured with seed 0, and learning curves are of "
            f"episodes={CURVE_EPISODES}, seed={CURVE_SEED}: evaluate with those, or give each point as (steps, result)"
        )
