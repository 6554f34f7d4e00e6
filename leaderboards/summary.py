"""Rankings as tables and sentences, the same in the terminal, the report and the Markdown leaderboard."""

import math
import re
from collections.abc import Sequence

from fbc_envs.registry import short_name
from leaderboards.ranking import Ranking, Row, overall
from leaderboards.statistics import compare
from leaderboards.table import Table, figure, markdown

LEGEND = (
    "Score: mean cost over the reference's on the same episodes, lower is better, with its 95 % interval and the "
    "verdict against the reference. Median: of the paired ratio. Travel: actuator movement per episode, in full "
    "ranges. Violation: seconds per episode outside the limits. Shift: the score outside the training range. Steps: "
    "environment steps spent on tuning, or on training one seed. µs: time per decision in a batch."
)
OVERALL_LEGEND = (
    "Mean cost over that of the task's best classical controller; lower is better. The mean is geometric, over the "
    "tasks that a contender ran, so rows with different tasks are not strictly comparable."
)
BRIEF = ("controller", "score", "95 % interval", "cost", "gap", "travel", "violation", "trips", "shift")


def _steps(steps: int | None) -> str:
    return "-" if steps is None else "0" if steps == 0 else f"{steps / 1e6:.3g} M"


def _cells(row: Row) -> dict[str, str]:
    return {
        "controller": row.controller,
        "verdict": row.verdict,
        "score": figure(row.score),
        "95 % interval": "-" if math.isnan(row.ci[0]) else f"{figure(row.ci[0])} to {figure(row.ci[1])}",
        "seeds": " ".join(map(figure, row.seed_scores)) or "-",
        "median": figure(row.median_ratio),
        "cost": figure(row.cost),
        "gap": "" if row.gap is None else f"{100 * row.gap:z.1f} %",
        "travel": f"{row.travel:.2f}" if row.travel < 10 else f"{row.travel:.0f}",
        "violation": f"{row.violations:.3g}" if row.violations < 100 else f"{row.violations:.0f}",
        "trips": str(row.trips),
        "shift": figure(row.shift_score),
        "steps": _steps(row.steps_spent),
        "µs": f"{row.decision_seconds * 1e6:.3g}",
    }


def task_table(ranking: Ranking, brief: bool = False) -> Table:
    """A task's ranking; `brief` keeps the columns that fit a narrow terminal."""
    rows = [_cells(row) for row in ranking.rows]
    shown = set(BRIEF) - (set() if ranking.task.can_trip else {"trips"}) if brief else set(rows[0])
    header = [name for name in rows[0] if name in shown and (name != "gap" or ranking.optimum)]
    return Table(header, [[row[name] for name in header] for row in rows], 1 if brief else 2)


def overall_table(rankings: Sequence[Ranking]) -> Table:
    ids = [ranking.task.id for ranking in rankings]
    rows = [[name, figure(mean), *(figure(each.get(task)) for task in ids)] for name, mean, each in overall(rankings)]
    return Table(["contender", "mean", *(re.sub(r"-v\d+$", "", short_name(task)) for task in ids)], rows)


def caption(ranking: Ranking) -> str:
    """What a task's table was measured on."""
    task, row = ranking.task, ranking.reference
    unit = "" if task.cost_unit in ("", "-") else f" in {task.cost_unit}"
    text = f"{row.episodes} {task.split} episodes; cost: {task.cost_name}{unit}; reference: {task.reference}."
    if ranking.optimum:
        text += (
            f" Gap: above the yardstick, {task.optimum_label}, which costs {figure(ranking.optimum)}"
            f" (score {figure(ranking.optimum / row.cost)})."
        )
    return text if row.comparable else f"{text} Not comparable with the leaderboard: the task was changed."


def outcome(ranking: Ranking) -> str:
    """One sentence: who costs least, by how much against the best other classical controller, and at what price."""
    first = ranking.rows[0]
    rival = next((row for row in ranking.rows[1:] if row.kind == "classical"), None)
    if rival is None:
        return f"{first.controller} costs least."
    paired = compare(ranking.records[first.controller].costs, ranking.records[rival.controller].costs)
    verdict = {"win": "a win", "tie": "a tie"}.get(paired.verdict, "undecided")
    price = f"moves the actuators {first.travel / rival.travel:.2f} times as far" if rival.travel else "moves more"
    if first.shift_score and rival.shift_score and ranking.task.split != "shift":
        price += f" and costs {first.shift_score / rival.shift_score:.2f} times as much on shift"
    which = "the next" if first.kind == "classical" else "the best"
    return (
        f"{first.controller} costs least: {100 * (1 - paired.ratio):.1f} % less than {rival.controller}, "
        f"{which} classical controller ({verdict}); it {price}."
    )


def leaderboard_text(rankings: Sequence[Ranking]) -> str:
    """The Markdown leaderboard."""
    parts = [
        "# Leaderboard",
        "`fbc leaderboard` writes this page from the records in `results/`, and `fbc bench --check` verifies both.",
        "## Overall",
        OVERALL_LEGEND,
        markdown(overall_table(rankings)),
        "## By task",
        LEGEND,
    ]
    for ranking in rankings:
        parts += [f"### {ranking.task.id}", outcome(ranking), caption(ranking), markdown(task_table(ranking))]
    return "\n\n".join(parts) + "\n"
