import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import baselines
import fbc_envs
from fbc_envs.sb3 import ScoreCallback, make_vec_env

TASK = "fbc_envs:fbc/BoilerServo-v0"


def test_it_matches_a_dummy_vec_env_of_monitors():
    ours, theirs = make_vec_env(TASK, n_envs=2, seed=3), DummyVecEnv([lambda: Monitor(gym.make(TASK))] * 2)
    theirs.seed(3)
    assert np.array_equal(ours.reset(), theirs.reset())
    time_outs = []
    for _ in range(905):
        (*arrays, infos), (*expected, expected_infos) = (each.step(np.float32([[0], [1]])) for each in (ours, theirs))
        assert all(map(np.array_equal, arrays, expected))
        for done, info, wanted in zip(arrays[2], infos, expected_infos, strict=True):
            assert info["cost"] == wanted["cost"]
            if done:
                assert np.array_equal(info["terminal_observation"], wanted["terminal_observation"])
                assert info["TimeLimit.truncated"] == wanted["TimeLimit.truncated"]
                assert [info["episode"][key] for key in "rl"] == pytest.approx([wanted["episode"][key] for key in "rl"])
                time_outs.append(info["TimeLimit.truncated"])
    assert set(time_outs) == {True, False}


@pytest.mark.parametrize("native", [True, False])
def test_ppo_trains_under_vec_normalize_and_eval_callback(native):
    if native:
        venv = make_vec_env(TASK, n_envs=2, seed=0)
    else:
        venv = SubprocVecEnv([lambda: Monitor(gym.make(TASK))] * 2, start_method="forkserver")
    judged = VecNormalize(make_vec_env(TASK, n_envs=2, seed=0, split="validation"), training=False)
    callback = EvalCallback(judged, n_eval_episodes=2, eval_freq=100, verbose=0, warn=False)
    model = PPO("MlpPolicy", VecNormalize(venv), n_steps=64, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(256, callback=callback)
    venv.close()
    assert -np.inf < callback.best_mean_reward < 0
    assert not np.array_equal(before, model.policy.parameters_to_vector())
    assert np.isfinite(fbc_envs.evaluate(model, TASK, episodes=2).cost).all()


def steps_of(venv):
    return [venv.reset(), *(part for _ in range(12) for part in venv.step(np.float32([[0.3], [-0.2]]))[:3])]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.TimeLimit(env, 5),
        lambda env: baselines.residual(env, "pi"),
        lambda env: gym.wrappers.TransformReward(env, lambda reward: 2 * reward),
    ],
)
def test_it_keeps_the_wrappers_of_an_environment(wrap):
    theirs = DummyVecEnv([lambda: wrap(gym.make(TASK))] * 2)
    theirs.seed(3)
    assert all(map(np.array_equal, steps_of(make_vec_env(wrap(gym.make(TASK)), 2, seed=3)), steps_of(theirs)))


def test_set_options_and_max_episode_steps_take_effect():
    ours = make_vec_env(TASK, 2, seed=3, max_episode_steps=5)
    theirs = DummyVecEnv([lambda: gym.make(TASK, split="test", max_episode_steps=5)] * 2)
    ours.set_options({"split": "test"}), theirs.seed(3)
    assert all(map(np.array_equal, steps_of(ours), steps_of(theirs)))
    ours.set_options([{"split": "test"}, {}])
    with pytest.raises(ValueError, match="share one task"):
        ours.reset()


def test_env_kwargs_reach_the_task():
    venv = make_vec_env(TASK, 2, env_kwargs={"split": "test", "max_episode_steps": 7})
    assert (venv.task.split, venv.max_episode_steps) == ("test", 7)
    with pytest.raises(fbc_envs.InputError, match="split is given both"):
        make_vec_env(TASK, split="test", env_kwargs={"split": "train"})


def test_the_score_callback_logs_the_cost_on_the_episodes_of_the_shipped_curves(tmp_path):
    venv, callback = VecNormalize(make_vec_env(TASK, 4, steps=20, faults={"delay": 9})), ScoreCallback(every=64)
    model = PPO("MlpPolicy", venv, n_steps=8, batch_size=32, n_epochs=1, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(96, callback)
    assert [steps for steps, _ in callback.curve] == [0, 64, 96]
    assert callback.curve[-1][1] == fbc_envs.evaluate(model, "BoilerServo", "validation", 50, 1).cost.mean()
    logged = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)["validationcost"]
    logged = logged[~np.isnan(logged)]
    np.testing.assert_allclose(logged, [cost for _, cost in callback.curve])
