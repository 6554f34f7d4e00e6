"""The HTML report: the verdict, then each task."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fbc_cli.options import plant_warning
from fbc_cli.pages import charts
from fbc_cli.pages.page import Section, write_page
from fbc_envs.files import PathLike
from fbc_envs.registry import short_name
from fbc_envs.task import Task
from leaderboards.robustness.stress import Stress
from leaderboards.running.run import Contest
from leaderboards.scoring import summary
from leaderboards.scoring.ranking import Ranking


def about(task: Task) -> list[str]:
    """What the task is, whose plant it has, and any warning against that."""
    given = task.arguments["plant"]
    plant = f"{task.plant.title}; {task.plant.source.removesuffix('.')}"
    if isinstance(given, str | os.PathLike):
        plant = f"the model in {Path(given).name}"
    return [*filter(None, [plant_warning(task)]), f"{task.summary} Plant: {plant}."]


def _task_section(contest: Contest, ranking: Ranking) -> Section:
    task = contest.task
    blocks: list[Any] = [
        *about(task),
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
    sections = list(map(_task_section, contests, rankings))
    if verdicts := summary.verdict_table(rankings):
        warnings = dict.fromkeys(filter(None, (plant_warning(ranking.task) for ranking in rankings)))
        changed = [summary.NOT_COMPARABLE] * any(not ranking.task.standard for ranking in rankings)
        blocks = [
            *warnings,
            charts.verdicts(rankings),
            verdicts,
            summary.tally(rankings),
            *changed,
            summary.VERDICT_LEGEND,
        ]
        sections.insert(0, Section("Verdict", blocks))
    return write_page(
        path, "Classical against learned combustion control", [*sections, Section("Legend", [summary.LEGEND])]
    )


def write_stress_report(path: PathLike, results: Mapping[Task, Sequence[Stress]], failures: Sequence[str]) -> Path:
    """Write the stress tests of some tasks."""
    sections = [
        Section(
            short_name(task.id),
            [
                *about(task),
                *([charts.faults(tested)] if tested[0].faults else []),
                summary.stress_table(task, tested),
                summary.stress_caption(task, tested),
            ],
        )
        for task, tested in results.items()
        if tested
    ]
    return write_page(
        path, "Controllers under faults", [*sections, Section("Legend", [*failures, summary.STRESS_LEGEND])]
    )
