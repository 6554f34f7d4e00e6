import control
import numpy as np
import pytest

import baselines
import fbc_envs

both_plants = pytest.mark.parametrize("task_id", ["SolarBedField", "BoilerField"])


def temperatures(policy, task, episodes):
    return fbc_envs.evaluate(policy, task, episodes=episodes, record=episodes).trajectories["bed_temperature"]


@both_plants
def test_a_step_gives_the_models_response_with_each_episodes_gain_and_delay(task_id):
    task = fbc_envs.make_task(task_id, split="shift")
    model, move = task.model(), 1e-3 * task.actions.scale[0]
    gains, delays = [1, 0.05, 200, 1, 1], task.period * np.array([0, 0, 0, 300, 2.5])
    action = task.actions.scaled([model.rest_inputs[0] + move])
    ours = temperatures(lambda seen: action, task.quiet(gains, delays, kick=0, steps=400), 5) - model.rest_outputs[1]
    times = task.period * np.arange(401)
    fine = np.linspace(0, times[-1], 4001)
    response = move * control.step_response(control.ss(model.A, model.B[:, :1], model.C[1:], 0), fine).outputs
    for rise, gain, delay in zip(ours.T, gains, delays, strict=True):
        expected, kept = gain * np.interp(times - delay - model.dead_time, fine, response), np.isfinite(rise)
        early = kept & (np.abs(expected) < 3)  # Further out the solar bed is not linear.
        assert early.sum() > 9 and rise[early] == pytest.approx(expected[early], abs=0.004 * expected[early].max())


@both_plants
def test_it_rests_at_any_set_point_and_a_kick_dies_away(task_id):
    task = fbc_envs.make_task(task_id)
    reference, setpoints = baselines.make(task.reference, task), np.linspace(*task.setpoints, 3)
    quiet = task.quiet(kick=[0, 0, -2], setpoint=setpoints)
    errors = temperatures(reference, quiet, 3) - setpoints
    assert np.abs(errors[:, :2]).max() < 1e-3 and errors[0, 2] == -2 and abs(errors[-1, 2]) < 1e-3
    assert not quiet.standard and quiet.observations.names == task.observations.names
    assert baselines.make(task.reference, quiet).settings == reference.settings


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gain": 0}, "gain must be from 0.01 to 1000"),
        ({"delay": [0, np.nan]}, "delay must be from 0 to 2000, not nan"),
        ({"setpoint": 1000}, "from 830 to 910"),
        ({"gain": [1, 2], "delay": [0, 2, 4]}, "lists of one length"),
        ({"gain": []}, "lists of one length"),
    ],
)
def test_bad_cases_are_refused(keywords, message):
    with pytest.raises(fbc_envs.InputError, match=message):
        fbc_envs.make_task("BoilerServo").quiet(**keywords)
