"""`faults=` and `steps=` on the shipped tasks, through every route."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fbc_envs
import tuning
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, most_episodes
from fbc_envs.runtime.faults import FAULTS

TASK, WORN = "fbc/BoilerServo-v0", {"faults": {"stiction": 0.03, "delay": 3, "bias": 4, "dropout": 0.2}, "steps": 120}


def run(task_id=TASK, episodes=3, **keywords):
    return fbc_envs.evaluate(baselines.make("pi", task_id), task_id, "train", episodes, record=episodes, **keywords)


def test_faults_of_no_size_leave_an_episode_bit_for_bit():
    sound, nominal = run(), run(faults={name: fault.sound for name, fault in FAULTS.items()})
    assert all(np.array_equal(sound.trajectories[name], values) for name, values in nominal.trajectories.items())


def test_no_fault_compiles_a_field_task_again():
    own, worst = (fbc_envs.make_task("BoilerField", faults=each) for each in ({}, {"delay": FAULTS["delay"].most}))
    assert Batch(own, 1, engine.HOLD).engine is Batch(worst, 1, engine.HOLD).engine


def test_faults_move_no_other_draw():
    sound, worn = run(steps=120).trajectories, run(**WORN).trajectories
    assert all(np.array_equal(sound[name], worn[name]) for name in ("setpoint", "heat_disturbance"))
    assert not np.array_equal(sound["fuel"], worn["fuel"])


def test_a_delay_is_a_longer_dead_time():
    pi = baselines.make("pi", TASK)
    delayed, longer = (
        fbc_envs.evaluate(pi, TASK, episodes=1, record=1, scenario="paper", **keywords).trajectories["bed_temperature"]
        for keywords in ({"faults": {"delay": 4}}, {"plant": {"dead_time": 18}})
    )
    assert delayed.max() > 871 and delayed == pytest.approx(longer, abs=1e-9)


def test_info_and_travel_follow_the_feeder_and_the_observation_the_command():
    env = gym.make(TASK, faults={"stroke_time": 100})
    signals, _ = env.unwrapped.task.observations, env.reset(seed=0)
    observation, *_, info = env.step(np.ones(1, np.float32))
    assert (info["fuel"], signals.physical(observation)[signals.index("fuel")]) == pytest.approx((15.2, 20))
    travel = fbc_envs.evaluate(lambda seen: 1.0, TASK, episodes=1, faults={"stroke_time": 100}, steps=10).travel
    assert travel == pytest.approx(0.2)


def cost_by_hand(observations, step):
    pi, state, total = baselines.make("pi", TASK), None, 0.0
    for count in range(1, 121):
        actions, state = pi.predict(observations, state)
        observations, cost, ended = step(actions)
        total += cost
        assert ended == (count == 120)
    return pytest.approx(total, rel=1e-9)


def test_the_single_and_the_vector_environment_play_what_evaluate_does():
    expected = run(**WORN).cost[0]
    assert expected != pytest.approx(run(steps=120).cost[0], rel=0.01)
    for env in (gym.make(TASK, **WORN), gym.make_vec(TASK, 1, **WORN)):
        first, _ = env.reset(seed=0)
        copy = pickle.loads(pickle.dumps(env))

        def step(actions, env=copy):
            observations, _, _, truncated, info = env.step(actions)
            return observations, np.sum(info["cost"]), truncated

        assert cost_by_hand(first, step) == expected


def test_the_sb3_adapter_plays_what_evaluate_does():
    venv = pytest.importorskip("fbc_envs.sb3", exc_type=ImportError).make_vec_env(TASK, 1, seed=0, **WORN)

    def step(actions):
        observations, _, done, (info,) = venv.step(actions)
        return observations, info["cost"], done[0]

    assert cost_by_hand(venv.reset(), step) == run(**WORN).cost[0]


def test_a_study_meets_the_faults(tmp_path):
    task = fbc_envs.make_task(TASK, **WORN)
    tuned = tuning.tune(tuning.Objective(task, "pi", episodes=3), trials=2, out=tmp_path)
    cost = fbc_envs.evaluate(baselines.make("pi", TASK, **tuned.params), TASK, "train", 3, **WORN).cost
    assert tuned.train.cost == pytest.approx(cost.mean(), rel=1e-5)


def test_a_learner_meets_the_faults():
    pytest.importorskip("stable_baselines3")
    # A feeder that does not move within the episode leaves every policy at the reference's cost.
    task = fbc_envs.make_task(TASK, faults={"delay": 60}, steps=60)
    curve = tuning.train(task, "ppo", steps=200, hyper={"envs": 2}).training["curve"]
    assert {cost for _, cost in curve["points"]} == {curve["classical_cost"]}


def test_results_with_faults_or_another_length_are_not_standard():
    assert fbc_envs.make_task(TASK, faults={}, steps=900).standard
    assert set(fbc_envs.make_task(TASK, faults=None, steps=None).arguments) == {"split", "scenario", "plant"}
    assert not any(fbc_envs.make_task(TASK, **{name: value}).standard for name, value in WORN.items())
    assert fbc_envs.make_task(fbc_envs.make_task(TASK, **WORN), split="test").faults == WORN["faults"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"faults": {"sticktion": 0.1}}, "did you mean 'stiction'"),
        ({"fault": {"stiction": 0.1}}, "did you mean 'faults'"),
        ({"faults": {"stiction": 2}}, "from 0 to 0.5 .a share of the range., not 2"),
        ({"faults": {"noise": -1}}, "from 0 to 100"),
        ({"faults": {"bias": np.nan}}, "not nan"),
        ({"faults": {"stroke_time": np.inf}}, "not inf"),
        ({"faults": {"stroke_time": 10**400}}, "from 0 to 86,400"),
        ({"faults": {"delay": 1.5}}, "whole periods"),
        ({"faults": {"dropout": True}}, "not True"),
        ({"faults": {"dropout": "0.1"}}, "not '0.1'"),
        ({"faults": "stiction"}, "must map names to sizes"),
        ({"faults": {"bias": 1}, "scenario": "paper"}, "scenario 'paper', which declares no noisy sensor.*dropout"),
        ({"steps": 0}, "from 1 to 1,000,000"),
        ({"steps": 10.5}, "whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keywords, message):
    with pytest.raises(fbc_envs.InputError, match=message):
        fbc_envs.make_task(TASK, **keywords)


@pytest.mark.parametrize("task_id", [TASK, "SolarBedClouds", "SolarBedField", "BoilerField"])
def test_a_shorter_episode_is_the_start_of_a_longer_one_whose_events_go_on(task_id):
    own = fbc_envs.make_task(task_id).steps
    short, long = (run(task_id, steps=steps).trajectories for steps in (own // 3, 3 * own))
    event = "irradiance" if "Solar" in task_id else "setpoint"
    assert np.array_equal(short[event], long[event][: own // 3 + 1])
    assert len(long[event]) == 3 * own + 1 and np.ptp(long[event][2 * own :], axis=0).all()


def test_a_trip_is_charged_until_the_chosen_end():
    short, long = (fbc_envs.evaluate(lambda seen: 1.0, TASK, episodes=2, steps=steps) for steps in (500, 2000))
    assert short.trips.all() and long.cost - short.cost == pytest.approx(1500 * 2 * (910 - 700) ** 2)


def test_a_batch_that_needs_absurd_memory_is_refused():
    task = fbc_envs.make_task(TASK, plant={"dead_time": 60_000})
    with pytest.raises(fbc_envs.InputError, match=f"48.9 GiB, and the limit is 4 GiB.* {most_episodes(task):,} of"):
        Batch(task, 100_000, engine.HOLD)
    assert most_episodes(task) == pytest.approx(2**32 / (8 * 65_536), rel=0.01)
