import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector

import baselines
import fbc_envs
from fbc_envs.policies import evaluation

TASK, SHORT = "fbc/BoilerServo-v0", {"split": "validation", "steps": 60}
pytestmark = pytest.mark.filterwarnings("error::fbc_envs.InputWarning")


class Harder(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.dead_time = getattr(self, "dead_time", 20.0) + 10
        return self.env.reset(seed=seed, options={"plant": {"dead_time": self.dead_time}})


class Repeat(gym.Wrapper):
    def step(self, action):
        first, (*second, info) = self.env.step(action), self.env.step(action)
        return *second, {"cost": first[4]["cost"] + info["cost"]}


def normalized(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.update(np.float32([[0.0] * 11, [1.0] * 11]))
    return env


WRAPPERS = {
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 3),
    "learning its statistics": normalized,
    "with options of reset": Harder,
    "timed": wrappers.TimeAwareObservation,
    "residual": lambda env: baselines.residual(env, "pi", 0.5),
    "residual, stacked": lambda env: wrappers.FrameStackObservation(baselines.residual(env, "pi"), 2),
    "limited": lambda env: wrappers.TimeLimit(wrappers.RecordEpisodeStatistics(env), 20),
    "repeated, limited": lambda env: wrappers.TimeLimit(Repeat(env), 20),
}


def mean_of(seen):
    return np.float32([0.3 * seen.mean() + 0.1 * seen.flat[-1]])


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_policy_acts_through_the_wrappers_of_an_environment_that_is_left_alone(wrap, looped):
    env, twin = (wrap(gym.make(TASK, steps=60)) for _ in range(2))
    cost = fbc_envs.evaluate(mean_of, env, "validation", 3).cost
    assert cost == looped(lambda: mean_of, wrap(gym.make(TASK, **SHORT)))
    assert cost != looped(lambda: mean_of) and np.array_equal(env.reset(seed=1)[0], twin.reset(seed=1)[0])


@pytest.mark.parametrize(
    ("name", "many"),
    [
        ("residual", lambda make: vector.NormalizeReward(WRAPPERS["residual"](make()))),
        ("rescaled", lambda make: vector.RescaleAction(make(), np.float32(0), np.float32(1))),
        ("stacked", lambda make: make(vectorization_mode="sync", wrappers=[WRAPPERS["stacked"]])),
        ("limited", lambda make: make(max_episode_steps=20)),
    ],
)
def test_so_it_does_through_those_of_a_vector_environment(name, many, looped):
    cost = fbc_envs.evaluate(mean_of, many(functools.partial(gym.make_vec, TASK, 2, **SHORT)), episodes=3).cost
    assert cost == looped(lambda: mean_of, WRAPPERS[name](gym.make(TASK, **SHORT)))


@pytest.mark.parametrize(
    "make",
    [lambda: wrappers.NormalizeObservation(gym.make(TASK)), lambda: vector.NormalizeObservation(gym.make_vec(TASK))],
)
def test_a_normalisation_without_statistics_is_named(make):
    with pytest.warns(fbc_envs.InputWarning, match="NormalizeObservation has no statistics"):
        fbc_envs.evaluate(mean_of, make(), episodes=1, max_episode_steps=2)


def test_a_result_tells_its_episodes_from_those_that_were_cut_or_changed():
    env = gym.make(TASK, **SHORT)
    same = [fbc_envs.evaluate(mean_of, each, episodes=2) for each in (env, WRAPPERS["stacked"](env))]
    others = [fbc_envs.evaluate(mean_of, each, episodes=2) for each in (Harder(env), WRAPPERS["limited"](env))]
    others += [fbc_envs.evaluate(mean_of, env, "test", 2)]
    assert {each.fingerprint for each in pickle.loads(pickle.dumps(same))} == {evaluation.fingerprint(env.task)}
    assert len({each.fingerprint for each in (*same, *others)}) == 4


def test_a_vector_wrapper_that_cannot_be_applied_is_refused():
    with pytest.raises(fbc_envs.InputError, match="vector wrapper Mine"):
        fbc_envs.evaluate(mean_of, type("Mine", (gym.vector.VectorWrapper,), {})(gym.make_vec(TASK, 2)))


def test_a_controller_passes_through_wrappers_unless_they_change_its_signals(looped):
    pi, env = baselines.make("pi", TASK), gym.make(TASK, **SHORT)
    with pytest.warns(fbc_envs.InputWarning, match="task's own signals"):
        cost = fbc_envs.evaluate(pi, normalized(env), episodes=3).cost
    assert np.array_equal(cost, fbc_envs.evaluate(pi, TASK, episodes=3, **SHORT).cost)
    stuck = wrappers.TransformAction(env, lambda action: 0 * action, env.action_space)
    assert fbc_envs.evaluate(pi, stuck, episodes=3).cost == looped(lambda: lambda seen: [0.0])
