import math

import control
import numpy as np
import pytest

import baselines
import fbc_envs
from leaderboards.robustness.nominal_loop import keeps_margin, margins, offsets


def reference_margins(task, kp, ti, td=0.0):
    """By python-control: the held and sampled plant under Porzuczek's equation 7 by Tustin's rule."""
    model, period, s = task.model(), task.period, control.tf("s")
    plant = control.ss(model.A, model.B[:, :1], model.C[:1], 0).sample(period)
    law = (kp * (1 + 1 / (ti * s) + td * s / (max(td / 10, period / 2) * s + 1))).sample(period, "tustin")
    omega = np.geomspace(1e-4, 0.999 * np.pi / period, 600)
    z = np.exp(1j * omega * period)
    loop = control.frd(plant(z) * law(z) * np.exp(-1j * omega * model.dead_time), omega, smooth=True)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    return min(gains[gains > 1]), min(np.radians(phases % 360) / crossovers)


@pytest.mark.parametrize("controller", ["pi", "pid"])
@pytest.mark.parametrize("name", ["SolarBedServo", "SolarBedClouds", "BoilerServo", "BoilerFuelChange"])
def test_margins_by_experiment_are_those_of_the_frequency_response(name, controller):
    task = fbc_envs.make_task(name)
    policy = baselines.make(controller, task)
    assert margins(policy, task) == pytest.approx(reference_margins(task, **policy.settings), rel=0.1)


@pytest.mark.parametrize("margin", [1.8, 2.2])
def test_the_quick_test_for_service_agrees_with_the_frequency_response(margin):
    task = fbc_envs.make_task("BoilerServo")
    kp = 0.02 * reference_margins(task, kp=0.02, ti=300)[0] / margin
    assert keeps_margin(baselines.make("pi", task, kp=kp, ti=300), task) == (margin > 2)


def test_a_loop_that_swings_has_no_margin_and_one_that_is_open_no_limit():
    task = fbc_envs.make_task("BoilerServo")
    assert margins(baselines.make("pi", task, kp=1.0), task) == (1, 0)
    assert margins(baselines.make("hold", task), task) == (math.inf, math.inf)


def test_feedback_of_the_wrong_sign_has_no_margin():
    task = fbc_envs.make_task("BoilerServo")
    assert margins(lambda seen: -0.2 * seen[..., 2:3], task) == (1, 0)


def test_a_proportional_controller_keeps_the_textbook_offset_and_a_pi_none():
    task = fbc_envs.make_task("BoilerServo")
    loop_gain = 55 * 0.1 * 5 / 10  # K/% × action per scaled error × % per action ÷ K per scaled error
    mean_step = np.abs(np.linspace(-40, 40, 5)).mean()
    assert offsets([lambda seen: 0.1 * seen[..., 2:3]], task)[0] == pytest.approx(mean_step / (1 + loop_gain), rel=1e-3)
    assert offsets([baselines.make("imc-pid", task)], task)[0] < 0.01


@pytest.mark.parametrize("name", ["SolarBedServo", "BoilerServo"])
def test_no_tuned_model_or_weight_leaves_a_held_set_point(name):
    task = fbc_envs.make_task(name)
    for controller in {"pid-2dof", "smith", "lqg", "multi-model"} & set(baselines.controllers(task)):
        assert offsets([baselines.make(controller, task)], task)[0] < 0.3, controller


def test_a_set_point_weight_without_integral_shows_as_offset():
    task = fbc_envs.make_task("BoilerServo")
    policy = baselines.make("pid-2dof", task, kp=0.05, ti=1e12, setpoint_weight=0.5)
    assert offsets([policy], task)[0] == pytest.approx(24 * (1 - 0.5 * 2.75 / 3.75), rel=1e-3)
