import control
import numpy as np
import pytest

import baselines
import fbc_envs

FIELD = "IncineratorField"


def test_the_feedback_is_python_controls_regulator_for_the_tasks_model_and_cost():
    task = fbc_envs.make_task(FIELD, plant={"moisture": 0.3})
    model, (q, r) = task.model(), task.weights()
    plant = control.c2d(control.ss(model.A, model.B, model.C, model.D), task.period)
    a = np.block([[plant.A, np.zeros((3, 4))], [plant.C @ plant.A, np.eye(4)]])
    b = np.vstack([plant.B, plant.C @ plant.B + plant.D])
    expected, _, _ = control.dlqr(0.9998 * a, b, q * task.period, r / task.period)
    weights = {f"{loop.output}_weight": 1.0 for loop in task.loops}
    ours = baselines.make("ekf-lqg", task, **weights, centring=1e-8).gains[0, :, :7]
    assert (np.abs(ours - expected) < 0.03 * np.abs(expected).max(axis=0)).all()


def test_it_beats_lqg_in_the_field_and_has_no_trip_on_shift():
    ours, lqg = (fbc_envs.evaluate(baselines.make(name, FIELD), FIELD, episodes=8) for name in ("ekf-lqg", "lqg"))
    assert ours.cost.mean() < 0.93 * lqg.cost.mean()
    assert not fbc_envs.evaluate(baselines.make("ekf-lqg", FIELD), FIELD, "shift", episodes=8).trips.any()


def test_it_is_refused_on_another_task():
    kind = type(baselines.make("ekf-lqg", FIELD))
    with pytest.raises(fbc_envs.InputError, match="nonlinear incinerator"):
        kind("IncineratorLinear")
