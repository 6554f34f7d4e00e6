import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import fbc_envs

TASK = "fbc/BoilerServo-v0"
single_and_vector = pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=3, **k)])


def played(env, **arguments):
    return env.reset(**arguments), *(env.step(np.full(env.action_space.shape, 0.2)) for _ in range(30))


def same(ours, theirs):
    return data_equivalence(ours, theirs, exact=True)


@single_and_vector
def test_the_spec_shows_the_length_without_a_wrapper_and_makes_it_again(make):
    assert make(TASK).spec.max_episode_steps == 900
    env = make(TASK, steps=1500, split="test")
    assert env is env.unwrapped and env.spec.max_episode_steps == 1500
    again = gym.make(env.spec) if isinstance(env, gym.Env) else gym.make_vec(env.spec)
    assert same(played(again, seed=1), played(env, seed=1))


@pytest.mark.parametrize("make", [gym.make, fbc_envs.Env])
def test_time_aware_observation_finds_the_length(make):
    env = gym.wrappers.TimeAwareObservation(make(TASK), normalize_time=True)
    assert played(env, seed=0)[-1][0][-1] == pytest.approx(30 / 900)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_max_episode_steps_is_gymnasiums_time_limit(mode):
    native = gym.make_vec(TASK, 2, max_episode_steps=7, autoreset_mode=mode)
    looped = gym.make_vec(TASK, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=7)
    ours, theirs = played(native, seed=3)[1:], played(looped, seed=3)[1:]
    assert same([step[:4] for step in ours], [step[:4] for step in theirs]) and ours[6][3].all()


def test_it_shortens_an_evaluation_too_and_cannot_lengthen_one():
    cost = sum(step[4]["cost"] for step in played(gym.make(TASK, split="validation"), seed=0)[1:])
    result = fbc_envs.evaluate(lambda seen: 0.2, TASK, episodes=1, max_episode_steps=30)
    assert (result.steps[0], result.cost[0]) == (30, pytest.approx(cost))
    with pytest.warns(fbc_envs.InputWarning, match="steps= lengthens"):
        gym.make_vec(TASK, 2, max_episode_steps=901)


@single_and_vector
@pytest.mark.parametrize("options", [{"split": "shift"}, {"plant": {"gain": 40.0}}])
def test_options_of_reset_change_the_task_from_then_on(make, options):
    env, made = make(TASK), make(TASK, **options)
    assert same(played(env, seed=2, options=options), played(made, seed=2))
    assert same(played(env), played(made)) and env.spec.kwargs.items() >= options.items()
    plain = make(TASK)
    assert not same(played(plain, seed=2), played(made, seed=2))
    plain.reset()
    assert same(played(env, options={"split": "train", "plant": None}), played(plain))  # the seed's third episode


@single_and_vector
def test_an_unknown_option_is_named_and_a_bad_one_loses_nothing(make):
    env, twin = make(TASK), make(TASK)
    with pytest.warns(fbc_envs.InputWarning, match="did you mean 'split'"):
        env.reset(seed=0, options={"spilt": "test"})
    with pytest.raises(ValueError, match="did you mean 'test'"):
        env.reset(seed=9, options={"split": "tset"})
    twin.reset(seed=0)
    assert same(played(env), played(twin))


@single_and_vector
def test_setting_the_task_takes_effect_and_asks_for_a_reset(make):
    env = make(TASK)
    env.reset(seed=0)
    env.task = fbc_envs.make_task(TASK, split="test")
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    assert same(played(env, seed=1), played(make(TASK, split="test"), seed=1))
    with pytest.raises(ValueError, match="other signals"):
        env.task = "SolarBedServo"


def test_part_of_a_batch_cannot_change_its_task():
    envs = gym.make_vec(TASK, 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="reset them all"):
        envs.reset(options={"split": "test", "reset_mask": np.array([True, False])})


@single_and_vector
def test_np_random_seed_replays_an_unseeded_episode(make):
    env = make(TASK)
    assert same(played(env), played(make(TASK), seed=env.np_random_seed))


def test_get_attr_and_call_answer_as_a_sync_vector_env_does():
    native, looped = gym.make_vec(TASK, 2), gym.make_vec(TASK, 2, "sync")
    native.reset(seed=5), looped.reset(seed=5)
    for name in ("np_random_seed", "observation_names", "action_space", "render_mode"):
        assert native.get_attr(name) == looped.get_attr(name)
    assert native.call("render") == looped.call("render")
    with pytest.raises(AttributeError, match="one batch"):
        native.call("reset")


def test_torchrl_steps_the_same_episode():
    envs = pytest.importorskip("torchrl.envs")
    theirs = envs.GymEnv(TASK)
    envs.check_env_specs(theirs)
    theirs.set_seed(4)
    rollout, env = theirs.rollout(20), gym.make(TASK)
    if not np.array_equal(env.reset(seed=4)[0], rollout["observation"][0]):
        env.reset()  # Some releases of TorchRL spend the seed's first episode on seeding.
    rewards = [env.step(action)[1] for action in rollout["action"].numpy()]
    assert rollout["next", "reward"].ravel().tolist() == pytest.approx(rewards)


def test_frameskip_is_refused_in_the_words_that_torchrl_looks_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(TASK, frameskip=1)


def test_a_curriculum_may_edit_its_plant_in_place():
    env = gym.make(TASK, plant=(plant := {"gain": 40.0}))
    for plant["gain"] in (50.0, 60.0):
        env.reset(options={"plant": plant})
        assert env.task.plant.parameters.gain == plant["gain"]
