import control
import numpy as np
import pytest

import baselines
from baselines.cfb.optimum_map import best_trims, optimum_map
from baselines.cfb.rto import RealTimeOptimiser, approach_rates
from baselines.registry import tunable
from fbc_envs import cfb, evaluate, make_task
from fbc_envs.vector import VectorEnv

OTHER = {"plant": {"mixing_length": 2.8, "lean_slip": 1.5}, "limits": {"no_limit": 7000.0}}


def test_the_filter_finds_the_change_of_bild_10():
    task = make_task("CfbAirTrim", scenario="paper")
    optimiser, envs = RealTimeOptimiser(task), VectorEnv(task.id, 4, scenario="paper")
    (seen, _), memory = envs.reset(seed=0), None
    for _ in range(task.steps - 1):
        action, memory = optimiser.predict(seen, memory)
        seen = envs.step(action)[0]
    heating_value, nitrogen, reactivity, fouling = memory[:, :4].T
    assert heating_value == pytest.approx(0.05, abs=0.005) and fouling == pytest.approx(0, abs=0.01)
    # A more reactive coal leaves less char to reduce NO, so at one load the two look much alike.
    assert nitrogen == pytest.approx(0.2, abs=0.1) and reactivity == pytest.approx(0, abs=0.1)
    assert not memory[:, 4:8].any()  # This task changes nothing else.


def test_the_fitted_optimum_costs_within_one_percent_of_the_searched_one():
    task, rng = make_task("CfbAirTrim"), np.random.default_rng(0)
    coal, shares = rng.integers(20, 35, 40), rng.uniform(*task.change_ranges().T, (40, 7))
    air = task.curves[coal - 20] + best_trims(optimum_map(task), coal.astype(float), shares)
    excess = []
    for load, (air_per_coal, share), (heat, nitrogen, reactivity, fouling, *_) in zip(coal, air, shares, strict=True):
        plant = {"heating_value": 8.97e6 * (1 + heat), "fuel_nitrogen": 0.005 * (1 + nitrogen)}
        plant |= {"reactivity": 1 + reactivity, "fouling": fouling}
        excess.append(cfb.steady_cost(air_per_coal * load, share, load, plant) / cfb.optimum(load, plant).cost - 1)
    assert max(excess) < 0.01


@pytest.mark.parametrize("name", ["CfbAirTrim", "CfbLoadFollow"])
def test_it_comes_within_one_and_a_half_percent_of_the_steady_optimum(name):
    task = make_task(name, split="validation")
    assert evaluate(RealTimeOptimiser(task), task, episodes=20).cost.sum() < 1.015 * task.optimal_cost(0, 20).sum()


@pytest.mark.parametrize("option", OTHER)
def test_it_follows_the_users_plant_and_limits(option):
    task = make_task("CfbAirTrim", split="validation", **{option: OTHER[option]})
    least = task.optimal_cost(0, 20).sum()
    told, untold = (
        evaluate(RealTimeOptimiser(known), task, episodes=20).cost.sum() - least for known in (task, "CfbAirTrim")
    )
    assert told < 0.015 * least and told < untold / 2


@pytest.mark.parametrize(
    "arguments",
    [
        {"plant": {"fuel_nitrogen": 0.0}},
        {"plant": {"heating_value": 6e6, "fouling": -0.5}},
        {"plant": {"heating_value": 12e6, "fouling": 0.9}},
        {"limits": {"co_limit": 1e9, "no_limit": 1e9, "temperature_limit": 1e4}},
        {"faults": {"noise": 100, "bias": 100, "dropout": 0.5, "delay": 20}},
    ],
    ids=["no NO", "fire nearly out", "far too hot", "flat cost", "ruined devices"],
)
@pytest.mark.parametrize("name", ["rto", "o2-trim"])
def test_the_costs_stay_finite_far_from_the_design(name, arguments):
    task = make_task("CfbField", steps=400, **arguments)
    assert np.isfinite(evaluate(baselines.make(name, task), task, episodes=4).cost).all()


@pytest.mark.parametrize("task_id", ["CfbAirTrim", "CfbLoadFollow", "CfbField"])
def test_every_controller_survives_shift(task_id):
    task = make_task(task_id, split="shift")
    for name in tunable(task):
        assert np.isfinite(evaluate(baselines.make(name, task), task, episodes=8).cost).all(), name


def test_the_approach_is_the_regulator_of_the_nominal_bowl():
    task, ranges, nudge = make_task("CfbField"), np.array([1.4, 0.5]), 0.002

    def log_cost(offset):
        air_per_coal, share = task.curves[-1] + nudge * offset * ranges
        return np.log(cfb.steady_cost(34 * air_per_coal, share, 34))

    bowl = [
        [log_cost(a + b) - log_cost(a - b) - log_cost(b - a) + log_cost(-a - b) for a in np.eye(2)] for b in np.eye(2)
    ]
    per_second = np.array(bowl) / (8 * nudge**2 * task.period)
    gain, _, _ = control.lqr(
        np.zeros((2, 2)), np.eye(2), (per_second + per_second.T) / 2, task.movement_weight * np.eye(2)
    )
    assert approach_rates(task)[-1] == pytest.approx(ranges[:, None] * gain / ranges, rel=0.02)


def test_safe_rto_keeps_a_fire_that_rto_loses_and_is_rto_while_the_bed_is_warm():
    plain = baselines.make("rto", "CfbField")
    safe = baselines.make("safe-rto", "CfbField", **plain.settings)

    def run(policy, split, episodes):
        return evaluate(policy, "CfbField", split, episodes=episodes, seed=77, record=episodes)

    # The last of these episodes has a poor and unreactive coal.
    lost, kept = (run(policy, "shift", 37).trajectories["bed_temperature"].min() for policy in (plain, safe))
    assert lost < 250 and kept > 400
    assert run(safe, "validation", 1).cost == run(plain, "validation", 1).cost
