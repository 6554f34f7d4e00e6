"""`get_state`, `set_state` and `branch`."""

import functools
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from scipy import stats

import baselines
import fbc_envs
from fbc_envs import Env, InputError, VectorEnv

PARENTS, COPIES, LEVEL = 600, 7, 1e-4
CFB = ["change.start", "change.duration", "change.shares"]
LOAD = ["hold_until", "goal", "ramp"]
# What each task draws ahead, and a step at which, in many episodes, an event has been waited for or is under way.
AHEAD = {
    "SolarBedServo": (["next_event"], 90),
    "SolarBedClouds": (["next_event"], 100),
    "SolarBedField": (["next_event"], 100),
    "BoilerServo": (["next_event"], 230),
    "BoilerFuelChange": (["next_event", "fuel.gain", "fuel.dead_time"], 500),
    "BoilerField": (["next_event", "next_fuel"], 700),
    "CfbAirTrim": (CFB, 110),
    "CfbLoadFollow": (CFB + LOAD, 170),
    "CfbField": (CFB + LOAD, 170),
    "IncineratorLinear": ([], 20),
    "Incinerator": ([], 20),
    "IncineratorField": (["new_waste.next", "new_demand.next"], 450),
}


def hidden(envs, path):
    values = functools.reduce(lambda part, name: part[name], path.split("."), envs._batch.episodes["hidden"])
    return values.reshape(len(values), -1)[:, 0].astype(float)


def begun(name, steps, **keywords):
    """Parents after `steps` under a controller that keeps them running, and their last actions."""
    envs = VectorEnv(name, PARENTS, "hold", **keywords)
    policy = baselines.make("pi" if name.startswith("Solar") else "hold", name)
    observations, state = envs.reset(seed=0)[0], None
    for step in range(steps + 1):
        actions, state = policy.predict(observations, state)
        if step < steps:
            observations = envs.step(actions)[0]
    return envs, actions


def future(envs, actions, paths):
    """What is drawn ahead, and then the cost and the first observation of some more steps: (quantity, member)."""
    found, cost = [hidden(envs, path) for path in paths], 0.0
    for _ in range(30):
        observations, rewards, *_ = envs.step(actions)
        cost -= rewards
    return np.array([*found, cost, observations[:, 0]])


def test_every_task_is_listed():
    assert {f"fbc/{name}-v0" for name in AHEAD} == {each for each in fbc_envs.task_ids() if each.startswith("fbc/")}


@pytest.mark.parametrize("name", AHEAD)
def test_a_branch_has_the_distribution_of_its_parents_own_future(name):
    """If so, the parent's future is equally likely to take any rank among those of its branches."""
    paths, steps = AHEAD[name]
    envs, actions = begun(name, steps)
    branches = future(envs.branch(COPIES, 1), np.repeat(actions, COPIES, axis=0), paths).reshape(-1, PARENTS, COPIES)
    own, rng = future(envs, actions, paths)[..., None], np.random.default_rng(0)
    ranks = (branches < own).sum(axis=2) + rng.integers((branches == own).sum(axis=2) + 1)
    for quantity, each in zip([*paths, "cost", "observation"], ranks, strict=True):
        assert stats.chisquare(np.bincount(each, minlength=COPIES + 1)).pvalue > LEVEL, quantity
    if name == "IncineratorLinear":  # All of its disturbances have happened at the start.
        assert (branches == own).all()
    else:
        assert ((branches != own).mean(axis=(1, 2)) > 0.03).all()


