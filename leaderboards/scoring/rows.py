"""One row of a ranking: a method's figures on a task, against the anchor and against the reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fbc_envs.task import Task
from fbc_envs.tasks.loop_quiet import SingleLoop
from leaderboards.robustness.nominal_loop import SERVICE_MARGIN
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.records import Kind, ResultRecord
from leaderboards.scoring.statistics import compare, tail, typical

Obstacle = Literal["trips", "shift", "margin"]


@dataclass(frozen=True)
class Row:
    """One method on one task. The fields are the keys of `fbc bench --json`, which docs/scoring.md defines."""

    task: str
    controller: str
    kind: Kind
    split: str
    episodes: int
    cost: float
    score: float
    """Cost over the reference's; `ci`, `verdict`, `median_ratio`, `typical` and `seed_scores` are against it too."""
    ci: tuple[float, float]
    verdict: str
    median_ratio: float
    typical: float
    typical_ci: tuple[float, float]
    tail: float
    seed_scores: list[float]
    travel: float
    reversals: float | None
    offset: float | None
    violations: float
    trips: int
    shift_score: float | None
    gap: float | None
    regret: float | None
    steps_spent: int | None
    decision_seconds: float
    comparable: bool
    relative: float
    """Cost over that of the row `anchor`."""
    relative_ci: tuple[float, float]
    relative_verdict: str
    anchor: str
    seeds: int
    shift_over_best: float | None
    """Cost on `shift` over the least that any row has there; for a shipped row, as on the leaderboard."""
    deployable: bool | None
    obstacle: Obstacle | None
    """The first condition of `deployable` that it fails."""
    cpu_seconds: float | None
    published: bool


class Bound(NamedTuple):
    """A lower bound, an estimate of it or an oracle, on a ranking's episodes."""

    cost: float
    kind: str | None
    label: str


class Shift:
    """What the methods did on some `shift` episodes."""

    def __init__(self, records: Mapping[str, ResultRecord], reference: str) -> None:
        means = {name: float(record.costs.mean()) for name, record in records.items()}
        unit, least = means.get(reference), min(means.values(), default=0)
        self.scores = {name: mean / unit for name, mean in means.items()} if unit else {}
        self.over_best = {name: mean / least for name, mean in means.items()} if least else {}
        self.tripped = {name for name, record in records.items() if any(record.trips)}


@dataclass(frozen=True)
class Scale:
    """What the rows of one ranking are measured against."""

    task: Task
    reference: ResultRecord
    anchor: ResultRecord
    shift: Shift
    published_shift: Shift
    """A few episodes carry the cost there, so a short benchmark must not clear a row that fails on the leaderboard."""
    stress: Mapping[str, Stress]
    """The published stress tests of shipped rows."""
    bound: Bound | None

    def row(self, record: ResultRecord) -> Row:
        """The row of a record on the ranked split."""
        name, costs, unit, bound = record.controller, record.costs, self.reference.costs, self.bound
        cost, scored, anchored = float(costs.mean()), compare(costs, unit), compare(costs, self.anchor.costs)
        usual, usual_ci = typical(costs, unit)
        shifts = [self.published_shift] * (record.kind != "user") + [self.shift]
        conditions = self._conditions(record, shifts)
        obstacle = next((each for each, met in conditions.items() if met is False), None)
        return Row(
            task=record.task,
            controller=name,
            kind=record.kind,
            split=record.split,
            episodes=unit.shape[1],
            cost=cost,
            score=scored.ratio,
            ci=(scored.low, scored.high),
            verdict="reference" if name == self.task.reference else scored.verdict,
            median_ratio=scored.median,
            typical=usual,
            typical_ci=usual_ci,
            tail=tail(costs),
            seed_scores=(costs.mean(axis=1) / unit.mean()).tolist() if record.training_seeds or len(costs) > 1 else [],
            travel=float(np.mean(record.travel)),
            reversals=float(np.mean(record.reversals)) if record.reversals else None,
            offset=float(np.mean(record.offset)) if record.offset else None,
            violations=float(np.mean(record.violations)),
            trips=sum(record.trips),
            shift_score=self.shift.scores.get(name),
            gap=cost / bound.cost - 1 if bound and bound.cost else None,
            regret=cost - bound.cost if bound else None,
            steps_spent=record.steps_spent,
            decision_seconds=record.decision_seconds,
            comparable=record.comparable,
            relative=anchored.ratio,
            relative_ci=(anchored.low, anchored.high),
            relative_verdict="anchor" if name == self.anchor.controller else anchored.verdict,
            anchor=self.anchor.controller,
            seeds=len(costs),
            shift_over_best=next((each.over_best[name] for each in shifts if name in each.over_best), None),
            deployable=False if obstacle else None if None in conditions.values() else True,
            obstacle=obstacle,
            cpu_seconds=record.cpu_seconds,
            published=record.published_episodes is not None,
        )

    def _conditions(self, record: ResultRecord, shifts: Sequence[Shift]) -> dict[Obstacle, bool | None]:
        """Whether it meets each condition for service; None for one that was not measured."""
        name, margin = record.controller, record.keeps_margin if isinstance(self.task, SingleLoop) else True
        if margin is None and record.kind != "user" and (tested := self.stress.get(name)):
            margin = tested.gain_margin is None or tested.gain_margin >= SERVICE_MARGIN
        scores = [each.scores[name] for each in shifts if name in each.scores]
        tripped = any(record.trips) or any(name in each.tripped for each in shifts)
        return {"trips": not tripped, "shift": max(scores) <= 1 if scores else None, "margin": margin}
