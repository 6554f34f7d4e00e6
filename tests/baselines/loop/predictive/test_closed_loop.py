import control
import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import baselines
import fbc_envs
from baselines.loop.predictive.boiler_filter import DEAD_TIME
from baselines.loop.regulator import weight_on_moves
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.plant_file import scaled_site, write_plant_file


def mean_cost(name, task, split="validation", episodes=12, **settings):
    return fbc_envs.evaluate(baselines.make(name, task, **settings), task, split, episodes=episodes).cost.mean()


@pytest.mark.parametrize(
    ("name", "task_id", "plant", "step", "move_weight", "tolerance"),
    [
        ("adaptive-mpc", "BoilerServo", {"gain": -40.0, "dead_time": 14.0}, 1.0, 0.01, 0.002),
        ("adaptive-mpc", "BoilerServo", None, 40.0, 0.001, 0.01),  # The feeder reaches its stop.
        ("stochastic-mpc", "SolarBedServo", {"bed_mass": 25.0}, 0.5, 0.1, 0.02),
    ],
)
def test_a_step_on_the_nominal_plant_follows_the_optimum_of_its_linear_model(
    name, task_id, plant, step, move_weight, tolerance
):
    task, steps = fbc_envs.make_task(task_id, plant=plant), 150
    model, rest = task.model(), task.dynamics().rest_action[0]
    sampled = control.c2d(control.ss(model.A, model.B[:, :1], model.C[1:], 0), task.period)
    pulse = np.diff(control.step_response(sampled, task.period * np.arange(steps + 1)).outputs)
    pulse = np.pad(pulse, (round(model.dead_time / task.period), 0))
    response = np.tril(pulse[np.subtract.outer(*[np.arange(steps)] * 2)])
    rows = np.vstack([response, weight_on_moves(task, move_weight) * (np.eye(steps) - np.eye(steps, k=-1))])
    limits = np.array([task.actions.low[0], task.actions.high[0]]) - rest
    best = lsq_linear(rows, np.repeat([step, 0.0], steps), limits, "bvls").x

    policy = baselines.make(name, task, anticipation=0, move_weight=move_weight, observer_speed=1)
    run = fbc_envs.evaluate(policy, task.quiet(kick=0.0, step=step, steps=steps), episodes=1, record=1)
    rise = run.trajectories["bed_temperature"][2:102, 0] - task.resting_setpoint
    assert rise == pytest.approx((response @ best)[:100], abs=tolerance * step)


def test_the_filters_find_the_dead_time_of_a_boiler_that_they_were_not_told():
    policy, state = baselines.make("adaptive-mpc", "BoilerServo"), None
    envs = gym.make_vec("fbc/BoilerServo-v0", 8, split="shift")
    observations, _ = envs.reset(seed=0)
    true = envs.unwrapped.true_parameters()
    for _ in range(800):
        actions, state = policy.predict(observations, state)
        observations = envs.step(actions)[0]
    estimate = state["filters"]["estimate"]
    assert np.abs(true["dead_time"] - 10).min() > 1.5
    assert np.median(np.abs(estimate[:, DEAD_TIME] - true["dead_time"])) < 0.7


@pytest.mark.parametrize(
    ("name", "task", "other", "ratio"),
    [
        ("adaptive-mpc", "BoilerField", "multi-model", 0.98),
        ("adaptive-mpc", "BoilerServo", "smith", 0.96),
        ("stochastic-mpc", "SolarBedField", "lqg", 0.92),
        ("stochastic-mpc", "SolarBedServo", "lqg", 0.97),
        ("timed-mpc", "SolarBedServo", "stochastic-mpc", 0.97),
    ],
)
def test_it_beats_a_controller_that_anticipates_less_and_the_reference_on_shift(name, task, other, ratio):
    assert mean_cost(name, task) < ratio * mean_cost(other, task)
    shifted = fbc_envs.evaluate(baselines.make(name, task), task, "shift", episodes=12)
    assert not shifted.trips.any()
    assert shifted.cost.mean() < mean_cost(fbc_envs.make_task(task).reference, task, "shift")


@pytest.mark.parametrize("task_id", ["BoilerFuelChange", "BoilerField"])
def test_its_defaults_suit_a_plant_file_of_another_scale_and_sign(tmp_path, task_id):
    boiler = BoilerParameters(gain=-0.02, t1=9000, t2=40, t3=0, dead_time=333, rest_temperature=3, rest_fuel=50)
    plant = write_plant_file(tmp_path / "plant.json", boiler, scaled_site(boiler, 0.0, (20, 90), 0.001), {})
    task = fbc_envs.make_task(task_id, plant=plant)
    assert mean_cost("adaptive-mpc", task, episodes=6) < 1.05 * mean_cost("lqg", task, episodes=6)


def test_timed_mpc_expects_each_step_in_the_window_in_which_the_task_draws_it():
    policy, state, ages = baselines.make("timed-mpc", "SolarBedServo"), None, []
    envs = gym.make_vec("fbc/SolarBedServo-v0", 32)
    observations, _ = envs.reset(seed=0)
    for _ in range(599):
        before, (actions, state) = state, policy.predict(observations, state)
        observations = envs.step(actions)[0]
        if before is not None:
            later = before["held"]["stepped"] & (state["held"]["setpoint"] != before["held"]["setpoint"])
            ages += before["held"]["age"][later].tolist()
    assert len(ages) > 100 and np.quantile(ages, [0.05, 0.5, 0.95]) == pytest.approx([330, 600, 870], abs=60)
