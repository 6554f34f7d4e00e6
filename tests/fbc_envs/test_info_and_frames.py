"""What an environment tells beside its observations: the parts of the cost, its spec and its pictures."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import fbc_envs
from fbc_envs.rendering import round_ticks


@pytest.mark.parametrize("name", ["SolarBedField", "BoilerField", "CfbField", "IncineratorField"])
def test_a_field_task_splits_its_cost_into_tracking_and_movement(name):
    env = fbc_envs.Env(name)
    task, (_, before) = env.task, env.reset(seed=0)
    assert task.is_field and before["tracking_cost"] == before["movement_cost"] == 0
    for action in np.random.default_rng(0).uniform(-0.5, 0.5, (10, len(task.actions))):
        info = env.step(action)[4]
        if name == "IncineratorField":  # Its actions are the rates, and R charges them.
            expected = np.sum((task.actions.physical(action) / task.rate_tolerance) ** 2) * task.period
        else:
            rates = [(info[each.name] - before[each.name]) / (2 * each.scale) / task.period for each in task.actuators]
            expected = task.movement_weight * np.sum(np.square(rates)) * task.period
        assert info["movement_cost"] == pytest.approx(expected, rel=1e-5)
        assert info["tracking_cost"] + info["movement_cost"] == pytest.approx(info["cost"])
        before = info
    assert expected > 0


def test_a_spec_with_arrays_among_its_keywords_is_json():
    seconds = np.arange(0.0, 9000, 60)
    keywords = {"irradiance": (seconds, 500 + seconds / 90), "randomize": {"bed_mass": np.array([30, 40])}}
    env = gym.make("fbc/SolarBedClouds-v0", steps=np.int64(50), **keywords)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.task.arguments == env.unwrapped.task.arguments


@pytest.mark.parametrize(
    ("low", "high", "ticks"), [(851.3, 907.9, [860, 880, 900]), (-0.013, 0.034, [-0.01, 0, 0.01, 0.02, 0.03])]
)
def test_ticks_are_round(low, high, ticks):
    np.testing.assert_allclose(round_ticks(low, high, 5), ticks)


def test_the_longest_episodes_of_the_most_members_are_drawn_in_little_memory():
    tracemalloc.start()
    envs = fbc_envs.VectorEnv("BoilerServo", 256, render_mode="rgb_array", steps=1_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and envs.reset(seed=0)


def test_a_restored_state_brings_back_its_picture():
    env = fbc_envs.Env("BoilerServo", "rgb_array", steps=10_000)
    env.reset(seed=0)
    for _ in range(200):
        env.step(np.full(1, 0.1))
    state, picture = env.get_state(), env.render()
    env.reset(seed=1)
    assert (env.render() != picture).any()
    env.set_state(state)
    np.testing.assert_array_equal(env.render(), picture)
