"""What the two single-loop field tasks add to the paper tasks."""

import numpy as np
import pytest

import baselines
import fbc_envs
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.tasks.boiler.plant_file import Site, write_plant_file

COST_PARTS = ("tracking_cost", "movement_cost")


def played(task_id, episodes=40, **keywords):
    """The reference's run, and what it saw by name as (step, episode)."""
    task, seen = fbc_envs.make_task(task_id, **keywords), []
    reference = baselines.make(task.reference, task)

    class Watched:
        stateless = True  # or its log would be put back

        def predict(self, observation, state=None, episode_start=None):
            seen.append(task.observations.physical(observation))
            return reference.predict(observation, state, episode_start)

    run = fbc_envs.evaluate(Watched(), task, episodes=episodes, record=episodes)
    return run, dict(zip(task.observations.names, np.moveaxis(seen, 2, 0), strict=True))


@pytest.mark.parametrize(("field", "paper"), [("SolarBedField", "SolarBedClouds"), ("BoilerField", "BoilerServo")])
def test_observations_begin_with_the_paper_tasks_and_the_cost_adds_movement(field, paper):
    task, plain = fbc_envs.make_task(field), fbc_envs.make_task(paper)
    assert list(task.observations)[: len(plain.observations)] == list(plain.observations)
    signals = played(field, 5)[0].trajectories
    before, after = (signals["setpoint"][:-1] - signals["bed_temperature"][part] for part in (np.s_[:-1], np.s_[1:]))
    ise = task.period * (before**2 + 4 * ((before + after) / 2) ** 2 + after**2) / 6  # Simpson's rule
    rate = np.diff(signals["fuel"], axis=0) / (task.actions.high - task.actions.low) / task.period
    movement = task.period * (5 * {"SolarBedField": 60, "BoilerField": 150}[field] * rate) ** 2
    np.testing.assert_allclose(signals["cost"][1:], ise + movement, rtol=1e-6, atol=1e-9)
    assert task.cost_name == "ISE + movement"
    np.testing.assert_allclose(task.move_charge * np.diff(signals["fuel"], axis=0) ** 2, movement, rtol=1e-9)


def test_the_sky_has_the_measured_statistics():
    sky = played("SolarBedField", 10, steps=20_000)[0].trajectories["irradiance"].T.ravel()
    sunny, settled = sky > 500, np.abs(np.gradient(sky)) < 2
    assert np.percentile(sky[sunny & settled], [10, 50, 90]) == pytest.approx([595, 819, 897], abs=25)
    assert np.percentile(sky[~sunny & settled], [10, 50, 90]) == pytest.approx([0, 5, 318], abs=25)
    edges = np.flatnonzero(np.diff(sunny))
    minutes, of_sun = np.diff(edges) / 6, sunny[edges[1:]]
    assert np.percentile(minutes[of_sun], [25, 50, 75, 90]) == pytest.approx([1, 3, 6, 12], rel=0.2, abs=0.3)
    assert np.percentile(minutes[~of_sun], [25, 50, 75, 90]) == pytest.approx([1, 4, 11, 28], rel=0.2, abs=0.5)


def test_the_sun_is_read_late_and_with_noise_and_the_heating_value_wanders():
    run, seen = played("SolarBedField")
    sky = run.trajectories["irradiance"]
    lagged = [sky[0]]
    for held in sky[:-2]:
        lagged.append(held + np.exp(-1) * (lagged[-1] - held))
    spread = 1.4826 * np.median(np.abs(seen["irradiance"] - lagged))  # The median is blind to the dropouts.
    assert 15 * 1.25 < spread < 15 * 1.5  # The drawn factor of 1-1.5, and the drift.
    change = np.diff(np.log(run.trajectories["heating_value"]), axis=0)
    assert change.std() == pytest.approx(0.02 * np.sqrt(2 * 10 / 900), rel=0.03)


