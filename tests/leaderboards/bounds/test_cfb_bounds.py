import pytest

import baselines
from fbc_envs import evaluate, make_task
from leaderboards.bounds.cfb import YARDSTICKS, told_optimiser


def test_told_the_change_a_free_mover_costs_what_the_steady_optimum_does():
    task = make_task("CfbAirTrim", split="validation")
    assert told_optimiser(task, 3, 10) == pytest.approx(YARDSTICKS[task.id].cost(task, 3, 10), rel=0.015)


def test_on_the_field_task_the_told_controller_lies_between_the_steady_optimum_and_the_untold_one():
    task = make_task("CfbField", split="validation")
    untold = evaluate(baselines.make("rto", task), task, episodes=40).cost
    assert task.optimal_cost(0, 40).sum() < YARDSTICKS[task.id].cost(task, 0, 40).sum() < untold.sum()
