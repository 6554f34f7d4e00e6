"""Results in sentences, the same in the terminal, the report and the Markdown leaderboard."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fbc_envs.task import Task
from leaderboards.board import published_episodes
from leaderboards.report.tables import bare
from leaderboards.robustness.stress import Stress, sized
from leaderboards.scoring.ranking import Question, Ranking, start_of
from leaderboards.scoring.records import NOT_LEARNING, ResultRecord
from leaderboards.scoring.statistics import FEWEST_EPISODES, compare
from leaderboards.scoring.suite import suite_runs, task_groups
from leaderboards.scoring.table import figure

NOT_COMPARABLE = "Not comparable with the leaderboard: the task was changed."
BEST_KNOWN = (
    "A row is the best result known for its method, not the best possible. Both sides have been beaten before: "
    "stronger classical controllers overtook learners that had led, and learners overtook tuned controllers."
)
HEADINGS: dict[Question, str] = {
    "cheapest": "The cheapest rows",
    "deployable": "The deployable rows",
    "residual": "A network on top of a classical controller",
}


def _listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]


def counted(count: int, noun: str) -> str:
    """`1 task`, or `3 tasks`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def about(task: Task) -> list[str]:
    """Any warning against the task's plant; what the task is and what is hard about it; and whose plant it has."""
    given = task.arguments["plant"]
    plant = "; ".join(filter(None, [task.plant.title, task.plant.source.removesuffix(".")]))
    if isinstance(given, str | os.PathLike):
        plant = f"the model in {Path(given).name}"
    return list(
        filter(None, [task.warning, " ".join(filter(None, [task.summary, task.difficulty, f"Plant: {plant}."]))])
    )


def _measured_on(task: Task, episodes: int) -> str:
    unit = "" if task.cost_unit in ("", "-") else f" in {task.cost_unit}"
    faults = [f"{name} {sized(name, size)}" for name, size in task.faults.items()]
    under = f", with {_listed(faults)}" if faults else ""
    return f"{counted(episodes, f'{task.split} episode')}{under}; the cost is {task.cost_name}{unit}."


def caption(ranking: Ranking) -> str:
    """What a task's ranking was measured on, and against what."""
    task, anchor = ranking.task, ranking.anchor.controller
    role = "the best classical controller" if task.standard else "the unchanged task's best classical controller"
    if later := ranking.overtaken_by:
        role = f"{role} when the suite was frozen; {later} has since beaten it"
    said = [_measured_on(task, ranking.reference.episodes)]
    said.append(f"Costs are relative to {anchor}, {role if ranking.anchored else 'the reference controller'}.")
    if anchor != task.reference:
        said.append(f"The reference controller is {task.reference}.")
    if published := max((each.published_episodes or 0 for each in ranking.records.values()), default=0):
        more = f"; their travel and trips are of all {published:,} episodes" * (published > ranking.reference.episodes)
        said.append(f"The shipped rows are the published records{more}.")
    enough = published_episodes(task.id, "shift")
    if ranking.reference.episodes < enough and any(row.deployable for row in ranking.own):
        said.append(f"Your methods may fail on shift in rare episodes: judge deployable on {enough} or more.")
    if ranking.reference.episodes < FEWEST_EPISODES:
        said.append(f"A verdict needs {FEWEST_EPISODES} episodes or more.")
    return " ".join([*said, *[NOT_COMPARABLE] * (not task.standard)])


def _descent(record: ResultRecord) -> str | None:
    """What a learner owes to a controller."""
    start = start_of(record) if record.kind == "learned" else None
    if start == "residual":
        return f"{record.controller} corrects {record.settings['wiring']['base']}."
    if start == "clone" and record.curves:
        return f"{record.controller} began as a clone of {record.curves[0]['classical']}."
    return None


def details(ranking: Ranking) -> str:
    """The task's bound, and which learners build on a controller."""
    said = list(filter(None, map(_descent, ranking.records.values())))
    if bound := ranking.bound:
        kinds = {"told": "an oracle", "estimate": "an estimate of the least cost", "proven bound": "proven"}
        kind = f" ({kinds[bound.kind]})" if bound.kind else ""
        relative = figure(bound.cost / ranking.anchor.costs.mean())
        said.insert(0, f"The gap is to {bound.label}{kind}; it costs {figure(bound.cost)}, or {relative} relative.")
    return " ".join(said)


def outcome(ranking: Ranking) -> str:
    """How the user's methods, or else the cheapest row, fare against the best classical controller."""
    cheapest = ranking.rows[0].controller
    classical = next((row.controller for row in ranking.rows if row.kind in NOT_LEARNING), None)
    other = ranking.anchor if ranking.anchored or classical is None else ranking.records[classical]
    names = [row.controller for row in ranking.own] or [cheapest]
    said = [_against(ranking.records[name], other) for name in names if name != other.controller]
    fit = next((row.controller for row in ranking.rows if row.deployable), None)
    if fit == cheapest:
        said.append(f"The cheapest row is {cheapest}, which is deployable.")
    else:
        said.append(
            f"The cheapest row is {cheapest}" + (f", and the cheapest deployable one is {fit}." if fit else ".")
        )
    return " ".join(said)


