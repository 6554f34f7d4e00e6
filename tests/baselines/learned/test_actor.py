import json

import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.learned.perceptron import Network, PerceptronActor
from baselines.learned.wiring import Wiring
from baselines.loading.factory import shipped_actors
from baselines.registry import LEARNERS
from fbc_envs.policies.evaluation import fingerprint

TASK = fbc_envs.make_task("BoilerServo")


def picking(column, wiring):
    """An actor whose action is one of its inputs."""
    width = len(TASK.observations) * (wiring.frames + 2 * wiring.memory)
    network = Network(
        np.zeros(width), np.ones(width), 10.0, [np.eye(width)[:, [column]]], [np.zeros(1)], "relu", "clip"
    )
    return PerceptronActor(TASK, network, wiring, {})


def test_it_holds_each_decision_and_remembers_the_one_before():
    actor, state, actions = picking(0, Wiring(repeat=3, frames=2)), None, []
    for step in range(1, 11):
        action, state = actor.predict(np.full(len(TASK.observations), step / 100), state, [step == 9])
        actions.append(round(100 * action.item()))
    assert actions == [1, 1, 1, 1, 1, 1, 4, 4, 9, 9]


def test_without_a_base_the_bound_scales_the_action():
    action, _ = picking(0, Wiring(bound=0.25)).predict(np.full(len(TASK.observations), 0.5))
    assert action.item() == 0.125


def test_its_memory_of_a_step_fades_at_each_time_scale_and_ends_with_the_episode(tmp_path):
    width = len(TASK.observations)
    for column, scale in ((width, 8), (3 * width, 32)):
        path = picking(column, Wiring(repeat=2, memory=2)).save(tmp_path / "actor.npz")
        actor, state = baselines.make(path, TASK), None
        for step in range(11):
            action, state = actor.predict(np.full(width, 0.5 if step else 0.0), state)
        assert action.item() == pytest.approx(0.5 * (1 - 1 / scale) ** 10, rel=1e-5)
        assert actor.predict(np.zeros(width), state, [True])[0].item() == 0


def test_only_an_actor_with_memory_needs_version_2(tmp_path):
    for memory, version in ((0, 1), (1, 2)):
        with np.load(picking(0, Wiring(memory=memory)).save(tmp_path / "actor.npz")) as stored:
            header = json.loads(stored["header"].tobytes())
        assert (header["version"], "memory" in header["wiring"]) == (version, bool(memory))


@pytest.mark.parametrize(
    ("training", "steps"),
    [
        ({"note": "mine", "steps": np.int64(5)}, 5),
        ({"steps": "many", "seed": [1], "hyper": 3, "curve": {"points": [[1]], "classical": "pi"}}, None),
    ],
)
def test_a_hand_written_training_record_gives_only_what_is_sound(training, steps, tmp_path):
    actor = picking(0, Wiring())
    actor.training = training
    read = baselines.make(actor.save(tmp_path / "actor.npz"), TASK)
    assert (read.steps_spent, read.seed, read.hyper, read.curve) == (steps, None, {}, None)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays, header: header.update(version=4), "upgrade fbc-envs"),
        (lambda arrays, header: header.update(task="fbc/SolarBedServo-v0"), "was trained on"),
        (lambda arrays, header: header["wiring"].update(base="evil.py:Class"), "unknown controller"),
        (lambda arrays, header: arrays.pop("bias0"), "damaged"),
        (lambda arrays, header: arrays.update(weight0=np.zeros((3, 1))), "damaged"),
        (lambda arrays, header: arrays.update(mean=np.array([Bomb()])), "damaged"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(change, message, tmp_path):
    path = picking(0, Wiring()).save(tmp_path / "actor.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").tobytes())
    change(arrays, header)
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    with pytest.raises(ValueError, match=message):
        baselines.make(path, TASK)


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_shipped_actors_were_trained_on_todays_task_with_three_seeds_or_more(task_id):
    task = fbc_envs.make_task(task_id)
    names = [name for name in baselines.controllers(task) if name in LEARNERS]
    assert {"ppo", "residual-ppo"} <= set(names)
    for name in names:
        actors = shipped_actors(name, task)
        assert list(actors)[:3] == [0, 1, 2]
        assert {actor.training["fingerprint"] for actor in actors.values()} == {fingerprint(task)}


@pytest.mark.parametrize("task_id", fbc_envs.task_ids()[:4])
def test_shipped_ppo_costs_under_half_of_holding_still(task_id):
    ppo, still = (fbc_envs.evaluate(baselines.make(name, task_id), task_id).cost.mean() for name in ("ppo", "hold"))
    assert ppo < still / 2
