"""What every task must meet, on validation episodes."""

import copy
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import baselines
import fbc_envs
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, spaces

field = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "field_gates.py")))
every_task = pytest.mark.parametrize("task_id", fbc_envs.task_ids())


def cost_of(name, task_id, episodes=100):
    return fbc_envs.evaluate(baselines.make(name, task_id), task_id, "validation", episodes)


def started(task_id, size, after_end=engine.HOLD, split="validation"):
    batch = Batch(fbc_envs.make_task(task_id, split=split), size, after_end)
    batch.reset_in_sequence(0)
    return batch


@every_task
def test_the_reference_never_trips_and_is_worth_having(task_id):
    task = fbc_envs.make_task(task_id, split="validation")
    reference = cost_of(task.reference, task_id)
    assert not reference.trips.any()
    if task.plant.name == "cfb":  # There is no set point to miss, so there must be regret to remove.
        assert reference.cost.mean() > 1.1 * task.optimal_cost(0, 100).mean()
    else:
        assert cost_of("hold", task_id).cost.mean() >= 2 * reference.cost.mean()


@every_task
def test_tripping_never_pays(task_id):
    batch = started(task_id, 64)
    task = batch.task
    actions = np.random.default_rng(0).choice([-1.0, 1.0], batch.action_shape).astype(np.float32)
    costs = np.array([batch.step(actions)[1][engine.COST] for _ in range(task.steps)])
    tripped = np.flatnonzero(batch.episodes["tripped"] & (batch.episodes["step"] > 1))
    assert bool(len(tripped)) == task.can_trip
    for i in tripped:
        last = batch.episodes["step"][i] - 1
        # The step before the trip was all but at the limit.
        assert costs[last, i] >= costs[last - 1, i] * (task.steps - last)


@pytest.mark.parametrize("split", ["validation", "shift"])
@every_task
def test_any_actions_give_finite_observations_in_their_space(task_id, split):
    batch, rng = started(task_id, 48, engine.RESTART, split), np.random.default_rng(1)
    space, _ = spaces(batch.task)
    # Members change their action every step, now and then, or never; half of them between the extremes only.
    often = np.resize([1.0, 0.05, 0.005, 0.0], 48)[:, None]
    extreme = (np.arange(48) < 24)[:, None]
    actions = np.sign(rng.uniform(-1, 1, batch.action_shape))
    for _ in range(batch.task.steps + 5):
        fresh = rng.uniform(-1, 1, batch.action_shape)
        actions = np.where(rng.random((48, 1)) < often, np.where(extreme, np.sign(fresh), fresh), actions)
        observations, values, _, _ = batch.step(actions.astype(np.float32))
        assert (space.low <= observations).all() and (observations <= space.high).all()
        assert np.isfinite(values).all() and (values[engine.REWARD] <= 0).all()


def scramble(fields):
    for name in fields.dtype.names:
        if fields[name].dtype.names:
            scramble(fields[name])
        elif fields[name].dtype.kind == "f":
            fields[name] = 1.01 * fields[name] + 1e-6


@every_task
def test_the_observation_shows_nothing_hidden_and_nothing_to_come(task_id):
    batch, nobody = started(task_id, 8), np.zeros(8, bool)
    still = np.full(batch.action_shape, 0.1, np.float32)
    for _ in range(20):
        seen = batch.step(still)[0]
    other = copy.deepcopy(batch)
    for name in {"hidden", "fault_state"} & set(other.episodes.dtype.names):
        scramble(other.episodes[name])
    other.episodes["key"] += np.uint64(1)  # All that is still to be drawn follows from the key.
    assert np.array_equal(other.reset(nobody)[0], seen)
    assert not np.array_equal(other.step(still)[0], batch.step(still)[0])


@every_task
def test_the_kernels_give_as_many_signals_as_the_task_names(task_id):
    batch = started(task_id, 1)
    task, setup, episode = batch.task, batch.setups.view(np.recarray)[0], batch.episodes.view(np.recarray)[0]
    assert len(task.kernels.observe(setup, episode)) == len(task.observations)
    assert len(task.kernels.report(setup, episode)) == len(task.reported)


@pytest.mark.parametrize("task_id", field.FIELD_TASKS)
def test_a_field_task_has_a_light_tail_and_room_above_its_reference(task_id):
    task = fbc_envs.make_task(task_id, split="validation")
    assert field.tail_share(task, 200) < field.MOST_TAIL
    assert field.room(task, 10) >= field.LEAST_ROOM


@pytest.mark.parametrize("task_id", ["SolarBedField", "BoilerField"])
def test_a_single_loop_in_the_field_rewards_neither_a_thin_margin_nor_hedging(task_id):
    task = fbc_envs.make_task(task_id, split="validation")
    assert field.gain_margin(task) >= field.LEAST_MARGIN
    assert field.bias_saving(task, 100) < field.MOST_SAVING
    assert field.movement_share(task, 100) == pytest.approx(0.2, abs=0.05)


def test_the_gate_on_hedging_fails_a_task_whose_set_points_are_not_announced():
    assert field.bias_saving(fbc_envs.make_task("SolarBedServo", split="validation"), 50) > field.MOST_SAVING
