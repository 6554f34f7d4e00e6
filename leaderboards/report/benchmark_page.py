"""The HTML reports of a benchmark and of a stress test."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError, nearest
from fbc_envs.files import PathLike
from fbc_envs.registry import short_name
from fbc_envs.task import Task
from leaderboards.report import sentences, suite_charts, tables, task_charts
from leaderboards.report.episode import trajectories
from leaderboards.report.page import Chart, Folded, Section, write_page
from leaderboards.report.styles import Styles
from leaderboards.robustness.stress import Stress
from leaderboards.running.run import TaskRun
from leaderboards.scoring import suite
from leaderboards.scoring.ranking import Ranking


def _episode(run: TaskRun, styles: Styles) -> Chart:
    """It begins with the user's methods and the anchor, or else with the cheapest row and the reference too."""
    ranking, found = run.ranking, run.first_episodes()
    first = [row.controller for row in ranking.own] or [ranking.rows[0].controller, run.task.reference]
    shown = [name for name in (*first, ranking.anchor.controller) if name in found]
    episodes = {name: found[name] for name in (*shown, *(row.controller for row in ranking.rows)) if name in found}
    hidden = set(episodes) - set(shown) if len(episodes) > 3 and shown else set()
    title = f"The first {run.task.split} episode" + "; click a name to show or hide it" * (len(episodes) > 1)
    return trajectories(run.task, episodes, title, styles=styles, hidden=hidden)


def chart(kind: str, runs: Sequence[TaskRun], everything: Sequence[Ranking]) -> Chart:
    """A chart of the `runs`, or of the first of them, in the colours that it has in the report of `everything`."""
    styles, rankings = suite_charts.styles_of(everything), [run.ranking for run in runs]
    kinds: dict[str, Callable[[], Chart | None]] = {
        "aggregate": lambda: suite_charts.scores(rankings, suite.aggregates(rankings), styles),
        "profile": lambda: suite_charts.profile(rankings, styles),
        "verdict": lambda: suite_charts.verdicts(rankings, styles),
        "ranking": lambda: task_charts.costs(rankings[0], styles),
        "episode": lambda: _episode(runs[0], styles),
        "travel": lambda: task_charts.cost_against_travel(rankings[0], styles),
        "curves": lambda: task_charts.learning_curves(rankings[0], styles),
        "curves-cpu": lambda: task_charts.learning_curves(rankings[0], styles, by_cpu_time=True),
    }
    if kind not in kinds:
        raise nearest("kind of figure", kind, kinds)
    if (drawn := kinds[kind]()) is None:
        raise InputError(f"no row of {runs[0].task.id} has what the figure {kind!r} draws")
    return drawn


def _task_section(run: TaskRun, styles: Styles) -> Section:
    ranking = run.ranking
    more = [*tables.details_tables(ranking), sentences.details(ranking), tables.DETAILS_LEGEND]
    blocks = [
        *sentences.about(run.task),
        _episode(run, styles),
        sentences.outcome(ranking),
        tables.ranking_table(ranking),
        sentences.caption(ranking),
        Folded("More figures", list(filter(None, more))),
        task_charts.costs(ranking, styles),
        task_charts.cost_against_travel(ranking, styles),
        task_charts.learning_curves(ranking, styles),
        task_charts.learning_curves(ranking, styles, by_cpu_time=True),
    ]
    return Section(short_name(run.task.id), list(filter(None, blocks)))


def _own_blocks(runs: Sequence[TaskRun], rankings: Sequence[Ranking]) -> list[Any]:
    failures = [f"{name} failed on {run.task.id}, {why}" for run in runs for name, why in run.failures.items()]
    ranked = (
        [*sentences.own_tallies(rankings), tables.own_table(rankings)] if any(each.own for each in rankings) else []
    )
    return [*ranked, *failures]


def _suite_blocks(rankings: Sequence[Ranking], styles: Styles) -> list[Any]:
    blocks: list[Any] = []
    for heading, group in sentences.suite_parts(rankings):
        found = suite.aggregates(group)
        blocks += [f"{heading}:", tables.suite_table(found), *sentences.coverage(group)]
        if len(group) == len(rankings):
            blocks += [tables.SUITE_LEGEND, suite_charts.scores(group, found, styles)]
            blocks.append(suite_charts.profile(group, styles))
    return blocks


def _verdict_blocks(rankings: Sequence[Ranking], styles: Styles) -> list[Any]:
    blocks: list[Any] = []
    for question in sentences.HEADINGS:
        if table := tables.verdict_table(rankings, question=question):
            blocks += [sentences.tally(rankings, question), table]
    if not blocks:
        return []
    effort = Folded("What each side spent", [tables.effort_table(rankings), tables.EFFORT_LEGEND])
    return [suite_charts.verdicts(rankings, styles), *blocks, tables.VERDICT_LEGEND, effort, sentences.BEST_KNOWN]


def write_report(path: PathLike, runs: Sequence[TaskRun]) -> Path:
    """Write the report: the user's methods, the suite score, the verdict on learning, and then each task."""
    rankings = [run.ranking for run in runs]
    styles = suite_charts.styles_of(rankings)
    cautions = [*dict.fromkeys(filter(None, (run.task.warning for run in runs)))]
    cautions += [sentences.NOT_COMPARABLE] * any(not run.task.standard for run in runs)
    opening = {
        "Caution": cautions,
        "Your methods": _own_blocks(runs, rankings),
        "Suite score": _suite_blocks(rankings, styles),
        "Learning against classical control": _verdict_blocks(rankings, styles),
    }
    sections = [Section(heading, blocks) for heading, blocks in opening.items() if blocks]
    sections += [*(_task_section(run, styles) for run in runs), Section("Legend", [tables.LEGEND])]
    return write_page(path, "Control benchmark", sections)


def write_stress_report(path: PathLike, results: Mapping[Task, Sequence[Stress]], failures: Sequence[str]) -> Path:
    """Write the stress tests of some tasks."""
    sections = [
        Section(
            short_name(task.id),
            [
                *sentences.about(task),
                *([task_charts.faults(tested)] if tested[0].faults else []),
                tables.stress_table(task, tested),
                sentences.stress_caption(task, tested),
            ],
        )
        for task, tested in results.items()
        if tested
    ]
    legend = Section("Legend", [*failures, tables.STRESS_LEGEND])
    return write_page(path, "Controllers under faults", [*sections, legend])
