"""`randomize=`, ranges of faults and `true_parameters()`."""

import copy
import json

import numpy as np
import pytest
from scipy import stats

import fbc_envs
from fbc_envs import InputError, VectorEnv, make_task

# One parameter of each plant that its setup holds as it is, or (the last two) from which Python derives more.
RANGES = [
    ("BoilerServo", "dead_time", 5.0, 45.0),
    ("BoilerFuelChange", "gain", 40.0, 70.0),
    ("SolarBedClouds", "bed_mass", 20.0, 50.0),
    ("IncineratorLinear", "feed_to_h1", 3e-5, 8e-5),
    ("IncineratorLinear", "arch_pole", -0.6, -0.2),
    ("BoilerServo", "rest_temperature", 860.0, 880.0),
]


def rewards(envs, seed, steps=60):
    envs.reset(seed=seed)
    wobble = 0.05 * np.sin(0.3 * np.arange(steps))
    return np.array([envs.step(np.full(envs.action_space.shape, action))[1] for action in wobble])


@pytest.mark.parametrize(
    ("task", "plant"),
    [
        ("BoilerField", {"dead_time": 14.0, "gain": 70}),
        ("SolarBedServo", {"heating_value": 17e6}),
        ("CfbAirTrim", {"wall_area": 2100}),
        ("Incinerator", {"carbon": 0.4}),
        ("IncineratorLinear", {"h1_pole": -1e-3}),
    ],
)
def test_one_value_gives_the_episodes_of_that_plant_but_keeps_the_nominal_model(task, plant):
    fixed, told = VectorEnv(task, 3, randomize=plant), VectorEnv(task, 3, plant=plant)
    np.testing.assert_array_equal(rewards(fixed, 4), rewards(told, 4))
    np.testing.assert_array_equal(fixed.reset(seed=1)[0], told.reset(seed=1)[0])
    assert not np.allclose(rewards(fixed, 4), rewards(VectorEnv(task, 3), 4), rtol=1e-6)
    assert fixed.task.plant.parameters == make_task(task).plant.parameters and not fixed.task.standard


@pytest.mark.parametrize(("task", "name", "low", "high"), RANGES)
def test_each_member_plays_the_episode_of_its_uniformly_drawn_plant(task, name, low, high):
    envs, plain = VectorEnv(task, 400, randomize={name: (low, high)}), VectorEnv(task, 400)
    played = rewards(envs, 0)
    plain.reset(seed=0)
    own_draws = plain.true_parameters()[name] / getattr(plain.task.plant.parameters, name)
    drawn = envs.true_parameters()[name] / own_draws
    assert stats.kstest(drawn, stats.uniform(low, high - low).cdf).pvalue > 0.001
    for member in (0, 17, 399):
        alone = rewards(VectorEnv(task, 1, plant={name: drawn[member]}), member)
        np.testing.assert_allclose(played[:, member], alone[:, 0], rtol=1e-6, atol=1e-12)


def test_every_episode_draws_anew_and_a_copy_goes_on_alike():
    envs = VectorEnv("BoilerServo", 5, steps=3, randomize={"dead_time": (5, 45), "gain": (40, 70)})
    envs.reset(seed=0)
    first, twin = envs.true_parameters(), copy.deepcopy(envs)
    for _ in range(5):
        np.testing.assert_array_equal(*(each.step(np.ones((5, 1)))[0] for each in (envs, twin)))
    assert (envs.true_parameters()["gain"] != first["gain"]).all()
    assert make_task("BoilerServo", **json.loads(json.dumps(envs.task.arguments))).arguments == envs.task.arguments


def test_faults_are_drawn_from_their_ranges_and_told_in_their_own_units():
    faults = {"delay": (1, 3), "stiction": (0.01, 0.03), "drift": [2, 4], "stroke_time": (50, 90), "bias": 1.5}
    envs = VectorEnv("BoilerServo", 600, faults=faults)
    envs.reset(seed=0)
    sizes = envs.true_parameters()
    assert stats.chisquare(np.bincount(sizes["delay"].astype(int))[1:]).pvalue > 0.001 and sizes["delay"].min() == 1
    for name in ("stiction", "drift", "stroke_time"):
        assert stats.kstest(sizes[name], stats.uniform(faults[name][0], np.ptp(faults[name])).cdf).pvalue > 0.001
    assert (sizes["bias"] == 1.5).all() and "noise" not in sizes


def test_the_true_gain_is_the_one_that_a_step_shows():
    env = fbc_envs.Env("BoilerServo", scenario="paper", randomize={"gain": (30, 60)}, steps=2000)
    env.reset(seed=3)
    for _ in range(1999):
        info = env.step(np.array([0.1]))[4]  # half a per cent more fuel
    assert info["bed_temperature"] - 870 == pytest.approx(0.5 * env.true_parameters()["gain"], rel=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"randomize": {"deadtime": (1, 2)}}, "did you mean 'dead_time'"),
        ({"randomize": {"dead_time": (-1, 2)}}, "dead_time must be at least 0 s, not -1"),
        ({"randomize": {"dead_time": (3, 2)}}, r"must be \(low, high\)"),
        ({"randomize": {"dead_time": (1, 2, 3)}}, "a number or a pair"),
        ({"randomize": {"dead_time": (1, np.nan)}}, "finite number"),
        ({"randomize": {"gain": (-5, 5)}}, "other than 0"),
        ({"randomize": ["gain"]}, "must map names to ranges"),
        ({"randomize": {"dead_time": (1, 9e8)}}, "too long for a period"),
        ({"faults": {"delay": (0, 61)}}, "delay must be from 0 to 60"),
    ],
)
def test_a_bad_range_is_refused_with_its_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        fbc_envs.Env("BoilerServo", **keywords)


def test_a_range_that_reaches_a_plant_which_cannot_run_is_refused():
    with pytest.raises(InputError, match=r"randomize reaches heating_value = .* fuel cools"):
        fbc_envs.Env("SolarBedServo", randomize={"heating_value": (1e6, 2e7)})
