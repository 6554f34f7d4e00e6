import math
import pickle

import cmaes
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState
from scipy.optimize import minimize

import baselines
import fbc_envs
import tuning
from baselines.loop.pid import PI
from fbc_envs import InputError
from tuning.suite.definition import best_known, frozen
from tuning.suite.form import bounded_log

QUICK = "SolarBedClouds/pi"


def regret(problem, value):
    return (value - problem.best_known) / (problem.true_value(problem.start) - problem.best_known)


@pytest.mark.parametrize("name", tuning.problems())
def test_a_batch_gives_what_evaluate_gives_and_the_frozen_values(name):
    problem, definition = tuning.problem(name, constrained=True), frozen()[name]
    free, limited = (best_known()[name][form] for form in ("fixed", "fixed constrained"))
    found = problem._form.truth([definition.start, free["settings"], limited["settings"]])
    policy = baselines.make(definition.controller, definition.task, **{**definition.settings, **free["settings"]})
    alone = fbc_envs.evaluate(policy, definition.task, "train", definition.episodes)
    assert found[1].totals[:2] == pytest.approx(np.array([alone.cost, alone.travel]), rel=1e-9)
    start = math.log(definition.start_cost / definition.reference_costs["fixed"])
    assert [each.value for each in found] == pytest.approx([start, free["value"], limited["value"]], abs=1e-3)
    assert problem._form.feasible(found[0]) and problem._form.feasible(found[2])
    assert free["value"] <= limited["value"] <= start and free["value"] < start - 0.02


def test_the_value_is_the_logarithm_of_the_cost_over_the_references():
    settings, task = {"kp": 1e-4, "ti": 900.0}, "SolarBedClouds"
    ours, theirs = (
        fbc_envs.evaluate(each, task, "train", 8) for each in (PI(task, **settings), baselines.make("pi", task))
    )
    first = fbc_envs.evaluate(PI(task), task, "train", 8).travel.mean()
    expected = math.log(ours.cost.mean() / theirs.cost.mean()), math.log(ours.travel.mean() / first)
    assert tuning.problem(QUICK, seed=5).evaluate(settings) == pytest.approx(expected[0], rel=1e-6)
    assert tuning.problem(QUICK, pareto=True).evaluate(settings) == pytest.approx(expected, abs=1e-3)


def test_it_runs_as_a_base_problem_of_optunahub_with_one_experiment_a_trial():
    benchmarks = pytest.importorskip("optunahub.benchmarks")
    problem = tuning.problem(QUICK, noisy=True, constrained=True)

    class Hosted(benchmarks.BaseProblem):
        search_space, directions = problem.search_space, problem.directions
        evaluate, evaluate_constraints = staticmethod(problem.evaluate), staticmethod(problem.evaluate_constraints)

    study = optuna.create_study(directions=Hosted().directions, sampler=optuna.samplers.TPESampler(seed=0))
    study.enqueue_trial(problem.settings(problem.start))
    study.optimize(Hosted(), n_trials=4)
    assert problem.episodes_spent == 4 * 8 and max(study.best_trial.constraints.values()) <= 0
    for trial in study.trials:
        peak = PI("SolarBedClouds", **trial.params).peak_sensitivity()
        assert (trial.constraints["sensitivity"] <= 0) == (peak <= 2)


def test_scipy_and_cmaes_come_near_the_best_known_value_and_do_not_pass_it():
    problem = tuning.problem(QUICK)
    found = minimize(problem, problem.start, method="COBYQA", bounds=problem.bounds.T, options={"maxfev": 30})
    assert -0.01 < regret(problem, found.fun) < 0.05
    strategy, least = cmaes.CMA(problem.start, 0.2, problem.bounds.T, seed=0), math.inf
    for _ in range(8):
        points = np.array([strategy.ask() for _ in range(strategy.population_size)])
        values = problem(points)
        strategy.tell(list(zip(points, values, strict=True)))
        least = min(least, values.min())
    assert -0.01 < regret(problem, least) < 0.1


def test_a_tensor_gives_a_tensor():
    torch = pytest.importorskip("torch")
    problem = tuning.problem(QUICK)
    values = problem(torch.tensor(problem.bounds, requires_grad=True))
    assert values.dtype == torch.float64 and values.tolist() == [problem([0, 0]), problem([1, 1])]


