"""What holds for every controller, and the PID law against python-control."""

import pickle

import control
import gymnasium as gym
import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.registry import controller_class, tunable
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.plant_file import scaled_site, write_plant_file

EVERY = [(task, name) for task in fbc_envs.task_ids() for name in baselines.controllers(task)]
MODERN = ("pid-2dof", "smith", "lqg", "multi-model")


@pytest.mark.parametrize(("task_id", "name"), EVERY)
def test_it_acts_alike_alone_and_in_a_batch_and_forgets_at_a_reset(task_id, name):
    policy, envs = baselines.make(name, task_id), gym.make_vec(task_id, 3, split="validation")
    first, _ = envs.reset(seed=0)
    state, seen, actions = None, [first], []
    for _ in range(60):
        action, state = policy.predict(seen[-1], state, np.zeros(3, bool))
        assert action in envs.action_space
        actions.append(action)
        seen.append(envs.step(action)[0])
    alone, single_state = pickle.loads(pickle.dumps(policy)), None
    for step in range(60):
        action, single_state = alone.predict(seen[step][1], single_state)
        assert action == pytest.approx(actions[step][1], abs=1e-5)
        action, state = policy.predict(seen[step], state, np.array([False, True, False]) & (step == 0))
        assert action[1] == pytest.approx(actions[step][1], abs=1e-5)


@pytest.mark.parametrize(("task_id", "name"), [(task, name) for task in fbc_envs.task_ids() for name in tunable(task)])
def test_the_search_space_holds_the_defaults(task_id, name):
    task = fbc_envs.make_task(task_id)
    kind = controller_class(name, task)
    defaults, space = kind.defaults(task), kind.search_space(task)
    assert space
    for setting, span in space.items():
        assert span.low <= defaults[setting] <= span.high


def fuel_for(policy, errors):
    """The feeder's positions for a sequence of errors, from rest at 15 %."""
    signals, state, fuel = policy.task.observations, None, []
    for error in errors:
        observation = np.zeros(len(signals), np.float32)
        observation[signals.index("error")] = error / signals["error"].scale
        action, state = policy.predict(observation, state)
        fuel.append(policy.task.actions.physical(action).item())
    return np.array(fuel)


def test_the_pid_is_equation_7_by_tustins_rule():
    errors = np.concatenate([[0], np.random.default_rng(0).normal(0, 1, 200)])
    s = control.tf("s")
    law = control.c2d(0.07 * (1 + 1 / (250 * s) + 45 * s / (1 + 4.5 * s)), 2, "tustin")
    ours = fuel_for(baselines.make("pid", "BoilerServo", kp=0.07, ti=250, td=45), errors)
    assert ours == pytest.approx(15 + control.forced_response(law, U=errors).outputs, abs=1e-5)


@pytest.mark.parametrize("name", ["pi", "pid", "imc-pid", "fuzzy-pi", "fuzzy-pi-linear", "pid-2dof"])
def test_a_long_saturation_winds_nothing_up(name):
    task = fbc_envs.make_task("BoilerServo")
    policy = controller_class(name, task)(task)
    short, long = (fuel_for(policy, [0] + [80] * steps + [-5] * 40) for steps in (400, 4000))
    assert short[400] == 20 and short[-1] < 20
    assert long[-40:] == pytest.approx(short[-40:], abs=1e-5)


@pytest.mark.parametrize("name", ["pi", "imc-pid", "fuzzy-pi", *MODERN])
def test_a_plant_of_negative_gain_is_controlled_alike(name):
    tasks = [fbc_envs.make_task("BoilerServo", plant={"gain": gain}) for gain in (55, -55)]
    costs = [fbc_envs.evaluate(controller_class(name, task)(task), task, episodes=3).cost for task in tasks]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


@pytest.mark.parametrize("task_id", [task for task in fbc_envs.task_ids() if "pid-2dof" in tunable(task)])
def test_the_model_based_loop_controllers_survive_the_shift(task_id):
    for name in set(MODERN) & set(tunable(task_id)):
        result = fbc_envs.evaluate(controller_class(name, task_id)(task_id), task_id, "shift", episodes=10)
        assert np.isfinite(result.cost).all() and not result.trips.any()


@pytest.mark.parametrize(
    "boiler",
    [
        BoilerParameters(gain=-0.02, t1=9000, t2=40, t3=0, dead_time=333, rest_temperature=3, rest_fuel=50),
        BoilerParameters(gain=700, t1=0.3, t2=0.3, t3=0, dead_time=2.345, rest_temperature=2e4, rest_fuel=50),
    ],
)
def test_their_defaults_suit_a_plant_file_of_any_scale_sign_and_dead_time(tmp_path, boiler):
    site = scaled_site(boiler, 0.0, (20, 90), abs(boiler.gain) / 20)
    task = fbc_envs.make_task("BoilerServo", plant=write_plant_file(tmp_path / "plant.json", boiler, site, {}))
    reference, *costs = (
        fbc_envs.evaluate(baselines.make(name, task), task, episodes=10).cost.mean() for name in ("imc-pid", *MODERN)
    )
    assert max(costs) < 1.15 * reference and min(costs) < reference


def test_feed_forward_cuts_the_cost_of_clouds_several_times():
    plain, helped, switched_off = (
        fbc_envs.evaluate(baselines.make(name, "SolarBedClouds", **settings), "SolarBedClouds", episodes=30).cost.mean()
        for name, settings in [("pi-tuned", {}), ("pi-ff", {}), ("pi-ff", {"feed_forward": 0})]
    )
    assert 5 * helped < plain < switched_off


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("imcpid", {}, "did you mean 'imc-pid'"),
        ("lqr", {}, "unknown controller for fbc/BoilerServo-v0"),
        ("pid", {"tdd": 1}, "did you mean 'td'"),
        ("pid", {"ti": 0}, "ti must be above 0"),
        ("pid", {"kp": -1}, "kp must be above 0"),
        ("pid-2dof", {"reading_filter": -1}, "reading_filter must be at least 0"),
        ("smith", {"feed_forward": 1}, "unknown setting"),
        ("lqg", {"observer_speed": 0}, "observer_speed must be above 0"),
        ("multi-model", {"move_weight": 1e30}, "move_weight must be from"),
        ("imc-pid", {"lambda_": np.nan}, "lambda must be a finite number"),
        ("missing.json", {}, "cannot read missing.json"),
        ("missing.npz", {}, "cannot read missing.npz"),
    ],
)
def test_a_mistake_is_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        baselines.make(name, "BoilerServo", **settings)
