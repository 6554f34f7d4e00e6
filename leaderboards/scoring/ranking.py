"""A task's ranking from its records, and its verdicts on learning against classical control."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from baselines.anchors import BEST_CLASSICAL, anchor
from fbc_envs.errors import InputError
from fbc_envs.task import Task
from leaderboards.board import Board
from leaderboards.scoring.records import NOT_LEARNING, ResultRecord
from leaderboards.scoring.rows import Bound, Row, Scale, Shift
from leaderboards.scoring.statistics import compare

Start = Literal["nothing", "clone", "residual"]
Question = Literal["cheapest", "deployable", "residual"]
"""What a verdict is about: the best learner that acts alone, the best deployable one, or the best residual."""


@dataclass(frozen=True)
class Verdict:
    """A shipped learner against the best controller that does not learn, both chosen on `validation`."""

    task: str
    learned: str
    against: str
    ratio: float
    """Of their mean costs."""
    ci: tuple[float, float]
    verdict: str
    """For the learner."""
    start: Start
    """What the learner began with."""


class Sides(NamedTuple):
    """The rows that answer a question. There is a verdict only where both exist."""

    learner: Row | None
    classical: Row | None
    verdict: Verdict | None


@dataclass(frozen=True)
class Ranking:
    """The methods that ran on one split of a task."""

    task: Task
    rows: list[Row]
    """The cheapest first."""
    records: dict[str, ResultRecord]
    """By method, on the ranked split."""
    anchor: ResultRecord
    """What `relative` divides by: the task's anchor, which need not be a row, or else its reference."""
    bound: Bound | None
    preferred: list[str]
    """The shipped rows by their cost on `validation`, the best first."""
    board: Board

    def row(self, method: str) -> Row:
        """The row of this name."""
        return next(row for row in self.rows if row.controller == method)

    @property
    def reference(self) -> Row:
        """The row of the task's reference controller."""
        return self.row(self.task.reference)

    @property
    def anchored(self) -> bool:
        """Whether `anchor` is the suite's frozen one."""
        return is_anchor(self.anchor, self.task)

    @property
    def overtaken_by(self) -> str | None:
        """The shipped classical controller that beats the frozen anchor on the leaderboard's `validation`, if any."""
        rows = [each for each in _on_split(self.board.records, "validation").values() if each.kind in NOT_LEARNING]
        anchors = [each.costs.mean() for each in rows if is_anchor(each, self.task)]
        if not (self.anchored and self.task.standard and anchors):
            return None
        best = min(rows, key=lambda each: each.costs.mean())
        return best.controller if best.costs.mean() < min(anchors) else None

    @property
    def own(self) -> list[Row]:
        """The user's rows."""
        return [row for row in self.rows if row.kind == "user"]

    def chosen(self, *kinds: str) -> Row | None:
        """The row of these kinds that did best on `validation`."""
        return next((row for row in map(self.row, self.preferred) if row.kind in kinds), None)

    def sides(self, question: Question) -> Sides:
        """The two sides of a verdict. A clone of a controller stands in only if no learner from nothing was ranked."""
        rows = list(map(self.row, self.preferred))
        starts = {row.controller: start_of(self.records[row.controller]) for row in rows if row.kind == "learned"}
        start: Start = "residual" if question == "residual" else "nothing" if "nothing" in starts.values() else "clone"
        rows = [row for row in rows if row.deployable or question != "deployable"]
        learner = next((row for row in rows if starts.get(row.controller) == start), None)
        classical = next((row for row in rows if row.kind in NOT_LEARNING), None)
        if learner is None or classical is None:
            return Sides(learner, classical, None)
        names = learner.controller, classical.controller
        paired = compare(*(self.records[name].costs for name in names))
        verdict = Verdict(self.task.id, *names, paired.ratio, (paired.low, paired.high), paired.verdict, start)
        return Sides(learner, classical, verdict)

    @property
    def verdict(self) -> Verdict | None:
        """That of the best learner that acts alone, or of the residual if no other learner was ranked."""
        return self.sides("cheapest").verdict or self.sides("residual").verdict


