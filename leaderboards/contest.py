"""Run contenders on a task, and keep what each did."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fbc_envs.evaluation import evaluate, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from leaderboards.contenders import Contender
from leaderboards.lineup import Entry
from leaderboards.records import ResultRecord
from tuning.workers import run_jobs

YARDSTICK = "optimum"
Trajectory = dict[str, Array]


@dataclass
class Contest:
    """The records of one task, on one split and perhaps on `shift` too."""

    task: Task
    records: list[ResultRecord] = field(default_factory=list)
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    """Each controller's first episode; of a learned one, by its first seed."""
    failures: dict[str, str] = field(default_factory=dict)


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
        "arguments": arguments,
    }


def run_contender(contender: Contender, task: Task, episodes: int, seed: int) -> tuple[ResultRecord, Trajectory]:
    """A contender's record on the task's split, and its first episode."""
    results = [evaluate(policy, task, episodes=episodes, seed=seed, record=1) for policy in contender.policies()]
    record = ResultRecord(
        controller=contender.name,
        kind=contender.kind,
        cost=[_digits(result.cost) for result in results],
        travel=_digits([result.travel.mean() for result in results]),
        violations=_digits([result.violations.mean() for result in results]),
        trips=[int(result.trips.sum()) for result in results],
        decision_seconds=float(f"{np.median([result.decision_seconds for result in results]):.2g}"),
        steps_spent=contender.steps_spent,
        settings=contender.settings,
        training_seeds=contender.training_seeds,
        curves=contender.curves,
        **_origin(task, seed),
    )
    return record, {name: values.ravel() for name, values in results[0].trajectories.items()}


def run_yardstick(task: Task, episodes: int, seed: int) -> ResultRecord | None:
    """The task's optimum on the same episodes, if it has one."""
    optimum = task.optimal_cost(seed, episodes)
    if optimum is None:
        return None
    return ResultRecord(controller=YARDSTICK, kind="yardstick", cost=[_digits(optimum)], **_origin(task, seed))


def run_contest(entry: Entry, episodes: int, seed: int, on_done: Callable[[], None] | None = None) -> Contest:
    """Run all contenders on the task's split and on `shift`. A user's contender that fails is named, and skipped."""
    task, contest = entry.task, Contest(entry.task)
    splits = [task] if task.split == "shift" or task.scenario else [task, make_task(task, split="shift")]
    for contender in entry.contenders():
        try:
            for split in splits:
                record, trajectory = run_contender(contender, split, episodes, seed)
                contest.records.append(record)
                contest.trajectories.setdefault(contender.name, trajectory)
        except (Exception, SystemExit) as error:
            if contender.kind != "user":
                raise
            contest.failures[contender.name] = f"on {split.split}: {type(error).__name__}: {error}"
        if on_done:
            on_done()
    if yardstick := run_yardstick(task, episodes, seed):
        contest.records.append(yardstick)
    return contest


def run_contests(
    field: Sequence[Entry], episodes: int, seed: int, jobs: int, on_progress: Callable[[int, int], None]
) -> Iterator[Contest]:
    """Each task's contest as it finishes. A job takes a whole task, so that only one process compiles it."""
    done, total = 0, sum(len(entry.specs) for entry in field)

    def advance(contenders: int = 1) -> None:
        nonlocal done
        on_progress(done := done + contenders, total)

    jobs = min(jobs, len(field))
    run = functools.partial(run_contest, episodes=episodes, seed=seed, on_done=advance if jobs == 1 else None)
    advance(0)
    for entry, contest in run_jobs(run, field, jobs=jobs, here=True):
        advance(0 if jobs == 1 else len(entry.specs))
        yield contest
