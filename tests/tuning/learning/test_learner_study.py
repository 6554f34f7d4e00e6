import optuna
import pytest
from optuna.trial import TrialState

import fbc_envs
from fbc_cli.pages.study import figures
from tuning import LearnerObjective, train, tune_learner

pytest.importorskip("stable_baselines3")
TINY = {"envs": 32, "rollout": 8, "batch": 128, "width": 8, "clone": 0}


def test_bad_trials_are_pruned_and_the_winner_trains_again_to_its_cost(tmp_path):
    objective = LearnerObjective("SolarBedClouds", "ppo", steps=5120, start=TINY)
    tuned = tune_learner(objective, trials=5, out=tmp_path)
    lengths = {state: [] for state in (TrialState.COMPLETE, TrialState.PRUNED)}
    for trial in tuned.study.trials:
        lengths[trial.state].append(len(trial.intermediate_values))
    assert tuned.trials == 5 and max(lengths[TrialState.PRUNED]) < min(lengths[TrialState.COMPLETE])
    actor = train("SolarBedClouds", "ppo", steps=5120, hyper={**TINY, **tuned.params})
    assert fbc_envs.evaluate(actor, "SolarBedClouds").cost.mean() == pytest.approx(tuned.validation_cost)
    assert len(figures(tuned.study, "ISE")["Learning curves"].data) == 5


def test_a_sac_study_runs_from_the_command_line(fbc):
    printed = fbc("tune", "SolarBedServo", "sac", "--steps=64", "--trials=1", "--start=width=8", "--json").json
    assert set(printed["params"]) == {"learning_rate", "gamma", "tau", "entropy"} and printed["score"] > 1


def test_a_learner_that_diverges_gets_a_finite_value(monkeypatch):
    def diverge(*arguments, **options):
        raise ValueError("Expected parameter loc to satisfy the constraint Real()")

    monkeypatch.setattr("tuning.learning.learner_study.carry_out", diverge)
    study = optuna.create_study()
    study.optimize(LearnerObjective("SolarBedServo", "ppo"), n_trials=2)
    assert 1e9 < study.best_value < float("inf")


def test_a_study_of_the_first_release_goes_on_with_its_space_and_base(tmp_path, monkeypatch):
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    objective = LearnerObjective("SolarBedClouds", "residual-ppo", steps=256, start=TINY)
    tune_learner([*objective._as_released()][-1], trials=1, out=tmp_path)
    study = tune_learner(objective, trials=2, out=tmp_path).study
    assert len(study.trials) == 2 and "base" not in study.user_attrs["fbc"]
    with pytest.raises(ValueError, match="differs in its"):
        tune_learner(LearnerObjective("SolarBedClouds", "residual-ppo", steps=512, start=TINY), out=tmp_path)
