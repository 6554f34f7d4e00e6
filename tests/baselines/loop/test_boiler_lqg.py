import math

import control
import gymnasium as gym
import numpy as np
import pytest

import fbc_envs
from baselines.loop.boiler_lqg import BoilerLQG, MultiModel
from baselines.loop.pid_2dof import TwoDegreePID

NOMINAL = {"model_gain": 1, "model_t3": 1, "model_dead_time": 1}


def test_the_loop_is_that_of_python_controls_filter_and_regulator(closed_loop):
    """The reference keeps the dead time as five states, where ours predicts over it."""
    task = fbc_envs.make_task("BoilerServo")
    model, kept = task.model(), math.exp(-2 / 600)
    lags = control.c2d(control.ss(model.A, model.B / 55, model.C[:1], 0), 2)
    # release, rise, drift, the heat of the last five periods (newest first), bias
    a, b, c = np.zeros((9, 9)), np.eye(9)[:, [3]], np.eye(9)[[1]]
    a[:2, :2], a[:2, [2, 7, 8]], a[2, 2], a[4:8, 3:7], a[3, 3], a[8, 8] = lags.A, lags.B, kept, np.eye(4), 1, 1
    kicks = 8 * math.sqrt(1 - kept**2) * np.array([0, 0, 1, 0, 0, 0, 0, 0, 0.3])
    unknown = np.ix_([0, 1, 2, 8], [0, 1, 2, 8])
    _, covariance, _ = control.dlqe(a[unknown], np.eye(4), c[:, [0, 1, 2, 8]], np.diag(kicks**2)[unknown], 0.5**2)
    filter_gain = np.zeros(9)
    filter_gain[[0, 1, 2, 8]] = covariance[1] / (covariance[1, 1] + 0.5**2)
    before, after = c[:, :8], (c @ a)[:, :8]
    ise = (before.T @ before + after.T @ after) / 3 + (before.T @ after + after.T @ before) / 6
    gain, *_ = control.dlqr(a[:8, :8], b[:8], ise, (0.01 * 61 / (0.03428 * 2) / 55) ** 2)

    setpoints, noise = 0.5 * (np.arange(300) > 2), np.append(0, np.random.default_rng(0).normal(0, 0.02, 299))
    state, estimate, readings = np.zeros(9), np.zeros(9), []
    for setpoint, error in zip(setpoints, noise, strict=True):
        readings.append(state[1] + error)
        estimate += filter_gain * (readings[-1] - estimate[1])
        move = -gain @ (estimate[:8] - [setpoint, setpoint, 0, *[setpoint - estimate[8]] * 5])
        for each in (state, estimate):
            each[:] = a @ each + b @ move
    ours = closed_loop(BoilerLQG(task, move_weight=0.01, observer_speed=1, **NOMINAL), setpoints, noise)
    assert ours == pytest.approx(readings, abs=1e-6)


def test_an_announced_step_is_met_by_the_least_squares_plan_for_the_tasks_own_cost():
    task = fbc_envs.make_task("BoilerField")
    (law,) = BoilerLQG(task, move_weight=1e-8, **NOMINAL).designs
    # The model's feeder is one period late.
    answer = fbc_envs.make_plant("boiler", {"dead_time": 12}).respond(np.array([15.0]), np.array([16.0]), 2.0, 500)
    by_move = np.array([np.append(np.zeros(step), answer[: 501 - step, 0] - 870) for step in range(500)]).T
    rows = np.vstack([(by_move[1:] + by_move[:-1]) / 2, np.diff(by_move, axis=0) / math.sqrt(12)])
    rows = np.vstack([math.sqrt(2) * rows, math.sqrt(task.move_charge) * np.eye(500)])
    waits = [0, 6, 7, 20, 60, 100]
    targets = np.vstack([math.sqrt(2) * (np.arange(500)[:, None] >= waits), np.zeros((1000, len(waits)))])
    assert law.on_step[waits] == pytest.approx(np.linalg.lstsq(rows, targets)[0][0], rel=1e-4)


@pytest.mark.parametrize("kind", [BoilerLQG, MultiModel])
def test_it_leaves_no_offset_after_a_step_that_saturates_the_feeder(closed_loop, kind):
    after = np.arange(5000) > 0
    assert closed_loop(kind("BoilerServo"), 60 * after, -10 * (np.arange(5000) > 300))[-1] == pytest.approx(
        60, abs=0.01
    )


def test_the_bank_finds_the_new_fuel_and_halves_the_cost_of_one_model():
    one, bank = (
        fbc_envs.evaluate(kind("BoilerFuelChange"), "BoilerFuelChange", episodes=50).cost.mean()
        for kind in (BoilerLQG, MultiModel)
    )
    assert bank < 0.6 * one


@pytest.mark.parametrize("kind", [BoilerLQG, MultiModel])
def test_the_charge_on_moves_and_the_notice_pay_on_the_field_task(kind):
    pid, ours = (fbc_envs.evaluate(each("BoilerField"), "BoilerField", episodes=20) for each in (TwoDegreePID, kind))
    assert ours.cost.mean() < pid.cost.mean() and ours.travel.mean() < 5


def test_the_bank_holds_the_fuels_nearest_to_instability():
    """The first episode of each of these seeds has one of the hardest 2 % of fuels."""
    task = fbc_envs.make_task("BoilerFuelChange", split="validation")
    envs, policy, state, costs = gym.make_vec(task.id, 60, split="validation"), MultiModel(task), None, 0
    observations, _ = envs.reset(seed=list(range(25, 3025, 50)))
    for _ in range(task.steps):
        actions, state = policy.predict(observations, state)
        observations, *_, info = envs.step(actions)
        costs += info["cost"]
    assert np.median(costs) > 9000 and costs.max() < 4 * np.median(costs)


def test_the_bank_falls_back_on_a_cautious_law_where_no_model_fits():
    sound, late = (
        fbc_envs.evaluate(MultiModel("BoilerFuelChange"), "BoilerFuelChange", episodes=20, faults={"delay": delay}).cost
        for delay in (0, 4)
    )
    assert late.mean() < 3 * sound.mean()
