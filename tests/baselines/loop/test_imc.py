"""The check values are for continuous time, which a period of 0.05 s approaches."""

import math

import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.loop.imc import chien, optimal_lambda, step_response
from fbc_envs.plants.boiler import BoilerParameters

BOILER, FINE = BoilerParameters(), 0.05


@pytest.mark.parametrize(
    ("lambda_", "kp", "ti", "td", "ise", "overshoot", "peak"),
    [
        (33.9, 0.0749, 263.13, 48.74, 58.6, 0.05, 2.00),
        (50, 0.05966, 262.50, 48.21, 62.5, 0, 1.67),
        (100, 0.03658, 261.54, 47.42, 83.4, 0, 1.33),
    ],
)
def test_settings_and_step_response(lambda_, kp, ti, td, ise, overshoot, peak):
    ours, response = chien(BOILER, lambda_), step_response(BOILER, lambda_, FINE)
    assert ours == pytest.approx((kp, ti, td), rel=2e-4, abs=5e-5)
    assert response.ise == pytest.approx(ise, abs=0.06)
    assert response.overshoot == pytest.approx(overshoot, abs=0.002)
    s = 1j * np.geomspace(1e-3, 1, 4000)
    pid = ours[0] * (1 + 1 / (ours[1] * s) + ours[2] * s / (1 + ours[2] * s / 10))
    loop = pid * 55 * (1 - 20 * s) * np.exp(-10 * s) / ((1 + 200 * s) * (1 + 60 * s))
    assert np.abs(1 / (1 + loop)).max() == pytest.approx(peak, abs=0.006)


def test_the_optimum_with_and_without_the_overshoot_limit():
    assert optimal_lambda(BOILER, FINE) == pytest.approx(33.9, abs=0.1)
    free = optimal_lambda(BOILER, FINE, overshoot=math.inf)
    assert free == pytest.approx(30.4, abs=0.1)
    assert step_response(BOILER, free, FINE).overshoot == pytest.approx(0.095, abs=0.002)


def test_sampling_at_two_seconds_acts_like_one_more_second_of_delay():
    task = fbc_envs.make_task("BoilerServo", scenario="paper")
    run = fbc_envs.evaluate(baselines.make("imc-pid", task), task, episodes=1, record=1)
    assert run.trajectories["bed_temperature"].max() == pytest.approx(871.05, abs=2e-4)
    assert 58.6 < run.cost[0] < 58.6 + 2


def test_with_a_saturating_feeder_the_optimum_beats_every_lambda_on_a_grid():
    limits = {"step": 40.0, "fuel_limits": (10.0, 20.0)}
    best = step_response(BOILER, optimal_lambda(BOILER, 2.0, **limits), 2.0, **limits)
    others = [step_response(BOILER, lambda_, 2.0, **limits) for lambda_ in np.geomspace(10, 200, 60)]
    assert best.overshoot <= 0.05 + 1e-6
    assert best.ise <= min(each.ise for each in others if each.overshoot <= 0.05) * (1 + 1e-6)
    assert best.ise > 1600 * step_response(BOILER, 35.74, 2.0).ise


def test_a_lag_of_decades_is_refused_at_once():
    with pytest.raises(ValueError, match="periods of 2 s"):
        baselines.optimal_lambda(BoilerParameters(t1=9e8), 2.0)
