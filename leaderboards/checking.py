"""Run committed results again, and say where they differ."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from baselines.registry import SHIPPED, controllers
from fbc_envs.registry import make_task
from leaderboards.contenders import shipped
from leaderboards.contest import YARDSTICK, run_contender, run_yardstick
from leaderboards.ranking import rank
from leaderboards.records import COMMITTED, ResultRecord, read_records
from leaderboards.summary import caption, task_table
from leaderboards.table import markdown
from tuning.workers import run_jobs

SPLITS = ("test", "shift")
TOLERANCE = 1e-4
"""Relative, on each episode's cost."""


def run_row(task_id: str, controller: str, split: str, episodes: int, seed: int, root: Path) -> ResultRecord | None:
    """One record of the leaderboard, run now with the settings and actors under `root`."""
    task = make_task(task_id, split=split)
    if controller == YARDSTICK:
        return run_yardstick(task, episodes, seed)
    return run_contender(shipped(controller, task, root), task, episodes, seed)[0]


def expected_rows(task_id: str, root: Path) -> list[tuple[str, str, str]]:
    """The (task, controller, split) of every record that a task's leaderboard holds."""
    task = make_task(task_id)
    names = [*controllers(task, root), *([YARDSTICK] if task.optimum_label else [])]
    return [(task_id, name, split) for name in names for split in SPLITS]


def difference(stored: ResultRecord, fresh: ResultRecord) -> str | None:
    """How a record run again differs from the stored one beyond rounding, if it does."""
    for name in ("fingerprint", "training_seeds", "trips", "steps_spent"):
        if getattr(stored, name) != getattr(fresh, name):
            return f"{name} is {getattr(fresh, name)}, and the record has {getattr(stored, name)}"
    for name in ("cost", "travel", "violations"):
        old, new = np.array(getattr(stored, name)), np.array(getattr(fresh, name))
        if old.shape != new.shape:
            return f"{name} has shape {new.shape}, and the record has {old.shape}"
        if len(off := np.argwhere(~np.isclose(new, old, rtol=TOLERANCE, atol=1e-12))):
            at = tuple(off[0])
            return f"{name}{off[0].tolist()} is {new[at]:.7g}, and the record has {old[at]:.7g}"
    return None


def _mismatch(stored: ResultRecord, root: Path) -> str | None:
    fresh = run_row(stored.task, stored.controller, stored.split, len(stored.cost[0]), stored.seed, root)
    return difference(stored, fresh) if fresh else "the task has no optimum"


def check(
    task_ids: Sequence[str],
    only: Sequence[str] = (),
    folder: Path = COMMITTED,
    root: Path = SHIPPED,
    jobs: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[int, list[str]]:
    """Verify the tasks' records, of `only` some controllers or all, and the Markdown leaderboard beside them.

    Gives the number of records run again, and the mismatches.
    """
    records = [record for record in read_records(folder) if record.task in task_ids]
    stored = {(record.task, record.controller, record.split): record for record in records}
    rows = [row for task_id in task_ids for row in expected_rows(task_id, root)]
    problems = [f"{' '.join(row)}: no such controller ships" for row in stored if row not in rows]
    problems += [f"{' '.join(row)}: there is no record" for row in rows if row not in stored]
    complete = not problems
    rows = [row for row in rows if row in stored and (not only or row[1] in only)]
    again = run_jobs(functools.partial(_mismatch, root=root), [stored[row] for row in rows], jobs=jobs)
    for done, (record, problem) in enumerate(again, 1):
        on_progress(done, len(rows))
        if problem:
            problems.append(f"{record.task} {record.controller} {record.split}: {problem}")
    page = folder.parent / "README.md"
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    for task_id in task_ids if complete else ():
        ranking = rank(make_task(task_id, split="test"), records)
        if f"{caption(ranking)}\n\n{markdown(task_table(ranking))}" not in text:
            problems.append(f"{task_id}: the table in {page.name} is not the one that its records give")
    return len(rows), problems
