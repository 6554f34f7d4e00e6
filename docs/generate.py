"""Fill the generated parts of the manual from the code and the committed records.

    python docs/generate.py

A part stands between `<!-- table: NAME -->` and `<!-- end -->`. NAME is one of `PARTS`, or `module:Class` for the
table of a parameter set.
"""

import dataclasses
import functools
import pkgutil
import re
from collections.abc import Sequence
from pathlib import Path

from docstrings import reference

import baselines
import fbc_envs
from fbc_envs.runtime.faults import FAULTS
from fbc_envs.tasks import TASKS
from leaderboards.board import Board
from leaderboards.report import sentences
from leaderboards.report.tables import bare, verdict_table
from leaderboards.robustness.stress import ORDINARY
from leaderboards.samplers.records import problems_table, ranking_tables
from leaderboards.scoring.ranking import Ranking, rank
from leaderboards.scoring.records import NOT_LEARNING
from leaderboards.scoring.table import figure, markdown
from tuning.studies.protocol import settings_table

ROOT = Path(__file__).resolve().parent.parent
PART = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def parameters(name: str) -> str:
    rows = [
        [f"`{field.name}`", f"{field.default:g}", *(field.metadata[key] for key in ("unit", "origin", "note"))]
        for field in dataclasses.fields(pkgutil.resolve_name(name))
    ]
    return table(["parameter", "value", "unit", "origin", "note"], rows)


def task_pages() -> str:
    parts = []
    for task in map(fbc_envs.make_task, TASKS):
        facts = {
            "plant": f"`{task.plant.name}`",
            "episode": f"{task.steps} steps of {task.period:g} s; {'can trip' if task.can_trip else 'no trip'}",
            "cost": f"{task.cost_name} ({task.cost_unit}); reward = -cost / {task.reward_scale:g}",
            "actions, at -1 and 1": "; ".join(
                f"`{each.name}` {each.centre - each.scale:.4g} to {each.centre + each.scale:.4g} {each.unit}"
                for each in task.actions
            ),
            "`info`, besides `cost` and `violation`": ", ".join(
                f"`{each.name}` ({each.unit})" for each in task.reported
            ),
            "scenarios": ", ".join(f"`{name}`" for name in task.scenarios) or "none",
            "options": ", ".join(f"`{name}`" for name in task.default_options) or "none",
            "reference": f"`{task.reference}`",
            "controllers": ", ".join(f"`{name}`" for name in baselines.controllers(task)),
        }
        observations = [
            [str(place), f"`{each.name}`", each.unit, f"{each.centre:.4g}", f"{each.scale:.4g}", f"{each.bound:g}"]
            for place, each in enumerate(task.observations)
        ]
        parts += [
            f"### {task.id}",
            task.summary,
            "\n".join(f"- **{name}**: {fact}" for name, fact in facts.items()),
            table(["index", "observation", "unit", "centre", "scale", "bound"], observations),
        ]
    return "\n\n".join(parts)


@functools.cache
def rankings() -> list[Ranking]:
    boards = {task_id: Board.read(task_id) for task_id in TASKS}
    return [rank(fbc_envs.make_task(task_id, split="test"), board.records, board) for task_id, board in boards.items()]


def headline() -> str:
    columns = ("task", "learner", "classical", "verdict", "cost", "95 % interval", "travel", "deployable")
    return markdown(verdict_table(rankings(), columns))


def tallies() -> str:
    return "\n".join(
        f"- {sentences.tally(rankings(), question)}" for question in ("cheapest", "deployable", "residual")
    )


def fault_sizes() -> str:
    return table(
        ["fault", "size", "unit"], [[f"`{name}`", f"{size:g}", FAULTS[name].unit] for name, size in ORDINARY.items()]
    )


def worst_faults() -> str:
    """Per task and fault, the controller that it hurts most, and what it does to the best one that does not learn."""
    rows = []
    for ranking in rankings():
        tested = ranking.board.stress
        best = tested[ranking.chosen(*NOT_LEARNING).controller]
        hit = max(tested.values(), key=lambda each: each.worst[1])
        robust = min(tested.values(), key=lambda each: each.cost * each.worst[1])
        cells = (f"`{each.controller}`: {each.worst[0]} × {figure(each.worst[1])}" for each in (best, hit, robust))
        rows.append([bare(ranking.task.id), *cells])
    return table(["task", "best that does not learn", "hurt most", "least cost under its worst fault"], rows)


PARTS = {
    "tasks": task_pages,
    "headline": headline,
    "tallies": tallies,
    "samplers": ranking_tables,
    "problems": lambda: markdown(problems_table()),
    "fault-sizes": fault_sizes,
    "worst-faults": worst_faults,
    "reference": reference,
    "settings": settings_table,
}


def filled(text: str) -> str:
    def fill(match: re.Match[str]) -> str:
        name = match[2]
        return f"{match[1]}{PARTS[name]() if name in PARTS else parameters(name)}\n{match[3]}"

    return PART.sub(fill, text)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
