import numpy as np
import pytest

from baselines.cfb.o2_trim import OxygenTrim
from fbc_envs import cfb, evaluate, make_task

NO_TRIMS = dict.fromkeys(("o2_low", "o2_high", "o2_by_co", "o2_by_no", "share_by_temperature", "share_by_no"), 0.0)
TASK = make_task("CfbAirTrim")
BEST = cfb.optimum(34)
ON_CURVES = np.array([BEST.total_air / 34, BEST.primary_share])
NOMINAL = cfb.steady_state(BEST.total_air, BEST.primary_share, 34)


def trims_for(readings, **settings):
    """What the controller adds to the load curves at full load, for a sequence of readings other than the nominal."""
    controller, memory, air = OxygenTrim(TASK, **{**NO_TRIMS, **settings}), None, []
    for changed in readings:
        signals = {**NOMINAL, "coal": 34.0, **changed}
        seen = TASK.observations.scaled([signals.get(name, 0.0) for name in TASK.observations.names])
        action, memory = controller.predict(seen, memory)
        air.append(TASK.actions.physical(action))
    return np.array(air) - ON_CURVES


def test_a_step_of_oxygen_gets_the_answer_of_a_pi():
    trims = trims_for([{"o2": NOMINAL["o2"] - 0.5}] * 20, kp=0.1, ti=300)
    assert trims[:, 0] == pytest.approx(0.1 * 0.5 * (1 + 30 * np.arange(1, 21) / 300), abs=1e-5)
    assert trims[:, 1] == pytest.approx(0, abs=1e-5)


def test_the_slow_trims_follow_their_readings_through_one_lag():
    readings = {"bed_temperature": NOMINAL["bed_temperature"] + 20, "co": 2 * NOMINAL["co"], "no": 1.5 * NOMINAL["no"]}
    gains = {"o2_by_co": 1.0, "o2_by_no": -3.0, "share_by_temperature": 0.001, "share_by_no": -0.1}
    settled = [0.1 * (np.log(2) - 3 * np.log(1.5)), 0.02 - 0.1 * np.log(1.5)]
    trims = trims_for([readings] * 40, kp=0.1, ti=1e12, filter=300, **gains)
    assert trims == pytest.approx(np.outer(1 - np.exp(-np.arange(1, 41) / 10), settled), abs=1e-5)


def test_a_long_saturation_winds_nothing_up():
    short, long = (trims_for([{"o2": 0.0}] * steps + [{"o2": 8.0}] * 10)[-10:] for steps in (100, 1000))
    assert ON_CURVES[0] + short[0, 0] < 4.0
    assert long == pytest.approx(short, abs=1e-5)


def test_it_holds_the_oxygen_of_a_changed_plant_at_its_set_point():
    task = make_task("CfbAirTrim", scenario="paper")
    run = evaluate(OxygenTrim(task, **{**NO_TRIMS, "o2_high": 0.5}), task, episodes=4, record=4)
    assert run.trajectories["o2"][-240:].mean(axis=0) == pytest.approx(NOMINAL["o2"] + 0.5, abs=0.02)


@pytest.mark.parametrize("settings", [{"kp": -1}, {"ti": 0}, {"filter": 0}])
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be"):
        OxygenTrim(TASK, **settings)
