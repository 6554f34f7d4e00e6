"""Results as tables with their legends, the same in the terminal, the report and the Markdown leaderboard."""

import math
import re
from collections.abc import Sequence

from fbc_envs.registry import short_name
from fbc_envs.task import Task
from fbc_envs.tasks.loop_quiet import SingleLoop
from leaderboards.robustness.nominal_loop import MOST_GAIN, MOST_PERIODS
from leaderboards.robustness.stress import Stress, sized
from leaderboards.scoring.ranking import Question, Ranking, start_of
from leaderboards.scoring.rows import Row
from leaderboards.scoring.suite import Aggregate
from leaderboards.scoring.table import Table, figure

LEGEND = (
    "Relative: mean cost over that of the controller which the caption names, on the same episodes; lower is better. "
    "Travel: how far the actuators move in an episode, in full ranges. Deployable: it never trips, costs no more than "
    "the task's reference controller outside the training range (shift), and on a single loop has a gain margin of 2 "
    "or more; a no names the first of these that fails."
)
DETAILS_LEGEND = (
    "Score: mean cost over the reference controller's, and the verdict against it. By seed: each training seed's "
    "score. Typical: the geometric mean of that ratio over episodes. Tail: the share of episodes that cost over ten "
    "times the median. Gap: how far the cost lies above the task's lower bound or oracle. "
    "Reversals: the actuators' changes of direction. "
    "Offset: the error that remains at a held set point. Violation: time outside the limits in an episode. Shift: the "
    "score outside the training range. Steps: environment steps spent on tuning, or on training one seed. "
    "Decision: time per action, in a batch."
)
SUITE_LEGEND = (
    "IQM: the interquartile mean of the relative cost over tasks and training seeds; lower is better. "
    "P(better): the chance that one seed, on one task, costs less than the controller that it is relative to."
)
VERDICT_LEGEND = (
    "Both sides are chosen on validation episodes. Cost and travel are the learner's over the classical controller's, "
    "so below 1 favours the learner. Pairs are learner / classical. Shift: the cost outside the training range, over "
    "the least that any row has there."
)
EFFORT_LEGEND = (
    "Environment steps and CPU time for training one seed of the learner, and for tuning the classical "
    "controller. Neither counts the work of designing the method, and the controllers are given a model of the plant. "
    "Where a tuning study did not record its time, it is estimated as its steps times the time of one step."
)
STRESS_LEGEND = (
    "A fault's column is the mean cost under that fault over the mean cost without it, on the same episodes; * marks a "
    "trip, and σ is the standard deviation of the sensor's noise. The margins are found by experiment on the nominal "
    "plant, and a learner's are those of its worst seed; 1 and 0 mean that the loop oscillates as it is."
)
BRIEF_VERDICT = ("task", "learner", "classical", "verdict", "cost")
"""The columns of `verdict_table` that fit 80 characters."""


def bare(task_id: str) -> str:
    """`BoilerServo` for `fbc/BoilerServo-v0`."""
    return re.sub(r"-v\d+$", "", short_name(task_id))


def _steps(steps: int | None) -> str:
    if not steps:
        return "-" if steps is None else "0"
    return f"{steps / 1e9:.3g} G" if steps >= 999.5e6 else f"{steps / 1e6:.3g} M"


