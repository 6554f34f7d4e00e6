import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import baselines
import fbc_envs
from baselines import Range
from baselines.loop.imc import optimal_lambda
from baselines.loop.pid import PI
from fbc_cli.pages.study import figures
from fbc_envs import InputError
from tuning import Objective, tune
from tuning.studies.samplers import SAMPLERS, Sampler
from tuning.studies.storage import storage_at


def small(controller="pi", **options):
    return Objective("SolarBedClouds", controller, **{"episodes": 2, **options})


def history(tuned):
    return [(trial.params, trial.values) for trial in tuned.study.trials]


def stop_at(count):
    def on_progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return on_progress


@pytest.mark.parametrize("method", [*({"sampler": name} for name in SAMPLERS if name != "gp"), {"polish": 10}])
def test_a_seed_gives_one_study_even_if_it_is_interrupted(tmp_path, method):
    whole = tune(small(), trials=18, seed=3, out=tmp_path / "whole", **method)
    with pytest.raises(KeyboardInterrupt):
        tune(small(), trials=18, seed=3, out=tmp_path, on_progress=stop_at(12), **method)
    assert history(tune(small(), trials=18, seed=3, out=tmp_path, **method)) == history(whole)
    assert whole.study.trials[0].params == PI("SolarBedClouds").settings
    assert len({tuple(params.values()) for params, _ in history(whole)}) == 18
    assert history(tune(small(), trials=2, seed=4, out=tmp_path / "other"))[1] != history(whole)[1]


def test_trials_is_the_total(tmp_path):
    assert [tune(small(), trials=total, out=tmp_path).trials for total in (3, 3, 5, 2)] == [3, 3, 5, 5]


def test_the_tuned_costs_come_back_from_the_settings_file(tmp_path):
    tuned = tune(small("pid"), trials=8, out=tmp_path)
    policy = baselines.make(tuned.settings_file.write(tmp_path / "pid.json"), "SolarBedClouds")
    reference = baselines.make("pi", "SolarBedClouds")
    ours, theirs = (fbc_envs.evaluate(each, "SolarBedClouds", "validation").cost.mean() for each in (policy, reference))
    assert fbc_envs.evaluate(policy, "SolarBedClouds", "train", 2).cost.mean() == tuned.study.best_value
    assert (tuned.train.cost, tuned.validation.cost, tuned.score) == (tuned.study.best_value, ours, ours / theirs)
    assert tuned.settings_file.steps == 8 * 2 * policy.task.steps


def test_a_score_that_does_not_come_back_is_reported(tmp_path):
    draws = np.random.default_rng(0)

    class Dithering(PI):
        def act(self, seen, memory):
            return super().act(seen, memory) * draws.uniform(0.9, 1.1)

    assert any("random" in warning for warning in tune(small(Dithering), trials=2, out=tmp_path).warnings)


def test_started_far_away_it_comes_within_two_per_cent_of_the_provable_optimum(tmp_path):
    names = [name for name in Objective("IncineratorLinear", "lqr").space if name != "alpha"]
    start = {**dict(zip(names, (8.0, 0.12, 8.0), strict=True)), "alpha": 0.0035}
    objective = Objective("IncineratorLinear", "lqr", episodes=4, start=start)
    tuned = tune(objective, trials=60, out=tmp_path)
    assert tuned.study.trials[0].value > 1.2 * objective.task.optimal_cost(0, 4).mean()
    optimum = fbc_envs.make_task("IncineratorLinear", split="validation").optimal_cost(0, 100).mean()
    assert tuned.validation.cost == pytest.approx(optimum, rel=0.02)


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_under_the_overshoot_limit_it_finds_the_lambda_of_slsqp(tmp_path, sampler):
    task = fbc_envs.make_task("BoilerServo", scenario="paper")
    objective = Objective(task, "imc-pid", episodes=1, max_overshoot=0.05, start={"lambda": 150})
    tuned = tune(objective, trials=70, sampler=sampler, out=tmp_path)
    assert tuned.params["lambda"] == pytest.approx(optimal_lambda(task.plant.parameters, task.period), rel=0.02)
    assert tuned.feasible and tuned.train.overshoot <= 0.05
    assert min(trial.value for trial in tuned.study.trials) < tuned.train.cost


def test_a_limit_that_no_trial_keeps_is_reported(tmp_path):
    tuned = tune(Objective("BoilerServo", "imc-pid", episodes=2, max_overshoot=0), trials=4, out=tmp_path)
    assert not tuned.feasible and "no trial keeps the limits; this one comes nearest" in tuned.warnings
    assert tuned.train.overshoot == min(trial.constraints["overshoot"] for trial in tuned.study.trials)


