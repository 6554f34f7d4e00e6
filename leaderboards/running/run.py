"""Run the selected methods on each task, and keep what each did."""

import functools
import json
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from baselines.anchors import BEST_CLASSICAL, anchor
from fbc_envs.errors import InputWarning
from fbc_envs.files import write_file
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from leaderboards.board import published_board
from leaderboards.bounds.catalogue import YARDSTICKS
from leaderboards.running.keeping import keep_records
from leaderboards.running.measure import Trajectory, bound_record, run_method, with_bench_tests
from leaderboards.running.methods import Method, shipped
from leaderboards.running.published import published_count, published_rows, why_unpublished
from leaderboards.running.selection import Selection, by_plant, is_shipped
from leaderboards.scoring.ranking import Ranking, is_anchor, rank
from leaderboards.scoring.records import ResultRecord, file_name, record_path
from tuning.workers import run_jobs

LIVE_EPISODES = 50


@dataclass(frozen=True)
class Plan:
    """How a benchmark runs."""

    episodes: int | None = None
    """Per task. By default all that are published where the published rows are used, and else `LIVE_EPISODES`."""
    seed: int = 0
    published: bool = False
    """Whether shipped rows come from the leaderboard's records where those hold the episodes."""
    out: Path | None = None
    """The folder to which each row's records go as soon as they exist."""


