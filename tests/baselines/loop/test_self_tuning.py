import control
import numpy as np
import pytest
from scipy import signal

from baselines.loop.change_detection import changed_model
from baselines.loop.imc import ImcPID, chien, peak_sensitivity, robust_lambda
from baselines.loop.self_tuning import MOST_RETUNES, SelfTuningPID
from fbc_envs import InputError, evaluate, make_task
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.fuel_change import BoilerFuelChange
from fbc_envs.tasks.boiler.servo import BoilerServo
from leaderboards.scoring.statistics import compare

NOMINAL = BoilerParameters()


class Watched:
    """A self-tuner that keeps its last state."""

    stateless = True  # or that note would be put back

    def __init__(self, task, **settings):
        self.controller = SelfTuningPID(task, **settings)

    def predict(self, observation, state, episode_start):
        action, self.state = self.controller.predict(observation, state, episode_start)
        return action, self.state


def run(task, episodes, **settings):
    watched = Watched(task, **settings)
    return evaluate(watched, task, episodes=episodes, record=episodes), watched.state


def test_it_wins_against_the_fixed_imc_pid_when_the_fuel_changes():
    task = make_task("BoilerFuelChange", split="validation")
    result, _ = run(task, 100)
    assert compare(result.cost, evaluate(ImcPID(task), task).cost).verdict == "win"
    assert not result.trips.any()


def ringing(result):
    """The root mean square, over the last hour, of the temperature's part with periods from 140 to 240 s."""
    frequency, power = signal.periodogram(result.trajectories["bed_temperature"][-1800:], fs=0.5, window="hann", axis=0)
    return np.sqrt(power[(frequency > 1 / 240) & (frequency < 1 / 140)].sum(axis=0) * frequency[1])


def test_in_the_papers_scenario_it_raises_the_alarm_finds_the_gain_and_ends_the_oscillation():
    task = make_task("BoilerFuelChange", scenario="paper", split="validation")
    result, state = run(task, 20)
    assert (state["alarms"] >= 1).all()
    assert (state["retunes"] >= 1).all()
    assert np.mean(np.abs(state["model"]["gain"] / (1.35 * 55) - 1) < 0.15) >= 0.85
    assert (ringing(result) < 0.5 * ringing(evaluate(ImcPID(task), task, episodes=20, record=20))).all()


class SameFuel(BoilerFuelChange):
    """Only the heat input changes."""

    def setup(self):
        setup = super().setup()
        same = dict.fromkeys(("gain", "t3", "dead_time"), (1.0, 1.0))
        return {**setup, "draw": {**setup["draw"], **same}}


class SameBoiler(BoilerServo):
    """Set-point steps on the nominal boiler."""

    def setup(self):
        return {**super().setup(), "spread": (0.0, 0.0)}


@pytest.mark.parametrize(("task", "settings"), [(SameFuel, {"ewdev_limit": 1.25}), (SameBoiler, {})])
def test_false_alarms_on_an_unchanged_plant_lead_to_retuning_in_under_5_percent_of_episodes(task, settings):
    _, state = run(task(split="validation"), 60, **settings)
    assert np.mean(state["alarms"] > 0) > 0.5
    assert np.mean(state["retunes"] > 0) < 0.05


def test_until_it_retunes_it_is_the_imc_pid():
    task = make_task("BoilerFuelChange")
    result, _ = run(task, 3, ewma_limit=1e6, ewdev_limit=1e6)
    np.testing.assert_array_equal(result.cost, evaluate(ImcPID(task), task, episodes=3).cost)


def observed(task, error, fuel=15.0):
    seen = task.observations.centre.copy()
    for name, value in {"error": error, "bed_temperature": 870 - error, "fuel": fuel}.items():
        seen[task.observations.index(name)] = value
    return task.observations.scaled(seen)


