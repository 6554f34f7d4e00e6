"""The files in `stored/` were written by a release, and must open whole in every later one."""

import json
import shutil
from pathlib import Path

import pytest

import baselines
import fbc_envs
import leaderboards
from tuning import Objective, train, tune
from tuning.learning.first_release import released

STORED = Path(__file__).parent / "stored" / "version-1"
HYPER = {"steps": 2000, "envs": 4, "rollout": 8, "batch": 16, "epochs": 1, "width": 4, "frames": 2, "repeat": 2}


def cost(policy, **arguments):
    return fbc_envs.evaluate(policy, "BoilerServo", "validation", **arguments).cost.mean()


def test_a_result_record_opens():
    (record,) = leaderboards.read_records(STORED / "results")
    written = json.loads(next(STORED.glob("results/*/*.json")).read_text(encoding="utf-8"))
    assert {"format": "fbc-envs/result", "version": 1, **vars(record)} == written
    again = fbc_envs.evaluate(baselines.make("pi", record.task, **record.settings), record.task, record.split, 3)
    assert again.cost == pytest.approx(record.cost[0], rel=1e-6)


def test_tuned_settings_give_the_cost_that_they_record():
    written = json.loads((STORED / "settings.json").read_text(encoding="utf-8"))
    policy = baselines.make(STORED / "settings.json", "BoilerServo")
    assert cost(policy) == pytest.approx(written["study"]["validation_cost"], rel=1e-6)


def test_an_actor_gives_the_cost_that_it_records():
    actor = baselines.make(STORED / "actor.npz", "BoilerServo")
    best = min(value for _, value in actor.training["curve"]["points"])
    assert cost(actor, episodes=50, seed=1) == pytest.approx(best, rel=1e-4)


def test_a_plant_file_gives_its_task(recorded):
    task = fbc_envs.make_task("BoilerServo", plant=STORED / "plant.json")
    assert vars(task.plant.parameters) == json.loads((STORED / "plant.json").read_text(encoding="utf-8"))["model"]
    today = {"cost": cost(baselines.make("imc-pid", task), episodes=3, plant=STORED / "plant.json")}
    assert today == pytest.approx(recorded("plant-version-1", today), rel=1e-4)


def test_a_study_goes_on(tmp_path):
    journal = shutil.copy(STORED / "study.journal", tmp_path)
    objective = Objective("BoilerServo", "pid", episodes=2)
    trials = tune(objective, trials=5, study="sample", storage=journal).study.trials
    assert len(trials) == 5 and trials[3].datetime_complete < trials[4].datetime_start
    assert Path(journal).read_bytes().startswith((STORED / "study.journal").read_bytes())
    assert [trial.value for trial in trials] == pytest.approx([objective.measure(each.params).value for each in trials])


def test_a_checkpoint_goes_on(tmp_path):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(STORED / "checkpoints", tmp_path, dirs_exist_ok=True)
    heard = []
    actor = train("BoilerServo", hyper=HYPER, folder=tmp_path, on_validation=lambda steps, _: heard.append(steps))
    assert heard[0] > 1000 and actor.training["curve"]["points"][0][0] < 200


def test_the_first_releases_recipes_are_known_since_they_name_its_checkpoints(recorded):
    for name, then in recorded("recipes", {}).items():
        task_id, algo = name.split()
        assert released(fbc_envs.make_task(task_id), algo, {})[0].stored() == then, name
