"""One row of a ranking: a method's figures on a task, against the anchor and against the reference."""

from collections.abc import Mapping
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
    """Cost on `shift` over the least that any row has there."""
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


@dataclass(frozen=True)
class Scale:
    """What the rows of one ranking are measured against."""

    task: Task
    reference: ResultRecord
    anchor: ResultRecord
    shifted: Mapping[str, ResultRecord]
    """Each method's record on `shift`."""
    stress: Mapping[str, Stress]
    """The published stress tests of shipped rows."""
    bound: Bound | None

    def row(self, record: ResultRecord) -> Row:
        """The row of a record on the ranked split."""
        name, costs, unit, bound = record.controller, record.costs, self.reference.costs, self.bound
        cost, scored, anchored = float(costs.mean()), compare(costs, unit), compare(costs, self.anchor.costs)
        usual, usual_ci = typical(costs, unit)
        shift = self._shift_costs()
        shift_score = shift[name] / shift[self.task.reference] if name in shift else None
        conditions = self._conditions(record, shift_score)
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
            shift_score=shift_score,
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
            shift_over_best=shift[name] / min(shift.values()) if name in shift and min(shift.values()) else None,
            deployable=False if obstacle else None if None in conditions.values() else True,
            obstacle=obstacle,
            cpu_seconds=record.cpu_seconds,
            published=record.published_episodes is not None,
        )

    def _shift_costs(self) -> dict[str, float]:
        means = {name: float(record.costs.mean()) for name, record in self.shifted.items()}
        return means if means.get(self.task.reference) else {}

    def _conditions(self, record: ResultRecord, shift_score: float | None) -> dict[Obstacle, bool | None]:
        """Whether it meets each condition for service; None for one that was not measured."""
        margin = record.keeps_margin if isinstance(self.task, SingleLoop) else True
        if margin is None and record.kind != "user" and (tested := self.stress.get(record.controller)):
            margin = tested.gain_margin is None or tested.gain_margin >= SERVICE_MARGIN
        trips = [*record.trips, *self.shifted.get(record.controller, record).trips]
        return {"trips": not any(trips), "shift": None if shift_score is None else shift_score <= 1, "margin": margin}
