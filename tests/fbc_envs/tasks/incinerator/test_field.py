"""What `IncineratorField` adds to `Incinerator`, against the figures of the manual."""

import numpy as np
import pytest

import baselines
import fbc_envs

TASK = "IncineratorField"


@pytest.fixture(scope="module")
def held():
    return fbc_envs.evaluate(baselines.make("hold", TASK), TASK, episodes=300, record=300).trajectories


def test_the_load_ramps_at_one_per_cent_a_minute_within_a_tenth(held):
    assert np.nanmax(np.abs(np.diff(held["load"], axis=0))) == pytest.approx(0.01 * 2 / 60)
    assert 0.098 < np.nanmax(np.abs(held["load"] - 1)) <= 0.1 and (held["load"][:300] == 1).all()


def test_the_set_points_are_the_nominal_plants_steady_outputs_at_that_throughput(held):
    plant, at = fbc_envs.make_plant("incinerator"), np.unravel_index(np.nanargmax(held["load"]), held["load"].shape)
    inputs = plant.input_vector() * [*[held["load"][at]] * 3, 1, 1, 1]
    h1, h2, steam, _, o2 = plant.measure(plant.rest(inputs), inputs)
    found = [held[f"{name}_setpoint"][at] for name in ("h1", "h2", "o2", "steam")]
    assert found == pytest.approx([h1, h2, o2, steam], rel=3e-3)


def test_the_observed_error_is_against_the_set_point_that_the_observed_load_gives():
    env = fbc_envs.Env(TASK, faults={"noise": 0})
    env.reset(seed=0)
    for _ in range(1000):
        observation, *_, info = env.step(np.zeros(4, np.float32))
    seen, names = env.task.observations.physical(observation[None]), ("h1", "h2", "o2", "steam")
    setpoints = env.task.setpoints(seen)[0]
    assert abs(info["load"] - 1) > 0.03 and setpoints == pytest.approx([info[f"{name}_setpoint"] for name in names])
    # Bias and drift remain, each of up to one deviation.
    assert (np.abs(seen[0, :4] + setpoints - [info[name] for name in names]) < [0.01, 0.002, 0.2, 1]).all()


def test_wet_waste_comes_in_steps_and_the_published_moisture_has_its_size_and_speed(held):
    change, published = held["moisture"] - 0.367, fbc_envs.make_task(TASK).disturbances()["moisture_change"]
    moves = np.diff(change[450:], axis=0)
    # Six loads an hour, of which 2 × 0.3 × 0.7 lie between wet and usual; some wet ones differ by as much.
    assert np.mean(np.abs(moves) > 0.015) * 1800 == pytest.approx(2.8, rel=0.12)
    assert np.sqrt(np.nanmean(change[450:] ** 2)) == pytest.approx(published.deviation, rel=0.06)
    assert np.nanmean(moves**2) == pytest.approx(2 * published.deviation**2 * 2 / published.memory, rel=0.06)


def test_the_true_steam_regression_is_off_in_slope_and_level(held):
    arch, steam = held["arch_temperature"][[0, 200]], held["steam"][[0, 200]]
    slope_errors = np.abs(np.diff(steam, axis=0) / np.diff(arch, axis=0) / 0.1136 - 1)
    assert 0.14 < slope_errors.max() <= 0.15
    assert 1.9 < np.abs(steam[0] - held["steam_setpoint"][0]).max() <= 2


@pytest.mark.parametrize("name", ["lqg", "lqr", "mpc", "pi"])
def test_every_controller_of_the_plant_is_worth_having_and_survives_shift(name):
    hold, usual, shifted = (
        fbc_envs.evaluate(baselines.make(each, TASK), TASK, split, episodes=8).cost
        for each, split in (("hold", "validation"), (name, "validation"), (name, "shift"))
    )
    assert usual.mean() < hold.mean() / 2 and np.isfinite(shifted).all()