def test_new_gains_take_over_without_a_bump_even_under_a_large_error():
    task = make_task("BoilerFuelChange")
    controller = SelfTuningPID(task)
    before, state = controller.predict(observed(task, 20.0))
    state["waiting_gains"] = SelfTuningPID(task, lambda_=150).gains
    state["hand_over_by"] = 0
    after, state = controller.predict(observed(task, 20.0), state)
    assert state["gains"][0, 0] < 0.5 * controller.gains[0]
    assert abs(5 * (after - before)) < 0.01  # % of the feeder; the proportional part alone falls by 0.9


def plant_record(boiler, noise=0.3):
    """An open-loop record, simulated by SciPy."""
    draw = np.random.default_rng(0)
    fuel = np.repeat(draw.choice([-1.0, 1.0], 30), 20)
    system = signal.lti([-boiler.gain * boiler.t3, boiler.gain], np.polymul([boiler.t1, 1], [boiler.t2, 1]))
    delayed = np.r_[np.zeros(round(boiler.dead_time / 2)), fuel][: len(fuel)]
    _, rise, _ = signal.lsim(system, delayed, 2.0 * np.arange(len(fuel)), interp=False)
    return 15 + fuel, 870 + rise + draw.normal(0, noise, len(fuel))


def test_all_five_parameters_follow_a_changed_boiler():
    changed = BoilerParameters(gain=75, t1=230, t2=50, t3=30, dead_time=18)
    found = changed_model(NOMINAL, *plant_record(changed, noise=0.02), period=2.0, samples=400)
    for name in ("gain", "t1", "t2", "t3", "dead_time"):
        assert getattr(found, name) == pytest.approx(getattr(changed, name), rel=0.07)


RECORDS = {
    "unchanged": plant_record(NOMINAL),
    "wrong sign": plant_record(BoilerParameters(gain=-70)),
    "drowned in noise": plant_record(BoilerParameters(gain=75), noise=30),
    "unrelated oscillation": (plant_record(NOMINAL)[0], 870 + 30 * np.sin(np.arange(600) / 9)),
    "runaway": (plant_record(NOMINAL)[0], 870 + np.exp(np.arange(600) / 120)),
    "stuck sensor": (plant_record(NOMINAL)[0], np.full(600, 870.0)),
    "stuck feeder": (np.full(600, 20.0), plant_record(NOMINAL)[1]),
}


@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_a_record_that_shows_no_credible_change_gives_no_model(record):
    assert changed_model(NOMINAL, *record, period=2.0, samples=400) is None


def test_it_does_not_retune_without_end(monkeypatch):
    monkeypatch.setattr("baselines.loop.self_tuning.changed_model", lambda believed, *_: believed)
    _, state = run(make_task("BoilerFuelChange"), 2, ewdev_limit=0.01)
    assert (state["retunes"] == MOST_RETUNES).all()


@pytest.mark.parametrize("settings", [{"alpha": 1}, {"window": 0}, {"caution": -1}])
def test_an_impossible_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        SelfTuningPID("BoilerFuelChange", **settings)


@pytest.mark.parametrize(("lambda_", "continuous"), [(33.9, 2.00), (50, 1.67), (100, 1.33)])
def test_peak_sensitivity_tends_to_the_continuous_loops(lambda_, continuous):
    assert peak_sensitivity(NOMINAL, lambda_, period=0.01) == pytest.approx(continuous, abs=0.01)


def test_a_strong_inverse_response_gets_a_robust_lambda_by_python_controls_margins():
    boiler = BoilerParameters(t3=55, dead_time=0)
    kp, ti, td = chien(boiler, robust_lambda(boiler, 0.1))
    s = control.tf("s")
    loop = kp * (1 + 1 / (ti * s) + td * s / (1 + td * s / 10)) * 55 * (1 - 55 * s) / ((1 + 200 * s) * (1 + 60 * s))
    assert 1 / control.stability_margins(loop)[2] == pytest.approx(2, abs=0.05)
