"""Bring the committed leaderboard up to date with the shipped rows, in a checkout.

    python -m leaderboards.campaign.update [TASK...]

It measures only the rows that have no records, or whose settings or actors have changed, and then writes the page.
"""

import functools
import sys
import time
from collections.abc import Sequence
from dataclasses import replace

from baselines.registry import SHIPPED
from fbc_envs.files import write_file
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task, named_ids
from fbc_envs.tasks import TASKS
from leaderboards.board import YARDSTICK, Board
from leaderboards.campaign.measuring import STRESS, measurements
from leaderboards.report.markdown import NOTES, leaderboard_text
from leaderboards.running.methods import shipped
from leaderboards.scoring.ranking import Ranking, rank
from leaderboards.scoring.records import COMMITTED

PAGE = COMMITTED.with_name("README.md")
TIMED_EPISODES = 96


def measure_new_rows(task_id: str) -> None:
    """Write the records and stress tests that the task's leaderboard lacks."""
    task = make_task(task_id)
    stored = {(each.controller, each.split): each for each in Board.read(task_id).records}
    method = functools.cache(lambda name: shipped(name, task))
    for measurement in measurements(task_id, SHIPPED):
        name, path = measurement.controller, measurement.path(COMMITTED)
        old = stored.get((name, measurement.split.replace(STRESS, "test")))
        same = old and (name == YARDSTICK or (old.settings, old.curves) == (method(name).settings, method(name).curves))
        if not (same and path.is_file()):
            begun = time.process_time()
            measurement.run(SHIPPED, measurement.episodes()).write(path.parent.parent)
            print(f"{measurement}: {time.process_time() - begun:.1f} s", flush=True)


def _with_cpu_times(ranking: Ranking) -> Ranking:
    """Fill in the CPU times that a verdict's records lack: from the actors, or as tuning steps at today's speed."""
    rows = {row.controller: row for row in ranking.rows}
    for row in filter(None, ranking.sides("cheapest")[:2]):
        if row.cpu_seconds is None and row.steps_spent is not None:
            method = shipped(row.controller, ranking.task)
            seconds = method.cpu_seconds
            if seconds is None:
                evaluate(method.policies()[0], ranking.task, "train", 1)  # It may compile.
                begun = time.process_time()
                steps = evaluate(method.policies()[0], ranking.task, "train", TIMED_EPISODES).steps.sum()
                seconds = float(f"{(time.process_time() - begun) * row.steps_spent / steps:.1g}")
            rows[row.controller] = replace(row, cpu_seconds=seconds)
    return replace(ranking, rows=list(rows.values()))


def write_page() -> None:
    """Write the Markdown leaderboard from the records. Its notes on the effort stay."""
    boards = {task_id: Board.read(task_id) for task_id in TASKS}
    rankings = [rank(make_task(task_id, split="test"), board.records, board) for task_id, board in boards.items()]
    notes = PAGE.read_text(encoding="utf-8").partition(NOTES)[2].strip().split("\n\n")
    write_file(PAGE, leaderboard_text(list(map(_with_cpu_times, rankings)), list(filter(None, notes))))


def main(tasks: Sequence[str]) -> None:
    """Update the named tasks, or else all."""
    for task_id in named_ids(tasks or list(TASKS)):
        measure_new_rows(task_id)
    write_page()


if __name__ == "__main__":
    main(sys.argv[1:])
