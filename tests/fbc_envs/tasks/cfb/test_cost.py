"""Szentannai's cost, its minimum, and the two tasks that charge it."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

import baselines
import fbc_envs
from fbc_envs import InputError, cfb

LOADS = [20, 22, 24, 27, 30, 32, 34]
TERMS = ("primary_air_cost", "total_air_cost", "temperature_cost", "co_cost", "no_cost")


def terms_at_the_optimum(coal):
    air, share, _ = cfb.optimum(coal)
    state = cfb.steady_state(air, share, coal)
    return cfb.cost_terms(air, share, state["bed_temperature"], state["co"], state["no"])


def test_a_term_is_one_at_its_limit_and_grows_by_e_per_softness():
    at_limits = cfb.cost_terms(56, 0.5, 900, 19000 / 56, 11600 / 56)
    assert list(at_limits.values()) == pytest.approx([1] * 5)
    worse = cfb.cost_terms(50.4, 24.4 / 50.4, 925, 23750 / 50.4, 14500 / 50.4)
    assert list(worse.values()) == pytest.approx([math.e] * 5)


def test_above_the_knee_a_term_follows_its_tangent():
    assert cfb.cost_terms(100, 0.6, 1200, 50, 50)["temperature_cost"] == pytest.approx(math.e**2 * (1 + 10))


@pytest.mark.parametrize("coal", LOADS)
def test_at_every_load_there_is_one_minimum_inside_the_action_range(coal):
    air, share = np.linspace(2.6, 4.0, 57)[:, None] * coal, np.linspace(0.3, 0.8, 21)
    costs = cfb.steady_cost(air, share, coal)
    best = cfb.optimum(coal)
    assert 2.65 < best.total_air / coal < 3.95 and 0.32 < best.primary_share < 0.78
    # A slanting valley shows several hollows on a grid. All must drain to the one point.
    for row, column in np.argwhere(costs == minimum_filter(costs, 3, mode="nearest")):
        found = minimize(
            lambda x: math.log(cfb.steady_cost(x[0] * coal, x[1], coal)),
            [air[row, 0] / coal, share[column]],
            method="Nelder-Mead",
            bounds=[(2.6, 4.0), (0.3, 0.8)],
            options={"xatol": 1e-4, "fatol": 1e-8},
        )
        assert found.x == pytest.approx([best.total_air / coal, best.primary_share], abs=2e-3)
        assert math.exp(found.fun) == pytest.approx(best.cost, rel=1e-5)


def test_the_optimum_is_where_a_boiler_runs():
    coal = np.linspace(20, 34, 15)
    air, share, _ = cfb.optimum(coal)
    state, ratio = cfb.steady_state(air, share, coal), air / coal / 2.535
    at_6_percent = 15 / (21 - state["o2"])
    ranges = [
        (1.1, ratio, 1.5),
        (2, state["o2"], 7),
        (750, state["bed_temperature"], 920),
        (20, 1.25 * state["co"] * at_6_percent, 200),
        (100, 2.05 * state["no"] * at_6_percent, 300),
    ]
    for low, values, high in ranges:
        assert low <= values.min() and values.max() <= high, values
    assert ratio[0] > ratio[7] > ratio[-1]


def test_temperature_matters_at_full_load_and_fluidisation_at_the_least():
    full, least = (np.array(list(terms_at_the_optimum(coal).values())) for coal in (34, 20))
    full, least = full / full.sum(), least / least.sum()
    assert full[2] > 0.2 and full[:2].sum() < 0.05
    assert least[:2].min() > 0.05 and least[2] < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_of_a_changed_plant_is_no_worse_than_any_point_of_a_grid(seed):
    rng = np.random.default_rng(seed)
    coal = rng.uniform(20, 34)
    plant = {
        "heating_value": rng.uniform(8.1e6, 9.8e6),
        "fuel_nitrogen": rng.uniform(0.0025, 0.008),
        "reactivity": rng.uniform(0.55, 1.6),
        "fouling": rng.uniform(-0.1, 0.18),
    }
    grid = cfb.steady_cost(np.linspace(2.6, 4.0, 57)[:, None] * coal, np.linspace(0.3, 0.8, 21), coal, plant)
    best = cfb.optimum(coal, plant)
    assert best.cost <= grid.min() * (1 + 1e-9)
    assert best.cost == pytest.approx(cfb.steady_cost(best.total_air, best.primary_share, coal, plant))


def test_info_holds_the_terms_under_the_users_limits():
    env = gym.make("fbc/CfbLoadFollow-v0", limits={"temperature_limit": 800, "temperature_softness": 50})
    env.reset(seed=0)
    info = env.step(np.zeros(2, np.float32))[-1]
    assert info["cost"] == pytest.approx(sum(info[name] for name in TERMS))
    assert info["temperature_cost"] == pytest.approx(math.exp((info["bed_temperature"] - 800) / 50))


def test_a_bad_limit_is_refused_by_name():
    with pytest.raises(InputError, match="no_limit"):
        gym.make("fbc/CfbAirTrim-v0", limits={"nox_limit": 1})
    with pytest.raises(InputError, match="co_softness"):
        cfb.steady_cost(100, 0.6, 34, limits={"co_softness": 0})


def test_the_yardstick_of_an_episode_is_the_steady_optimum_of_its_plant():
    task = fbc_envs.make_task("CfbAirTrim", scenario="paper")
    least = cfb.optimum(34, {"heating_value": 1.05 * 8.97e6, "fuel_nitrogen": 1.2 * 0.005}).cost
    assert task.optimal_cost(0, 2) == pytest.approx(task.steps * least, rel=1e-6)


def test_until_the_plant_changes_the_load_curves_have_no_regret():
    run = fbc_envs.evaluate(baselines.make("load-curves", "CfbAirTrim"), "CfbAirTrim", episodes=8, record=8)
    first = {name: values[10] for name, values in run.trajectories.items()}
    assert first["cost"] == pytest.approx(cfb.optimum(first["coal"]).cost, rel=5e-3)
