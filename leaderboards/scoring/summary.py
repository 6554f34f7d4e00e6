"""Rankings as tables and sentences, the same in the terminal, the report and the Markdown leaderboard."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from fbc_envs.registry import short_name
from fbc_envs.task import Task
from fbc_envs.tasks.loop import LoopTask
from leaderboards.robustness.nominal_loop import MOST_GAIN, MOST_PERIODS
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.ranking import NOT_LEARNING, Ranking, Row
from leaderboards.scoring.records import ResultRecord
from leaderboards.scoring.statistics import compare
from leaderboards.scoring.table import Table, figure, markdown

LEGEND = (
    "Score: mean cost over the reference's on the same episodes, lower is better, with its 95 % interval and the "
    "verdict against the reference. Typical: the geometric mean of that ratio, episode by episode. Tail: the share of "
    "episodes that cost over ten times the median. Travel: actuator movement per episode, in full ranges. Reversals: "
    "of the actuators, per hour. Offset: the error that remains at a held set point. Violation: seconds per episode "
    "outside the limits. Shift: the score outside the training range. Steps: environment steps spent on tuning, or on "
    "training one seed. µs: time per decision in a batch."
)
VERDICT_LEGEND = (
    "The best learner against the best controller that does not learn, both chosen on validation episodes. Cost, "
    "travel and shift (the cost outside the training range) are the learner's over the other's, so below 1 favours "
    "the learner. Gap: how far the better of the two is above the task's yardstick. Gain margin and worst fault (the "
    "factor on the cost) are the learner's / the other's, from the leaderboard's stress tests."
)
STRESS_LEGEND = (
    "Each fault's column is the mean cost under that fault over the mean cost without it, on the same episodes; * "
    "marks a trip. The margins are found by experiment on the nominal plant, and for a learner are its worst seed's; "
    "1 and 0 mean that the loop swings as it is."
)
NOT_COMPARABLE = "Not comparable with the leaderboard: the task was changed."
BRIEF = ("controller", "score", "95 % interval", "cost", "gap", "travel", "violation", "trips", "shift")
BRIEF_VERDICT = ("task", "best learner", "best other", "cost", "verdict")


def bare(task_id: str) -> str:
    """`BoilerServo` for `fbc/BoilerServo-v0`."""
    return re.sub(r"-v\d+$", "", short_name(task_id))


def _steps(steps: int | None) -> str:
    return "-" if steps is None else "0" if steps == 0 else f"{steps / 1e6:.3g} M"


def _interval(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{figure(low)} to {figure(high)}"


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:z,.1f} %"


def _table(rows: Sequence[dict[str, str]], text_columns: int, only: Sequence[str] = ()) -> Table:
    """The rows' columns, or `only` some, less those that say nothing."""
    wanted = (name for name in rows[0] if not only or name in only)
    header = [name for name in wanted if any(row[name] != "-" for row in rows)]
    return Table(header, [[row[name] for name in header] for row in rows], text_columns)


def _cells(row: Row, can_trip: bool) -> dict[str, str]:
    return {
        "controller": row.controller,
        "verdict": row.verdict,
        "score": figure(row.score),
        "95 % interval": _interval(*row.ci),
        "seeds": " ".join(map(figure, row.seed_scores)) or "-",
        "typical": figure(row.typical),
        "tail": _percent(row.tail or None),
        "cost": figure(row.cost),
        "gap": _percent(row.gap),
        "travel": _short(row.travel),
        "reversals": _short(row.reversals),
        "offset": _short(row.offset),
        "violation": f"{row.violations:.3g}" if row.violations < 100 else f"{row.violations:.0f}",
        "trips": str(row.trips) if can_trip or row.trips else "-",
        "shift": figure(row.shift_score),
        "steps": _steps(row.steps_spent),
        "µs": f"{row.decision_seconds * 1e6:.3g}",
    }


def task_table(ranking: Ranking, brief: bool = False) -> Table:
    """A task's ranking; `brief` keeps the columns that fit a narrow terminal."""
    rows = [_cells(row, ranking.task.can_trip) for row in ranking.rows]
    return _table(rows, 1, BRIEF) if brief else _table(rows, 2)


def _gain_margin(stress: Stress) -> str:
    return f"> {MOST_GAIN:g}" if stress.gain_margin is None else _short(stress.gain_margin)


def _verdict_cells(ranking: Ranking) -> dict[str, str]:
    learner, other, verdict = ranking.chosen("learned"), ranking.chosen(*NOT_LEARNING), ranking.verdict
    gaps = [row.gap for row in (learner, other) if row and row.gap is not None]
    tested = [ranking.board.stress.get(row.controller) if row else None for row in (learner, other)]

    def ratio(measure: str) -> str:
        ours, theirs = (row and getattr(row, measure) for row in (learner, other))
        return _short(ours / theirs) if ours is not None and theirs else "-"

    def pair(cells: Sequence[str]) -> str:
        return " / ".join(cells) if any(tested) else "-"

    return {
        "task": bare(ranking.task.id),
        "best learner": learner.controller if learner else "-",
        "best other": other.controller if other else "-",
        "verdict": verdict.verdict if verdict else "-",
        "cost": figure(verdict.ratio) if verdict else "-",
        "95 % interval": _interval(*verdict.ci) if verdict else "-",
        "gap": _percent(min(gaps, default=None)),
        "travel": ratio("travel"),
        "gain margin": pair([_gain_margin(each) if each else "-" for each in tested])
        if isinstance(ranking.task, LoopTask)
        else "-",
        "worst fault": pair([_short(each.worst[1]) if each and each.worst else "-" for each in tested]),
        "shift": ratio("shift_score"),
    }