@dataclass
class TaskRun:
    """The records of one task, on its own split and perhaps on others too."""

    task: Task
    records: list[ResultRecord] = field(default_factory=list)
    anchor: ResultRecord | None = None
    """The anchor's record, where it was not among the selected rows."""
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    """The first episode of each method that ran."""
    failures: dict[str, str] = field(default_factory=dict)
    """Why each of the user's methods failed, if it did."""
    running: str | None = None
    """The method that was at work when the run was interrupted."""

    @functools.cached_property
    def ranking(self) -> Ranking:
        """The ranking of the records."""
        return rank(self.task, self.records, published_board(self.task), self.anchor)

    def first_episodes(self) -> dict[str, Trajectory]:
        """`trajectories`, and the anchor's first episode if its row is a published one, or if no row has run."""
        anchor = self.ranking.anchor
        if anchor.controller in self.trajectories or (
            self.trajectories and anchor.controller not in self.ranking.records
        ):
            return self.trajectories
        ((_, episode),) = run_method(shipped(anchor.controller, self.task), [self.task], 1, anchor.seed)
        return {**self.trajectories, anchor.controller: episode}


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the runs that it cut short."""

    def __init__(self, runs: list[TaskRun]) -> None:
        self.runs = runs


def _episodes(task: Task, plan: Plan) -> tuple[dict[Task, int], bool]:
    """The episodes for the task and for its `shift` split, and whether shipped rows are to be the published ones."""
    reuse = plan.published and bool(published_board(task).records)
    if reuse and (reason := why_unpublished(task, plan.episodes or 1, plan.seed)):
        text = f"{task.id}: the shipped rows run now, and are not the published records, since {reason}"
        warnings.warn(text, InputWarning, stacklevel=1)
        reuse = False
    counts = {task: plan.episodes or (published_count(task) if reuse else LIVE_EPISODES)}
    if not task.scenario and task.split != "shift":
        shift = make_task(task, split="shift")
        counts[shift] = min(counts[task], published_count(shift)) if reuse else counts[task]
    return counts, reuse


def _run_row(method: Method, counts: dict[Task, int], seed: int, run: TaskRun) -> list[ResultRecord]:
    """A method's record on each split. A user's that fails is noted, and keeps the splits that it has finished."""
    together = method.kind != "user" and len(set(counts.values())) == 1
    records: list[ResultRecord] = []
    for splits in [list(counts)] if together else [[split] for split in counts]:
        try:
            for record, trajectory in run_method(method, splits, counts[splits[0]], seed):
                records.append(record if records else with_bench_tests(record, method, run.task))
                run.trajectories.setdefault(method.name, trajectory)
        except (Exception, SystemExit) as error:
            if method.kind != "user" or method.name == run.task.reference:
                raise
            run.failures[method.name] = f"on {splits[0].split}: {type(error).__name__}: {error}"
            break
    return records


def _anchor_record(task: Task, episodes: int, seed: int) -> ResultRecord:
    known = (each for each in published_rows(task, episodes, seed).values() if is_anchor(each, task))
    return next(known, None) or run_method(shipped(BEST_CLASSICAL, task), [task], episodes, seed)[0][0]


def run_task(
    selection: Selection, plan: Plan, notes: Path | None = None, on_rows: Callable[[int], None] | None = None
) -> TaskRun:
    """Run one task's methods. A user's that fails is named in `failures`, and the others go on.

    `on_rows` hears how many rows have just ended. How far it has come is noted under `notes`, for a process that is
    interrupted while it waits for this one.
    """
    task, run = selection.task, TaskRun(selection.task)

    def note(running: str) -> None:
        if notes and plan.out:
            done = [(record.controller, record.split) for record in run.records]
            write_file(notes / file_name(task.id), json.dumps([running, done]))

    def keep(records: list[ResultRecord], rows: int) -> None:
        run.records += records
        if plan.out and records:
            keep_records(plan.out, run.records)
        if on_rows:
            on_rows(rows)

    counts, reuse = _episodes(task, plan)
    published = [published_rows(split, count, plan.seed) if reuse else {} for split, count in counts.items()]
    taken = [name for name in selection.rows if is_shipped(name) and all(name in each for each in published)]
    keep([split[name] for name in taken for split in published], len(taken))
    methods = replace(
        selection, rows={name: row for name, row in selection.rows.items() if name not in taken}
    ).methods()
    if not task.standard and task.split != "validation" and any(each.kind == "learned" for each in methods):
        counts[make_task(task, split="validation")] = counts[task]  # The sides of a verdict must be chosen anew.
    for method in methods:
        note(method.name)
        keep(_run_row(method, counts, plan.seed, run), 1)
    if anchor(task) and not any(is_anchor(record, task) for record in run.records):
        note(BEST_CLASSICAL)
        run.anchor = _anchor_record(task, counts[task], plan.seed)
    note("the lower bound")
    # The leaderboard's bound serves where it can. An oracle is slow, and the task's own optimum must not displace it.
    known = reuse or (task.standard and task.id in YARDSTICKS and YARDSTICKS[task.id].kind == "told")
    if not (known or task.randomized) and (optimum := task.optimal_cost(plan.seed, counts[task])) is not None:
        keep([bound_record(task, plan.seed, optimum, label=task.optimum_label)], 0)
    return run


def run_tasks(
    selections: Sequence[Selection],
    plan: Plan,
    jobs: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[TaskRun]:
    """Each task's run as it finishes. A job takes a whole task, so that only one process compiles it."""
    done, total = 0, sum(len(selection.rows) for selection in selections)

    def advance(rows: int) -> None:
        nonlocal done
        on_progress(done := done + rows, total)

    jobs, ended = min(jobs, len(selections)), list[Selection]()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as notes:
        job = functools.partial(run_task, plan=plan, notes=Path(notes), on_rows=advance if jobs == 1 else None)
        waiting = selections if jobs == 1 else by_plant(selections, ended)
        advance(0)
        try:
            for selection, run in run_jobs(job, waiting, jobs=jobs, here=True):
                advance(0 if jobs == 1 else len(selection.rows))
                ended.append(selection)
                run.task = selection.task  # A worker sends back a copy.
                yield run
        except KeyboardInterrupt:
            if plan.out is None:
                raise
            noted = (_as_noted(each.task, Path(notes), plan.out) for each in selections if each not in ended)
            raise Interrupted([run for run in noted if run]) from None


def _as_noted(task: Task, notes: Path, out: Path) -> TaskRun | None:
    path = notes / file_name(task.id)
    if not path.is_file():
        return None
    running, done = json.loads(path.read_bytes())
    records = [ResultRecord.read(record_path(out / "results", task.id, *each)) for each in done]
    return TaskRun(task, records, running=running)
