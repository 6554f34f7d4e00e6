import math

import control
import numpy as np
import pytest

import fbc_envs
from baselines.registry import controller_class


def untuned(name, task, **settings):
    return controller_class(name, task)(task, **settings)


@pytest.mark.parametrize("kp", [0.02, 0.07, 0.14, 0.17, 0.5])
def test_the_pids_peak_sensitivity_is_python_controls(kp):
    s, z = control.tf("s"), control.tf([1, 0], [1], 2)
    plant = control.c2d(55 * (1 - 20 * s) / ((1 + 200 * s) * (1 + 60 * s)), 2) / z**5
    law = control.c2d(kp * (1 + 1 / (250 * s) + 45 * s / (1 + 4.5 * s)), 2, "tustin")
    sensitivity = control.feedback(1, plant * law)
    stable = np.abs(sensitivity.poles()).max() < 1
    assert stable == (kp < 0.15)
    peak = np.abs(sensitivity(np.exp(1j * np.linspace(1e-3, math.pi, 100_000)))).max() if stable else math.inf
    assert untuned("pid", "BoilerServo", kp=kp, ti=250, td=45).peak_sensitivity() == pytest.approx(peak, rel=1e-3)


@pytest.mark.parametrize(
    ("task_id", "plant", "name"),
    [
        *(("SolarBedClouds", None, name) for name in ("pi", "pid", "pi-ff", "fuzzy-pi-linear", "pid-2dof")),
        *(("BoilerServo", {"gain": -30, "dead_time": 7}, name) for name in ("imc-pid", "pid-2dof", "smith", "lqg")),
    ],
)
def test_it_is_the_peak_of_the_running_loops_answer_to_a_pulse(closed_loop, task_id, plant, name):
    policy, pulse = untuned(name, fbc_envs.make_task(task_id, plant=plant)), 0.01 * (np.arange(1500) == 1)
    spectrum = np.fft.rfft(closed_loop(policy, 0.0, pulse) / 0.01, 1 << 15)
    assert policy.peak_sensitivity() == pytest.approx(np.abs(spectrum).max(), rel=2e-3)


@pytest.mark.parametrize(("name", "settings"), [("smith", {"kp": 2, "prediction": 0.2}), ("lqg", {"model_gain": 0.2})])
def test_it_is_infinite_for_a_loop_that_swings_up(closed_loop, name, settings):
    policy = untuned(name, "BoilerServo", **settings)
    assert np.abs(closed_loop(policy, 0.0, 0.01 * (np.arange(1500) == 1))).max() > 1
    assert policy.peak_sensitivity() == math.inf


def test_a_controller_that_is_not_linear_has_none():
    for name in ("fuzzy-pi", "self-tuning-pid", "mpc", "multi-model", "hold"):
        assert untuned(name, "BoilerServo").peak_sensitivity() is None
    assert untuned("lqg", "SolarBedClouds").peak_sensitivity() is None