def verdict_table(rankings: Sequence[Ranking], only: Sequence[str] = ()) -> Table | None:
    """A row per task: learning against the rest, and its price. None if no task has a verdict."""
    if not any(ranking.verdict for ranking in rankings):
        return None
    return _table([_verdict_cells(ranking) for ranking in rankings], 4, only)


def tally(rankings: Sequence[Ranking]) -> str:
    """The verdicts in one sentence."""
    counts = Counter(ranking.verdict.verdict if ranking.verdict else "none" for ranking in rankings)
    words = {"win": "wins", "loss": "loses", "tie": "ties", "undecided": "is undecided", "none": "does not compete"}
    said = [f"{verb} on {counts[verdict]}" for verdict, verb in words.items() if counts[verdict]]
    listed = f"{', '.join(said[:-1])} and {said[-1]}" if len(said) > 1 else said[0]
    return f"Of {len(rankings)} task{'s' * (len(rankings) > 1)}, the best learner {listed}."


def stress_table(task: Task, results: Sequence[Stress]) -> Table:
    """A row per contender: its cost under each fault, and its margins."""
    rows = []
    for each in results:
        row = {"controller": each.controller, "cost": figure(each.cost)}
        for name, ratio in each.faults.items():
            row[f"{name} {each.sizes[name]:g}"] = _short(ratio) + "*" * bool(each.trips[name])
        if isinstance(task, LoopTask):
            delay = f"> {MOST_PERIODS * task.period:g}" if each.delay_margin is None else f"{each.delay_margin:.3g}"
            row |= {"gain margin": _gain_margin(each), "delay margin (s)": delay}
        rows.append(row)
    return _table(rows, 1)


def _measured_on(task: Task, episodes: int) -> str:
    unit = "" if task.cost_unit in ("", "-") else f" in {task.cost_unit}"
    return f"{episodes:,} {task.split} episodes; cost: {task.cost_name}{unit}; reference: {task.reference}."


def stress_caption(task: Task, results: Sequence[Stress]) -> str:
    return _measured_on(task, results[0].episodes) + ("" if task.standard else f" {NOT_COMPARABLE}")


def _descent(record: ResultRecord) -> str | None:
    """What a learner owes to a controller."""
    if record.kind != "learned":
        return None
    if base := record.settings.get("wiring", {}).get("base"):
        return f"{record.controller} corrects {base}."
    if record.settings.get("clone") and record.curves:
        return f"{record.controller} began as a clone of {record.curves[0]['classical']}."
    return None


def caption(ranking: Ranking) -> str:
    """What a task's table was measured on."""
    row, mark = ranking.reference, ranking.yardstick
    text = _measured_on(ranking.task, row.episodes)
    if mark:
        kind = {"told": "a controller that is told hidden values", "estimate": "an estimate", "proven bound": "proven"}
        text += (
            f" Gap: above the yardstick, {mark.label}{f' ({kind[mark.kind]})' if mark.kind else ''}, which costs"
            f" {figure(mark.cost)} (score {figure(mark.cost / row.cost)})."
        )
    text = " ".join([text, *filter(None, map(_descent, ranking.records.values()))])
    return text if row.comparable else f"{text} {NOT_COMPARABLE}"


def outcome(ranking: Ranking) -> str:
    """One sentence: who costs least, by how much against the best other that does not learn, and at what price."""
    first = ranking.rows[0]
    rival = next((row for row in ranking.rows[1:] if row.kind in NOT_LEARNING), None)
    if rival is None:
        return f"{first.controller} costs least."
    paired = compare(ranking.records[first.controller].costs, ranking.records[rival.controller].costs)
    verdict = {"win": "a win", "tie": "a tie"}.get(paired.verdict, "undecided")
    price = f"moves the actuators {first.travel / rival.travel:.2f} times as far" if rival.travel else "moves more"
    if first.shift_score and rival.shift_score and ranking.task.split != "shift":
        price += f" and costs {first.shift_score / rival.shift_score:.2f} times as much on shift"
    which = "the next" if first.kind in NOT_LEARNING else "the best"
    return (
        f"{first.controller} costs least: {100 * (1 - paired.ratio):.1f} % less than {rival.controller}, "
        f"{which} controller that does not learn ({verdict}); it {price}."
    )


def task_text(ranking: Ranking) -> str:
    """A task's part of the Markdown leaderboard."""
    parts = [f"### {ranking.task.id}", outcome(ranking), caption(ranking), markdown(task_table(ranking))]
    if tested := [
        ranking.board.stress[row.controller] for row in ranking.rows if row.controller in ranking.board.stress
    ]:
        parts += [f"Under faults, on {tested[0].episodes} episodes:", markdown(stress_table(ranking.task, tested))]
    return "\n\n".join(parts)


def leaderboard_text(rankings: Sequence[Ranking], notes: Sequence[str] = ()) -> str:
    """The Markdown leaderboard. `notes` say where it was not made with the full effort."""
    parts = [
        "# Leaderboard",
        "`fbc leaderboard` writes this page from `results/` and `stress/`, and `fbc bench --check` verifies them.",
        *(f"**{note}**" for note in notes),
    ]
    if verdicts := verdict_table(rankings):
        parts += ["## Verdict", tally(rankings), markdown(verdicts), VERDICT_LEGEND]
    return "\n\n".join([*parts, "## By task", LEGEND, STRESS_LEGEND, *map(task_text, rankings)]) + "\n"
