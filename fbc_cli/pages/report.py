"""The HTML report: the overall ranking, then each task."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fbc_cli.pages import charts
from fbc_cli.pages.page import Section, write_page
from fbc_envs.files import PathLike
from fbc_envs.registry import short_name
from leaderboards import summary
from leaderboards.contest import Contest
from leaderboards.ranking import Ranking


def _task_section(contest: Contest, ranking: Ranking) -> Section:
    task = contest.task
    blocks: list[Any] = [
        f"{task.summary} Plant: {task.plant.title}; {task.plant.source.removesuffix('.')}.",
        summary.outcome(ranking),
        summary.task_table(ranking),
        summary.caption(ranking),
        *(f"{name} failed {why}" for name, why in contest.failures.items()),
        charts.scores(ranking),
        charts.cost_against_travel(ranking),
    ]
    if any(record.curves for record in ranking.records.values()):
        blocks.append(charts.learning_curves(ranking))
    episodes = {row.controller: contest.trajectories[row.controller] for row in ranking.rows}
    title = f"The first {task.split} episode; click a name to hide it, double-click to see it alone"
    return Section(short_name(task.id), [*blocks, charts.trajectories(task, episodes, title)])


def write_report(path: PathLike, contests: Sequence[Contest], rankings: Sequence[Ranking]) -> Path:
    """Write the report of some contests and their rankings."""
    outcomes = [f"{short_name(ranking.task.id)}: {summary.outcome(ranking)}" for ranking in rankings]
    first = Section(
        "Overall ranking", [summary.overall_table(rankings), summary.OVERALL_LEGEND, *outcomes, summary.LEGEND]
    )
    return write_page(
        path, "Classical against learned combustion control", [first, *map(_task_section, contests, rankings)]
    )
