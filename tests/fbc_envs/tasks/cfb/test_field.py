"""Faults and the episode's length on the cfb's tasks, and what the field task adds."""

import numpy as np
import pytest

import baselines
from baselines.registry import shipped_settings
from fbc_envs import cfb, evaluate, make_task
from fbc_envs.policies.evaluation import fingerprint
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.tasks.cfb.cost import TERMS

PAPER_TASKS = ["CfbAirTrim", "CfbLoadFollow"]


def played(name, actions, episodes=3, **arguments):
    """The observations and the true signals, each by name as (time, episode), under these scaled actions."""
    task = make_task(name, **arguments)
    batch = Batch(task, episodes, engine.HOLD)
    steps = [batch.reset_in_sequence(0)]
    steps += [batch.step(np.full(batch.action_shape, action, np.float32))[:2] for action in actions]
    seen, values = (np.array(each) for each in zip(*steps, strict=True))
    seen = np.moveaxis(task.observations.physical(seen), 2, 0)
    true = np.moveaxis(values[:, 1:], 1, 0)
    return dict(zip(task.observations.names, seen, strict=True)), dict(zip(batch.info_keys, true, strict=True))


@pytest.mark.parametrize("name", PAPER_TASKS)
def test_faults_of_no_size_leave_the_episodes_exactly(name):
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, 300)
    for sound, faulty in zip(played(name, actions), played(name, actions, faults={"stiction": 0}), strict=True):
        assert all(np.array_equal(sound[signal], faulty[signal]) for signal in sound)


def test_info_follows_a_slow_damper_and_the_observation_its_command():
    seen, true = played("CfbAirTrim", [0.5] * 3, faults={"stroke_time": 3000})
    assert np.diff(true["air_per_coal"], axis=0) == pytest.approx(1.4 * 30 / 3000)
    assert np.diff(true["primary_share"], axis=0) == pytest.approx(0.5 * 30 / 3000)
    assert true["total_air"] == pytest.approx(true["air_per_coal"] * true["coal"])
    assert seen["air_per_coal"][1:] == pytest.approx(3.65) and seen["primary_share"][1:] == pytest.approx(0.675)
    believed = cfb.cost_terms(3.65 * seen["coal"], 0.675, seen["bed_temperature"], seen["co"], seen["no"])
    for term in TERMS:
        assert seen[term][1:] == pytest.approx(believed[term][1:], abs=1e-5)


def test_a_bias_counts_in_each_instruments_own_noise():
    seen, true = played("CfbAirTrim", [], faults={"noise": 0, "bias": 2})
    for name, deviation in {
        "bed_temperature": 1,
        "co": 0.03 * true["co"],
        "no": 0.015 * true["no"],
        "o2": 0.05,
    }.items():
        assert np.abs(seen[name] - true[name]) / deviation == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("steps", [1, 7, 13])
def test_the_steady_optimum_counts_every_step_of_a_short_episode(steps):
    task = make_task("CfbAirTrim", steps=steps)  # It ends before the plant changes.
    curves = evaluate(baselines.make("load-curves", task), task, episodes=3)
    assert task.optimal_cost(0, 3) == pytest.approx(curves.cost, rel=1e-3)


def test_the_field_task_charges_the_squares_of_the_true_moves():
    _, true = played("CfbField", np.random.default_rng(0).uniform(-0.3, 0.3, 50))
    squares = (np.diff(true["air_per_coal"], axis=0) / 1.4) ** 2 + (np.diff(true["primary_share"], axis=0) / 0.5) ** 2
    assert true["cost"][1:] == pytest.approx(sum(true[term][1:] for term in TERMS) + 1.2e6 * squares / 30)


@pytest.mark.parametrize(("split", "least", "most"), [("train", 0.5, 1.0), ("shift", 1.0, 1.5)])
def test_the_oxygen_analyser_drifts_either_way(split, least, most):
    seen, true = played("CfbField", [0.3] * 1440, episodes=20, split=split, faults={"noise": 0})
    error = seen["o2"] - true["o2"]
    drift = np.median(error[-20:], axis=0) - error[0]
    assert drift.min() < 0 < drift.max()
    assert least - 0.1 < np.abs(drift).min() and np.abs(drift).max() < most + 0.1


def test_three_more_parameters_change_by_their_factors():
    task = make_task("CfbField", steps=240)  # The latest change is over after two hours.
    batch = Batch(task, 100, engine.HOLD)
    batch.reset_in_sequence(0)
    for _ in range(task.steps):
        batch.step(np.zeros(batch.action_shape, np.float32))
    for name, most in {"mixing_length": 1.4, "no_reduction": 1.6, "lean_slip": 1.3}.items():
        factors = batch.episodes["hidden"]["furnace"]["cfb"][name] / getattr(task.plant.parameters, name)
        assert 1 < most * factors.min() < 1.03 and 0.97 < factors.max() / most < 1


def test_movement_is_about_a_fifth_of_the_references_cost():
    run = evaluate(baselines.make("o2-trim", "CfbField"), "CfbField", episodes=100, record=100)
    assert 1 - sum(run.trajectories[term][1:].sum() for term in TERMS) / run.cost.sum() == pytest.approx(0.2, abs=0.04)


def test_the_field_task_is_the_one_that_its_reference_was_frozen_on():
    task = make_task("CfbField")
    assert fingerprint(task) == shipped_settings("o2-trim", task).study["fingerprint"]