def test_the_collector_defocuses():
    at_limit, above, below = (
        fbc_envs.evaluate(lambda seen: -0.9, "SolarBedField", episodes=2, irradiance=([0, 3600], [sun, sun]), steps=99)
        for sun in (800, 1000, 790)
    )
    assert np.array_equal(at_limit.cost, above.cost) and not np.array_equal(at_limit.cost, below.cost)


def test_every_set_point_is_announced_200_seconds_ahead():
    _, seen = played("BoilerField")
    setpoint, announced, left = seen["setpoint"], seen["next_setpoint"], seen["time_to_setpoint"]
    assert np.array_equal(announced[:-100], setpoint[100:]) and 4 < (np.diff(setpoint, axis=0) != 0).sum() / 40 < 7
    steps, episodes = np.nonzero(announced[:-101] != setpoint[:-101])
    due = steps + np.round(left[steps, episodes] / 2).astype(int)
    assert (setpoint[due, episodes] != setpoint[due - 1, episodes]).all()
    assert left[announced == setpoint] == pytest.approx(200)


def test_the_boilers_gain_droops_and_its_fuel_changes():
    batch = Batch(fbc_envs.make_task("BoilerField"), 200, engine.HOLD)
    batch.reset_in_sequence(0)
    hidden = batch.episodes["hidden"]
    first, hidden["next_fuel"][:100] = hidden["furnace"]["gain"].copy(), -1
    assert (first.min(), first.max()) == pytest.approx((0.8 * 55, 1.3 * 55), abs=1)
    assert (5 * hidden["droop"].min(), 5 * hidden["droop"].max()) == pytest.approx((0.2, 0.5), abs=0.01)
    batch.setups["drift"]["kick"] = 0
    for _ in range(1100):
        batch.step(np.full(batch.action_shape, 0.2))
    assert np.array_equal(hidden["furnace"]["gain"] != first, np.arange(200) >= 100)
    fed = hidden["feeder"] - 15
    settled = first * (fed - hidden["droop"] * fed**2 / 2)
    assert hidden["furnace"]["rise"][:100] == pytest.approx(settled[:100], rel=1e-3)


@pytest.mark.parametrize(
    ("unit", "shown", "error", "cost"),
    [("°C", "°C", "K", "K² s"), ("t/h", "t/h", "t/h", "(t/h)² s"), ("", "units", "units", "units² s")],
)
def test_a_plant_file_names_the_signals(tmp_path, unit, shown, error, cost):
    columns = {"input": {"name": "Gas valve", "unit": "V"}, "output": {"name": "Steam", "unit": unit}}
    file = write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {"columns": columns})
    task = fbc_envs.make_task("BoilerField", plant=file)
    assert task.reported.names == ("bed_temperature", "setpoint", "fuel", "heat_disturbance", *COST_PARTS)
    assert task.reported.units == (shown, shown, "V", error, cost, cost) and task.cost_unit == cost
    assert (task.observations["next_setpoint"].unit, task.actions.units) == (shown, ("V",))
    assert [panel.title for panel in task.panels[:2]] == ["Steam", "Gas valve"]


def test_the_field_task_scales_with_a_users_plant(tmp_path):
    slow = BoilerParameters(gain=5.5, t1=2000, t2=600, t3=200, dead_time=100)
    site = Site(period=20, time_scale=10, output_scale=0.1, noise=0.05)
    file = write_plant_file(tmp_path / "plant.json", slow, site, {})
    standard, scaled = (
        fbc_envs.evaluate(lambda seen: 0.3 * seen[:, 2:3], "BoilerField", episodes=4, plant=plant).cost
        for plant in (None, file)
    )
    assert scaled == pytest.approx(standard * 0.1**2 * 10, rel=1e-3)


def test_a_dropout_reaches_both_solar_sensors_and_not_the_sky():
    run, seen = played("SolarBedField", 3, faults={"dropout": 1}, steps=50)
    assert np.ptp(run.trajectories["irradiance"], axis=0).max() > 100
    assert not np.ptp([seen["irradiance"], seen["bed_temperature"]], axis=1).any()
