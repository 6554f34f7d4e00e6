"""The leaderboard as a Markdown page."""

from collections.abc import Sequence

from baselines.anchors import SUITE_VERSION
from leaderboards.report import sentences, tables
from leaderboards.scoring import suite
from leaderboards.scoring.ranking import Ranking
from leaderboards.scoring.table import markdown

NOTES = "## Notes on the effort"


def _folded(heading: str, parts: Sequence[str]) -> str:
    return "\n\n".join([f"<details><summary>{heading}</summary>", *filter(None, parts), "</details>"])


def task_text(ranking: Ranking) -> str:
    """A task's part of the page."""
    task, stress = ranking.task, ranking.board.stress
    parts = [f"### {task.id}", sentences.outcome(ranking), sentences.caption(ranking)]
    parts.append(markdown(tables.ranking_table(ranking)))
    parts.append(_folded("More figures", [*map(markdown, tables.details_tables(ranking)), sentences.details(ranking)]))
    if tested := [stress[row.controller] for row in ranking.rows if row.controller in stress]:
        table = markdown(tables.stress_table(task, tested))
        parts.append(_folded("Under faults", [sentences.stress_caption(task, tested), table]))
    return "\n\n".join(parts)


def leaderboard_text(rankings: Sequence[Ranking], notes: Sequence[str] = ()) -> str:
    """The whole page. `notes` say where it was not made with the full effort."""
    parts = [
        "# Leaderboard",
        "This page is written from the records in `results/` and `stress/`, which `fbc bench --check` runs again. "
        "[Scoring](../docs/scoring.md) explains the figures. A *classical* controller is one that does not learn from "
        "training episodes, predictive and adaptive ones included.",
        sentences.BEST_KNOWN,
    ]
    if tables.verdict_table(rankings) or tables.verdict_table(rankings, question="residual"):
        parts += ["## Verdict", tables.VERDICT_LEGEND]
        for question, heading in sentences.HEADINGS.items():
            if table := tables.verdict_table(rankings, question=question):
                parts += [f"### {heading}", sentences.tally(rankings, question), markdown(table)]
        parts += ["### What each side spent", tables.EFFORT_LEGEND, markdown(tables.effort_table(rankings))]
    if sentences.suite_parts(rankings):
        parts += [f"## Suite version {SUITE_VERSION}", tables.SUITE_LEGEND]
        for heading, group in sentences.suite_parts(rankings):
            parts += [f"### {heading}", markdown(tables.suite_table(suite.aggregates(group)))]
    legends = [tables.LEGEND, _folded("The other columns", [tables.DETAILS_LEGEND, tables.STRESS_LEGEND])]
    parts += ["## By task", *legends, *map(task_text, rankings)]
    return "\n\n".join([*parts, *([NOTES, *notes] if notes else [])]) + "\n"
