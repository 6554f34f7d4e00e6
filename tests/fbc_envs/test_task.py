"""A user's own task: its defaults, and the mistakes in it that would give wrong numbers."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import fbc_envs
from fbc_envs import Env, InputError, InputWarning, VectorEnv, make_task
from fbc_envs.authoring import (
    Input,
    Kernels,
    Outcome,
    Parameters,
    Plant,
    Signal,
    Signals,
    Task,
    kernel,
    normal,
    parameter,
)
from fbc_envs.registry import PLANTS


@dataclass(frozen=True)
class TankParameters(Parameters):
    lag: float = parameter(10.0, "s", "assumed", "time constant", above=0)
    unused: float = parameter(1.0, "-", "assumed", "nothing reads it")


class Tank(Plant):
    nominal, inputs, states = TankParameters(), (Input("flow", "m", 2.0),), Signals(Signal("level", "m"))

    def rates(self, state, inputs):
        return (inputs - state) / self.parameters.lag


@kernel
def begin(setup, episode):
    episode.level = 1.0


@kernel
def advance(setup, episode):
    episode.level = setup.kept * episode.level + setup.noise * normal(episode.key, 0, episode.step)
    return Outcome(math.log(2 + episode.action[0]) + episode.action[0] ** 2, 0.0, False, False)


@kernel
def observe(setup, episode):
    return (episode.level,)


class Drain(Task):
    """Watch a tank drain.

    An action of -1.5 has a cost, one of -1.9999 a negative cost, and one below -2 a NaN.
    """

    id, plant_class, kernels, period, steps, noise = "mine/Drain-v0", Tank, Kernels(begin, advance, observe), 1, 9, 0.0
    observations, actions = Tank.states, Signals(Signal.spanning("flow", "m", -3, 3))

    def setup(self):
        return {"kept": math.exp(-1 / self.plant.parameters.lag), "noise": self.noise}

    def state(self):
        return {"level": 0.0}


def altered(**attributes):
    return type("Altered", (Drain,), attributes)


def test_a_short_task_and_a_short_plant_get_working_defaults():
    env = Env(Drain())
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(1))
    assert info == pytest.approx({"cost": math.log(2), "violation": 0, "level": math.exp(-0.1)})
    assert (reward, env.task.summary, env.task.reference) == (-info["cost"], "Watch a tank drain.", "hold")
    levels = Tank().respond(np.array([2.0]), np.array([3.0]), 5.0, 4)[:, 0]
    np.testing.assert_allclose(levels, 3 - np.exp(-np.arange(5) / 2), rtol=1e-7)


def test_an_incomplete_task_is_told_all_that_it_lacks():
    with pytest.raises(InputError, match=r"lacks observations, actions, steps, kernels, the method state\(\)"):
        type("Bare", (Task,), {"id": "mine/Bare-v0", "period": 1.0})()


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"observations": Signals(Signal("a", "m"), Signal("b", "m"))}, "observe kernel .* returns 1 value, but"),
        ({"reported": Signals()}, "report kernel .* returns 1 value, but its `reported` declares 0"),
        ({"reported": Signals(Signal("cost", "EUR"))}, "reports a signal named 'cost'"),
        ({"reported": Signals(Signal("a", "m"), Signal("a", "m"))}, "'a', twice"),
        ({"reward_scale": -1.0}, "reward_scale .* above 0"),
        ({"observations": Signals(Signal("a", "m", scale=0))}, "a scale other than 0"),
        ({"state": lambda self: {"step": 0}}, "field 'step', which the engine adds"),
    ],
)
def test_a_wrong_declaration_is_refused_before_any_step(attributes, message):
    with pytest.raises(InputError, match=message):
        Env(altered(**attributes)()).reset(seed=0)


@pytest.mark.parametrize("make", [Env, VectorEnv])
def test_a_negative_cost_is_warned_of_and_a_nan_is_refused(make):
    env = make(Drain())
    env.reset(seed=0)
    with pytest.warns(InputWarning, match="mean nothing with negative ones"):
        assert env.step(np.full(env.action_space.shape, -1.9999 / 3))[1] > 0
    with pytest.raises(InputError, match=r"the cost of mine/Drain-v0 is nan in step 2"):
        env.step(np.full(env.action_space.shape, -1.0))


def test_randomize_reaches_what_python_derives_and_refuses_what_it_cannot_reach():
    envs = VectorEnv(Drain(randomize={"lag": (2, 20)}), 50)
    envs.reset(seed=0)
    lags = envs.true_parameters()["lag"]
    np.testing.assert_allclose(envs.step(np.zeros((50, 1)))[4]["level"], np.exp(-1 / lags))
    assert 2 <= lags.min() < 5 and 17 < lags.max() <= 20
    with pytest.raises(InputError, match="cannot reach unused"):
        Env(Drain(randomize={"lag": (2, 20), "unused": (0, 1)}))
    growing = altered(state=lambda self: {"level": 0.0, "line": np.zeros(int(self.plant.parameters.lag))})
    with pytest.raises(InputError, match="parameter_range"):
        Env(growing(randomize={"lag": (2, 20)}))


def test_it_branches_with_no_code_of_its_own():
    env = Env(altered(noise=1.0)())
    env.reset(seed=0)
    level = env.step(np.zeros(1))[4]["level"]
    levels = env.branch(4000, 0).step(np.zeros((4000, 1)))[4]["level"]
    assert (levels.mean(), levels.std()) == pytest.approx((level * math.exp(-0.1), 1.0), abs=0.06)


def test_a_task_keeps_no_dict_of_its_callers():
    plant, limits = {"dead_time": 5.0}, {"knee": 1.0}
    boiler, cfb = make_task("BoilerServo", plant=plant), make_task("CfbAirTrim", limits=limits)
    plant["dead_time"], limits["knee"] = 40.0, 3.0
    assert make_task(boiler, split="test").plant.dead_time == 5 and make_task(cfb, split="test").limits.knee == 1


def test_setting_an_attribute_of_a_built_task_is_warned_of():
    task = make_task("BoilerServo")
    with pytest.warns(InputWarning, match="setting 'noise' .* may change nothing") as said:
        task.noise = 10.0
        task.my_note = "new names are the user's own"
    assert len(said) == 1
    with pytest.warns(InputWarning, match="setting 'noise'"):
        Env(task)


def test_quiet_is_not_offered_as_a_keyword():
    with pytest.raises(InputError) as refusal:
        make_task("BoilerServo", quite=True)
    assert "quiet" not in str(refusal.value)


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, None])
def test_a_plant_refuses_inputs_that_are_no_numbers(name, bad):
    plant = fbc_envs.make_plant(name)
    good, state = plant.input_vector(), np.ones(len(plant.states))
    inputs = np.array([bad, *good[1:]])
    calls = {"rest": [inputs], "rates": [state, inputs], "measure": [state, inputs], "respond": [good, inputs, 1.0, 2]}
    for method, arguments in calls.items():
        with pytest.raises(InputError, match="must be finite numbers"):
            getattr(plant, method)(*arguments)