def _against(ours: ResultRecord, other: ResultRecord) -> str:
    paired, travel = compare(ours.costs, other.costs), sum(other.travel) / len(other.travel)
    change = f"{100 * abs(paired.ratio - 1):.1f} % {'less' if paired.ratio < 1 else 'more'} than"
    amount = change if paired.ratio < 2 else f"{figure(paired.ratio)} times as much as"
    verdict = f"a {paired.verdict}"
    if paired.verdict == "undecided":
        verdict = "undecided: it needs more " + ("seeds or episodes" if len(ours.cost) > 1 else "episodes")
    moves = (
        f" and moves the actuators {sum(ours.travel) / len(ours.travel) / travel:.2f} times as far" if travel else ""
    )
    return f"{ours.controller} costs {amount} {other.controller} ({verdict}){moves}."


def _tallied(verdicts: Sequence[str]) -> str:
    counts = Counter(verdicts)
    verbs = {"win": "wins", "tie": "ties", "loss": "loses", "undecided": "is undecided"}
    return _listed([f"{verb} on {counts[verdict]}" for verdict, verb in verbs.items() if counts[verdict]])


def tally(rankings: Sequence[Ranking], question: Question = "cheapest") -> str:
    """The verdicts on one question, in a sentence or two."""
    sides = [ranking.sides(question) for ranking in rankings]
    found = [each.verdict for each in sides if each.verdict]
    which, said = "deployable " * (question == "deployable"), []
    if found:
        origin = {"nothing": " that starts from nothing", "clone": " that starts as a clone"}
        starts = {each.start for each in found}
        learner = f"the best {which}learner{origin.get(starts.pop(), '') if len(starts) == 1 else ''}"
        learner = "a network that corrects a classical controller" if question == "residual" else learner
        tallied = f"{_tallied([each.verdict for each in found])} of {counted(len(found), 'task')}"
        said.append(f"Against the best {which}classical controller, {learner} {tallied}.")
    if question == "deployable":
        lacking = Counter((each.learner is None, each.classical is None) for each in sides)
        words = {(True, False): "only the classical side has", (False, True): "only the learners have"}
        for key, phrase in (words | {(True, True): "neither side has"}).items():
            said += [f"On {counted(lacking[key], 'task')} {phrase} a deployable row."] * bool(lacking[key])
    return " ".join(said)


def unit_of_cost(rankings: Sequence[Ranking]) -> str:
    """What the costs of these rankings are relative to, in a few words."""
    best = all(each.anchored and not each.overtaken_by for each in rankings)
    return "the best classical controller" if best else "each task's anchor"


def own_tallies(rankings: Sequence[Ranking]) -> list[str]:
    """A sentence for each of the user's methods."""
    rows = [row for ranking in rankings for row in ranking.own]
    other, said = unit_of_cost(rankings), []
    for name in dict.fromkeys(row.controller for row in rows):
        its = [row for row in rows if row.controller == name]
        tallied = f"{_tallied([row.relative_verdict for row in its if row.controller != row.anchor] or ['tie'])}"
        fit = sum(bool(row.deployable) for row in its)
        said.append(f"Against {other}, {name} {tallied} of {counted(len(its), 'task')}. It is deployable on {fit}.")
    return said


def suite_parts(rankings: Sequence[Ranking]) -> list[tuple[str, list[Ranking]]]:
    """The sets of several tasks that have a suite score of their own, each under its heading."""
    groups = task_groups(rankings)
    parts = [(f"Suite score over all {len(rankings)} tasks", groups["all"])]
    if 0 < len(field := groups.get("field", [])) < len(rankings):
        parts.append((f"Suite score over the {len(field)} field tasks", field))
    return [(heading, group) for heading, group in parts if len(group) > 1 and suite_runs(group)]


def coverage(rankings: Sequence[Ranking]) -> list[str]:
    """A warning for each method whose suite score lacks some of the tasks."""
    said = []
    for name, runs in suite_runs(rankings).items():
        if lacking := [bare(each.task.id) for each in rankings if each.task.id not in runs.costs]:
            said.append(
                f"{name} has no result on {_listed(lacking)}, so its suite score covers {len(runs.costs)} of the "
                f"{len(rankings)} tasks and cannot be compared with the others."
            )
    return said


def stress_caption(task: Task, results: Sequence[Stress]) -> str:
    """What a stress test was measured on."""
    return _measured_on(task, results[0].episodes) + ("" if task.standard else f" {NOT_COMPARABLE}")
