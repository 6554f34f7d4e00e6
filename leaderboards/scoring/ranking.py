"""Scores from records: a task's ranking, its yardstick, and the verdict on learning."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fbc_envs.task import Task
from leaderboards.board import Board
from leaderboards.scoring.records import Kind, ResultRecord
from leaderboards.scoring.statistics import compare, tail, typical

NOT_LEARNING = ("classical", "predictive")


@dataclass(frozen=True)
class Row:
    """One controller on one task. The fields are the keys of `fbc bench --json`."""

    task: str
    controller: str
    kind: Kind
    split: str
    episodes: int
    cost: float
    score: float
    ci: tuple[float, float]
    verdict: str
    """Against the reference."""
    median_ratio: float
    typical: float
    """The geometric mean of the paired ratio to the reference."""
    typical_ci: tuple[float, float]
    tail: float
    """The share of episodes that cost over ten times the controller's median."""
    seed_scores: list[float]
    travel: float
    reversals: float | None
    offset: float | None
    violations: float
    trips: int
    """Summed over training seeds."""
    shift_score: float | None
    gap: float | None
    """Cost over the task's yardstick, less one."""
    regret: float | None
    """Cost less the task's yardstick."""
    steps_spent: int | None
    decision_seconds: float
    comparable: bool


@dataclass(frozen=True)
class Verdict:
    """The best learner against the best controller that does not learn, both chosen on `validation`."""

    task: str
    learned: str
    against: str
    ratio: float
    """Of their mean costs."""
    ci: tuple[float, float]
    verdict: str
    """For the learner."""


class Mark(NamedTuple):
    """A yardstick on a ranking's episodes."""

    cost: float
    kind: str | None
    label: str


@dataclass(frozen=True)
class Ranking:
    task: Task
    rows: list[Row]
    """The best first."""
    records: dict[str, ResultRecord]
    """By controller, on the ranked split."""
    yardstick: Mark | None
    preferred: list[str]
    """The shipped controllers by their cost on `validation`, the best first."""
    board: Board

    def row(self, controller: str) -> Row:
        return next(row for row in self.rows if row.controller == controller)

    @property
    def reference(self) -> Row:
        return self.row(self.task.reference)

    def chosen(self, *kinds: str) -> Row | None:
        """The row of these kinds that did best on `validation`."""
        return next((row for row in map(self.row, self.preferred) if row.kind in kinds), None)

    @cached_property
    def verdict(self) -> Verdict | None:
        learner, other = self.chosen("learned"), self.chosen(*NOT_LEARNING)
        if learner is None or other is None:
            return None
        paired = compare(self.records[learner.controller].costs, self.records[other.controller].costs)
        interval = paired.low, paired.high
        return Verdict(self.task.id, learner.controller, other.controller, paired.ratio, interval, paired.verdict)


def rank(task: Task, records: Sequence[ResultRecord], board: Board | None = None) -> Ranking:
    """Rank the records of the task's split against its reference's.

    A `board` of the same task adds the order on `validation`, the stress tests, and a slow yardstick.
    """
    ours = [record for record in records if record.task == task.id]
    board = board or Board(ours)
    ranked, shifted = _on_split(ours, task.split), _on_split(ours, "shift")
    validated = _on_split(board.records, "validation") or _on_split(ours, "validation")
    candidates = [name for name in ranked if name in validated and ranked[name].kind != "user"]
    preferred = sorted(candidates, key=lambda name: validated[name].costs.mean())
    anchors = [name for name in preferred if ranked[name].kind in NOT_LEARNING]
    mark = _yardstick(task, ours, board, ranked[anchors[0] if anchors else task.reference])
    rows = [_row(task, record, ranked[task.reference], shifted, mark) for record in ranked.values()]
    rows.sort(key=lambda row: (row.score, row.verdict != "reference"))
    return Ranking(task, rows, ranked, mark, preferred, board)


def _on_split(records: Sequence[ResultRecord], split: str) -> dict[str, ResultRecord]:
    return {each.controller: each for each in records if each.split == split and each.kind != "yardstick"}


def _yardstick(task: Task, records: Sequence[ResultRecord], board: Board, anchor: ResultRecord) -> Mark | None:
    """One that ran on other or fewer episodes keeps the ratio that it had there to the cost of `anchor`."""
    sources = [(records, task.split)] + [(board.records, "test")] * (task.split != "shift")
    for source, split in sources:
        found = next((each for each in source if each.kind == "yardstick" and each.split == split), None)
        beside = _on_split(source, split).get(anchor.controller)
        if found and beside:
            ratio = found.costs.mean() / beside.costs[:, : len(found.cost[0])].mean()
            label = str(found.settings.get("label", task.optimum_label))
            return Mark(float(ratio * anchor.costs.mean()), found.settings.get("kind"), label)
    return None


def _row(
    task: Task, record: ResultRecord, reference: ResultRecord, shifted: dict[str, ResultRecord], mark: Mark | None
) -> Row:
    name, costs, unit = record.controller, record.costs, reference.costs
    cost, against, (usual, usual_ci) = float(costs.mean()), compare(costs, unit), typical(costs, unit)
    has_shift = name in shifted and task.reference in shifted
    return Row(
        task=task.id,
        controller=name,
        kind=record.kind,
        split=task.split,
        episodes=unit.shape[1],
        cost=cost,
        score=against.ratio,
        ci=(against.low, against.high),
        verdict="reference" if name == task.reference else against.verdict,
        median_ratio=against.median,
        typical=usual,
        typical_ci=usual_ci,
        tail=tail(costs),
        seed_scores=(costs.mean(axis=1) / unit.mean()).tolist() if record.training_seeds else [],
        travel=float(np.mean(record.travel)),
        reversals=float(np.mean(record.reversals)) if record.reversals else None,
        offset=float(np.mean(record.offset)) if record.offset else None,
        violations=float(np.mean(record.violations)),
        trips=sum(record.trips),
        shift_score=float(shifted[name].costs.mean() / shifted[task.reference].costs.mean()) if has_shift else None,
        gap=cost / mark.cost - 1 if mark and mark.cost else None,
        regret=cost - mark.cost if mark else None,
        steps_spent=record.steps_spent,
        decision_seconds=record.decision_seconds,
        comparable=record.comparable,
    )
