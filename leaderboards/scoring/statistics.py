"""Paired comparison of two controllers on the same episodes."""

import math
from typing import Literal, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array

RESAMPLES = 2000
TAIL = 10
TIE = (0.95, 1.05)
NEGLIGIBLE = 1e-3  # Two forms of one law differ by less, on every episode alike; that is no win.


class Comparison(NamedTuple):
    ratio: float
    """Mean cost over the other's mean cost."""
    low: float
    high: float
    """The 95 % interval; NaN for a single episode."""
    median: float
    """The median over episodes of the paired ratio."""

    @property
    def verdict(self) -> Literal["win", "loss", "tie", "undecided"]:
        if self.low >= 1 - NEGLIGIBLE and self.high <= 1 + NEGLIGIBLE:
            return "tie"
        if self.high < 1:
            return "win"
        if self.low > 1:
            return "loss"
        return "tie" if TIE[0] <= self.low and self.high <= TIE[1] else "undecided"


def compare(cost: Array, other: Array) -> Comparison:
    """Compare costs on the same episodes, each as (episode) or, with several training seeds, as (seed, episode).

    The interval is a paired percentile bootstrap over episodes. Where there are several seeds, the half-width of a
    t-interval over them is added in quadrature, since a bootstrap of three seeds covers far less than it claims.
    """
    from scipy import stats  # It takes half a second to load, which most commands can spare.

    ours, theirs = np.atleast_2d(cost), np.atleast_2d(other)
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"a paired comparison needs the same episodes, not {ours.shape[1]} and {theirs.shape[1]}")
    pair = ours.mean(axis=0), theirs.mean(axis=0)
    ratio, median = float(ours.mean() / theirs.mean()), float(np.median(pair[0] / pair[1]))
    if ours.shape[1] < 2:
        return Comparison(ratio, math.nan, math.nan, median)
    low, high = stats.bootstrap(
        pair,
        lambda a, b, axis: a.mean(axis) / b.mean(axis),
        paired=True,
        vectorized=True,
        n_resamples=RESAMPLES,
        batch=max(1, 2_000_000 // ours.shape[1]),
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    by_seeds = ratio * math.hypot(_seed_spread(ours), _seed_spread(theirs))
    low, high = ratio - math.hypot(ratio - low, by_seeds), ratio + math.hypot(high - ratio, by_seeds)
    return Comparison(ratio, max(low, 0.0), high, median)


def typical(cost: Array, other: Array) -> tuple[float, tuple[float, float]]:
    """The geometric mean of the paired ratio, which no rare episode can carry, and its 95 % interval.

    Costs are as for `compare`. It is NaN unless all are above zero.
    """
    ours, theirs = np.atleast_2d(cost), np.atleast_2d(other)
    if ours.min() <= 0 or theirs.min() <= 0:
        return math.nan, (math.nan, math.nan)
    ours, theirs = np.log(ours), np.log(theirs)
    paired = ours.mean(axis=0) - theirs.mean(axis=0)
    by_episodes = _half_width(paired) if len(paired) > 1 else math.nan
    reach = math.hypot(by_episodes, _half_width(ours.mean(axis=1)), _half_width(theirs.mean(axis=1)))
    low, middle, high = np.exp(np.minimum(paired.mean() + np.array([-reach, 0.0, reach]), 700.0)).tolist()
    return middle, (low, high)


def tail(cost: Array) -> float:
    """The share of episodes that cost over ten times the median."""
    return float(np.mean(cost > TAIL * np.median(cost)))


def _seed_spread(cost: Array) -> float:
    """The half-width of the 95 % t-interval of the seeds' mean costs, relative to their mean."""
    return _half_width(cost.mean(axis=1)) / float(cost.mean()) if len(cost) > 1 else 0.0


def _half_width(values: Array) -> float:
    """Of the 95 % t-interval of their mean; zero for a single value."""
    from scipy import stats

    count = len(values)
    return float(stats.t.ppf(0.975, count - 1) * values.std(ddof=1) / math.sqrt(count)) if count > 1 else 0.0
