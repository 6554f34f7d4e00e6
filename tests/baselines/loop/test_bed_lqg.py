import math

import control
import numpy as np
import pytest

import fbc_envs
from baselines.loop import bed_filter
from baselines.loop.bed_lqg import BedLQG, law_setup
from baselines.loop.pid_2dof import TwoDegreePID
from leaderboards.bounds.oracle import play


def test_the_gains_are_python_controls_for_the_field_tasks_cost():
    task = fbc_envs.make_task("SolarBedField")
    per_fuel = task.plant.rates(np.array([1177.0]), np.array([1.0, 0, 0])).item()
    bed = control.c2d(control.ss([[0, per_fuel], [0, -1 / 30]], [[0], [1 / 30]], np.eye(2), 0), 10)
    # excess, burning, last fuel and move, with fuel in K a period
    scale = np.array([1, 10 * per_fuel, 10 * per_fuel])
    a = np.block([[bed.A, bed.B], [np.array([0, 0, 1])]]) * scale[:, None] / scale
    before, after = np.eye(4)[0], np.append(a[0], a[0, 2])
    cost = 10 / 6 * (np.outer(before, 2 * before + after) + np.outer(after, 2 * after + before))
    cost[3, 3] += task.move_charge / scale[2] ** 2
    gain, *_ = control.dlqr(a, a[:, 2:], cost[:3, :3], cost[3:, 3:], cost[:3, 3:])
    law = law_setup(task, {"move_weight": 0, "braking": 0}, 0)
    assert [law["on_excess"], law["on_burning"], law["on_last"]] == pytest.approx(gain[0], rel=1e-6)


def test_the_filter_learns_the_bed_and_knows_how_well():
    task = fbc_envs.make_task("SolarBedClouds", split="validation")
    policy, memories, errors = BedLQG(task), [], []

    def decide(records, seen):
        memories[:] = memories or [policy.start(seen)]
        fuel, estimate = policy.act(seen, memories[0]), memories[0]["estimate"]
        error = estimate["state"][:, bed_filter.TEMPERATURE] - records["hidden"]["temperature"]
        errors.append(error**2 / estimate["covariance"][:, bed_filter.TEMPERATURE, bed_filter.TEMPERATURE])
        return fuel

    lightness = 35 / play(task, 0, 40, decide)["hidden"]["bed"]["bed_mass"]
    assert np.mean(errors) == pytest.approx(1, abs=0.2)
    estimate, factor = memories[0]["estimate"], bed_filter.LIGHTNESS
    miss = np.std(estimate["state"][:, factor] - lightness)
    assert miss < np.std(lightness)
    assert miss == pytest.approx(math.sqrt(estimate["covariance"][:, factor, factor].mean()), rel=0.25)


@pytest.mark.parametrize(("scenario", "setpoint"), [("paper", 1220), ("paper-down", 1160)])
def test_it_reaches_a_set_point_at_the_feeders_stop_with_little_overshoot_and_no_offset(scenario, setpoint):
    task = fbc_envs.make_task("SolarBedServo", scenario=scenario)
    course = fbc_envs.evaluate(BedLQG(task), task, episodes=1, record=1).trajectories
    beyond = (course["bed_temperature"][:, 0] - setpoint) * math.copysign(1, setpoint - 1177)
    assert course["fuel"][105, 0] == pytest.approx(7 / 3600 if setpoint > 1177 else 0, abs=1e-9)
    assert beyond.max() < 2 and abs(beyond[-1]) < 0.01


@pytest.mark.parametrize("plant", [None, {"bed_mass": 120, "heating_value": 22e6}])
def test_its_defaults_beat_those_of_the_pid_under_clouds(plant):
    task = fbc_envs.make_task("SolarBedClouds", split="validation", plant=plant)
    pid, lqg = (fbc_envs.evaluate(kind(task), task, episodes=20).cost.mean() for kind in (TwoDegreePID, BedLQG))
    assert lqg < 0.8 * pid
