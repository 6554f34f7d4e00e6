"""`pid-2dof` and `smith` against block diagrams in python-control."""

import math

import control
import numpy as np
import pytest

from baselines.loop.pid_2dof import TwoDegreePID
from baselines.loop.smith import SmithPredictor

SETTINGS = {"kp": 0.06, "ti": 200, "td": 40, "derivative_filter": 6, "reading_filter": 3}
WEIGHTS = {"setpoint_weight": 0.7, "derivative_weight": 0.4}
STEP = 1.0 * (np.arange(400) >= 3)


def smoothed(seconds, period):
    kept = math.exp(-period / seconds)
    return control.tf([1 - kept, 0], [1, -kept], period)


@pytest.mark.parametrize("prediction", [None, 0.0, 0.6, 1.0])
def test_the_closed_loop_is_python_controls(closed_loop, prediction):
    s, z = control.tf("s"), control.tf([1, 0], [1], 2)
    lags = 55 / ((1 + 200 * s) * (1 + 60 * s))
    plant, prompt = (
        control.ss(control.c2d(lags * (1 - 20 * s), 2)) * control.ss(z**-5),
        control.ss(control.c2d(lags, 2)),
    )
    integral, derivative = control.ss(2 / 200 / (z - 1)), control.ss(40 / 2 * (1 - 1 / z) * smoothed(6, 2))
    on_reading = 0.06 * (1 + integral + derivative) * control.ss(smoothed(3, 2))
    read = plant + (prediction or 0) * (prompt - plant)
    loop = plant * control.feedback(1, on_reading * read) * (0.06 * (0.7 + integral + 0.4 * derivative))

    kind, more = (TwoDegreePID, {}) if prediction is None else (SmithPredictor, {"prediction": prediction})
    ours = closed_loop(kind("BoilerServo", **SETTINGS, **WEIGHTS, **more), STEP)
    assert ours == pytest.approx(control.forced_response(loop, U=STEP).outputs, abs=1e-6)


def fuel_for(policy, **signals):
    """The demands for these courses of the observations; the others stay at their centres."""
    observed, memory, fuel = policy.task.observations, None, []
    for values in np.broadcast(*signals.values()):
        seen = observed.centre[None].copy()
        seen[0, [observed.index(name) for name in signals]] = values
        memory = policy.start(seen) if memory is None else memory
        fuel.append(policy.act(seen, memory).item())
    return np.array(fuel)


def test_the_feed_forward_is_a_lead_lag_that_ignores_sun_beyond_the_collectors_limit():
    policy = TwoDegreePID("SolarBedField", feed_forward=1, lead_time=30, lag_time=8)
    fuel = fuel_for(policy, irradiance=750 + 200 * STEP, error=0)
    lead_lag = smoothed(8, 10) * control.tf([4, -3], [1, 0], 10)
    assert fuel - fuel[0] == pytest.approx((fuel[-1] - fuel[0]) * control.forced_response(lead_lag, U=STEP).outputs)
    plant = policy.task.plant
    state = np.array([1177.0])
    assert plant.rates(state, [fuel[-1], 800, 9000]) == pytest.approx(plant.rates(state, [fuel[0], 750, 9000]))


def test_it_turns_to_an_announced_set_point_by_its_preview():
    left = np.arange(200, 0, -2)
    fuel = fuel_for(TwoDegreePID("BoilerField", preview=50), time_to_setpoint=left, next_setpoint=880, error=0)
    assert np.array_equal(fuel > fuel[0], left <= 50)
