import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")
import torch

import baselines
import fbc_envs
from baselines.learned.perceptron import PerceptronActor
from baselines.learned.wiring import PolicyWrapper, Wiring
from fbc_envs.errors import InputWarning
from tuning.learning.base_controller import Rival
from tuning.learning.first_release import _base
from tuning.learning.learner import Run
from tuning.learning.recipes import starting_recipe
from tuning.learning.registry import learner
from tuning.learning.sb3.hyper import Sb3Hyper
from tuning.learning.sb3.learner_env import LearnerEnv
from tuning.learning.sb3.model import Sb3Training
from tuning.learning.training import carry_out, train

TASK = fbc_envs.make_task("SolarBedClouds")
SMALL = {"steps": 2000, "envs": 8, "rollout": 8, "batch": 32, "repeat": 1, "frames": 1, "epochs": 1, "clone": 0}


def run_of(algo, hyper, rival=None, task=TASK):
    return Run(task, algo, learner(algo), 0, hyper, rival or Rival("pi", {}, 0))


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_learner_with_a_short_reach_starts_at_the_resting_action(algo, monkeypatch):
    monkeypatch.setattr("tuning.learning.sb3.model.resting_action", lambda task: np.array([0.2]))
    with learner(algo).start(run_of(algo, Sb3Hyper(**SMALL, reach=0.5, depth=0, normalize=False))) as training:
        training.begin()
        assert training.actor().predict(np.zeros(len(TASK.observations)))[0].item() == pytest.approx(0.2)


