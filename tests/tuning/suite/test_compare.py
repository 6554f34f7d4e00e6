import json
from pathlib import Path

import numpy as np
import optuna
import pytest
from scipy.stats import rankdata

import tuning
from fbc_envs import InputError, InputWarning
from leaderboards import samplers as board
from tuning import Comparison, compare_samplers
from tuning.suite.comparison import Run

QUICK = "SolarBedClouds/pi"
SMALL = {"trials": 4, "seeds": 2}
MINE = """
import optuna

class Centre(optuna.samplers.RandomSampler):
    def sample_independent(self, study, trial, name, distribution):
        return (distribution.low * distribution.high) ** 0.5 * self._rng.rng.uniform(1, 1.1)
"""


def made_up(finals):
    """Runs that start at 1 and end at these values, given as {sampler: {problem: [a value for each seed]}}."""
    runs = [
        Run(problem, sampler, seed, 2, seed % 2, [(0, 1.0), (2, float(value))], "")
        for sampler, ran in finals.items()
        for problem, values in ran.items()
        for seed, value in enumerate(values)
    ]
    return Comparison(runs, 2, dict.fromkeys((run.problem for run in runs), 1))


def test_the_mean_rank_is_that_over_all_pairings_of_the_seeds():
    values = np.random.default_rng(0).integers(0, 4, (3, 4)) / 4
    (ranking,) = made_up({name: {"p": row} for name, row in zip("abc", values, strict=True)}).rankings()
    pairings = np.stack(np.meshgrid(*values), axis=-1).reshape(-1, 3)
    rows = sorted(ranking.rows, key=lambda row: row.sampler)
    assert [row.rank for row in rows] == pytest.approx(rankdata(pairings, axis=1).mean(axis=0))
    assert [row.regret for row in rows] == pytest.approx((values.mean(axis=1) - values.min()) / (1 - values.min()))
    assert {(row.low, row.unsafe) for row in rows} == {(None, 0.25)}


def test_the_interval_covers_the_rank_of_equal_samplers_nine_times_in_ten():
    draws, covered = np.random.default_rng(0), 0
    for _ in range(60):
        best = made_up({name: {each: draws.random(10) for each in "pqr"} for name in "ab"}).rankings()[0].rows[0]
        covered += best.low <= 1.5 <= best.high and best.high - best.low < 0.4
    assert covered >= 54


def test_samplers_are_ranked_only_on_problems_that_all_of_them_ran():
    comparison = made_up({"a": {"p": [0.5], "q": [0.0]}, "b": {"p": [0.4], "q": [0.9]}, "c": {"p": [0.0]}})
    whole, part = comparison.rankings()
    assert (whole.problems, [(row.sampler, row.rank) for row in whole.rows]) == (["p", "q"], [("a", 1.5), ("b", 1.5)])
    assert (part.problems, [row.sampler for row in part.rows]) == (["p"], ["c", "b", "a"])
    assert "Not run on all of them: c" in str(comparison)


def test_a_run_is_what_a_plain_study_of_the_problem_finds():
    seeds = []

    def sampler(seed):
        seeds.append(seed)
        return optuna.samplers.RandomSampler(seed)

    comparison, problem = compare_samplers([sampler], [QUICK], trials=8, seeds=2), tuning.problem(QUICK)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seeds[-1]))
    study.enqueue_trial(problem.settings(problem.start))
    study.optimize(problem, n_trials=8)
    values = np.array([trial.value for trial in study.trials])
    expected = (np.minimum.accumulate(values) - problem.best_known) / (values[0] - problem.best_known)
    assert comparison.regret("sampler", QUICK)[1] == pytest.approx(expected, abs=1e-5)
    assert comparison.runs[1].unsafe == (np.exp(values - values[0]) > 3).sum()
    assert comparison.frame()["regret"][1] == pytest.approx(expected[-1], abs=1e-5)


