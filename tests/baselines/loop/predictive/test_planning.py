"""The pieces of the predictive controllers, as plain Python, against SciPy and python-control."""

import control
import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize_scalar

import fbc_envs
from baselines.loop.predictive.anticipation import hazard, hazard_fields, holding_fields, lean, leaning_fields
from baselines.loop.predictive.boiler_plan import first_move, plan_fields, riccati_step
from baselines.loop.predictive.box import box_fields, solve_box
from fbc_envs.description import Distribution
from fbc_envs.plants.boiler import transition
from fbc_envs.runtime.interpreted import interpreted
from fbc_envs.runtime.records import record


@pytest.mark.parametrize("seed", range(12))
def test_the_box_solver_finds_the_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b, box = rng.normal(size=(8, 6)).cumsum(axis=1), rng.normal(0, 3, 8), record(**box_fields(6))[0]
    box["hessian"], box["gradient"], box["plan"] = a.T @ a, -a.T @ b, rng.normal(size=6)
    box["lower"], box["upper"] = -rng.random(6), rng.random(6)
    interpreted(solve_box)(box)
    assert box["plan"] == pytest.approx(lsq_linear(a, b, (box["lower"], box["upper"]), "bvls").x, abs=1e-8)


@pytest.mark.parametrize(("wait", "up"), [(0, 1e9), (7, 1e9), (40, 1e9), (7, 5.0)])
def test_the_first_move_is_that_of_least_squares_over_a_long_horizon(wait, up):
    steps, charge, a, value = 250, 0.02, (*transition(200, 60, 20, 2.0), 0.99), np.zeros((4, 4))
    plant = control.c2d(control.tf([-20, 1], np.polymul([200, 1], [60, 1])), 2.0)
    pulse = np.diff(control.step_response(plant, 2.0 * np.arange(steps + 1)).outputs)
    response = np.tril(pulse[np.subtract.outer(*[np.arange(steps)] * 2)])
    rows = np.vstack([response, charge**0.5 * (np.eye(steps) - np.eye(steps, k=-1))])
    wanted = np.append(np.arange(1, steps + 1) >= wait, np.zeros(steps))
    limits = np.where(np.arange(steps) < 12, up, 1e9)
    best = lsq_linear(rows, wanted, (-1e9, limits), "bvls").x
    assert (best[:12].max() == pytest.approx(up)) == (up < 1e9)
    for _ in range(300):
        riccati_step(value, a, charge)
    plan = record(**plan_fields())[0]
    move = interpreted(first_move)(plan, value, a, charge, (0.0,) * 4, (1.0, wait), (-1e9, up, 1e9))
    assert move == pytest.approx(best[0], rel=1e-4)


def test_the_hazard_of_a_uniform_life_is_one_over_the_time_left():
    table = record(**hazard_fields(Distribution((300.0, 600.0)), 10.0))[0]
    rates = [interpreted(hazard)(table, age) for age in (-5, 200, 400, 550, 5000)]
    assert rates == pytest.approx([0, 0, 1 / 200, 1 / 50, 1 / 10], rel=0.04)


def test_the_lean_minimises_the_expected_cost_and_ends_when_a_step_is_overdue():
    leaning = record(**leaning_fields(fbc_envs.make_task("BoilerServo"), 50.0, 1.0))[0]
    held = record(**holding_fields() | {"setpoint": 900.0, "age": 398.0, "stepped": True})[0]
    steps = np.linspace(860, 910, 501) - 900  # within 40 K of both the present set point and 870
    best = minimize_scalar(lambda offset: offset**2 + np.mean(50 * (steps - offset) ** 2) / 200).x
    assert interpreted(lean)(leaning, held, 900.0, 2.0, np.inf, np.inf) == pytest.approx(best, rel=0.01)
    held["age"] = 700.0
    assert interpreted(lean)(leaning, held, 900.0, 2.0, np.inf, np.inf) == 0
