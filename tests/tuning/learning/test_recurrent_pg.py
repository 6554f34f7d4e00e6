import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.learned.recurrent import RecurrentActor
from fbc_envs.errors import InputError
from tuning import LearnerObjective, train, tune_learner
from tuning.learning.base_controller import reference_rival
from tuning.learning.recurrent_pg import network
from tuning.learning.recurrent_pg.hyper import PgHyper
from tuning.learning.recurrent_pg.training import PgTraining, perturbed_task

TASK = fbc_envs.make_task("SolarBedField", split="train", steps=60)


@pytest.fixture(autouse=True)
def few_validations(monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 4)
    monkeypatch.setattr("tuning.learning.training.best_rival", reference_rival)


@pytest.mark.parametrize(("width", "actions", "episodes"), [(6, 3, 5), (16, 1, 32)])
def test_the_gradient_is_torchs(width, actions, episodes):
    torch = pytest.importorskip("torch")
    rng, decisions = np.random.default_rng(width), 25
    *layers, output = network.initial_weights(7, actions, 2, width, rng)
    weights = (*(3 * each for each in layers), rng.normal(size=output.shape).astype(np.float32))
    seen, slopes = rng.normal(size=(decisions, 7, episodes)), rng.normal(size=(decisions, actions, episodes))
    space = network.workspace(weights, decisions, episodes)
    space.features[:-1, :7, :episodes] = seen
    network.replay(weights, *space)
    padded = np.zeros_like(space.outputs)
    padded[:, :, :episodes] = slopes

    theirs = [torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in weights]
    units, loss = [torch.zeros(width, episodes)] * 2, 0
    keeps = (torch.arange(width) < width // 2)[:, None]
    for observed, slope in zip(torch.tensor(seen), torch.tensor(slopes), strict=True):
        features = torch.cat([observed, torch.ones(1, episodes)])
        for k in range(2):
            value, gate = (theirs[k] @ features).split(width)
            units[k] = gate.sigmoid() * value + keeps * (1 - gate.sigmoid()) * units[k]
            features = torch.cat([features, units[k]])
        loss = loss + (slope * (theirs[2] @ features)).sum()
    loss.backward()
    for ours, expected in zip(network.gradients(weights, space, padded), theirs, strict=True):
        assert ours == pytest.approx(expected.grad.numpy(), abs=1e-4 * expected.grad.abs().max().item())


def test_the_exported_actor_pays_what_the_network_did_in_training(monkeypatch):
    training, rng = PgTraining(TASK, PgHyper(pairs=2, repeat=7), 0), np.random.default_rng(0)
    training.begin()
    training.weights[-1][:] += rng.normal(0, 0.05, training.weights[-1].shape)
    monkeypatch.setattr(training, "episode_seeds", lambda rng: [3, 4, 3, 4])
    _, costs = training.play(np.zeros((9, 1, 4), np.float32), rng)
    actor = RecurrentActor(TASK, training.weights, 7, {})
    expected = [fbc_envs.evaluate(actor, TASK, episodes=1, seed=seed).cost[0] for seed in (3, 4, 3, 4)]
    assert costs.sum(axis=0) * TASK.reward_scale == pytest.approx(expected, rel=1e-4)


def test_from_nothing_it_comes_near_the_optimum_of_the_linear_incinerator():
    task = fbc_envs.make_task("IncineratorLinear", split="validation")
    actor = train(task, "recurrent-pg", steps=4_000_000)
    assert fbc_envs.evaluate(actor, task).cost.mean() < 1.06 * task.optimal_cost(0, 100).mean()


def test_the_shipped_seeds_are_within_2_percent_of_that_optimum():
    task = fbc_envs.make_task("IncineratorLinear", split="validation")
    for seed in range(5):
        cost = fbc_envs.evaluate(baselines.make("recurrent-pg", task, seed=seed), task).cost.mean()
        assert 1 <= cost / task.optimal_cost(0, 100).mean() < 1.02


def test_a_pair_shares_its_dither_and_has_opposite_noise(monkeypatch):
    training, given = PgTraining(TASK, PgHyper(pairs=64, noise=0.1, dither=3), 0), []
    play = training.play
    monkeypatch.setattr(training, "play", lambda noise, rng: given.append(noise) or play(noise, rng))
    training.update()
    first, second = np.split(given[0], 2, axis=2)
    assert [np.std(first + second) / 2, np.std(first - second) / 2] == pytest.approx([0.3, 0.1], rel=0.15)


def test_even_a_short_run_trains_mostly_on_whole_episodes():
    training, lengths = PgTraining(TASK, PgHyper(steps=40_000), 0), []
    training.learn(lambda: lengths.append(training.length()))
    assert lengths == sorted(lengths) and lengths[0] < 12 and lengths.count(60) * 60 > 0.6 * sum(lengths)


def test_an_interrupted_run_ends_exactly_as_an_uninterrupted_one(tmp_path):
    def interrupt(steps, cost):
        if steps > 15_000:
            raise KeyboardInterrupt

    how = {"steps": 40_000, "hyper": {"perturbed": 0.3}}
    with pytest.raises(KeyboardInterrupt):
        train(TASK, "recurrent-pg", folder=tmp_path, on_validation=interrupt, **how)
    heard = []
    resumed = train(TASK, "recurrent-pg", folder=tmp_path, on_validation=lambda steps, _: heard.append(steps), **how)
    straight, other = (train(TASK, "recurrent-pg", seed=seed, **how) for seed in (0, 1))
    assert len(heard) == 2 and resumed.curve["points"] == straight.curve["points"] != other.curve["points"]
    assert all(map(np.array_equal, resumed.weights, straight.weights))
    best = min(cost for _, cost in resumed.curve["points"])
    assert fbc_envs.evaluate(resumed, TASK, "validation", 50, seed=1).cost.mean() == pytest.approx(best, rel=1e-5)
    assert sorted(resumed.curve["cpu_seconds"]) == resumed.curve["cpu_seconds"]

    (checkpoint,) = tmp_path.iterdir()
    checkpoint.write_bytes(checkpoint.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        train(TASK, "recurrent-pg", folder=tmp_path, **how)


def test_a_tasks_own_faults_come_before_the_perturbations():
    hyper = PgHyper(faults={"actuator_gain": [1, 2], "delay": [0, 2], "noise": 2})
    task = perturbed_task(fbc_envs.make_task("IncineratorLinear", faults={"delay": 5}), hyper)
    assert task.faults == {"delay": 5, "actuator_gain": (1, 2)}  # Its sensors have no noise to scale.


@pytest.mark.parametrize(
    ("hyper", "message"),
    [
        ({"gamma": 0.9}, "unknown hyper-parameter of recurrent-pg"),
        ({"width": 5}, "must be even"),
        ({"noise": 0}, "noise must be above 0"),
        ({"dither": -1}, "must be at least 0"),
        ({"faults": 2.0}, "use --fault"),
    ],
)
def test_a_mistake_is_named(hyper, message):
    with pytest.raises(InputError, match=message):
        train(TASK, "recurrent-pg", hyper=hyper)


def test_the_command_trains_several_seeds_without_torch():
    hidden = "import sys; sys.modules.update(torch=None, stable_baselines3=None); from fbc_cli.main import main; main()"
    arguments = ["train", "SolarBedServo", "--algo=recurrent-pg", "--steps=4000", "--seed=3", "--seeds=2"]
    subprocess.run([sys.executable, "-c", hidden, *arguments], check=True)
    assert [baselines.make(path, "SolarBedServo").seed for path in sorted(Path("fbc-results").glob("*.npz"))] == [3, 4]


def test_a_study_tunes_it(tmp_path):
    tuned = tune_learner(LearnerObjective(TASK, "recurrent-pg", steps=10_000), trials=2, out=tmp_path)
    again = train(TASK, "recurrent-pg", steps=10_000, hyper=tuned.params)
    assert set(tuned.params) == {"learning_rate", "noise", "lookahead"}
    assert min(cost for _, cost in again.curve["points"]) == tuned.study.best_value
