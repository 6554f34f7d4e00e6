"""Paired comparison of two methods on the same episodes."""

import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.policies.episode_costs import Episodes, episodes_of
from fbc_envs.runtime.records import Array

RESAMPLES = 2000
FEWEST_EPISODES = 10
"""Fewer give no verdict: the rare costly episodes that decide a mean are most likely not among them."""
TAIL = 10
TIE = (0.95, 1.05)
NEGLIGIBLE = 1e-3  # Two forms of one law differ by less, on every episode alike; that is no win.
_NORMAL = 1.959964
_MOST_KEPT = 4000
"""The resamples of up to so many episodes are drawn once, and kept."""
Outcome = Literal["win", "loss", "tie", "undecided"]


class Comparison(NamedTuple):
    """One method's cost over another's."""

    ratio: float
    """Mean cost over the other's mean cost."""
    low: float
    """The lower end of the ratio's 95 % interval; NaN for a single episode."""
    high: float
    """Its upper end."""
    median: float
    """The median over episodes of the paired ratio."""

    @property
    def verdict(self) -> Outcome:
        """`win` or `loss` if the interval excludes 1, `tie` if it lies within 5 % of 1, and else `undecided`."""
        if self.low >= 1 - NEGLIGIBLE and self.high <= 1 + NEGLIGIBLE:
            return "tie"
        if self.high < 1:
            return "win"
        if self.low > 1:
            return "loss"
        return "tie" if TIE[0] <= self.low and self.high <= TIE[1] else "undecided"


class _TooFewEpisodes(Comparison):
    @property
    def verdict(self) -> Outcome:
        return "undecided"


def compare(cost: Any, other: Any) -> Comparison:
    """Compare two methods' costs on the same episodes; gives `ratio`, `low`, `high`, `median` and `verdict`.

    Each side is a `Result`, a `ResultRecord`, or an array with a cost per episode; or a list of such, or an array
    (seed, episode), for several training seeds. Results, records and their arrays `cost` and `costs` know their
    episodes, and `InputError` is raised if those differ. An array that you have computed is taken on trust.

    The interval is a paired percentile bootstrap over episodes, widened for small samples as Student's t is. Where
    there are several seeds, the half-width of a t-interval over them is added in quadrature, since a bootstrap of
    three seeds covers far less than it claims. Fewer than ten episodes give the verdict `undecided`.
    """
    ours, theirs = _paired(cost, other)
    count, pair = ours.shape[1], np.stack([ours.mean(axis=0), theirs.mean(axis=0)])
    kind = Comparison if count >= FEWEST_EPISODES else _TooFewEpisodes
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, median = float(ours.mean() / theirs.mean()), float(np.median(pair[0] / pair[1]))
        if count < 2:
            return kind(ratio, math.nan, math.nan, median)
        resampled = np.divide(*resampled_means(pair).T)
        low, high = np.quantile(resampled, [0.025, 0.975])
        if count < FEWEST_EPISODES:  # The resamples of so few have no tails.
            low, high = ratio - _NORMAL * resampled.std(), ratio + _NORMAL * resampled.std()
    widening = _student(count) / _NORMAL * math.sqrt(count / (count - 1))
    by_seeds = ratio * math.hypot(_seed_spread(ours), _seed_spread(theirs))
    below, above = (math.hypot(widening * (end - ratio), by_seeds) for end in (low, high))
    return kind(ratio, max(ratio - below, 0.0), ratio + above, median)


def _paired(*sides: Any) -> list[Array]:
    """Each side as (seed, episode), once it is known that nothing speaks against their being of the same episodes."""
    met: dict[Episodes | None, None] = {}
    fingerprints = set()

    def costs(side: Any) -> Any:
        if isinstance(side, list | tuple):
            return [costs(each) for each in side]
        if hasattr(side, "cost"):
            fingerprints.add(getattr(side, "fingerprint", None))
            side = getattr(side, "costs", side.cost)
        met[episodes_of(side)] = None
        return side

    listed = [costs(side) for side in sides]
    if len(known := [each for each in met if each]) > 1:
        raise InputError(
            f"a paired comparison needs the same episodes, not {known[0]} and {known[1]}: "
            "evaluate both with the same split and seed"
        )
    if len(fingerprints - {None}) > 1:
        raise InputError(
            "these results are of different forms of the task: another plant, cost, length or faults. "
            "To compare them on purpose, give their arrays of costs"
        )
    try:
        ours, theirs = (np.array(side, float).reshape(-1, np.shape(side)[-1]) for side in listed)
    except (TypeError, ValueError, IndexError):
        raise InputError("each side of a comparison needs a cost for each episode, as many for every seed") from None
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"a paired comparison needs the same episodes, not {ours.shape[1]} and {theirs.shape[1]}")
    if min(ours.mean(), theirs.mean()) < 0:
        raise InputError("a ratio of negative means ranks upside down: compare costs, not rewards")
    return [ours, theirs]


def resampled_means(costs: Array) -> Array:
    """For costs (run, episode), each run's mean in each bootstrap resample of the episodes, as (resample, run)."""
    episodes = costs.shape[1]
    if episodes <= _MOST_KEPT:
        return _kept_shares(episodes) @ costs.T
    rng = np.random.default_rng(0)
    return np.array([costs @ _shares(rng, episodes) for _ in range(RESAMPLES)])


def _shares(rng: np.random.Generator, episodes: int) -> Array:
    """The share that each episode has in one resample."""
    return np.bincount(rng.integers(episodes, size=episodes), minlength=episodes) / episodes


@functools.lru_cache(maxsize=4)
def _kept_shares(episodes: int) -> Array:
    rng = np.random.default_rng(0)
    return np.array([_shares(rng, episodes) for _ in range(RESAMPLES)])


def typical(cost: Array, other: Array) -> tuple[float, tuple[float, float]]:
    """The geometric mean of the paired ratio, which no rare episode can carry, and its 95 % interval.

    Costs are as for `compare`. It is NaN unless all are above zero.
    """
    ours, theirs = _paired(cost, other)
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
    return _half_width(cost.mean(axis=1)) / float(cost.mean()) if len(cost) > 1 and cost.any() else 0.0


def _half_width(values: Array) -> float:
    """Of the 95 % t-interval of their mean; zero for a single value."""
    count = len(values)
    return float(_student(count) * values.std(ddof=1) / math.sqrt(count)) if count > 1 else 0.0


def _student(count: int) -> float:
    """The 97.5 % point of Student's t for a sample of this size."""
    from scipy.special import stdtrit  # It is slow to load, and most commands can spare it.

    return float(stdtrit(count - 1, 0.975))
