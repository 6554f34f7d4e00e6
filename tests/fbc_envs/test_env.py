import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import fbc_envs

every_task = pytest.mark.parametrize("task_id", fbc_envs.task_ids())


def play(env, steps=40, size=0.1):
    actions = np.random.default_rng(0).uniform(-size, size, (steps, *env.action_space.shape)).astype(np.float32)
    return [env.step(action) for action in actions]


def same(ours, theirs):
    return data_equivalence(tuple(ours), tuple(theirs), exact=True)


@every_task
def test_gymnasium_accepts_it_without_a_warning(task_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(task_id).unwrapped)


@every_task
def test_stable_baselines_accepts_it_without_a_warning(task_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gym.make(task_id).unwrapped)


@every_task
def test_a_seed_gives_the_same_episode_whatever_came_before(task_id):
    fresh, used = gym.make(task_id), gym.make(task_id)
    used.reset(seed=99)
    for _ in range(used.unwrapped.task.steps - 1):
        if used.step(np.full(used.action_space.shape, 0.05))[2]:
            break
    assert same([fresh.reset(seed=5), *play(fresh)], [used.reset(seed=5), *play(used)])


@every_task
def test_seeds_resets_and_splits_all_give_different_episodes(task_id):
    costs = []
    for split, seed in [("train", 0), ("train", 1), ("validation", 0), ("test", 0), ("shift", 0)] + [
        ("train", None)
    ] * 2:
        env = gym.make(task_id, split=split)
        env.reset(seed=seed)
        for _ in range(3):
            costs.append(sum(step[1] for step in play(env)))
            env.reset()
    assert len(set(costs)) == len(costs)


@pytest.mark.parametrize(
    ("task", "signals"),
    [
        ("BoilerServo", ["setpoint", "heat_disturbance"]),
        ("BoilerFuelChange", ["heat_disturbance"]),
        ("SolarBedServo", ["setpoint", "engine_load"]),
        ("SolarBedClouds", ["irradiance", "engine_load"]),
    ],
)
def test_disturbances_and_noise_do_not_depend_on_the_actions(task, signals):
    runs = []
    for gain in (0.02, 0.05) if "Boiler" in task else (1, 3):
        env, rows = fbc_envs.Env(task), []
        observation, _ = env.reset(seed=3)
        for _ in range(env.task.steps):
            observation, *_, info = env.step(gain * observation[2:3])
            noise = env.task.observations.physical(observation)[0] - info["bed_temperature"]
            rows.append([*(info[name] for name in signals), noise])
        runs.append(np.array(rows))
    assert np.array_equal(runs[0][:, :-1], runs[1][:, :-1])
    if "Boiler" in task:  # The solar bed's sensor lags, so its noise cannot be told from outside.
        assert runs[0][:, -1] == pytest.approx(runs[1][:, -1], abs=1e-4)
        assert runs[0][:, -1].std() == pytest.approx(0.5, rel=0.1)


def test_a_time_out_is_truncated_and_a_trip_terminated():
    env = gym.make("fbc/BoilerServo-v0")
    env.reset(seed=0)
    ends = [env.step([0.0])[2:4] for _ in range(900)]
    assert ends == [(False, False)] * 899 + [(False, True)]
    with pytest.raises(ResetNeeded):
        env.step([0.0])
    env.reset()
    while not (step := env.step([1.0]))[2]:
        assert not step[3] and step[4]["violation"] == (step[4]["bed_temperature"] > 950)
    assert step[3] is False and step[4]["bed_temperature"] > 1000


@every_task
def test_the_reward_is_the_scaled_cost(task_id):
    env = gym.make(task_id)
    env.reset(seed=0)
    for _, reward, _, _, info in play(env):
        assert reward == pytest.approx(-info["cost"] / env.unwrapped.task.reward_scale)


@pytest.mark.parametrize(
    "bad", [[np.nan], np.float32([np.inf]), [-np.inf], [0.0, 0.0], 0.0, [[0.0]], "1", None, [None], [1j]]
)
def test_a_bad_action_raises_and_leaves_the_episode_as_it_was(bad):
    env, untouched = gym.make("fbc/BoilerServo-v0"), gym.make("fbc/BoilerServo-v0")
    env.reset(seed=1), untouched.reset(seed=1)
    with pytest.raises(ValueError, match="action"):
        env.step(bad)
    assert same(play(env), play(untouched))


@pytest.mark.parametrize("action", [[7], np.array([1e300]), np.float32([1.5]), (1.0,), np.float16([2])])
def test_actions_outside_the_space_are_clipped(action):
    env = gym.make("fbc/BoilerServo-v0")
    env.reset(seed=0)
    assert env.step(action)[4]["fuel"] == 20


def test_a_step_before_the_first_reset_is_refused():
    with pytest.raises(ResetNeeded):
        gym.make("fbc/BoilerServo-v0").step([0.0])


@every_task
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_alike_and_apart(task_id, clone):
    env = gym.make(task_id)
    env.reset(seed=2)
    earlier = play(env)
    kept, twin = copy.deepcopy(earlier), clone(env)
    assert same([*play(env), env.reset()], [*play(twin), twin.reset()])
    assert same(earlier, kept)


@every_task
def test_the_picture_grows_with_the_episode(task_id):
    env = gym.make(task_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    play(env, 60)
    later = env.render()
    blue = [(frame == (0, 0x72, 0xB2)).all(axis=2).sum() for frame in (first, later)]
    assert later.dtype == np.uint8 and later.shape == first.shape and blue[1] > blue[0] + 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "tset"}, "did you mean 'test'"),
        ({"scenario": "papers"}, "did you mean 'paper'"),
        ({"cost": "ISE2"}, "did you mean 'ise'"),
        ({"plnat": {}}, "did you mean 'plant'"),
        ({"plant": {"bedmass": 30}}, "did you mean 'bed_mass'"),
        ({"plant": {"bed_mass": -1}}, "bed_mass must be at least 1 kg"),
        ({"plant": {"bed_mass": float("nan")}}, "bed_mass must be a finite number"),
        ({"plant": {"bed_mass": "35"}}, "bed_mass must be a finite number"),
        ({"plant": {"heating_value": 1e6}}, "fuel cools"),
        ({"plant": "furnace.json"}, "only the boiler tasks"),
    ],
)
def test_a_mistake_is_named_on_construction(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make("fbc/SolarBedServo-v0", **arguments)


def test_unknown_tasks_and_signals_name_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'BoilerServo'"):
        fbc_envs.make_task("boilerservo")
    with pytest.raises(ValueError, match="did you mean 'error'"):
        fbc_envs.make_task("BoilerServo-v0").observations.index("eror")


def test_a_new_process_gets_the_same_noise_and_loads_nothing_heavy():
    script = (
        "import sys, gymnasium\n"
        "env = gymnasium.make('fbc_envs:fbc/BoilerServo-v0')\n"
        "env.reset(seed=11)\n"
        "print(env.step([0.5])[0].tolist(), {'torch', 'optuna', 'pandas', 'plotly', 'matplotlib'} & set(sys.modules))"
    )
    env = gym.make("fbc/BoilerServo-v0")
    env.reset(seed=11)
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed == f"{env.step([0.5])[0].tolist()} set()\n"
