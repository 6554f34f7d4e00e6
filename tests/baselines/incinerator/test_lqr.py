"""The incinerator's LQR, its observer and the separate PI loops."""

import control
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, expm

import baselines
import fbc_envs

TASKS = ("IncineratorLinear", "Incinerator")


def mean_cost(policy, episodes=50):
    return fbc_envs.evaluate(policy, policy.task.id, episodes=episodes).cost.mean()


def steam_disturbance(policy_name, task_name):
    task = fbc_envs.make_task(task_name, scenario="paper")
    run = fbc_envs.evaluate(baselines.make(policy_name, task), task, episodes=1, record=1).trajectories
    return {name: values.ravel() for name, values in run.items()}


@pytest.mark.parametrize("task", TASKS)
def test_the_gain_is_python_controls_for_the_sampled_cost(task):
    policy = baselines.make("lqr", task)
    (a, b), n = policy.task.augmented(), policy.gain.shape[1]
    flow, weights = (
        np.vstack([np.hstack([a, b]), np.zeros((b.shape[1], sum(b.shape)))]),
        block_diag(*policy.task.weights()),
    )
    w, _ = quad_vec(lambda t: expm(flow * t).T @ weights @ expm(flow * t), 0, 2, epsrel=1e-12)
    w, plant = (w + w.T) / 2, control.c2d(control.ss(a, b, np.eye(n), 0), 2)
    expected, _, _ = control.dlqr(plant.A, plant.B, w[:n, :n], w[n:, n:], w[:n, n:])
    assert policy.gain == pytest.approx(expected, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("plant", [None, {"arch_pole": -0.6, "feed_to_h1": 7e-5}])
def test_every_episode_of_the_linear_task_costs_the_optimum(plant):
    task = fbc_envs.make_task("IncineratorLinear", split="validation", plant=plant)
    cost = fbc_envs.evaluate(baselines.make("lqr", task), task, episodes=100, seed=3).cost
    assert cost == pytest.approx(task.optimal_cost(3, 100), rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_perturbed_gain_costs_more(seed):
    best, other = (baselines.make("lqr", "IncineratorLinear") for _ in range(2))
    other.gain = best.gain * np.random.default_rng(seed).normal(1, 0.1, best.gain.shape)
    assert mean_cost(other) > mean_cost(best)


@pytest.mark.parametrize("task", TASKS)
def test_alpha_puts_every_pole_left_of_minus_alpha(task):
    policy = baselines.make("lqr", task, alpha=0.01)
    a, b = policy.task.augmented()
    plant = control.c2d(control.ss(a, b, np.eye(len(a)), 0), 2)
    assert np.abs(np.linalg.eigvals(plant.A - plant.B @ policy.gain)).max() < np.exp(-0.01 * 2)


@pytest.mark.parametrize("task", TASKS)
def test_both_airs_reject_the_steam_disturbance_together(task):
    run = steam_disturbance("lqr", task)
    primary, hp = (run[air] - run[air][0] for air in ("primary_air", "hp_air"))
    assert (run["steam"] - run["steam_setpoint"])[[0, -1]] == pytest.approx([-5, 0], abs=1e-3)
    assert primary[10] > 0.2 * -hp[10] > 0
    assert abs(primary[-1]) < 0.02 * primary.max()


def test_on_the_printed_plant_the_hp_air_ends_up_carrying_it_alone():
    assert steam_disturbance("lqr", "IncineratorLinear")["hp_air"][-1] == pytest.approx(-0.5696, abs=1e-3)


@pytest.mark.parametrize("name", ["lqr", "mpc", "pi"])
def test_a_long_time_at_a_limit_winds_nothing_up(name):
    policy = baselines.make(name, "Incinerator")
    signals = policy.task.observations

    def hp_rate_after(steps):
        state, seen = None, signals.centre.copy()
        seen[signals.index("hp_air")] = 0
        for steam_error in [-3] * steps + [3] * 30:
            seen[signals.index("steam_error")] = steam_error
            action, state = policy.predict(signals.scaled(seen), state)
        return action[-1]

    assert hp_rate_after(3000) == pytest.approx(hp_rate_after(1000), abs=1e-4) and hp_rate_after(1000) > 0


def test_the_observers_default_speed_beats_a_much_slower_or_faster_one():
    slow, usual, fast = (mean_cost(baselines.make("lqr", "Incinerator", observer_speed=s), 20) for s in (0.1, 1, 10))
    assert usual < min(slow, fast)


def test_weights_may_be_given_as_matrices_or_diagonals():
    given = baselines.make("lqr", "IncineratorLinear", q=[0, 0, 0, 400, 40000, 1], r=2500 * np.eye(3))
    assert given.gain == pytest.approx(baselines.make("lqr", "IncineratorLinear", steam_weight=4).gain)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"q": np.eye(3)}, r"q must have shape \(6, 6\)"),
        ({"q": [0, 0, 0, 1, -1e-9, 1]}, "q must be positive semidefinite"),
        ({"q": np.triu(np.ones((6, 6)))}, "q must be symmetric"),
        ({"q": [[1, 2], [3]]}, "q must be a matrix of numbers"),
        ({"r": [1, 0, 1]}, "r must be positive definite"),
        ({"r": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "r must be positive definite; its least eigenvalue is -1"),
        ({"r": [1, np.nan, 1]}, "r holds a NaN"),
        ({"q": [0, 0, 0, 1, 0, 1]}, "no stabilising solution.*weighs every error"),
        ({"alpha": 50}, "no stabilising solution.*alpha = 50"),
        ({"alpha": 1e300}, "no stabilising solution"),
        ({"alpha": -0.1}, "alpha must be at least 0"),
        ({"h2_weight": 1e200}, "h2_weight must be from 1e-8 to 1e8"),
        ({"h1_weight": 0}, "h1_weight must be above 0"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        baselines.make("lqr", "IncineratorLinear", **settings)


def test_each_separate_loop_is_a_pi_of_its_own_error():
    settings = {"h1_gain": 5, "h1_time": 40, "h2_gain": 1, "h2_time": 200, "steam_gain": 0.2, "steam_time": 12}
    task = fbc_envs.make_task("IncineratorLinear", scenario="paper")
    run = fbc_envs.evaluate(baselines.make("pi", task, **settings), task, episodes=1, record=1).trajectories
    errors = run["steam"].ravel()[:-1]
    expected = -(0.2 * (errors - errors[0]) + 2 * np.cumsum(errors) / 12) / -8.7788
    assert run["hp_air"].ravel()[1:] == pytest.approx(expected, abs=1e-4)
    assert not run["primary_air"].any() and not run["feed"].any()


@pytest.mark.parametrize("task", TASKS)
def test_separate_loops_remove_the_offset_at_a_higher_cost(task):
    run = steam_disturbance("pi", task)
    assert run["steam"][-1] == pytest.approx(run["steam_setpoint"][-1], abs=1e-3)
    assert run["cost"].sum() > steam_disturbance("lqr", task)["cost"].sum()
