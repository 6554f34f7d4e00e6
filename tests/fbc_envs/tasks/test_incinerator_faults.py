"""Faults and `steps=` on the incinerator's two paper tasks."""

import numpy as np
import pytest

import baselines
import fbc_envs

TASKS = ("IncineratorLinear", "Incinerator")


class Script:
    """Plays rows of actions in turn, and keeps what it saw."""

    stateless = True

    def __init__(self, actions):
        self.actions, self.seen = actions, []

    def predict(self, observation, state=None, episode_start=None):
        self.seen.append(observation[0].copy())
        step = state or 0
        return self.actions[step][None], step + 1


def played(name, delay=0, **keywords):
    task = fbc_envs.make_task(name, split="validation", steps=60, **keywords)
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (60, len(task.actions)))
    script = Script(np.vstack([np.zeros_like(actions[:delay]), actions]))
    result = fbc_envs.evaluate(script, task, episodes=1, record=1)
    return result, task.observations.physical(np.array(script.seen))


@pytest.mark.parametrize("name", TASKS)
def test_faults_of_no_size_change_nothing(name):
    (sound, seen), (other, other_seen) = played(name), played(name, faults={"delay": 0, "dropout": 0})
    assert other.cost == pytest.approx(sound.cost, rel=1e-12) and other_seen == pytest.approx(seen, rel=1e-6)


@pytest.mark.parametrize("name", TASKS)
def test_a_delay_is_the_same_actions_played_later(name):
    late, delayed = played(name, delay=7)[0], played(name, faults={"delay": 7})[0]
    for signal in ("h1", "h2", "steam", "feed", "hp_air"):
        assert delayed.trajectories[signal] == pytest.approx(late.trajectories[signal], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", TASKS)
def test_travel_and_info_follow_the_true_flows(name):
    sound, weak = played(name)[0], played(name, faults={"actuator_gain": 0.5})[0]
    assert weak.travel == pytest.approx(sound.travel / 2)
    assert np.diff(weak.trajectories["feed"].ravel()) == pytest.approx(np.diff(sound.trajectories["feed"].ravel()) / 2)


@pytest.mark.parametrize("name", TASKS)
def test_the_commanded_rate_is_charged_though_the_actuator_sticks(name):
    task = fbc_envs.make_task(name, steps=10, faults={"stiction": 0.5})
    still, pushing = (fbc_envs.evaluate(lambda _, a=a: [a] * len(task.actions), task, episodes=1) for a in (0.0, 1.0))
    assert pushing.travel == 0
    assert pushing.cost - still.cost == pytest.approx(20 * np.sum((task.actions.high / 0.02) ** 2))


def test_the_observed_flows_are_the_commanded_ones():
    sound, weak = played("Incinerator")[1], played("Incinerator", faults={"actuator_gain": 0.5})[1]
    assert np.array_equal(weak[:, -4:], sound[:, -4:]) and not np.array_equal(weak[:, :4], sound[:, :4])


def test_a_bias_is_in_deviations_of_each_sensors_noise():
    sound, biased = played("Incinerator")[1], played("Incinerator", faults={"bias": 3})[1]
    assert np.abs(biased - sound)[:, :4] == pytest.approx(np.tile([0.015, 0.003, 0.3, 1.5], (60, 1)), rel=1e-4)


@pytest.mark.parametrize("name", TASKS)
def test_readings_that_always_drop_out_stay_at_the_first(name):
    seen = played(name, faults={"dropout": 1})[1]
    assert (seen[:, :4] == seen[0, :4]).all() and seen[0, :4].all()


@pytest.mark.parametrize(("name", "scenario"), [("IncineratorLinear", None), ("Incinerator", "paper")])
def test_noise_is_refused_where_there_is_none(name, scenario):
    with pytest.raises(ValueError, match="'noise' cannot apply"):
        fbc_envs.make_task(name, scenario=scenario, faults={"noise": 2})


@pytest.mark.parametrize("name", TASKS)
def test_a_short_episode_is_the_start_of_a_long_one(name):
    short, long = (
        fbc_envs.evaluate(baselines.make("lqr", name), name, episodes=2, record=2, steps=steps) for steps in (20, 2000)
    )
    assert (long.steps == 2000).all() and np.array_equal(short.trajectories["cost"], long.trajectories["cost"][:21])


@pytest.mark.parametrize("keywords", [{"faults": {"delay": 1}}, {"steps": 100}, {"steps": 1000}])
def test_the_linear_task_claims_no_optimum_with_faults_or_at_another_length(keywords):
    assert fbc_envs.make_task("IncineratorLinear", **keywords).optimal_cost(0, 2) is None
