import json
import shutil

import pytest

pytest.importorskip("stable_baselines3")
import baselines
import fbc_envs
from baselines.registry import LEARNERS, SHIPPED
from leaderboards import read_records
from tuning import train
from tuning.learning import recipes
from tuning.learning.base_controller import best_rival
from tuning.learning.search import search_effort, search_row

TASK = "fbc/SolarBedClouds-v0"


@pytest.fixture
def root(tmp_path):
    shutil.copytree(
        SHIPPED / "SolarBedClouds-v0", tmp_path / "SolarBedClouds-v0", ignore=lambda *_: ["ppo.recipe.json"]
    )
    return tmp_path


def test_a_search_resumes_changes_the_recipe_and_counts_in_what_an_actor_spent(root, monkeypatch):
    monkeypatch.setitem(recipes.table("recipes"), TASK, {"ppo": {"steps": 768, "envs": 16, "rollout": 8, "width": 4}})
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 2)
    monkeypatch.setattr("tuning.learning.sb3.learners.CLONED_EPISODES", 2)
    trials, steps = search_effort(TASK, "ppo", 1 / 16)
    assert (trials, steps) == (4, 96)
    text = search_row(TASK, "ppo", root, root / "work", 1 / 16).read_text()
    found = json.loads(text)
    starts, cloning = found["study"]["first_values"], 2 * 600
    cloned = starts["cloned"] < starts["plain"]
    assert ("clone" in found["hyper"]) == cloned
    assert found["search_steps"] == 4 * 128 + (3 if cloned else 1) * cloning  # A trial ends with its first rollout.
    assert vars(recipes.recipe(TASK, "ppo", root=root)).items() >= found["hyper"].items()
    actor = train(TASK, settings_root=root)
    taught = cloned * (cloning + best_rival(actor.task, root).steps)
    assert actor.steps_spent == 768 + found["search_steps"] + taught and actor.hyper["gamma"] == found["hyper"]["gamma"]
    monkeypatch.setattr("tuning.learning.learner_study.carry_out", pytest.fail)
    assert search_row(TASK, "ppo", root, root / "work", 1 / 16).read_text() == text


def test_the_rival_is_the_row_of_least_validation_cost_on_the_task_as_given():
    task = fbc_envs.make_task(TASK, faults={"delay": 3}, steps=100)
    names = [name for name in baselines.controllers(task) if name not in LEARNERS]
    costs = {name: fbc_envs.evaluate(baselines.make(name, task), task, "validation").cost.mean() for name in names}
    assert best_rival(task).name == min(costs, key=costs.get)


def test_on_the_standard_task_the_recorded_costs_decide(root):
    path = root / "SolarBedClouds-v0" / "stochastic-mpc.json"
    stored, runner_up = (json.loads(each.read_text()) for each in (path, path.with_stem("lqg")))
    stored["study"]["validation_cost"] *= 2
    path.write_text(json.dumps(stored))
    assert best_rival(fbc_envs.make_task(TASK), root) == ("lqg", runner_up["settings"], runner_up["steps"])


@pytest.mark.parametrize("task_id", ["fbc/SolarBedServo-v0", TASK, "fbc/BoilerServo-v0"])
def test_a_row_that_was_tuned_on_fewer_episodes_wins_where_it_does_on_the_leaderboard(task_id):
    records = [each for each in read_records() if (each.task, each.split) == (task_id, "validation")]
    best = min((each for each in records if each.kind != "learned"), key=lambda each: each.costs.mean())
    assert best_rival(fbc_envs.make_task(task_id)).name == best.controller
