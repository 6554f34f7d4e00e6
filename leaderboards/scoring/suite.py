"""One score over several tasks, after Agarwal et al. (2021), "Deep RL at the edge of the statistical precipice".

A *run* is one training seed on one task, and its score is its cost over the anchor's. The figures are those of their
library, rliable, with two extensions: the bootstrap resamples each task's episodes as well as its seeds, and tasks
count equally even if they have different numbers of seeds.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from baselines.anchors import BEST_CLASSICAL
from fbc_envs.runtime.records import Array
from leaderboards.scoring.ranking import Ranking
from leaderboards.scoring.statistics import RESAMPLES, resampled_means


@dataclass(frozen=True)
class Aggregate:
    """One method over a set of tasks. The fields are the keys of `aggregates` in `fbc bench --json`."""

    method: str
    tasks: int
    """How many tasks it covers."""
    iqm: float
    """The interquartile mean of the runs' scores."""
    low: float
    high: float
    geometric_mean: float
    geometric_low: float
    geometric_high: float
    probability_of_improvement: float
    """That a run on a random task costs less than a run of the baseline there; a draw counts half."""


@dataclass(frozen=True)
class Runs:
    """A method's costs (seed, episode) on each task that it covers, and the anchor's (1, episode) beside them."""

    costs: dict[str, Array]
    anchors: dict[str, Array]

    def scores(self) -> dict[str, Array]:
        """Per task, each seed's mean cost over the anchor's."""
        return {task: costs.mean(axis=1) / self.anchors[task].mean(axis=1) for task, costs in self.costs.items()}

    def weights(self) -> Array:
        """The share of each run, in the order of `scores`."""
        return np.concatenate([np.full(len(each), 1 / len(each)) for each in self.costs.values()]) / len(self.costs)

    def resampled(self) -> Array:
        """The stratified bootstrap of all runs' scores, as (resample, run)."""
        parts = []
        for task, costs in self.costs.items():
            rng = np.random.default_rng(zlib.crc32(task.encode()))
            means = rng.permutation(resampled_means(np.concatenate([costs, self.anchors[task]])))
            seeds = rng.integers(len(costs), size=(RESAMPLES, len(costs)))
            parts.append(np.take_along_axis(means, seeds, axis=1) / means[:, -1:])
        return np.concatenate(parts, axis=1)

    def profile(self, limits: Array) -> tuple[Array, Array]:
        """The performance profile: the share of runs whose score is below each limit, and its 95 % band (2, limit)."""
        scores, weights, resampled = np.concatenate(list(self.scores().values())), self.weights(), self.resampled()
        shares = np.array([(resampled < limit) @ weights for limit in limits])
        return (scores < limits[:, None]) @ weights, np.quantile(shares, [0.025, 0.975], axis=1)


def suite_runs(rankings: Sequence[Ranking]) -> dict[str, Runs]:
    """The runs of the user's methods, of the shipped rows that are on every one of the tasks, and of the anchor."""
    anchors = {each.task.id: each.anchor.costs for each in rankings}
    found: dict[str, dict[str, Array]] = {row.controller: {} for each in rankings for row in each.own}
    own = set(found)
    for ranking in rankings:
        for name, record in ranking.records.items():
            found.setdefault(name, {})[ranking.task.id] = record.costs
    if all(each.anchored for each in rankings):
        found[BEST_CLASSICAL] = anchors
    return {name: Runs(costs, anchors) for name, costs in found.items() if name in own or len(costs) == len(rankings)}


def aggregate(method: str, runs: Runs, baseline: Runs | None = None) -> Aggregate:
    """A method's suite score. The probability of improvement is over `baseline`, by default the anchor."""
    by_task, weights = runs.scores(), runs.weights()
    others = (baseline or Runs(runs.anchors, runs.anchors)).scores()
    scores = np.vstack([np.concatenate(list(by_task.values())), runs.resampled()])
    with np.errstate(divide="ignore"):
        middle, geometric = _interquartile_mean(scores, weights), np.exp(np.log(scores) @ weights)
    better = [np.sign(others[task] - ours[:, None]).mean() / 2 + 0.5 for task, ours in by_task.items()]
    measured = min(each.shape[1] for each in runs.costs.values()) > 1

    def with_interval(values: Array) -> list[float]:
        return [float(values[0]), *(np.quantile(values[1:], [0.025, 0.975]).tolist() if measured else [np.nan] * 2)]

    (iqm, low, high), (mean, least, most) = with_interval(middle), with_interval(geometric)
    return Aggregate(method, len(by_task), iqm, low, high, mean, least, most, float(np.mean(better)))


def aggregates(rankings: Sequence[Ranking], baseline: str | None = None) -> list[Aggregate]:
    """Each method's suite score: those that cover the most tasks first, and among them the best."""
    runs = suite_runs(rankings)
    found = [aggregate(name, each, runs[baseline] if baseline else None) for name, each in runs.items()]
    return sorted(found, key=lambda each: (-each.tasks, each.iqm))


def task_groups(rankings: Sequence[Ranking]) -> dict[str, list[Ranking]]:
    """`all` tasks, and the `field` tasks if there are any."""
    groups = {"all": list(rankings), "field": [each for each in rankings if each.task.is_field]}
    return {name: members for name, members in groups.items() if members}


def _interquartile_mean(scores: Array, weights: Array) -> Array:
    """Of each row. As in `scipy.stats.trim_mean`, a quarter of the runs, rounded down, is cut from each end."""
    order, cut = np.argsort(scores, axis=1), len(weights) // 4 / len(weights)
    kept = np.diff(np.clip(np.cumsum(weights[order], axis=1), cut, 1 - cut), axis=1, prepend=cut)
    kept[kept < 1e-12] = 0  # Rounding must not let in a share of a run that costs a million times the rest.
    return (kept * np.take_along_axis(scores, order, axis=1)).sum(axis=1) / kept.sum(axis=1)