def _duration(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def _interval(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{figure(low)} to {figure(high)}"


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:z,.1f} %"


def _with_unit(name: str, unit: str) -> str:
    return name if unit in ("", "-") else f"{name} ({unit})"


def _table(rows: Sequence[dict[str, str]], text_columns: int = 1, only: Sequence[str] = ()) -> Table:
    """The rows' columns, or `only` some, less the columns of numbers that say nothing."""
    wanted = [name for name in rows[0] if not only or name in only]
    header = [name for name in wanted if name in wanted[:text_columns] or any(row[name] != "-" for row in rows)]
    return Table(header, [[row[name] for name in header] for row in rows], text_columns)


def _deployable(row: Row) -> str:
    return {True: "yes", False: f"no: {row.obstacle}", None: "-"}[row.deployable]


def _relative(row: Row) -> dict[str, str]:
    interval = "-" if row.controller == row.anchor else _interval(*row.relative_ci)
    return {"relative": figure(row.relative), "95 % interval": interval}


def _method(row: Row) -> str:
    return row.controller + f" ({row.seeds} seeds)" * (row.seeds > 1)


def ranking_table(ranking: Ranking) -> Table:
    """What a reader decides by."""
    return _table(
        [
            {"method": _method(row), **_relative(row), "travel": _short(row.travel), "deployable": _deployable(row)}
            for row in ranking.rows
        ]
    )


def details_tables(ranking: Ranking) -> list[Table]:
    """All other figures of a ranking: those about the cost, then those about behaviour and effort."""
    task = ranking.task
    output = task.reported[task.loop_signals[0]].unit.replace("°C", "K") if isinstance(task, SingleLoop) else ""
    costs = [
        {
            "method": row.controller,
            _with_unit("cost", task.cost_unit): figure(row.cost),
            "score": figure(row.score),
            "95 % interval": _interval(*row.ci),
            "verdict": row.verdict,
            "by seed": " ".join(map(figure, row.seed_scores[:5])) + " …" * (row.seeds > 5) or "-",
            "typical": figure(row.typical),
            "tail": _percent(row.tail or None),
            "gap": _percent(row.gap),
            "shift": figure(row.shift_score),
        }
        for row in ranking.rows
    ]
    behaviour = [
        {
            "method": row.controller,
            "reversals (1/h)": _short(row.reversals),
            _with_unit("offset", output): _short(row.offset),
            "violation (s)": f"{row.violations:.3g}" if row.violations < 100 else f"{row.violations:.0f}",
            "trips": str(row.trips) if task.can_trip or row.trips else "-",
            "steps": _steps(row.steps_spent),
            "decision (µs)": f"{row.decision_seconds * 1e6:.3g}",
        }
        for row in ranking.rows
    ]
    return [_table(costs), _table(behaviour)]


def own_table(rankings: Sequence[Ranking]) -> Table:
    """The user's rows of all tasks."""
    rows = [
        {
            "task": bare(row.task),
            "method": _method(row),
            "relative to": row.anchor,
            "verdict": row.relative_verdict,
            **_relative(row),
            "place": f"{ranking.rows.index(row) + 1} of {len(ranking.rows)}",
            "travel": _short(row.travel),
            "deployable": _deployable(row),
        }
        for ranking in rankings
        for row in ranking.own
    ]
    return _table(rows, 4)


def suite_table(aggregates: Sequence[Aggregate]) -> Table:
    """Each method's score over a set of tasks."""
    return _table(
        [
            {
                "method": each.method,
                "tasks": str(each.tasks),
                "IQM": figure(each.iqm),
                "95 % interval": _interval(each.low, each.high),
                "geometric mean": figure(each.geometric_mean),
                "P(better)": f"{each.probability_of_improvement:.2f}",
            }
            for each in aggregates
        ]
    )


def _gain_margin(stress: Stress | None) -> str:
    return "-" if stress is None else f"> {MOST_GAIN:g}" if stress.gain_margin is None else _short(stress.gain_margin)


def _pair(cells: Sequence[str]) -> str:
    return "-" if set(cells) == {"-"} else " / ".join(cells)


def _names(ranking: Ranking, learner: Row | None, classical: Row | None) -> dict[str, str]:
    cloned = learner is not None and start_of(ranking.records[learner.controller]) == "clone"
    return {
        "task": bare(ranking.task.id),
        "learner": learner.controller + " (clone)" * cloned if learner else "none",
        "classical": classical.controller if classical else "none",
    }


def _verdict_cells(ranking: Ranking, question: Question) -> dict[str, str]:
    learner, classical, verdict = ranking.sides(question)
    both = (learner, classical)
    margins = [_gain_margin(ranking.board.stress.get(row.controller) if row else None) for row in both]
    return {
        **_names(ranking, learner, classical),
        "verdict": verdict.verdict if verdict else "-",
        "cost": figure(verdict.ratio) if verdict else "-",
        "95 % interval": _interval(*verdict.ci) if verdict else "-",
        "travel": _short(learner.travel / classical.travel) if learner and classical and classical.travel else "-",
        "gain margin": _pair(margins) if isinstance(ranking.task, SingleLoop) else "-",
        "shift": _pair([_short(row.shift_over_best if row else None) for row in both]),
        "deployable": "-"
        if question == "deployable"
        else _pair([{True: "yes", False: "no", None: "-"}[row.deployable if row else None] for row in both]),
    }


def verdict_table(
    rankings: Sequence[Ranking], only: Sequence[str] = (), question: Question = "cheapest"
) -> Table | None:
    """A row for each task: the learner against the classical controller. None if there is no such learner to judge."""
    if not any(ranking.sides("cheapest" if question == "deployable" else question).verdict for ranking in rankings):
        return None
    return _table([_verdict_cells(ranking, question) for ranking in rankings], 4, only)


def effort_table(rankings: Sequence[Ranking]) -> Table:
    """What the cheapest learner spent on one seed, and the cheapest classical controller on its tuning."""
    rows = []
    for ranking in rankings:
        learner, classical, _ = ranking.sides("cheapest")
        rows.append(_names(ranking, learner, classical))
        for side, row in (("learner", learner), ("classical", classical)):
            rows[-1][f"{side}: steps"] = _steps(row.steps_spent if row else None)
            rows[-1][f"{side}: CPU time"] = _duration(row.cpu_seconds if row else None)
    return _table(rows, 3)


def stress_table(task: Task, results: Sequence[Stress]) -> Table:
    """A row for each method: its cost under each fault, and its margins."""
    rows = []
    for each in results:
        row = {"method": each.controller, _with_unit("cost", task.cost_unit): figure(each.cost)}
        for name, ratio in each.faults.items():
            row[f"{name} {sized(name, each.sizes[name])}"] = _short(ratio) + "*" * bool(each.trips[name])
        if isinstance(task, SingleLoop):
            delay = f"> {MOST_PERIODS * task.period:g}" if each.delay_margin is None else f"{each.delay_margin:.3g}"
            row |= {"gain margin": _gain_margin(each), "delay margin (s)": delay}
        rows.append(row)
    return _table(rows)
