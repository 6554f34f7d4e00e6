import gymnasium as gym
import numpy as np
import pytest
from scipy import signal, stats

import fbc_envs
from fbc_envs.description import Distribution

TASKS = [name.split("/")[1].removesuffix("-v0") for name in fbc_envs.tasks.TASKS]


def roll(task, actions, envs=1):
    """The reported signals (step, episode) under actions (step, action) in physical units."""
    env = gym.make_vec(task.id, envs, **task.arguments)
    env.reset(seed=3)
    infos = [env.step(np.tile(task.actions.scaled(action), (envs, 1)))[-1] for action in actions]
    return {name: np.array([info[name] for info in infos]) for name in task.reported.names}


def wiggles(dynamics, steps, size):
    moves = np.random.default_rng(0).uniform(-size, size, (steps, len(dynamics.actions)))
    return dynamics.actions.physical(dynamics.actions.scaled(dynamics.rest_action + moves * dynamics.actions.scale))


def predicted(dynamics, actions, **disturbances):
    state, outputs = dynamics.rest_state, []
    for action in actions:
        state = dynamics.step(state, action, **disturbances)
        outputs.append(dynamics.measure(state, **disturbances))
    return dict(zip(dynamics.outputs, np.transpose(outputs), strict=True))


@pytest.mark.parametrize(
    ("name", "plant"), [("BoilerServo", {"dead_time": 7.0, "gain": 40.0}), ("SolarBedClouds", {"bed_mass": 20.0})]
)
def test_the_step_is_that_of_the_quiet_task_on_a_changed_plant(name, plant):
    task = fbc_envs.make_task(name, plant=plant)
    actions = wiggles(task.dynamics(), 40, 0.4)
    true = roll(task.quiet(kick=0.0), actions)["bed_temperature"][:, 0]
    assert np.ptp(true) > 0.5
    assert predicted(task.dynamics(), actions)["bed_temperature"] == pytest.approx(true, abs=1e-4)


def test_the_step_is_that_of_the_incinerator_without_disturbances():
    task = fbc_envs.make_task("Incinerator", scenario="paper")
    actions = wiggles(task.dynamics(), 40, 1.0)
    true, ours = roll(task, actions), predicted(task.dynamics(), actions)
    for name, offset in {"h1": 0, "h2": 0, "o2": 0, "steam": -5}.items():
        assert ours[name] + offset == pytest.approx(true[name][:, 0], rel=1e-6)


@pytest.mark.parametrize("name", ["BoilerFuelChange", "SolarBedField", "CfbField", "IncineratorLinear", "Incinerator"])
def test_small_moves_of_the_step_follow_the_linear_model(name):
    task = fbc_envs.make_task(name)
    dynamics, model, steps = task.dynamics(), fbc_envs.linearize(name), 60
    push = 1e-3 * dynamics.actions.scale
    ours = predicted(dynamics, [dynamics.rest_action + push] * steps)
    times, is_rate = task.period * np.arange(steps + 1), task.actions.names[0].endswith("_rate")
    inputs = np.pad(np.outer(times if is_rate else times >= 0, push), ((0, 0), (0, len(model.inputs) - len(push))))
    _, linear, _ = signal.lsim((model.A, model.B, model.C, model.D), inputs, times)
    for column, output in enumerate(model.outputs):
        expected = np.interp(times[1:] - model.dead_time, times, linear[:, column])
        assert (ours[output] - model.rest_outputs[column])[10:] == pytest.approx(
            expected[10:], abs=0.05 * np.abs(expected).max()
        )


def test_a_batch_of_states_broadcasts_and_actions_stop_at_their_limits():
    dynamics = fbc_envs.make_task("SolarBedField").dynamics()
    moved = dynamics.step(dynamics.rest_state, [[[-1.0]], [[0.0]]], irradiance=[0.0, 800.0, 900.0])
    assert moved.shape == (2, 3, 3)
    assert (moved[0] == moved[1]).all()
    assert moved[0, 0, 1] < moved[0, 1, 1] == moved[0, 2, 1]  # The collector defocuses above 800 W/m².
    with pytest.raises(fbc_envs.InputError, match="irradiance"):
        dynamics.step(dynamics.rest_state, [0.0], iradiance=1.0)
    with pytest.raises(fbc_envs.InputError, match="3 values"):
        dynamics.step([1.0], [0.0])


@pytest.mark.parametrize("name", TASKS)
def test_the_statistics_are_those_of_train_on_every_split(name):
    assert fbc_envs.make_task(name, split="shift").disturbances() == fbc_envs.make_task(name).disturbances() != {}


def test_the_published_statistics_are_those_of_the_episodes():
    task = fbc_envs.make_task("BoilerField")
    steps = task.disturbances()["setpoint"]
    setpoints = roll(task, [[15.0]] * 210, envs=300)["setpoint"]
    first = task.period * (1 + (setpoints != 870).argmax(axis=0))
    assert stats.kstest(first, steps.first.cdf).pvalue > 0.01
    assert stats.kstest(setpoints[-1], Distribution(steps.levels).cdf).pvalue > 0.01


def test_a_distribution_has_the_moments_of_its_draws():
    drawn = Distribution((0.0, 1.0, 10.0), (0.0, 0.7, 1.0))
    values = drawn.quantile((np.arange(10_000) + 0.5) / 10_000)
    assert (drawn.mean, drawn.deviation) == pytest.approx((values.mean(), values.std()), rel=1e-4)
    assert Distribution.either_sign((0, 3)).deviation == pytest.approx(stats.uniform(-3, 6).std())


def test_linearize_gives_a_tasks_lags_and_follows_its_parameters():
    light = fbc_envs.linearize("SolarBedClouds", parameters={"bed_mass": 17.5})
    assert light.A.diagonal()[[0, 2]] == pytest.approx([-1 / 30, -1 / 20])
    assert light.A[1, 0] == pytest.approx(2 * fbc_envs.linearize(gym.make("fbc/SolarBedClouds-v0")).A[1, 0])
    with pytest.raises(fbc_envs.InputError, match="one operating point"):
        fbc_envs.linearize("SolarBedClouds", {"fuel": 0.001})
