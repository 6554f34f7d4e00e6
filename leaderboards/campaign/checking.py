"""Run committed results again, and say where they differ."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baselines.registry import SHIPPED
from fbc_envs.errors import InputError, nearest
from fbc_envs.registry import make_task
from leaderboards.board import Board
from leaderboards.campaign.measuring import STRESS, Measurement, measurements
from leaderboards.report.markdown import task_text
from leaderboards.robustness.front import Front, measured_front
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.ranking import rank
from leaderboards.scoring.records import COMMITTED, ResultRecord
from tuning.workers import run_jobs

TOLERANCE = 1e-4
"""Relative, on each episode's cost."""
COARSE = 0.02
"""Relative, on what a rounding error can tip: counts of reversals, margins, and costs under stiction."""


def _numbers(name: str, stored: Any, fresh: Any, tolerance: float, least: float = 1e-12) -> str | None:
    old, new = np.atleast_1d(np.array(stored, float)), np.atleast_1d(np.array(fresh, float))
    if old.shape != new.shape:
        return f"{name} has shape {new.shape}, and the record has {old.shape}"
    if len(off := np.argwhere(~np.isclose(new, old, rtol=tolerance, atol=least, equal_nan=True))):
        at = tuple(off[0])
        return f"{name}{off[0].tolist()} is {new[at]:.7g}, and the record has {old[at]:.7g}"
    return None


def _unequal(stored: Any, fresh: Any, *names: str) -> list[str]:
    pairs = ((name, getattr(stored, name), getattr(fresh, name)) for name in names)
    return [f"{name} is {new}, and the record has {old}" for name, old, new in pairs if old != new]


def difference(stored: ResultRecord, fresh: ResultRecord) -> str | None:
    """How a record run again differs from the stored one beyond rounding. Of a shorter run, the costs are compared."""
    episodes = len(fresh.cost[0])
    found: list[str | None] = [*_unequal(stored, fresh, "fingerprint", "training_seeds", "steps_spent")]
    found.append(_numbers("cost", stored.costs[:, :episodes], fresh.cost, TOLERANCE))
    if stored.offset:
        found.append(_numbers("offset", stored.offset, fresh.offset, COARSE, 0.01))
    if episodes == len(stored.cost[0]):
        found += _unequal(stored, fresh, "trips")
        found += [
            _numbers(name, getattr(stored, name), getattr(fresh, name), TOLERANCE) for name in ("travel", "violations")
        ]
        if stored.reversals:
            found.append(_numbers("reversals", stored.reversals, fresh.reversals, COARSE))
    return next(filter(None, found), None)


def _stress_difference(stored: Stress, fresh: Stress) -> str | None:
    found: list[str | None] = [*_unequal(stored, fresh, "fingerprint", "sizes")]
    found.append(_numbers("cost", stored.cost, fresh.cost, TOLERANCE))
    found += [_numbers(name, ratio, fresh.faults.get(name), COARSE) for name, ratio in stored.faults.items()]
    found += [
        _numbers(name, getattr(stored, name), getattr(fresh, name), COARSE) for name in ("gain_margin", "delay_margin")
    ]
    return next(filter(None, found), None)


def _mismatch(measurement: Measurement, folder: Path, root: Path, episodes: int | None) -> str | None:
    stored: Any
    fresh: Any
    if measurement.split == STRESS:
        stored = Stress.read(measurement.path(folder))
        fresh = measurement.run(root, stored.episodes, stored.seed)
        return _stress_difference(stored, fresh)
    stored = ResultRecord.read(measurement.path(folder))
    count = len(stored.cost[0])
    fresh = measurement.run(root, min(count, episodes or count), stored.seed)
    return difference(stored, fresh)


def _front_mismatch(stored: Front, root: Path) -> str | None:
    fresh = measured_front(stored.task, stored.controller, stored.settings, root, stored.episodes)
    found = (_numbers(name, getattr(stored, name), getattr(fresh, name), TOLERANCE) for name in ("cost", "travel"))
    return next(filter(None, found), None)


def check(
    task_ids: Sequence[str],
    only: Sequence[str] = (),
    folder: Path = COMMITTED,
    root: Path = SHIPPED,
    jobs: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    split: str | None = None,
    episodes: int | None = None,
) -> tuple[int, list[str]]:
    """Verify the tasks' records, of `only` some controllers or one `split`, and the Markdown leaderboard beside them.

    With `episodes`, only the first so many of each record run again, and no stress test or front does. Gives the
    number of files run again, and the mismatches.
    """
    boards = {task_id: Board.read(task_id, folder) for task_id in task_ids}
    stored = [Measurement(each.task, each.controller, each.split) for b in boards.values() for each in b.records]
    stored += [Measurement(each.task, each.controller, STRESS) for b in boards.values() for each in b.stress.values()]
    due = [each for task_id in task_ids for each in measurements(task_id, root)]
    for name in only:
        if name not in (known := [each.controller for each in due]):
            raise nearest("controller on the leaderboard", name, known)
    chosen = [each for each in due if each.controller in (only or [each.controller]) and split in (None, each.split)]
    chosen = [each for each in chosen if not (episodes and each.split == STRESS)]
    if not chosen:
        raise InputError(f"the leaderboard holds no records of these controllers on {split}, so nothing can be checked")
    problems = [f"{each}: no such controller ships" for each in stored if each not in due]
    problems += [f"{each}: there is no record" for each in due if each not in stored]
    complete = not problems
    chosen = [each for each in chosen if each in stored]
    again = run_jobs(functools.partial(_mismatch, folder=folder, root=root, episodes=episodes), chosen, jobs=jobs)
    for done, (measurement, problem) in enumerate(again, 1):
        on_progress(done, len(chosen))
        if problem:
            problems.append(f"{measurement}: {problem}")
    fronts = [board.front for board in boards.values() if board.front and not (only or split or episodes)]
    for front, problem in run_jobs(functools.partial(_front_mismatch, root=root), fronts, jobs=jobs):
        problems += [f"{front.task} front of {front.controller}: {problem}"] if problem else []
    page = folder.parent / "README.md"
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    for task_id, board in boards.items() if complete else ():
        if task_text(rank(make_task(task_id, split="test"), board.records, board)) not in text:
            problems.append(f"{task_id}: the table in {page.name} is not the one that its records give")
    return len(chosen) + len(fronts), problems