def test_the_second_releases_run_goes_on_with_its_base_though_a_better_one_has_come(tmp_path, monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    hyper = SMALL | {"steps": 64}
    monkeypatch.setattr("tuning.learning.training.best_rival", lambda *_: _base("second", TASK))
    train(TASK, "residual-ppo", hyper=hyper, folder=tmp_path)
    monkeypatch.setattr("tuning.learning.training.best_rival", lambda *_: Rival("pi", {}, 0))
    with pytest.warns(InputWarning, match="earlier release"):
        assert train(TASK, "residual-ppo", hyper=hyper, folder=tmp_path).wrapper.wiring.base == "lqg"


@pytest.mark.parametrize(("algo", "relu", "depth"), [("ppo", False, 2), ("ppo", True, 0), ("sac", True, 2)])
def test_the_exported_actor_acts_as_sb3_does(algo, relu, depth, tmp_path):
    hyper = Sb3Hyper(**SMALL | {"steps": 800}, relu=relu, depth=depth, normalize=True)
    training = Sb3Training(run_of(algo, hyper), Wiring(), learner(algo).off_policy)
    training.begin()
    training.learn(lambda: None)
    path = training.actor().save(tmp_path / "actor.npz")
    seen = np.random.default_rng(0).normal(0, 1, (500, len(TASK.observations))).astype(np.float32)
    theirs, _ = training.model.predict(training.normalizer.normalize_obs(seen), deterministic=True)
    assert baselines.make(path, TASK).predict(seen)[0] == pytest.approx(theirs, abs=1e-5)
    assert theirs.std() > 0.01


def test_the_learner_sees_what_its_exported_actor_will():
    wiring = Wiring(repeat=3, frames=2, base="pi", bound=0.1, memory=2)
    recipe = Sb3Hyper(envs=1, repeat=3, frames=2, compression=0)
    network = Sb3Training(run_of("ppo", recipe), wiring).actor().network
    network.weights[-1][:] *= 100
    env, rewards = LearnerEnv(TASK, PolicyWrapper(TASK, wiring), recipe), []
    env.seed(4)
    features = env.reset()
    for _ in range(400):
        features, reward, _, _ = env.step(network(features))
        rewards.append(reward.item())
    expected = fbc_envs.evaluate(PerceptronActor(TASK, network, wiring, {}), TASK, episodes=2, seed=4).cost
    assert -3 * TASK.reward_scale * np.reshape(rewards, (2, 200)).sum(axis=1) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("correction", [0.0, 0.3])
def test_beside_a_twin_a_learner_is_paid_what_it_saves_against_that_controller(correction):
    task = fbc_envs.make_task("SolarBedField", split="train")
    wiring = Wiring(repeat=3, base="lqg", bound=0.1)
    recipe, twin = Sb3Hyper(envs=1, repeat=3, paired=True), PolicyWrapper(task, wiring).base
    network = Sb3Training(run_of("ppo", recipe, task=task), wiring).actor().network
    network.weights[-1][:], network.biases[-1][:] = 0.0, correction
    env = LearnerEnv(task, PolicyWrapper(task, wiring), recipe, twin)
    env.seed(4)
    env.reset()
    rewards = np.reshape([env.step(np.full((1, 1), correction, np.float32))[1] for _ in range(400)], (2, 200))
    ours, theirs = (
        fbc_envs.evaluate(p, task, episodes=2, seed=4).cost for p in (PerceptronActor(task, network, wiring, {}), twin)
    )
    assert 3 * task.reward_scale * rewards.sum(axis=1) == pytest.approx(theirs - ours, rel=1e-3)
    assert rewards.any() == bool(correction)


def test_a_twins_steps_and_its_controllers_tuning_count_in_what_a_learner_spent():
    recipe, rival = Sb3Hyper(**SMALL | {"steps": 128}, paired=True), Rival("pi", {}, 1000)
    assert carry_out(run_of("ppo", recipe, rival), None, None).steps_spent == 128 + 128 + 1000


def test_compressing_the_reward_never_makes_a_trip_pay():
    recipe = Sb3Hyper(envs=1, compression=10, gamma=0.95)
    env, rewards, done = LearnerEnv(TASK, PolicyWrapper(TASK, Wiring()), recipe), [], False
    env.seed(0)
    env.reset()
    while not done:
        _, reward, done, infos = env.step(np.ones((1, 1), np.float32))
        rewards.append(reward.item())
    assert not infos[0]["TimeLimit.truncated"]
    assert rewards[-1] <= rewards[-2] / (1 - 0.95)


def test_ppo_learns_to_cost_under_half_of_holding_still(monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 4)
    actor = train(TASK, steps=150_000, hyper=vars(starting_recipe(TASK.id, "ppo", {"envs": 64, "batch": 256})))
    learned, still = (fbc_envs.evaluate(each, TASK, "validation", 30) for each in (actor, baselines.make("hold", TASK)))
    assert learned.cost.mean() < 0.01 * still.cost.mean()


def test_a_seed_gives_the_same_actor_beside_other_runs_and_another_seed_another(monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 2)
    with ThreadPoolExecutor(3) as threads:  # as on a Dask worker
        first, again, other = threads.map(
            lambda seed: train(TASK, seed=seed, hyper=SMALL).network.weights[0], (0, 0, 1)
        )
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize("algo", ["residual-ppo", "sac"])
def test_an_interrupted_run_goes_on_from_its_checkpoint(algo, tmp_path):
    heard = []

    def interrupt(steps, cost):
        heard.append([steps, cost])
        if len(heard) == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(TASK, algo, hyper=SMALL, folder=tmp_path, on_validation=interrupt)
    actor = train(TASK, algo, hyper=SMALL, folder=tmp_path, on_validation=interrupt)
    steps, costs = np.transpose(heard)
    assert actor.training["curve"]["points"] == heard
    assert (np.diff(steps) > 0).all() and 2000 <= steps[-1] < 2100
    assert fbc_envs.evaluate(actor, TASK, "validation", 50, seed=1).cost.mean() == pytest.approx(costs.min(), rel=1e-5)
    train(TASK, algo, hyper=SMALL, folder=tmp_path, on_validation=interrupt)
    assert len(heard) == len(steps)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "ppo2"}, "did you mean 'ppo'"),
        ({"hyper": {"gama": 0.9}}, "did you mean 'gamma'"),
        ({"hyper": {"gamma": 2}}, "gamma must be"),
        ({"algo": "residual-ppo", "hyper": {"clone": 4}}, "clone is for"),
        ({"steps": 0}, "steps must be"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(TASK, **arguments)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_clone_starts_within_twice_its_teachers_cost_and_says_so(algo, monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    teacher = Rival("pi", {"kp": 1e-4, "ti": 2500.0}, 7)
    recipe = Sb3Hyper(**SMALL | {"steps": 8, "learning_rate": 1e-9, "clone": 12}, memory=2, log_std=-3)
    actor = carry_out(run_of(algo, recipe, teacher), None, None)
    assert actor.curve["points"][0][1] < 2 * actor.curve["classical_cost"]
    unschooled = carry_out(run_of(algo, dataclasses.replace(recipe, clone=0), teacher), None, None)
    assert unschooled.curve["points"][0][1] > 10 * actor.curve["classical_cost"]
    assert actor.training["cloned_from"] == "pi" and actor.steps_spent == actor.training["steps"] + 12 * 600 + 7


def test_a_fault_too_rare_for_the_fingerprint_has_a_checkpoint_of_its_own():
    tasks = [fbc_envs.make_task(TASK, faults={"dropout": size}) for size in (1e-9, 2e-9)]
    assert len({run_of("ppo", Sb3Hyper(), task=task).checkpoint("") for task in tasks}) == 2


def test_only_the_first_releases_checkpoint_goes_on_by_its_recipe(tmp_path, monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    monkeypatch.setattr("tuning.learning.training.searched", lambda *_: ({}, 0))
    monkeypatch.setattr("tuning.learning.recipes.searched", lambda *_: ({}, 0))
    hyper = SMALL | {"steps": 64}
    train(TASK, hyper=hyper, folder=tmp_path)
    (path,) = tmp_path.iterdir()
    monkeypatch.setattr("tuning.learning.recipes.searched", lambda *_: ({"gamma": 0.5}, 0))
    assert train(TASK, hyper=hyper, folder=tmp_path).hyper["gamma"] == 0.5
    state = torch.load(path, weights_only=True)
    del state["progress"]["run"]
    (tmp_path / "old").mkdir()
    torch.save(state, tmp_path / "old" / path.name)
    with pytest.warns(InputWarning, match="earlier release"):
        assert train(TASK, hyper=hyper, folder=tmp_path / "old").hyper["gamma"] == 0.9