def start_of(record: ResultRecord) -> Start:
    """Whether a learner corrects a controller, began as the clone of one, or began from nothing."""
    if record.settings.get("wiring", {}).get("base"):
        return "residual"
    return "clone" if record.settings.get("clone") else "nothing"


def is_anchor(record: ResultRecord, task: Task) -> bool:
    """Whether the record is of the task's anchor, with its frozen settings."""
    frozen = anchor(task)
    if frozen is None or record.kind not in NOT_LEARNING:
        return False
    named = record.controller == frozen.controller and record.settings == frozen.settings
    return named or record.controller == BEST_CLASSICAL


def rank(
    task: Task, records: Sequence[ResultRecord], board: Board | None = None, anchor: ResultRecord | None = None
) -> Ranking:
    """Rank the records of the task's split.

    A `board` of the same task adds the order on `validation`, the stress tests, and a bound that is slow to compute.
    `anchor` is the anchor's record on the same episodes, for when it is not among the `records`.
    """
    ours = [record for record in records if record.task == task.id]
    board = board or Board(ours)
    ranked = _on_split(ours, task.split)
    reference = ranked[task.reference]
    means = {name: record.costs.mean() for name, record in ranked.items()}
    for name, mean in means.items():
        if mean < 0 or not means[task.reference]:
            raise InputError(
                f"{name} costs {mean:g} on {task.id}, and methods are ranked by the ratios of their costs: "
                "the task's cost must be above zero"
            )
    validated = _on_split(board.records, "validation") or _on_split(ours, "validation")
    candidates = [name for name in ranked if name in validated and ranked[name].kind != "user"]
    preferred = sorted(candidates, key=lambda name: (validated[name].costs.mean(), not is_anchor(ranked[name], task)))
    anchor = next((record for record in ranked.values() if is_anchor(record, task)), anchor or reference)
    bound = _bound(task, ours, board, anchor)
    shift, published_shift = (Shift(_on_split(each, "shift"), task.reference) for each in (ours, board.records))
    scale = Scale(task, reference, anchor, shift, published_shift, board.stress, bound)
    rows = sorted(map(scale.row, ranked.values()), key=lambda row: (row.score, row.verdict != "reference"))
    return Ranking(task, rows, ranked, anchor, bound, preferred, board)


def _on_split(records: Sequence[ResultRecord], split: str) -> dict[str, ResultRecord]:
    return {each.controller: each for each in records if each.split == split and each.kind != "yardstick"}


def _bound(task: Task, records: Sequence[ResultRecord], board: Board, anchor: ResultRecord) -> Bound | None:
    """A bound that was computed on other or fewer episodes keeps the ratio that it had there to the anchor's cost."""
    sources = [([*records, anchor], task.split)] + [(list(board.records), "test")] * (task.split != "shift")
    for source, split in sources:
        found = next((each for each in source if each.kind == "yardstick" and each.split == split), None)
        beside = _on_split(source, split).get(anchor.controller)
        if found and beside:
            ratio = found.costs.mean() / beside.costs[:, : len(found.cost[0])].mean()
            label = str(found.settings.get("label", task.optimum_label))
            return Bound(float(ratio * anchor.costs.mean()), found.settings.get("kind"), label)
    return None


def rankings_json(rankings: Sequence[Ranking]) -> dict[str, Any]:
    """The rows and the verdicts, as `--json` prints them."""

    def listed(verdicts: Iterable[Verdict | None]) -> list[dict[str, Any]]:
        return [vars(each) for each in verdicts if each]

    return {
        "results": [vars(row) for ranking in rankings for row in ranking.rows],
        "verdicts": listed(ranking.verdict for ranking in rankings),
        "deployable_verdicts": listed(ranking.sides("deployable").verdict for ranking in rankings),
        "residual_verdicts": listed(ranking.sides("residual").verdict for ranking in rankings),
    }
