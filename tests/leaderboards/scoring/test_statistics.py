import pickle

import numpy as np
import pytest
from scipy import stats

import baselines
import fbc_envs
from leaderboards.board import Board
from leaderboards.scoring.statistics import Comparison, compare, tail, typical


def test_pairing_removes_what_the_episodes_share():
    hardness = np.random.default_rng(0).lognormal(0, 2, 100)
    assert compare(0.9 * hardness, hardness) == pytest.approx((0.9, 0.9, 0.9, 0.9))


def test_the_score_is_a_ratio_of_means_and_the_median_one_of_episodes():
    result = compare(np.array([1.0, 1, 100]), np.array([2.0, 2, 10]))
    assert (result.ratio, result.median) == (102 / 14, 0.5)


@pytest.mark.parametrize("seeds", [1, 3])
def test_the_interval_covers_the_true_ratio_95_times_in_100(seeds):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(200):
        other = rng.lognormal(0, 0.5, 60)
        luck = rng.normal(1, 0.1, (seeds, 1)) if seeds > 1 else 1
        result = compare(0.8 * other * rng.uniform(0.8, 1.2, (seeds, 60)) * luck, other)
        covered += result.low <= 0.8 <= result.high
    assert 180 <= covered <= 198


def test_the_interval_is_scipys_percentile_bootstrap_on_many_episodes():
    cost, other = np.random.default_rng(3).lognormal(0, 0.5, (2, 500))
    found = stats.bootstrap(
        (cost, other), lambda a, b, axis: a.mean(axis) / b.mean(axis), paired=True, method="percentile", rng=1
    )
    assert compare(cost, other)[1:3] == pytest.approx(found.confidence_interval, abs=0.005)


@pytest.mark.parametrize("episodes", [2, 4, 10])
def test_equal_methods_seldom_get_a_verdict_however_few_the_episodes(episodes):
    costs = np.random.default_rng(4).lognormal(0, 0.3, (300, 2, episodes))
    found = [compare(*pair) for pair in costs]
    assert sum(not each.low <= 1 <= each.high for each in found) <= 0.1 * len(found)
    assert (compare(costs[0, 0] / 2, costs[0, 0]).verdict == "win") == (episodes >= 10)


def test_results_and_records_of_other_episodes_are_refused():
    task = fbc_envs.make_task("IncineratorLinear")
    record = next(each for each in Board.read(task.id).records if (each.controller, each.split) == ("lqr", "test"))

    def run(split, seed=0, **more):
        return fbc_envs.evaluate(baselines.make("lqr", task), task, split, len(record.cost[0]), seed, **more)

    same, other = run("test"), run("validation")
    assert compare([same, same], record).ratio == pytest.approx(1) == compare(same.cost[:9], record.costs[:, :9]).ratio
    copied = pickle.loads(pickle.dumps(other.cost))
    for ours in (other, other.cost, copied, [same, other], run("test", seed=1).cost):
        with pytest.raises(fbc_envs.InputError, match=r"same episodes, not the .* episodes of fbc/IncineratorLinear"):
            compare(ours, record.costs)
    with pytest.raises(fbc_envs.InputError, match="different forms of the task"):
        compare(run("test", steps=20), record)


def test_rewards_are_refused_for_costs():
    with pytest.raises(fbc_envs.InputError, match="not rewards"):
        compare(-np.ones(10), -2 * np.ones(10))


def test_three_seeds_give_students_interval():
    result = compare(np.outer([0.9, 1.0, 1.1], np.ones(10)), np.ones(10))
    assert result.high - 1 == pytest.approx(4.303 * 0.1 / np.sqrt(3), rel=1e-3)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.8, 0.99, "win"),
        (1.01, 1.02, "loss"),
        (1.00001, 1.0001, "tie"),
        (0.96, 1.04, "tie"),
        (0.9, 1.01, "undecided"),
        (np.nan, np.nan, "undecided"),
    ],
)
def test_verdicts(low, high, verdict):
    assert Comparison(1, low, high, 1).verdict == verdict


def test_the_typical_ratio_is_geometric_with_students_interval():
    cost, other = np.random.default_rng(2).lognormal(0, 1, (2, 30))
    middle, interval = typical(cost, other)
    assert middle == pytest.approx(stats.gmean(cost / other))
    assert interval == pytest.approx(np.exp(stats.ttest_rel(np.log(cost), np.log(other)).confidence_interval()))


def test_a_cost_of_zero_has_no_typical_ratio():
    assert np.isnan(typical(np.array([0.0, 1.0]), np.ones(2))[0])


def test_the_tail_counts_episodes_above_ten_medians():
    assert tail(np.array([1.0, 1, 1, 1, 1, 1, 10, 11])) == 1 / 8
