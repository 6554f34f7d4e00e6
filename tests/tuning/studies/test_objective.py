import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import optuna
import pytest

import fbc_envs
from baselines.loop.pid import PI
from baselines.registry import tunable
from fbc_envs import InputError
from tuning import Objective
from tuning.studies.overshoot import overshoot, require_steps, worst_overshoot


def test_importing_the_package_loads_neither_torch_nor_pandas():
    code = "import sys, tuning; tuning.tune, tuning.train, tuning.tune_learner; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert "optuna" in loaded and not {"torch", "pandas", "distributed"} & set(loaded)


@pytest.mark.parametrize("task", fbc_envs.task_ids())
def test_every_controller_has_a_search_space_that_holds_its_defaults(task):
    for name in tunable(task):
        objective = Objective(task, name)
        defaults = objective.kind.defaults(objective.task)
        assert objective.first_trial == {key: defaults[key] for key in objective.space}


def test_in_a_users_own_study_every_value_is_the_mean_cost_of_the_same_train_episodes():
    objective = Objective("SolarBedServo", "pi", episodes=5)
    study = optuna.create_study()
    study.enqueue_trial(objective.first_trial)
    study.optimize(objective, n_trials=4)
    for trial in study.trials:
        policy = PI("SolarBedServo", **trial.params)
        assert trial.value == fbc_envs.evaluate(policy, "SolarBedServo", "train", 5).cost.mean()


def test_cvar_is_the_mean_of_the_worst_tenth():
    costs = sorted(fbc_envs.evaluate(PI("SolarBedServo"), "SolarBedServo", "train", 20).cost)
    objective = Objective("SolarBedServo", "pi", episodes=20, statistic="cvar")
    assert objective(optuna.trial.FixedTrial(objective.first_trial)) == pytest.approx((costs[-1] + costs[-2]) / 2)


@pytest.mark.parametrize("step", [3.0, -0.5])
def test_overshoot_is_that_of_a_second_order_step(step):
    damping, time = 0.4, np.maximum(np.arange(-10, 3000) / 100, 0)
    root = math.sqrt(1 - damping**2)
    response = 1 - np.exp(-damping * time) * np.sin(root * time + math.acos(damping)) / root
    found = overshoot(7 + step * response[:, None], 7 + step * (time[:, None] > 0))
    assert found == pytest.approx(math.exp(-math.pi * damping / root), rel=1e-4)


def test_overshoot_weighs_steps_by_size_and_stops_at_a_trip():
    setpoint = np.array([[0, 10, 10, 8, 8, np.nan]]).T
    output = np.array([[0, 5, 11, 10, 7.5, np.nan]]).T
    assert overshoot(output, setpoint) == pytest.approx((1 + 0.5) / (10 + 2))


def test_limits_become_the_trials_constraints():
    objective = Objective("BoilerServo", "pi", episodes=20, max_violations=5)
    study = optuna.create_study()
    study.enqueue_trial({"kp": 0.4, "ti": 40})
    study.optimize(objective, n_trials=1)
    seconds = fbc_envs.evaluate(PI("BoilerServo", kp=0.4, ti=40), "BoilerServo", "train", 20).violations.mean()
    assert seconds > 0 and study.trials[0].constraints == {"violations": seconds - 5}


@pytest.mark.parametrize("failure", [lambda: np.nan, lambda: 1 / 0, sys.exit])
def test_a_diverging_trial_is_finite_and_worse_than_tripping_at_once(failure):
    class Broken(PI):
        def act(self, seen, memory):
            return np.full((len(seen), 1), failure())

    objective = Objective("BoilerServo", Broken, episodes=2, pareto=True)
    tripped = fbc_envs.evaluate(lambda seen: [1.0], "BoilerServo", "train", 2)
    cost, travel = objective(optuna.trial.FixedTrial(objective.first_trial))
    assert tripped.trips.all() and tripped.cost.max() < cost < math.inf and math.isfinite(travel)


@pytest.mark.parametrize(
    ("task", "controller", "options", "message"),
    [
        ("BoilerServo", "pdi", {}, "did you mean"),
        ("BoilerServo", "hold", {}, "nothing to tune"),
        ("BoilerServo", dict, {}, "subclass of baselines.Controller"),
        ("BoilerServo", "pi", {"episodes": 0}, "episodes"),
        ("BoilerServo", "pi", {"statistic": "cvr"}, "'cvar'"),
        ("BoilerServo", "pi", {"max_overshoot": -1}, "at least 0"),
        ("BoilerServo", "pi", {"max_violations": math.nan}, "violations"),
        ("BoilerServo", "pi", {"start": {"kq": 1}}, "'kp'"),
        ("BoilerServo", "pi", {"start": {"kp": 99}}, "outside its search range"),
        ("BoilerFuelChange", "pi", {"max_overshoot": 0.1}, "set-point steps"),
    ],
)
def test_a_mistake_is_named(task, controller, options, message):
    with pytest.raises(InputError, match=message):
        Objective(task, controller, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"Kp": 0.05},), "did you mean 'kp'"),
        (({"kp": math.nan},), "kp"),
        (({"kp": "0.05"},), "kp"),
        (({"ti": -5},), "above 0"),
        (([0.05, 300],), "by name"),
        (({}, "valid"), "'validation'"),
        (({}, "train", 0), "episodes"),
        (({}, "train", 2, -1), "seed"),
    ],
)
def test_a_callers_mistake_is_not_scored_as_a_diverged_loop(arguments, message):
    with pytest.raises(InputError, match=message):
        Objective("BoilerServo", "pi", episodes=2).measure(*arguments)


@pytest.mark.parametrize(("earlier", "episodes"), [(None, 256), ({"measures": {}}, 64)])
def test_the_default_is_256_episodes_unless_an_earlier_release_began_the_study(earlier, episodes):
    objective, study = Objective("SolarBedServo", "pi"), optuna.create_study()
    if earlier:
        study.add_trial(optuna.trial.create_trial(value=1.0, user_attrs=earlier))
    study.optimize(objective, n_trials=2)
    policy = PI("SolarBedServo", **study.trials[-1].params)
    assert study.trials[-1].value == fbc_envs.evaluate(policy, "SolarBedServo", "train", episodes).cost.mean()


def test_overshoot_pairs_each_output_with_its_set_point_and_refuses_a_task_without_one():
    def reporting(*names):
        return SimpleNamespace(id="mine/Tank-v0", reported=SimpleNamespace(names=names))

    step = np.array([[0.0, 1, 1, 1]]).T
    signals = {"level": step * 1.1, "level_setpoint": step, "flow": step * 1.3, "flow_setpoint": step}
    assert worst_overshoot(reporting(*signals), signals) == pytest.approx(0.3)
    with pytest.raises(InputError, match="NAME_setpoint; mine/Tank-v0 reports level, setpoint"):
        require_steps(reporting("level", "setpoint"))
