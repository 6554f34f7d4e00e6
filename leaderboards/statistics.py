"""Paired comparison of two controllers on the same episodes."""

import math
from typing import Literal, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array

RESAMPLES = 2000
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


def _seed_spread(cost: Array) -> float:
    """The half-width of the 95 % t-interval of the seeds' mean costs, relative to their mean."""
    from scipy import stats

    means = cost.mean(axis=1)
    if len(means) < 2:
        return 0.0
    return float(stats.t.ppf(0.975, len(means) - 1) * stats.sem(means) / means.mean())
