import gymnasium as gym
import numpy as np
import pytest

import fbc_envs
from fbc_envs.policies.evaluation import fingerprint


def test_its_episodes_are_those_that_one_environment_plays_in_turn():
    def policy(observation):
        return 0.6 + 0.02 * observation[2:3]

    result = fbc_envs.evaluate(policy, "BoilerServo", split="test", episodes=8, seed=5, record=8)
    env = gym.make("fbc/BoilerServo-v0", split="test")
    for episode in range(8):
        observation, info = env.reset(seed=None if episode else 5)
        infos, terminated, truncated = [info], False, False
        while not (terminated or truncated):
            observation, _, terminated, truncated, info = env.step(policy(observation))
            infos.append(info)
        column = {key: np.array([info[key] for info in infos]) for key in info}
        assert result.cost[episode] == pytest.approx(column["cost"].sum(), rel=1e-12)
        assert result.travel[episode] == pytest.approx(np.abs(np.diff(column["fuel"])).sum() / 10)
        assert result.violations[episode] == 2 * (column["bed_temperature"] > 950).sum()
        assert (result.trips[episode], result.steps[episode]) == (terminated, len(infos) - 1)
        recorded = result.trajectories["bed_temperature"][:, episode]
        assert np.array_equal(recorded[: len(infos)], column["bed_temperature"])
        assert np.isnan(recorded[len(infos) :]).all()
    assert result.violations.any() and 0 < result.trips.sum() < 8


class Bare:
    def predict(self, observation, state, episode_start):
        return np.full((len(observation), 1), 0.1), state


@pytest.mark.parametrize("episodes", [1, 11])
@pytest.mark.parametrize(
    "policy",
    [
        Bare(),
        Bare,
        lambda seen: [0.1],
        lambda seen: np.full((len(seen), 1), 0.1),
        lambda seen: 0.1 + 0 * seen[:, :1].astype(float),
    ],
)
def test_every_kind_of_policy_gives_the_same_result(policy, episodes):
    expected = fbc_envs.evaluate(lambda seen: 0.1, "BoilerServo", episodes=episodes).cost
    assert np.array_equal(fbc_envs.evaluate(policy, "BoilerServo", episodes=episodes).cost, expected)


def test_neighbouring_seeds_share_no_episode():
    costs = [fbc_envs.evaluate(Bare(), "BoilerServo", episodes=20, seed=seed).cost for seed in (0, 1)]
    assert len(np.unique(costs)) == 40


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (lambda seen: np.nan, {}, "NaN"),
        (lambda seen: np.zeros((2, 2)), {}, "shape"),
        ("pid", {}, "predict method"),
        (Bare(), {"episodes": 0}, "episodes must be"),
        (Bare(), {"episodes": 10**9}, "episodes must be"),
        (Bare(), {"seed": -1}, "seed must be"),
    ],
)
def test_a_mistake_is_named(policy, arguments, message):
    with pytest.raises(ValueError, match=message):
        fbc_envs.evaluate(policy, "BoilerServo", **{"episodes": 3, **arguments})


def test_the_fingerprint_follows_the_tasks_behaviour():
    changes = [{}, {"plant": {"gain": 55.1}}, {"cost": "iae"}, {"split": "test"}, {"scenario": "paper"}]
    prints = [fingerprint(fbc_envs.make_task("BoilerServo", **change)) for change in changes]
    assert len(set(prints)) == len(changes)
    assert fingerprint(fbc_envs.make_task("BoilerServo", plant={"gain": 55})) == prints[0]