@pytest.mark.parametrize("name", ["tpe", "cmaes"])
def test_a_sampler_finds_the_bottom_of_a_bowl(name):
    space = {"x": Range(1e-3, 1e3, log=True), "n": Range(0, 20, integer=True)}
    study = optuna.create_study(sampler=Sampler(name, 0, space))

    def bowl(trial):
        return math.log10(trial.suggest_float("x", 1e-3, 1e3, log=True) / 5) ** 2 + abs(
            trial.suggest_int("n", 0, 20) - 7
        )

    study.optimize(bowl, n_trials=120)
    assert study.best_params == pytest.approx({"x": 5, "n": 7}, rel=0.1)


def test_the_pareto_front_is_the_trials_that_none_beats(tmp_path):
    tuned = tune(small(pareto=True), trials=14, out=tmp_path)
    points = [trial.values for trial in tuned.study.trials]
    unbeaten = [[a, b] for a, b in points if not any(c < a and d < b for c, d in points)]
    assert len(unbeaten) > 2 and [[each["cost"], each["travel"]] for each in tuned.front] == sorted(unbeaten)
    assert list(figures(tuned.study, "ISE")) == ["History", "Importance", "Pareto front"]


class Fragile(PI):
    def prepare(self):
        super().prepare()
        if self.settings["ti"] > 1000:
            raise RuntimeError("singular")


def test_diverging_trials_neither_end_the_study_nor_flatten_its_plot(tmp_path):
    tuned = tune(small(Fragile), trials=12, out=tmp_path)
    sound = [trial.number for trial in tuned.study.trials if trial.params["ti"] <= 1000]
    assert {trial.state for trial in tuned.study.trials} == {TrialState.COMPLETE} and 0 < len(sound) < 12
    assert f"{12 - len(sound)} of 12 trials diverged, the first with RuntimeError: singular" in tuned.warnings
    assert list(figures(tuned.study, "ISE")["History"].data[0].x) == sound


def test_a_controller_that_never_runs_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"every trial .* RuntimeError: singular"):
        tune(small(Fragile, start={"ti": 2000}), trials=1, out=tmp_path)


@pytest.mark.parametrize(
    ("changed", "what"),
    [
        (lambda: small(episodes=3), r"episodes \(2, now 3\)"),
        (lambda: small("pid"), "controller"),
        (lambda: small(statistic="cvar"), "objective"),
        (lambda: small(pareto=True), "objective"),
        (lambda: small(max_violations=1), "limits"),
        (lambda: Objective(fbc_envs.make_task("SolarBedClouds", cost="iae"), "pi", episodes=2), "task fingerprint"),
    ],
)
def test_a_study_refuses_to_go_on_as_another(tmp_path, changed, what):
    where = {"study": "one", "storage": tmp_path / "one.journal"}
    tune(small(), trials=1, **where)
    before = where["storage"].read_bytes()
    with pytest.raises(InputError, match=f"differs in its {what}"):
        tune(changed(), trials=2, **where)
    assert where["storage"].read_bytes() == before


def test_a_study_refuses_another_search_space(tmp_path, monkeypatch):
    tune(small(), trials=1, out=tmp_path)
    monkeypatch.setattr(PI, "search_space", lambda task: {"ti": Range(1.0, 1e4)})
    with pytest.raises(InputError, match="search space"):
        tune(small(), trials=2, out=tmp_path)


def test_a_study_that_fbc_did_not_make_is_left_alone(tmp_path):
    journal = tmp_path / "mine.journal"
    optuna.create_study(study_name="mine", storage=storage_at(journal).open(True)).optimize(lambda trial: 1.0, 1)
    with pytest.raises(InputError, match="not made by fbc"):
        tune(small(), study="mine", storage=journal)


def test_a_users_sampler_chooses_the_trials_hears_of_them_and_does_not_repeat_itself(tmp_path):
    class Listening(optuna.samplers.RandomSampler):
        def after_trial(self, study, trial, state, values):
            heard.append(values[0])

    heard = []
    for trials in (3, 5):
        tuned = tune(small(), trials=trials, sampler=Listening(0), out=tmp_path)
    assert heard == [trial.value for trial in tuned.study.trials] and len(set(heard)) == 5
    assert tuned.settings_file.study["sampler"] == "Listening"


def test_a_gaussian_process_finds_the_valley_beside_a_cliff():
    pytest.importorskip("torch")
    study = optuna.create_study(sampler=Sampler("gp", 0, {"x": Range(0, 1)}, costs=True))
    study.optimize(lambda trial: 1e11 if (x := trial.suggest_float("x", 0, 1)) > 0.8 else 1 + 50 * (x - 0.3) ** 2, 14)
    assert max(trial.value for trial in study.trials) == 1e11
    assert np.median([abs(trial.params["x"] - 0.3) for trial in study.trials[10:]]) < 0.1


def test_a_stored_study_keeps_its_episodes_where_none_are_given(tmp_path):
    first = tune(small(), trials=1, out=tmp_path)
    assert tune(small(episodes=None), trials=2, out=tmp_path).study.trials[0].value == first.train.cost
    assert tune(small(episodes=None), trials=2, out=tmp_path).settings_file.study["episodes"] == 2