@pytest.mark.parametrize("name", [name for name in AHEAD if name != "IncineratorLinear"])
def test_a_branch_is_independent_of_its_parents_future(name):
    paths, _ = AHEAD[name]
    envs, actions = begun(name, 0)
    # A spell of the field task lasts longer under cloud, and the sky is known.
    known = envs._batch.episodes["hidden"]["sky"]["clear"] if name == "SolarBedField" else np.ones(PARENTS, bool)
    for path in paths:
        assert stats.spearmanr(hidden(envs, path)[known], hidden(envs.branch(1, 1), path)[known]).pvalue > LEVEL, path
    # Given the present, which the two other branches stand for, the parent's noise tells nothing of a branch's.
    first, second, third = (future(envs.branch(1, seed), actions, []) for seed in (1, 2, 3))
    for ours, theirs in zip(future(envs, actions, []) - second, first - third, strict=True):
        assert stats.binomtest(int(np.sum(ours * theirs > 0)), int(np.sum(ours * theirs != 0))).pvalue > LEVEL


def test_the_wait_for_a_set_point_is_uniform_over_what_is_left_of_its_range():
    env = Env("BoilerServo")
    env.reset(seed=next(seed for seed in range(50) if env.reset(seed=seed) and hidden(env, "next_event")[0] > 30))
    for _ in range(30):  # 60 s of the 20 to 120 s before the first step
        env.step(np.zeros(1))
    counts = np.bincount(hidden(env.branch(3000, 0), "next_event").astype(int))
    assert len(counts) == 60 and not counts[:31].any() and stats.chisquare(counts[31:]).pvalue > LEVEL


def test_an_announced_set_point_is_kept():
    env = Env("BoilerField")
    env.reset(seed=0)
    while (seen := env.task.observations.physical(env.step(np.zeros(1))[0]))[-1] > 190:
        pass
    branch = env.branch(20, 0)
    for _ in range(round(seen[-1] / 2)):
        info = branch.step(np.zeros((20, 1)))[4]
    np.testing.assert_allclose(info["setpoint"], seen[-2], rtol=1e-6)


def test_shared_branches_meet_one_new_future_and_the_parent_goes_on_undisturbed():
    env, zero = Env("BoilerServo", randomize={"gain": (40, 70)}), np.zeros(1)
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    shared, again, own = env.branch(4, 5, shared=True), env.branch(4, 5, shared=True), env.branch(4, 5)
    assert (own.true_parameters()["gain"] == env.true_parameters()["gain"]).all()
    first, second, third = (each.step(np.zeros((4, 1)))[0][:, 0] for each in (shared, again, own))
    parent = env.step(zero)[0][0]
    assert len(set(first)) == 1 and (first == second).all() and len(set(third)) == 4
    assert parent == twin.step(zero)[0][0] != first[0]


def test_a_branch_stops_at_the_episodes_end():
    env = Env("BoilerField", steps=3)
    env.reset(seed=0)
    branch = env.branch(2, 0)
    *_, last, after = (branch.step(np.ones((2, 1))) for _ in range(4))
    assert (last[1] < 0).all() and last[3].all() and after[3].all()
    assert not after[1].any() and not after[4]["tracking_cost"].any()


@pytest.mark.parametrize("name", AHEAD)
def test_a_restored_state_replays_exactly_into_the_next_episode(name):
    envs, other = (VectorEnv(name, 2, steps=6) for _ in range(2))
    envs.reset(seed=3)
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, (10, *envs.action_space.shape))
    present = envs.step(actions[0])[0]
    state = pickle.loads(pickle.dumps(envs.get_state()))
    expected = [envs.step(each)[0] for each in actions]
    for restored in (envs, other):
        np.testing.assert_array_equal(restored.set_state(state), present)
        np.testing.assert_array_equal([restored.step(each)[0] for each in actions], expected)


def test_what_cannot_be_restored_or_branched_is_refused():
    env = Env("SolarBedClouds")
    for call in (env.get_state, env.true_parameters, lambda: env.branch(2, 0)):
        with pytest.raises(ResetNeeded):
            call()
    env.reset(seed=0)
    with pytest.raises(InputError, match="from another task"):
        Env("SolarBedClouds", plant={"bed_mass": 30}).set_state(env.get_state())
    with pytest.raises(InputError, match="a state of 2 environments does not fit 1"):
        env.set_state(env.branch(2, 0).get_state())
    with pytest.raises(InputError, match="number of branches"):
        env.branch(0, 0)
