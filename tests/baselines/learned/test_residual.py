import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import baselines
import fbc_envs

TASK = "fbc/SolarBedClouds-v0"


def test_no_correction_is_the_controller_itself():
    env = baselines.residual(gym.make(TASK, split="validation"), "pid")
    costs = []
    for seed in (0, None):
        env.reset(seed=seed)
        costs.append(sum(env.step([0.0])[4]["cost"] for _ in range(600)))
    assert costs == pytest.approx(fbc_envs.evaluate(baselines.make("pid", TASK), TASK, episodes=2).cost, rel=1e-12)


def test_the_correction_is_bounded_and_a_bad_one_refused():
    env = baselines.residual(gym.make("fbc/BoilerServo-v0"), "hold", bound=0.2)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space and observation[-1] == 0
    for bad in (np.nan, np.inf):
        with pytest.raises(ValueError, match="NaN"):
            env.step([bad])
    assert env.step([50.0])[4]["fuel"] == pytest.approx(16)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_wrapper_matches_wrapped_single_environments(mode):
    ours = baselines.residual(gym.make_vec(TASK, 2, autoreset_mode=mode), "pid", bound=2)
    theirs = SyncVectorEnv([lambda: baselines.residual(gym.make(TASK), "pid", bound=2)] * 2, autoreset_mode=mode)
    assert np.array_equal(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    actions, trips = np.float32([[0.01], [-1.0]]), 0
    for _ in range(620):
        step, expected = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, step[:4], expected[:4]))
        ended, trips = step[2] | step[3], trips + step[2].sum()
        if mode is AutoresetMode.SAME_STEP and ended.any():
            assert np.array_equal(*(np.stack(each[4]["final_obs"][ended]) for each in (step, expected)))
        if mode is AutoresetMode.DISABLED and ended.any():
            assert np.array_equal(*(envs.reset(options={"reset_mask": ended})[0] for envs in (ours, theirs)))
    assert trips


@pytest.mark.parametrize("named", [True, False])
def test_its_spec_makes_it_again(named):
    env = baselines.residual(gym.make(TASK), "pid" if named else baselines.make("pi", TASK, kp=1e-5), bound=0.1)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()) if named else env.spec)
    env.reset(seed=1), again.reset(seed=1)
    assert all(np.array_equal(env.step([0.5])[0], again.step([0.5])[0]) for _ in range(5))


def test_a_named_controller_follows_a_change_of_plant():
    plant = {"plant": {"gain": 30.0}}
    env, made = (baselines.residual(gym.make("fbc/BoilerServo-v0", **each), "imc-pid") for each in ({}, plant))
    env.reset(seed=0)
    env.reset(seed=1, options=plant), made.reset(seed=1)
    assert all(np.array_equal(env.step([0.5])[0], made.step([0.5])[0]) for _ in range(50))
