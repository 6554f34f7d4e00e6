"""The files in `stored/` were written by a release, and must open whole in every later one."""

import json
import shutil
from pathlib import Path

import pytest

import baselines
import fbc_envs
import leaderboards
from leaderboards.board import Board
from leaderboards.receipts import Receipt
from tuning import Comparison, Objective, train, tune
from tuning.learning.first_release import released
from tuning.learning.recipes import recipe

STORED, SECOND, THIRD = (Path(__file__).parent / "stored" / name for name in ("version-1", "0.2.0", "0.3.0"))
STICKY = {"faults": {"stiction": 0.02}}
HYPER = {"steps": 2000, "envs": 4, "rollout": 8, "batch": 16, "epochs": 1, "width": 4, "frames": 2, "repeat": 2}


def cost(policy, task="BoilerServo", **arguments):
    return fbc_envs.evaluate(policy, task, "validation", **arguments).cost.mean()


def written(path):
    return json.loads(path.read_text(encoding="utf-8"))


def stamped(kind, read):
    return {"format": f"fbc-envs/{kind}", "version": 1, **vars(read)}


@pytest.mark.parametrize("folder", [STORED, SECOND, THIRD])
def test_a_result_record_opens(folder):
    (record,) = leaderboards.read_records(folder / "results")
    assert stamped("result", record) == written(next(folder.glob("results/*/*.json")))
    policy = baselines.make(record.controller, record.task, **record.settings)
    assert fbc_envs.evaluate(policy, record.task, record.split, 3).cost == pytest.approx(record.cost[0], rel=1e-6)


@pytest.mark.parametrize(("folder", "arguments"), [(STORED, {}), (SECOND, STICKY)])
def test_tuned_settings_give_the_cost_that_they_record(folder, arguments):
    task, path = fbc_envs.make_task("BoilerServo", **arguments), folder / "settings.json"
    assert cost(baselines.make(path, task), task) == pytest.approx(written(path)["study"]["validation_cost"], rel=1e-6)


@pytest.mark.parametrize(
    ("folder", "task"), [(STORED, "BoilerServo"), (SECOND, "BoilerField"), (THIRD, "SolarBedServo")]
)
def test_an_actor_gives_the_cost_that_it_records(folder, task):
    actor = baselines.make(folder / "actor.npz", task)
    best = min(value for _, value in actor.training["curve"]["points"])
    assert cost(actor, task, episodes=50, seed=1) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("folder", "record"), [(STORED, "plant-version-1"), (SECOND, "0.2.0/plant"), (THIRD, "0.3.0/plant")]
)
def test_a_plant_file_gives_its_task(recorded, folder, record):
    task = fbc_envs.make_task("BoilerServo", plant=folder / "plant.json")
    assert vars(task.plant.parameters) == written(folder / "plant.json")["model"]
    today = {"cost": cost(baselines.make("imc-pid", task), episodes=3, plant=folder / "plant.json")}
    assert today == pytest.approx(recorded(record, today), rel=1e-4)


@pytest.mark.parametrize(("folder", "arguments"), [(STORED, {}), (SECOND, STICKY)])
def test_a_study_goes_on(tmp_path, folder, arguments):
    journal = shutil.copy(folder / "study.journal", tmp_path)
    objective = Objective(fbc_envs.make_task("BoilerServo", **arguments), "pid", episodes=2)
    trials = tune(objective, trials=5, study="sample", storage=journal).study.trials
    assert len(trials) == 5 and trials[3].datetime_complete < trials[4].datetime_start
    assert Path(journal).read_bytes().startswith((folder / "study.journal").read_bytes())
    assert [trial.value for trial in trials] == pytest.approx([objective.measure(each.params).value for each in trials])


def test_a_campaigns_stress_test_front_and_receipt_open():
    board, path = Board.read("fbc/BoilerServo-v0", SECOND / "results"), next(SECOND.glob("stress/*/*.json"))
    assert stamped("stress", board.stress["imc-pid"]) == written(path)
    assert stamped("front", board.front) == written(SECOND / "fronts" / "BoilerServo-v0.json")
    assert Receipt.read(SECOND / "receipt.json", path).budget == 0.5


def test_a_comparison_of_samplers_opens(tmp_path):
    path = THIRD / "samplers.json"
    assert written(Comparison.load(path).save(tmp_path / "again.json")) == written(path)


def test_a_searched_recipe_is_used():
    hyper = written(next(SECOND.glob("recipes/*/*.json")))["hyper"]
    assert hyper.items() <= vars(recipe("fbc/SolarBedClouds-v0", "residual-ppo", root=SECOND / "recipes")).items()


def test_a_data_set_replays(monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(SECOND / "datasets"))
    dataset = minari.load_dataset("fbc/BoilerServo-v0/imc-pid-v0")
    env, (episode,) = dataset.recover_environment(), dataset
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)


def test_a_residual_model_finds_its_controller_again(fbc, recorded):
    pytest.importorskip("stable_baselines3")
    today = {"cost": fbc("run", "BoilerServo", SECOND / "residual.zip", "--json").json["cost"]}
    assert today == pytest.approx(recorded("0.2.0/residual", today), rel=1e-4)
    assert today["cost"] == pytest.approx(fbc("run", "BoilerServo", "imc-pid", "--json").json["cost"], rel=0.05)


def test_a_checkpoint_goes_on(tmp_path):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(STORED / "checkpoints", tmp_path, dirs_exist_ok=True)
    heard = []
    actor = train("BoilerServo", hyper=HYPER, folder=tmp_path, on_validation=lambda steps, _: heard.append(steps))
    assert heard[0] > 1000 and actor.training["curve"]["points"][0][0] < 200


def test_a_recurrent_checkpoint_goes_on(tmp_path):
    shutil.copytree(THIRD / "checkpoints", tmp_path, dirs_exist_ok=True)
    heard, how = [], {"hyper": {"steps": 200_000, "pairs": 4, "width": 2}, "folder": tmp_path}
    actor = train("SolarBedServo", "recurrent-pg", on_validation=lambda steps, _: heard.append(steps), **how)
    assert heard[0] > 150_000 and actor.training["curve"]["points"][0][0] < 30_000


def test_the_first_releases_recipes_are_known_since_they_name_its_checkpoints(recorded):
    for name, then in recorded("recipes", {}).items():
        task_id, algo = name.split()
        assert released(fbc_envs.make_task(task_id), algo, {})[0].stored() == then, name
