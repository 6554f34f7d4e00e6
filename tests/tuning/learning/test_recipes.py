import pytest

import baselines
import fbc_envs
from baselines.registry import LEARNERS, SHIPPED, training_seeds
from tuning.learning.first_release import earlier_choices
from tuning.learning.learner import Run
from tuning.learning.recipes import learners, recipe, table
from tuning.learning.registry import ALGORITHMS, learner
from tuning.learning.search import search_seed


def test_every_learner_can_be_a_row_and_every_entry_of_the_table_is_valid():
    assert set(ALGORITHMS) == set(LEARNERS)
    assert set(table("recipes")) <= set(fbc_envs.task_ids())
    for task_id, entries in table("recipes").items():
        for algo, values in entries.items():
            assert values.keys() <= vars(recipe(task_id, algo)).keys()


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_every_learner_of_the_campaign_ships_with_all_its_seeds(task_id):
    shipped = {algo: seeds for algo in LEARNERS if (seeds := training_seeds(algo, task_id))}
    assert shipped == {algo: list(range(learner(algo).seeds)) for algo in learners(task_id)}


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_the_shipped_recurrent_actors_had_todays_hyper_parameters(task_id):
    for algo in {"recurrent-pg", "recurrent-pg-robust"} & {*learners(task_id)}:
        for seed in training_seeds(algo, task_id):
            numbers = {name: each for name, each in vars(recipe(task_id, algo)).items() if not isinstance(each, dict)}
            assert baselines.make(algo, task_id, seed=seed).hyper == numbers


@pytest.mark.parametrize(("algo", "digest"), [("ppo", "bfd05ceb"), ("residual-ppo", "897f468e"), ("sac", "f1b9e948")])
def test_the_names_that_release_0_2_0_gave_its_checkpoints_are_found(algo, digest):
    task = fbc_envs.make_task("SolarBedField", split="train")
    hyper, rival, first_release = next(earlier_choices(task, algo, {}, SHIPPED))
    run = Run(task, algo, learner(algo), 0, recipe(task.id, algo) if first_release else hyper, rival)
    assert run.checkpoint("").name == f"SolarBedField-v0-{algo}-seed0-{digest}.pt"


def test_each_search_has_a_seed_of_its_own():
    assert len({search_seed(task, algo) for task in fbc_envs.task_ids() for algo in ("ppo", "residual-ppo")}) == 24
