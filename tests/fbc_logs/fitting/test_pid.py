import math

import control
import numpy as np
import pytest

from fbc_logs.fitting.dynamics import Dynamics, Model
from fbc_logs.fitting.pid import Pid, advise, peak_sensitivity

LAGS = Model(2 / 70, Dynamics(1 / 70, 600 / 70, 10.0))  # gain 2, lags 60 and 10 s


@pytest.mark.parametrize("kp", [3.0, -0.2])
def test_every_form_is_the_same_controller(kp):
    standard, parallel, series = Pid(kp, 120.0, 20.0, 1.0).forms(100.0, 400.0).values()
    s = 1j * np.geomspace(1e-3, 1, 5)
    law = kp * (1 + 1 / (120 * s) + 20 * s)
    np.testing.assert_allclose(parallel["kp"] + parallel["ki"] / s + parallel["kd"] * s, law)
    np.testing.assert_allclose(series["kp"] * (1 + 1 / (series["ti"] * s)) * (1 + series["td"] * s), law)
    assert (standard["repeats_per_minute"], standard["ti_minutes"]) == (0.5, 2)
    assert standard["proportional_band"] * abs(kp) == pytest.approx(100)
    assert standard["proportional_band_percent"] == pytest.approx(standard["proportional_band"] / 4)


def test_what_a_form_cannot_hold_is_none():
    forms = Pid(1.0, 10.0, 40.0, 1.0).forms(None, None)
    assert forms["series"] is forms["standard"]["proportional_band"] is None


@pytest.mark.parametrize("kp", [0.5, 2.0, 4.0, 8.0, 60.0, -1.0])
def test_peak_sensitivity_and_stability_agree_with_python_control(kp):
    s = control.tf("s")
    law = kp * (1 + 1 / (70 * s) + 8 * s / (1 + 0.8 * s))
    closed = control.feedback(1, law * 2 / (600 * s**2 + 70 * s + 1) * control.tf(*control.pade(10.05, 8)))
    peak = np.abs(closed(1j * np.geomspace(1e-3, 1, 2000))).max() if closed.poles().real.max() < 0 else math.inf
    assert peak_sensitivity(Pid(kp, 70.0, 8.0, 0.1), [LAGS]) == pytest.approx(peak, rel=0.02)


def test_the_settings_give_way_to_the_worst_possible_model():
    late = Model(1.3 * LAGS.rate, LAGS.dynamics._replace(dead_time=25.0))
    alone, both = (advise(LAGS, others, 1.0, 0.0) for others in ([], [late]))
    assert peak_sensitivity(alone.pid, [late]) > 3
    assert 1.7 < peak_sensitivity(both.pid, [late]) <= 1.9
    assert advise(LAGS, [LAGS._replace(rate=-0.01)], 1.0, 0.0).worst_sensitivity == math.inf


def test_a_plant_that_may_integrate_gets_a_weaker_integral_not_a_dead_loop():
    fast = Model(0.1, Dynamics(1 / 20, 2.0, 10.0))
    advice = advise(fast, [Model(0.1, Dynamics(0.0, 2.0, 10.0))], 1.0, 0.0)
    assert advice.worst_sensitivity <= 1.9
    assert advice.useful
    assert advice.pid.ti > 20
