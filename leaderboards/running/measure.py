"""Run one method on a task, and make its records."""

import contextlib
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fbc_envs.policies.evaluation import Result, evaluate_all, fingerprint
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.loop_quiet import SingleLoop
from leaderboards.board import YARDSTICK, published_board
from leaderboards.robustness.nominal_loop import keeps_margin, offsets
from leaderboards.running.methods import Method
from leaderboards.scoring.records import ResultRecord

Trajectory = dict[str, Array]
"""An episode's reported signals by name, each over time."""


def _digits(values: Array | Sequence[float]) -> list[float]:
    return [float(f"{value:.9g}") for value in values]


def _origin(task: Task, seed: int) -> dict[str, Any]:
    arguments = {name: value for name, value in task.arguments.items() if value is not None and name != "split"}
    return {
        "task": task.id,
        "split": task.split,
        "seed": seed,
        "fingerprint": fingerprint(task),
        "comparable": task.standard,
        "arguments": json.loads(json.dumps(arguments, default=str)),
    }


def run_method(
    method: Method, tasks: Sequence[Task], episodes: int, seed: int
) -> list[tuple[ResultRecord, Trajectory]]:
    """For each split of a task, the method's record and the first episode of its first training seed."""
    found = evaluate_all(method.policies(), tasks, episodes, seed, record=1)
    return [_recorded(method, task, results) for task, results in zip(tasks, found, strict=True)]


def _recorded(method: Method, task: Task, results: Sequence[Result]) -> tuple[ResultRecord, Trajectory]:
    reversals = [result.reversals.mean() for result in results]
    record = ResultRecord(
        controller=method.name,
        kind=method.kind,
        cost=[_digits(result.cost.tolist()) for result in results],
        travel=_digits([result.travel.mean() for result in results]),
        violations=_digits([result.violations.mean() for result in results]),
        trips=[int(result.trips.sum()) for result in results],
        decision_seconds=float(f"{np.median([result.decision_seconds for result in results]):.2g}"),
        steps_spent=method.steps_spent,
        cpu_seconds=method.cpu_seconds,
        settings=method.settings,
        training_seeds=method.training_seeds,
        curves=method.curves,
        reversals=_digits(reversals) if np.isfinite(reversals).all() else None,
        **_origin(task, results[0].seed),
    )
    return record, {name: values.ravel() for name, values in results[0].trajectories.items()}


def measured_offsets(method: Method, task: Task) -> list[float] | None:
    """Each training seed's offset, on a single loop."""
    if not isinstance(task, SingleLoop):
        return None
    return [round(each / task.error_scale, 6) * task.error_scale for each in offsets(method.policies(), task)]


def with_bench_tests(record: ResultRecord, method: Method, task: Task) -> ResultRecord:
    """The record with what a single loop's undisturbed nominal plant tells: the offset, and whether the margin holds.

    Neither says anything about a plant with faults or drawn parameters. No episode bears on them, so a shipped row has
    the leaderboard's, which saves compiling a task.
    """
    if not isinstance(task, SingleLoop) or task.faults or task.randomized:
        return record
    for known in published_board(task).records if method.kind != "user" else ():
        same = (known.controller, known.settings, known.curves) == (method.name, method.settings, method.curves)
        if same and known.split == "test":
            return replace(record, offset=known.offset)
    # A user's policy that is tied to its own episodes keeps its row without them.
    with contextlib.suppress(*[Exception] * (method.kind == "user")):
        holds = all(keeps_margin(policy, task) for policy in method.policies())
        return replace(record, offset=measured_offsets(method, task), keeps_margin=holds)
    return record


def bound_record(task: Task, seed: int, costs: Array, **description: Any) -> ResultRecord:
    """The costs of a lower bound or an oracle, on the episodes that `evaluate` runs with this seed."""
    return ResultRecord(
        controller=YARDSTICK, kind="yardstick", cost=[_digits(costs)], settings=description, **_origin(task, seed)
    )