def test_the_published_runs_come_back_and_none_passes_the_best_known_value():
    published = board.published()
    again = compare_samplers(["random", "qmc"], [QUICK], seeds=1).runs
    for run in again:
        (then,) = (each for each in published.runs if each[:3] == run[:3])
        assert run.points == then.points and np.array(run.curve) == pytest.approx(np.array(then.curve), abs=1e-4)
    assert {name: len(ran) for name, ran in published.samplers.items()} == {
        **dict.fromkeys(["random", "qmc", "tpe", "cmaes"], 24),
        "gp": 4,
    }
    assert len(published.runs) == 1000 and published.frame()["regret"].min() > -0.01


def test_a_pruned_run_spends_the_same_episodes_on_more_trials():
    pair = "random", optuna.pruners.SuccessiveHalvingPruner(1)
    (run,) = compare_samplers([pair], [QUICK], trials=5, seeds=1, noisy=True, constrained=True).runs
    assert run.sampler == "random + SuccessiveHalvingPruner" and run.trials > 5 and run.curve[-1][0] <= 5 * 8


def test_a_seeded_object_gives_different_runs_or_a_warning():
    class Stubborn(optuna.samplers.RandomSampler):
        def reseed_rng(self):
            pass

    with pytest.warns(InputWarning, match="Stubborn tried the same points") as caught:
        runs = compare_samplers([optuna.samplers.RandomSampler(0), Stubborn(0)], [QUICK], **SMALL).runs
    assert runs[0].points != runs[1].points and len(caught) == 1


def test_it_resumes_after_a_stop_and_runs_a_changed_sampler_again(tmp_path):
    file, told = tmp_path / "mine.py", []
    file.write_text("from centre_spread import MOST" + MINE.replace("1.1", "MOST"))
    (tmp_path / "centre_spread.py").write_text("MOST = 1.1")

    def run(on_progress=lambda done, total: told.append(done), out=tmp_path):
        return compare_samplers(
            f"{file}:Centre", [QUICK, "SolarBedServo/pi"], out=out, on_progress=on_progress, **SMALL
        )

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stop)
    resumed = run()
    assert told == [2, 4] and resumed == run(out=None)
    (tmp_path / "centre_spread.py").write_text("MOST = 2")
    assert (changed := run()) != resumed
    file.write_text(MINE.replace("1, 1.1", "1.5, 2"))
    assert run() != changed


def test_a_cluster_gives_the_runs_of_one_process(cluster):
    arguments = ["random", "qmc"], [QUICK]
    assert compare_samplers(*arguments, scheduler=cluster, **SMALL) == compare_samplers(*arguments, **SMALL)


@pytest.mark.parametrize(
    ("samplers", "options", "message"),
    [
        (["tep"], {}, "did you mean 'tpe'"),
        ([], {}, "at least one sampler"),
        ([dict], {}, "gives a dict"),
        (["tpe", "tpe"], {}, "two samplers"),
        ([("tpe", "hyperband")], {}, "pruner"),
        ([lambda seed: optuna.samplers.GridSampler({"kp": [1.0], "ti": [900.0]})], {}, "outside its search range"),
        (["tpe"], {"against": Comparison([], 30, {})}, "30 trials of the fixed form"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mistake_is_named(samplers, options, message):
    with pytest.raises(InputError, match=message):
        compare_samplers(samplers, [QUICK], **SMALL, **options)


def test_the_command_ranks_a_users_sampler_beside_the_published(fbc):
    Path("mine.py").write_text(MINE)
    result = fbc("samplers", "<b>mine=mine.py:Centre", "--problem", QUICK, "--seeds=1", "--published", "--json").json
    names = {row["sampler"] for row in result["rankings"][0]["rows"]}
    assert {"<b>mine", "random", "qmc", "tpe", "cmaes"} <= names == set(Comparison.load(result["runs"]).samplers)
    assert "<b>mine" not in Path(result["report"]).read_text(encoding="utf-8")
    assert [each["name"] for each in fbc("samplers", "--list", "--json").json["problems"]] == tuning.problems()
    assert "name the samplers" in fbc("samplers", "--noisy").err
    Path(result["runs"]).write_text(json.dumps({"format": "fbc-envs/samplers", "version": 1, "runs": [[1]]}))
    with pytest.raises(InputError, match="damaged"):
        Comparison.load(result["runs"])
