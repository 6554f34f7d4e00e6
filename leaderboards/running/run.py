"""Run contenders on a task, and keep what each did."""

import contextlib
import functools
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fbc_envs.files import write_file
from fbc_envs.policies.evaluation import Result, fingerprint
from fbc_envs.registry import make_task, short_name
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.loop import LoopTask
from leaderboards.board import YARDSTICK
from leaderboards.bounds.catalogue import YARDSTICKS
from leaderboards.robustness.nominal_loop import offsets
from leaderboards.running.batched import evaluate_abreast
from leaderboards.running.methods import Contender
from leaderboards.running.selection import Entry, by_plant
from leaderboards.scoring.records import COMMITTED, ResultRecord, archive, file_name, holds_unlike, record_path
from tuning.workers import run_jobs

Trajectory = dict[str, Array]


@dataclass
class Contest:
    """The records of one task, on one split and perhaps on others too."""

    task: Task
    records: list[ResultRecord] = field(default_factory=list)
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    """Each controller's first episode; of a learned one, by its first seed."""
    failures: dict[str, str] = field(default_factory=dict)
    earlier: Path | None = None
    """Where the records of an unlike run went."""
    running: str | None = None
    """The contender at work, until the contest is complete."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the contests that it cut short."""

    def __init__(self, contests: list[Contest]) -> None:
        self.contests = contests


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


def run_contender(
    contender: Contender, tasks: Sequence[Task], episodes: int, seed: int
) -> list[tuple[ResultRecord, Trajectory]]:
    """For each split of a task, a contender's record, without an offset, and its first episode."""
    found = evaluate_abreast(contender.policies(), tasks, episodes, seed, record=1)
    return [_recorded(contender, task, results) for task, results in zip(tasks, found, strict=True)]


def _recorded(contender: Contender, task: Task, results: Sequence[Result]) -> tuple[ResultRecord, Trajectory]:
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
        reversals=_finite([result.reversals.mean() for result in results]),
        **_origin(task, results[0].seed),
    )
    return record, {name: values.ravel() for name, values in results[0].trajectories.items()}


def _finite(values: Sequence[float]) -> list[float] | None:
    return _digits(values) if np.isfinite(values).all() else None


def measured_offsets(contender: Contender, task: Task) -> list[float] | None:
    """A user's policy that is tied to its own episodes keeps its row, without an offset."""
    if isinstance(task, LoopTask):
        with contextlib.suppress(*[Exception] * (contender.kind == "user")):
            return [
                round(each / task.error_scale, 6) * task.error_scale for each in offsets(contender.policies(), task)
            ]
    return None


def _offsets(contender: Contender, task: Task) -> list[float] | None:
    """No episode bears on an offset, so the leaderboard's holds for the same settings. That saves compiling a task."""
    path = record_path(COMMITTED, task.id, contender.name, "test")
    if isinstance(task, LoopTask) and task.standard and contender.kind != "user" and path.is_file():
        known = ResultRecord.read(path)
        if (known.settings, known.curves) == (contender.settings, contender.curves):
            return known.offset
    return measured_offsets(contender, task)


def yardstick_record(task: Task, seed: int, costs: Array, **description: Any) -> ResultRecord:
    """A yardstick's costs, on the episodes that `evaluate` runs with this seed."""
    return ResultRecord(
        controller=YARDSTICK, kind="yardstick", cost=[_digits(costs)], settings=description, **_origin(task, seed)
    )


def _splits(task: Task, contenders: Sequence[Contender]) -> list[Task]:
    """The task, and beside it `shift`. On a changed task the two sides of a verdict must be chosen anew, too."""
    names = [] if task.scenario else ["shift"]
    if not task.standard and any(each.kind == "learned" for each in contenders):
        names.append("validation")
    return [task, *(make_task(task, split=name) for name in names if name != task.split)]


def run_contest(
    entry: Entry, episodes: int, seed: int, out: Path, notes: Path, on_done: Callable[[], None] | None = None
) -> Contest:
    """Run all contenders, and write each one's records under `out` at once. A user's that fails is named, and skipped.

    How far it has come is noted under `notes`, for a process that is interrupted while it waits for this one.
    """
    task, contest, results = entry.task, Contest(entry.task), out / "results"

    def note(running: str) -> None:
        done = [(record.controller, record.split) for record in contest.records]
        write_file(notes / file_name(task.id), json.dumps([running, done, contest.earlier], default=str))

    def keep(records: list[ResultRecord]) -> None:
        folder = results / short_name(task.id)
        if records and not contest.records and holds_unlike(folder, records):
            contest.earlier = archive(folder, out)
        for record in records:
            record.write(results)
        contest.records += records

    contenders = entry.contenders()
    splits = _splits(task, contenders)
    for contender in contenders:
        note(contender.name)
        records: list[ResultRecord] = []
        try:  # A user's contender that fails on a later split keeps the earlier ones.
            for group in [[split] for split in splits] if contender.kind == "user" else [splits]:
                for record, trajectory in run_contender(contender, group, episodes, seed):
                    records.append(record if records else replace(record, offset=_offsets(contender, task)))
                    contest.trajectories.setdefault(contender.name, trajectory)
        except (Exception, SystemExit) as error:
            if contender.kind != "user" or contender.name == task.reference:
                raise
            contest.failures[contender.name] = f"on {group[0].split}: {type(error).__name__}: {error}"
        keep(records)
        if on_done:
            on_done()
    note("the yardstick")
    # A told controller is slow, so the ranking takes it from the leaderboard. The task's optimum must not displace it.
    told = task.standard and task.id in YARDSTICKS and YARDSTICKS[task.id].kind == "told"
    if not told and (optimum := task.optimal_cost(seed, episodes)) is not None:
        keep([yardstick_record(task, seed, optimum, label=task.optimum_label)])
    return contest


def run_contests(
    field: Sequence[Entry], episodes: int, seed: int, jobs: int, out: Path, on_progress: Callable[[int, int], None]
) -> Iterator[Contest]:
    """Each task's contest as it finishes. A job takes a whole task, so that only one process compiles it."""
    done, total = 0, sum(len(entry.specs) for entry in field)

    def advance(contenders: int = 1) -> None:
        nonlocal done
        on_progress(done := done + contenders, total)

    jobs, ended = min(jobs, len(field)), list[Entry]()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as notes:
        on_done = advance if jobs == 1 else None
        run = functools.partial(run_contest, episodes=episodes, seed=seed, out=out, notes=Path(notes), on_done=on_done)
        advance(0)
        try:
            for entry, contest in run_jobs(run, field if jobs == 1 else by_plant(field, ended), jobs=jobs, here=True):
                advance(0 if jobs == 1 else len(entry.specs))
                ended.append(entry)
                yield contest
        except KeyboardInterrupt:
            noted = (_as_noted(entry.task, Path(notes), out / "results") for entry in field if entry not in ended)
            raise Interrupted([contest for contest in noted if contest]) from None


def _as_noted(task: Task, notes: Path, results: Path) -> Contest | None:
    path = notes / file_name(task.id)
    if not path.is_file():
        return None
    running, done, earlier = json.loads(path.read_bytes())
    records = [ResultRecord.read(record_path(results, task.id, *each)) for each in done]
    return Contest(task, records, earlier=earlier and Path(earlier), running=running)
