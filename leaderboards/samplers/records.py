"""The published runs of the built-in samplers on the suite of tuning problems."""

from pathlib import Path

from leaderboards.scoring.table import Table, markdown
from tuning.suite.comparison import Comparison
from tuning.suite.definition import problem_facts

PUBLISHED = Path(__file__).with_name("published.json")


def published() -> Comparison:
    """The runs of `random`, `qmc`, `tpe`, `cmaes` and `gp`: ten seeds of 30 trials on the fixed form of the problems.

    Give them to `tuning.compare_samplers` as `against`. `gp` ran on four of the problems, and the others on all.
    """
    return Comparison.load(PUBLISHED)


def ranking_tables() -> str:
    """The published rankings as Markdown, for docs/optimisers.md."""
    runs = published()
    return "\n\n".join(f"{runs.caption(each)}\n\n{markdown(Table(*each.cells()))}" for each in runs.rankings())


def problems_table() -> Table:
    """The suite's problems, with the values of their fixed form and the limits of their constrained form."""
    rows = [
        [
            each["name"],
            *(str(each[key]) for key in ("dim", "episodes")),
            *(f"{each[key]:.3f}" for key in ("start", "best_known")),
            *(f"{each['limits'][key]:g}" if key in each["limits"] else "" for key in ("sensitivity", "travel")),
        ]
        for each in problem_facts()
    ]
    return Table(["problem", "settings", "episodes", "start", "best known", "max Ms", "max travel"], rows)
