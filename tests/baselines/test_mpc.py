"""The planner against SciPy's optimiser, and what MPC must do on each kind of task."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize

import baselines
import fbc_envs
from baselines.incinerator.mpc import IncineratorMPC
from baselines.loop.mpc import LoopMPC
from baselines.planner import Planner
from fbc_envs.tasks.boiler.servo import PAPER_STEP_TIME
from fbc_envs.tasks.incinerator.quadratic import Sampled


def trajectory(policy):
    run = fbc_envs.evaluate(policy, policy.task, episodes=1, record=1).trajectories
    return {name: values.ravel() for name, values in run.items()}


def mean_cost(policy, episodes=30):
    return fbc_envs.evaluate(policy, policy.task, episodes=episodes).cost.mean()


@pytest.mark.parametrize("fastest", [None, 0.15])
@pytest.mark.parametrize("seed", range(3))
def test_the_first_move_is_that_of_the_best_plan_within_the_limits(seed, fastest):
    rng, ends = np.random.default_rng(seed), [1, 2, 5]
    transition, root = 0.5 * rng.normal(size=(3, 5)), rng.normal(size=(5, 5))
    weight, terminal = root @ root.T + np.eye(5), np.diag([1.0, 2.0, 3.0])
    states = rng.normal(size=(4, 3)) * [[0.01], [1], [3], [3]]
    down, up = -rng.uniform(0.1, 0.4, (4, 2)), rng.uniform(0.1, 0.4, (4, 2))

    def moves(plan):
        return np.diff([np.interp(range(6), [0, *ends], [0, *levels]) for levels in plan.reshape(3, 2).T]).T

    def cost(plan, state):
        total = 0
        for move in moves(plan):
            both = np.concatenate([state, move])
            total, state = total + both @ weight @ both, transition @ both
        return (total + state @ terminal @ state) / 100

    planner = Planner(Sampled(transition, weight), ends, terminal, fastest)
    ours = planner.first_moves(states, down, up)
    slow_enough = {"type": "ineq", "fun": lambda plan: (fastest or 9) + np.outer([1, -1], moves(plan)).ravel()}
    for state, low, high, move in zip(states, down, up, ours, strict=True):
        bounds = list(zip(np.tile(low, 3), np.tile(high, 3), strict=True))
        best = minimize(cost, np.zeros(6), (state,), "SLSQP", bounds=bounds, constraints=slow_enough, tol=1e-14)
        assert move == pytest.approx(best.x[:2], abs=1e-4)
    assert pickle.loads(pickle.dumps(planner)).first_moves(states, down, up) == pytest.approx(ours)


def test_it_comes_within_two_percent_of_the_optimum_in_every_linear_episode():
    task = fbc_envs.make_task("IncineratorLinear", split="validation")
    assert fbc_envs.evaluate(IncineratorMPC(task), task).cost == pytest.approx(task.optimal_cost(0, 100), rel=0.02)


def test_with_the_hp_air_shut_it_asks_more_of_the_other_flows_than_the_lqr():
    task = fbc_envs.make_task("Incinerator")
    seen = task.observations.centre.copy()
    seen[[task.observations.index("steam_error"), task.observations.index("hp_air")]] = -3, 0
    (mpc, _), (lqr, _) = (
        each.predict(task.observations.scaled(seen)) for each in (IncineratorMPC(task), baselines.make("lqr", task))
    )
    assert lqr[-1] < -0.1 and mpc[-1] == pytest.approx(0, abs=1e-5)
    assert mpc[2] < 1.5 * lqr[2] < 0


@pytest.mark.parametrize("task", ["SolarBedServo", "SolarBedClouds", "BoilerServo", "Incinerator"])
def test_a_lasting_change_leaves_no_offset_although_the_model_is_wrong(task):
    task = fbc_envs.make_task(task, scenario="paper")
    if task.plant.name == "incinerator":
        run = trajectory(IncineratorMPC(task))
        error = run["steam"] - run["steam_setpoint"]
    else:
        run = trajectory(LoopMPC(task, model_gain=1.4))
        error = run["bed_temperature"] - run["setpoint"]
    assert abs(error[-1]) < 1e-3 * np.abs(error).max()


@pytest.mark.parametrize("dead_time", [0, 1.3, 10, 47.5])
def test_dead_time_only_delays_the_answer_of_an_exact_model(dead_time):
    def error(delay):
        task = fbc_envs.make_task("BoilerServo", scenario="paper", plant={"dead_time": delay})
        policy = LoopMPC(task, model_gain=1, observer_speed=10)
        run = trajectory(policy)
        # An exact model leaves the observer nothing to correct, so its speed cannot matter.
        assert trajectory(LoopMPC(task, model_gain=1, observer_speed=0.1))["fuel"] == pytest.approx(
            run["fuel"], abs=1e-4
        )
        return run["cost"][run["time"] > PAPER_STEP_TIME].sum()

    # A zero at 1/t3 makes the least ISE of a unit step 2 t3, and a delay adds itself.
    assert 40 + dead_time <= error(dead_time) < 1.3 * (40 + dead_time)


def test_a_plant_of_negative_gain_is_controlled_alike():
    tasks = [fbc_envs.make_task("BoilerServo", split="validation", plant={"gain": gain}) for gain in (55, -55)]
    assert mean_cost(LoopMPC(tasks[0]), 5) == pytest.approx(mean_cost(LoopMPC(tasks[1]), 5), rel=1e-4)


@pytest.mark.parametrize(
    "plant", [{"gain": -8, "t1": 40, "t2": 40, "t3": 0, "dead_time": 7}, {"gain": 900, "t1": 90, "t2": 1e-6, "t3": 0}]
)
def test_its_defaults_suit_a_users_plant(plant):
    task = fbc_envs.make_task("BoilerServo", split="validation", plant=plant)
    assert mean_cost(LoopMPC(task)) < 1.2 * mean_cost(baselines.make("imc-pid", task))


def test_the_measured_sun_moves_the_fuel_before_the_bed_feels_it():
    env = gym.make("fbc/SolarBedClouds-v0", scenario="paper")
    policy, (seen, _) = LoopMPC(env), env.reset(seed=0)
    resting, state = policy.predict(seen)
    seen[policy.task.observations.index("irradiance")] -= 0.25  # 100 W/m²
    # 975 W less sun takes about 0.4 kg/h of the feeder's 7.
    assert policy.predict(seen, state)[0] - resting > 2 * 0.4 / 7


def test_a_setting_that_is_not_positive_is_refused():
    with pytest.raises(ValueError, match="move_weight must be above 0"):
        LoopMPC("BoilerServo", move_weight=0)
