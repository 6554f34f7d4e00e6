import control
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

import fbc_envs
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.tasks.boiler.fuel_change import margin

S = control.tf("s")


def test_step_of_one_percent():
    run = fbc_envs.simulate("boiler", inputs={"fuel": 15}, step={"fuel": 16}, seconds=1200, period=0.5)
    rise = run["bed_temperature"] - 870
    at = np.interp([26.5, 60, 120, 300, 600, 1200], run["time"], rise)
    assert at == pytest.approx([-0.7122, 1.3482, 10.1598, 34.9766, 50.4780, 54.7748], abs=6e-5)
    assert run["time"][rise.argmin()] == 26.5
    assert not rise[run["time"] <= 10].any()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(20, 400), st.floats(5, 400), st.floats(0, 50), st.floats(0, 13), st.sampled_from([1.0, 2.0, 7.3]))
@example(60.0, 60.0, 20.0, 10.7, 2.0)
@example(60.0, 60.0 + 1e-9, 20.0, 0.0, 2.0)
def test_any_boiler_agrees_with_python_control(t1, t2, t3, dead_time, period):
    parameters = {"gain": -3.0, "t1": t1, "t2": t2, "t3": t3, "dead_time": dead_time}
    run = fbc_envs.simulate("boiler", inputs={"fuel": 12}, step={"fuel": 17}, parameters=parameters, period=period)
    system = -3 * (1 - t3 * S) / ((1 + t1 * S) * (1 + t2 * S))
    for row in (2, 7, 14, 40, 160):
        since = run["time"][row] - dead_time
        unit = control.step_response(system, [0, since]).outputs[-1] if since > 0 else 0
        assert run["bed_temperature"][row] == pytest.approx(870 + 9 + 5 * unit, abs=1e-7)


def test_the_task_under_any_fuel_agrees_with_python_control():
    env = fbc_envs.Env("BoilerServo", scenario="paper", plant={"dead_time": 24})
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (300, 1)).astype(np.float32)
    ours = [env.step(action)[4]["bed_temperature"] for action in actions]
    sampled = control.c2d(control.ss(55 * (1 - 20 * S) / ((1 + 200 * S) * (1 + 60 * S))), 2)
    fuel = np.concatenate([np.zeros(12), 5.0 * actions.ravel().astype(float)])[:301]
    assert ours == pytest.approx(870 + control.forced_response(sampled, U=fuel).outputs[1:], abs=1e-8)


def test_the_linearisation_is_the_papers_transfer_function():
    model = fbc_envs.linearize("boiler")
    system = control.ss(
        model.A, model.B, model.C, model.D, states=model.states, inputs=model.inputs, outputs=model.outputs
    )
    assert sorted(system.poles().real) == pytest.approx([-1 / 60, -1 / 200])
    assert (system.zeros().real.item(), system.dcgain(), model.dead_time) == pytest.approx((1 / 20, 55, 10))


def fuels(episodes, seed=0, split="validation"):
    batch = Batch(fbc_envs.make_task("BoilerFuelChange", split=split), episodes, engine.HOLD)
    batch.reset_in_sequence(seed)
    return batch.episodes["hidden"]["fuel"]


def true_margins(drawn):
    """Of the reference, with half a period more delay for its sampling."""
    s = 1j * np.geomspace(0.005, 0.3, 600)
    pid = 0.07275 * (1 + 1 / (263.04 * s) + 48.66 * s / (1 + 4.866 * s))
    gain, t3, dead = (drawn[name][:, None] for name in ("gain", "t3", "dead_time"))
    loop = pid * 55 * gain * (1 - 20 * t3 * s) * np.exp(-(10 * dead + 1) * s) / ((1 + 200 * s) * (1 + 60 * s))
    crossing = (np.unwrap(np.angle(loop)) < -np.pi).argmax(axis=1)
    return 1 / np.abs(loop[np.arange(len(loop)), crossing])


def test_new_fuels_are_uniform_and_some_unsettle_the_reference():
    drawn = fuels(3000)
    for name, (low, high) in {"gain": (0.8, 1.5), "t3": (0.7, 1.8), "dead_time": (0.8, 2.0)}.items():
        quartiles = np.quantile(drawn[name], [0, 0.25, 0.5, 0.75, 1])
        assert quartiles == pytest.approx(np.linspace(low, high, 5), abs=0.03)
    margins = true_margins(drawn)
    assert (margins < 1.2).mean() == pytest.approx(0.22, abs=0.04)
    assert (margins < 1).mean() == pytest.approx(0.06, abs=0.02)
    ours = [margin(each["gain"], 20 * each["t3"], 10 * each["dead_time"] + 1) for each in drawn]
    assert spearmanr(ours, margins).statistic > 0.99


def test_every_block_of_episodes_holds_the_same_mix_of_margins():
    counts = [(true_margins(fuels(50, seed)) < 1.2).sum() for seed in range(0, 400, 13)]
    assert np.std(counts) < 1  # Independent draws would give 2.9.


def test_servo_steps_and_parameters_stay_in_range_and_shift_lies_outside():
    runs = fbc_envs.evaluate(lambda seen: 0.0, "BoilerServo", episodes=30, record=30).trajectories
    assert 30 < np.abs(np.diff(runs["setpoint"], axis=0)).max() <= 40
    for split, (least, most) in {"test": (0, 0.15), "shift": (0.15, 0.35)}.items():
        batch = Batch(fbc_envs.make_task("BoilerServo", split=split), 500, engine.HOLD)
        batch.reset_in_sequence(0)
        off = np.abs(batch.episodes["hidden"]["furnace"]["gain"] / 55 - 1)
        assert (off.min(), off.max()) == pytest.approx((least, most), abs=0.005)


@pytest.mark.parametrize(("cost", "power"), [("ise", 2), ("iae", 1)])
def test_the_cost_is_the_integral_of_the_true_error(cost, power):
    run = fbc_envs.evaluate(lambda seen: 0.05, "BoilerFuelChange", episodes=1, record=1, cost=cost)
    error = np.abs(870 - run.trajectories["bed_temperature"].ravel()) ** power
    assert run.cost[0] == pytest.approx(np.trapezoid(error, dx=2), rel=1e-4)