@pytest.mark.parametrize("noisy", [False, True])
def test_hyperband_prunes_and_saves_episodes_but_a_study_without_a_pruner_does_not(noisy):
    def states(pruner):
        problem, sampler = tuning.problem(QUICK, noisy=noisy), optuna.samplers.RandomSampler(0)
        study = optuna.create_study(sampler=sampler, pruner=pruner, study_name="fixed brackets")
        study.optimize(problem, n_trials=10)
        assert problem.episodes_spent == sum(trial.last_step for trial in study.trials)
        return [trial.state for trial in study.trials].count(TrialState.PRUNED), problem.episodes_spent

    pruned, spent = states(optuna.pruners.HyperbandPruner(1, 8))
    assert pruned >= 2 and spent < 80 and states(None) == (0, 80)


def test_noise_is_new_at_each_call_repeats_by_seed_and_centres_on_the_true_value():
    problem, again, other = (tuning.problem("BoilerServo/pi", noisy=True, seed=seed) for seed in (1, 1, 2))
    x = problem.start
    values = problem(np.tile(x, (100, 1)))
    assert len(set(values)) == 100 and [again(x), again(x)] == values[:2].tolist() and other(x) not in values
    assert math.log(np.exp(values).mean()) == pytest.approx(problem.true_value(x), abs=0.08)
    assert problem(np.tile(x, (100, 1)), episodes=1).std() > 2 * values.std()


def test_copies_on_workers_share_no_noise_and_agree_on_a_fixed_problem(cluster):
    distributed = pytest.importorskip("distributed")
    fixed, noisy = tuning.problem(QUICK), tuning.problem(QUICK, noisy=True)
    points = [fixed.start] * 3
    with distributed.Client(cluster, set_as_default=False) as client:
        same, new = (client.gather(client.map(each, points, pure=False)) for each in (fixed, noisy))
    packed = pickle.dumps(noisy)
    assert same == [fixed(fixed.start)] * 3 and len({*new, *(pickle.loads(packed)(x) for x in points)}) == 6


def test_an_unstable_loop_is_bounded_and_slopes_toward_the_start():
    problem = tuning.problem("BoilerServo/pi", constrained=True)
    path = np.linspace(problem.start, [1, 0], 7)
    values, excesses = problem(path), problem.constraints(path)
    assert problem.controller(path[-3]).peak_sensitivity() == math.inf and list(problem.limits) == [
        "travel",
        "sensitivity",
    ]
    assert (np.diff(excesses[:, 1]) > 0).all() and excesses[0].max() <= 0 and excesses.max() < 8
    assert values[0] < values[2] < values[4] < 7
    huge = [bounded_log(10.0**power) for power in range(300)]
    assert (np.diff(huge) > 0).all() and huge[-1] < 7


class Brittle(PI):
    def act(self, seen, memory):
        return super().act(seen, memory) * (math.nan if self.settings["ti"] > 2000 else 1)


def test_any_other_controller_is_a_problem_whose_failures_slope_too():
    problem = tuning.problem(("SolarBedClouds", Brittle), constrained=True)
    sound, near, far = (problem([problem.start[0], place]) for place in (problem.start[1], 0.8, 1.0))
    assert sound == pytest.approx(tuning.problem(QUICK)(problem.start)) and 7 < near < far <= 8
    assert problem.best_known is None and (problem.constraints([0.5, 1.0]) > 0).all()


def test_a_changed_task_does_not_borrow_the_suites_best_known_value():
    assert tuning.problem("fbc/SolarBedClouds-v0/pi").best_known == tuning.problem(QUICK).best_known is not None
    changed = tuning.problem((fbc_envs.make_task("SolarBedClouds", steps=50), "pi"))
    assert changed.best_known is None and changed.name not in tuning.problems()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda problem: problem.evaluate({"Kp": 1e-4, "ti": 900}), "did you mean 'kp'"),
        (lambda problem: problem.evaluate({"kp": 1e-4}), "needs a value for ti"),
        (lambda problem: problem.evaluate({"kp": 1, "ti": 900}), "outside its search range"),
        (lambda problem: problem.evaluate({"kp": math.nan, "ti": 900}), "kp"),
        (lambda problem: problem.evaluate([0.5, 0.5]), "by name"),
        (lambda problem: problem([0.5]), "shape"),
        (lambda problem: problem([1e-4, 900]), "one is 900"),
        (lambda problem: problem([0.5, math.nan]), "one is nan"),
        (lambda problem: problem("ab"), "numbers"),
        (lambda problem: problem([0.5, 0.5], episodes=0), "episodes"),
        (lambda problem: problem.constraints([0.5, 0.5]), "constrained=True"),
        (lambda problem: tuning.problem("BoilerServo"), "TASK/CONTROLLER"),
        (lambda problem: tuning.problem("BoilerServo/pdi"), "did you mean"),
    ],
)
def test_a_callers_mistake_raises(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(tuning.problem(QUICK))
