"""Scores from records: a task's ranking, and the ranking over all tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbc_envs.task import Task
from leaderboards.records import Kind, ResultRecord
from leaderboards.statistics import compare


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
    seed_scores: list[float]
    travel: float
    violations: float
    trips: int
    """Summed over training seeds."""
    shift_score: float | None
    gap: float | None
    """Cost over the task's optimum, less one."""
    regret: float | None
    """Cost less the task's optimum."""
    steps_spent: int | None
    decision_seconds: float
    comparable: bool


@dataclass(frozen=True)
class Ranking:
    task: Task
    rows: list[Row]
    """The best first."""
    records: dict[str, ResultRecord]
    """By controller, on the ranked split."""
    optimum: float | None
    """The yardstick's mean cost."""

    @property
    def reference(self) -> Row:
        return next(row for row in self.rows if row.controller == self.task.reference)

    @property
    def best_classical(self) -> Row:
        return next(row for row in self.rows if row.kind == "classical")


def rank(task: Task, records: Sequence[ResultRecord]) -> Ranking:
    """Rank the records of the task's split against its reference's."""
    ours = [record for record in records if record.task == task.id]
    ranked = {each.controller: each for each in ours if each.split == task.split and each.kind != "yardstick"}
    shifted = {each.controller: each.costs.mean() for each in ours if each.split == "shift"}
    optimum = next((float(e.costs.mean()) for e in ours if e.split == task.split and e.kind == "yardstick"), None)
    reference = ranked[task.reference].costs
    rows = []
    for name, record in ranked.items():
        cost, against = float(record.costs.mean()), compare(record.costs, reference)
        has_shift = name in shifted and task.reference in shifted
        rows.append(
            Row(
                task=task.id,
                controller=name,
                kind=record.kind,
                split=task.split,
                episodes=reference.shape[1],
                cost=cost,
                score=against.ratio,
                ci=(against.low, against.high),
                verdict="reference" if name == task.reference else against.verdict,
                median_ratio=against.median,
                seed_scores=(record.costs.mean(axis=1) / reference.mean()).tolist() if record.training_seeds else [],
                travel=float(np.mean(record.travel)),
                violations=float(np.mean(record.violations)),
                trips=sum(record.trips),
                shift_score=float(shifted[name] / shifted[task.reference]) if has_shift else None,
                gap=cost / optimum - 1 if optimum else None,
                regret=cost - optimum if optimum else None,
                steps_spent=record.steps_spent,
                decision_seconds=record.decision_seconds,
                comparable=record.comparable,
            )
        )
    return Ranking(task, sorted(rows, key=lambda row: (row.score, row.verdict != "reference")), ranked, optimum)


def overall(rankings: Sequence[Ranking]) -> list[tuple[str, float, dict[str, float]]]:
    """Each contender's cost over the best classical controller's, as a geometric mean and by task; the best first.

    The classical controllers differ from task to task, so they stand as one row, and the references as another.
    """
    ratios: dict[str, dict[str, float]] = {}
    for ranking in rankings:
        entries = {"best classical": ranking.best_classical, "reference": ranking.reference}
        entries |= {row.controller: row for row in ranking.rows if row.kind != "classical"}
        for name, row in entries.items():
            ratios.setdefault(name, {})[ranking.task.id] = row.cost / ranking.best_classical.cost
    means = [(name, float(np.exp(np.log(list(each.values())).mean())), each) for name, each in ratios.items()]
    return sorted(means, key=lambda entry: entry[1])
