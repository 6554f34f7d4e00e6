"""Shipped rows from the committed leaderboard, cut to the episodes of a benchmark."""

from dataclasses import replace

from fbc_envs.policies.evaluation import fingerprint
from fbc_envs.task import Task
from leaderboards.board import published_board
from leaderboards.scoring.records import ResultRecord


def _records(task: Task) -> list[ResultRecord]:
    return [each for each in published_board(task).records if each.split == task.split and each.kind != "yardstick"]


def published_count(task: Task) -> int:
    """On how many episodes the task's split is published; 0 if it is not."""
    return min((len(each.cost[0]) for each in _records(task)), default=0)


def why_unpublished(task: Task, episodes: int, seed: int) -> str | None:
    """Why the published records do not hold these episodes; None if they do."""
    records = _records(task)
    if not records:
        return f"there are none for its {task.split} split"
    if seed != records[0].seed:
        return f"they have the seed {records[0].seed}"
    if episodes > published_count(task):
        return f"they hold {published_count(task):,} {task.split} episodes"
    if any(each.fingerprint != fingerprint(task) for each in records):
        return "the task does not behave here as it did when they were made"
    return None


def published_rows(task: Task, episodes: int, seed: int) -> dict[str, ResultRecord]:
    """Each shipped row's record of these episodes; none if `why_unpublished` has a reason."""
    if why_unpublished(task, episodes, seed):
        return {}
    return {
        each.controller: replace(each, cost=[run[:episodes] for run in each.cost], published_episodes=len(each.cost[0]))
        for each in _records(task)
    }
