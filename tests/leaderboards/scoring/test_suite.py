"""The expected figures for `SCORES` are those of rliable 1.2.0: `aggregate_iqm` with `get_interval_estimates` (8000
resamples), and `probability_of_improvement` and `create_performance_profile` on 1 / scores."""

import numpy as np
import pytest
from scipy import stats

from leaderboards.scoring.suite import Runs, aggregate

SCORES = np.random.default_rng(0).lognormal(0, 0.3, (5, 6))
OTHERS = np.random.default_rng(1).lognormal(0, 0.3, (3, 6))


def runs(by_task):
    """Each seed costs a fixed multiple of the anchor in every episode, so that only the seeds vary."""
    anchors = {str(task): np.arange(1.0, 11)[None] * (task + 1) for task in range(len(by_task))}
    return Runs({task: np.outer(by_task[int(task)], anchor) for task, anchor in anchors.items()}, anchors)


def test_the_figures_are_rliables():
    found = aggregate("a", runs(SCORES.T))
    assert (found.tasks, found.iqm, found.probability_of_improvement) == pytest.approx((6, 0.96224879, 0.53333333))
    assert (found.low, found.high) == pytest.approx((0.9008, 1.0439), abs=0.006)
    assert found.geometric_mean == pytest.approx(stats.gmean(SCORES, axis=None))
    assert aggregate("a", runs(SCORES.T), runs(OTHERS.T)).probability_of_improvement == pytest.approx(0.62222222)


def test_the_profile_is_rliables():
    share, band = runs(SCORES.T).profile(np.array([0.8, 1, 1.3]))
    assert share == pytest.approx(np.array([4, 16, 25]) / 30)
    assert band == pytest.approx(np.array([[1, 12, 21], [7, 20, 28]]) / 30, abs=0.034)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (1, 12), (3, 3), (5, 7)])
def test_the_interquartile_mean_is_scipys_trimmed_mean(shape):
    scores = np.random.default_rng(2).lognormal(0, 4, shape)
    assert aggregate("a", runs(scores.T)).iqm == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))


def test_a_task_with_more_seeds_counts_no_more():
    found = aggregate("a", runs([[0.5] * 7, [2.0]]))
    assert (found.iqm, found.geometric_mean, found.probability_of_improvement) == pytest.approx((1.25, 1, 0.5))


def test_the_interval_of_a_single_seed_covers_the_luck_of_the_episodes():
    rng, covered = np.random.default_rng(3), 0
    for _ in range(100):
        anchors = {task: rng.lognormal(0, 0.5, (1, 50)) for task in "abc"}
        found = aggregate("a", Runs({task: y * rng.uniform(0.4, 1.2, 50) for task, y in anchors.items()}, anchors))
        covered += found.geometric_low <= 0.8 <= found.geometric_high
    assert 88 <= covered <= 99
