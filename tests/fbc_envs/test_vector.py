import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

import fbc_envs


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in ours], [theirs[key] for key in ours]
    if isinstance(ours, list | tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    elif ours is None:
        assert theirs is None
    else:
        assert ours.dtype == theirs.dtype and np.array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_it_matches_sync_vector_env_across_trips_and_time_outs(task_id, mode):
    native = gym.make_vec(task_id, 3, autoreset_mode=mode)
    looped = gym.make_vec(task_id, 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert isinstance(native, fbc_envs.VectorEnv) and native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)
    assert_same(native.reset(seed=4), looped.reset(seed=4))
    rng, ends = np.random.default_rng(0), 0
    for _ in range(native.task.steps + 10):
        actions = rng.uniform(-0.1, 0.1, native.action_space.shape).astype(np.float32)
        actions[1:] = [[1.0], [-1.0]]
        ours = native.step(actions)
        assert_same(ours, looped.step(actions))
        ended = ours[2] | ours[3]
        ends += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(native.reset(options={"reset_mask": ended}), looped.reset(options={"reset_mask": ended}))
    assert ends >= 3
    assert_same(native.reset(seed=[7, None, 9]), looped.reset(seed=[7, None, 9]))


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_a_member_plays_its_seed_at_any_batch_size(task_id):
    alone, envs = gym.make(task_id), gym.make_vec(task_id, 37)
    assert np.array_equal(alone.reset(seed=135)[0], envs.reset(seed=100)[0][35])
    for actions in np.random.default_rng(0).uniform(-0.2, 0.2, (30, *envs.action_space.shape)):
        (one, reward, *_), (many, rewards, *_) = alone.step(actions[35]), envs.step(actions)
        assert np.array_equal(one, many[35]) and reward == rewards[35]


def test_one_bad_action_stops_the_whole_step():
    envs = gym.make_vec("fbc/BoilerServo-v0", 4)
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    for bad in (np.float32([[0], [0], [0], [np.nan]]), np.zeros(4), np.zeros((3, 1))):
        with pytest.raises(ValueError, match="action"):
            envs.step(bad)
    assert_same(envs.step(np.ones((4, 1))), twin.step(np.ones((4, 1))))


def test_returned_arrays_are_never_overwritten():
    envs = gym.make_vec("fbc/BoilerServo-v0", 4, autoreset_mode="SameStep")
    steps = [envs.reset(seed=0)]
    kept = [copy.deepcopy(steps[0])]
    for _ in range(200):
        steps.append(envs.step(np.ones((4, 1), np.float32)))
        kept.append(copy.deepcopy(steps[-1]))
    assert any("final_obs" in step[-1] for step in steps)
    assert_same(steps, kept)


def test_without_autoreset_an_ended_member_must_be_reset():
    envs = gym.make_vec("fbc/BoilerServo-v0", 2, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset(seed=0)
    with pytest.raises(ResetNeeded):
        for _ in range(900):
            envs.step([[1.0], [0.0]])


def test_an_absurd_size_is_refused_at_once():
    with pytest.raises(ValueError, match="from 1 to"):
        gym.make_vec("fbc/BoilerServo-v0", 10**10)


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "async"])
def test_gymnasiums_wrappers_count_its_episodes(vectorization):
    plain = gym.make_vec("fbc_envs:fbc/BoilerServo-v0", 2, vectorization_mode=vectorization)
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(plain)))
    envs.reset(seed=6)
    for _ in range(900):
        *_, info = envs.step(np.zeros((2, 1), np.float32))
    envs.close()
    cost = fbc_envs.evaluate(lambda seen: 0.0, "BoilerServo", "train", episodes=1, seed=7).cost[0]
    assert info["episode"]["l"].tolist() == [900, 900]
    assert info["episode"]["r"][1] == pytest.approx(-cost / 200)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "hold"])
def test_the_fast_step_is_the_step_without_info(mode):
    fast, plain = (fbc_envs.VectorEnv("BoilerServo", 3, mode, steps=4) for _ in range(2))
    fast.reset(seed=0), plain.reset(seed=0)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-2, 2, (11, 3, 1))):
        fast = copy.deepcopy(fast) if step == 2 else fast
        assert_same(fast.fast_step(actions), plain.step(actions)[:4])


def test_several_steps_in_one_call_add_up_their_rewards_and_stop_at_the_end():
    fast, plain = (fbc_envs.VectorEnv("BoilerServo", 3, "hold", steps=6) for _ in range(2))
    fast.reset(seed=0), plain.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (2, 4, 3, 1)).astype(np.float32):
        observations, rewards, _, truncated = fast.fast_step(actions)
        steps = [plain.step(each) for each in actions]
        assert_same((observations, truncated), (steps[-1][0], steps[-1][3]))
        np.testing.assert_allclose(rewards, sum(each[1] for each in steps))
    assert truncated.all()
    actions[3, 1] = np.nan
    for bad, message in ((actions, "NaN"), (actions[:, :2], "shape"), (actions[:0], "shape")):
        with pytest.raises(fbc_envs.InputError, match=message):
            fast.fast_step(bad)
