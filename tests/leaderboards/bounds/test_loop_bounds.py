import numpy as np
import pytest
from scipy.optimize import lsq_linear

import fbc_envs
from baselines.registry import controller_class
from leaderboards.bounds import boiler, boiler_bound, solar_bed

YARDSTICKS = {**boiler.YARDSTICKS, **solar_bed.YARDSTICKS}


@pytest.mark.parametrize(
    ("task_id", "least", "most"),
    [
        ("SolarBedServo", 0.95, 1),
        ("SolarBedClouds", 0.75, 0.95),
        ("SolarBedField", 0.3, 0.9),
        ("BoilerServo", 0.6, 0.9),
        ("BoilerFuelChange", 0.55, 0.9),
        ("BoilerField", 0.3, 0.9),
    ],
)
def test_it_lies_below_the_best_controller_in_the_same_episodes(task_id, least, most):
    task = fbc_envs.make_task(task_id, split="validation")
    best = controller_class("multi-model" if "Boiler" in task_id else "lqg", task)(task)
    yardstick, cost = YARDSTICKS[task.id].cost(task, 3, 20), fbc_envs.evaluate(best, task, episodes=20, seed=3).cost
    assert least < yardstick.mean() / cost.mean() < most
    assert np.corrcoef(yardstick, cost)[0, 1] > 0.5


def test_at_a_high_price_on_fuel_the_relaxed_cost_is_that_of_holding_still(monkeypatch):
    monkeypatch.setattr(boiler_bound, "HOLDING_PRICE", 1e9)
    task = fbc_envs.make_task("BoilerFuelChange", split="validation")
    still = fbc_envs.evaluate(controller_class("hold", task)(task), task, episodes=3).cost
    assert boiler_bound.lower_bound(task, 0, 3) + 1e9 * 25 * task.steps == pytest.approx(still, rel=1e-3)


def test_the_cost_of_the_stops_is_that_of_bounded_least_squares_from_below():
    rng, steps = np.random.default_rng(0), np.zeros((2, 3, 3))
    steps[:, :2, :2], steps[:, 2, :2] = [[0.8, 0.1], [0, 0.7]], [0.3, 0.1]
    gain, curvature, best = np.tile([0.5, 0.4, 0], (40, 1)), rng.uniform(1, 2, 40), rng.normal(0, 2, 40)
    opened = np.eye(40)  # from the fuel to its distance from the law
    for lag in range(1, 40):
        opened += np.eye(40, k=-lag) * (np.linalg.matrix_power(steps[0], lag)[2] @ gain[0])
    rows = np.sqrt(curvature)[:, None] * opened
    exact = 2 * lsq_linear(rows, rows @ best, (-1, 1), method="bvls").cost
    assert 0.999 * exact < boiler_bound._cost_of_stops(steps, 40, gain, curvature, best, 1.0) <= exact * (1 + 1e-9)


def test_a_changed_task_is_refused():
    task = fbc_envs.make_task("BoilerServo", faults={"noise": 0})
    with pytest.raises(ValueError, match="standard task only"):
        YARDSTICKS[task.id].cost(task, 0, 2)
