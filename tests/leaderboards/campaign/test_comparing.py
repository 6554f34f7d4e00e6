import functools
from dataclasses import replace

import pytest

from baselines.registry import SHIPPED
from leaderboards.campaign.comparing import compare
from leaderboards.campaign.measuring import Measurement
from leaderboards.scoring.records import COMMITTED, ResultRecord

LQG = Measurement("fbc/BoilerFuelChange-v0", "lqg", "shift")
UNSTABLE, ON_AN_INTEL_XEON = 20, 252400.7
"""An episode in which the loop rings, and its cost there. The record, from an AMD EPYC, is 0.16 % lower."""


@pytest.fixture(scope="module")
def run():
    return functools.cache(functools.partial(LQG.run, SHIPPED, UNSTABLE + 1, 0))


def changed(change):
    stored = ResultRecord.read(LQG.path(COMMITTED))
    return replace(stored, cost=[[change(episode, cost) for episode, cost in enumerate(stored.cost[0])]])


def test_another_processors_cost_of_an_unstable_episode_is_told_and_excused(run):
    finding = compare(changed(lambda episode, cost: ON_AN_INTEL_XEON if episode == UNSTABLE else cost), run)
    assert finding.rounding and "rounding explains" in finding.text


def test_unstable_episodes_do_not_hide_a_change_in_the_others(run):
    assert not compare(changed(lambda episode, cost: 1.001 * cost), run).rounding


def test_an_unstable_episode_is_excused_only_as_far_as_a_nudge_moves_it(run):
    finding = compare(changed(lambda episode, cost: 2 * cost if episode == UNSTABLE else cost), run)
    assert not finding.rounding and f"cost[0, {UNSTABLE}]" in finding.text
