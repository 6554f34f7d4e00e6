"""The formulas of docs/observations.md give the observations."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fbc_envs
from fbc_envs.tasks import TASKS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "observations.md"


def observed(task_id, steps=150):
    """The task, and by name its observations and the commands between them, in physical units."""
    env = gym.make(task_id)
    task, (first, _) = env.unwrapped.task, env.reset(seed=3)
    still, _ = baselines.make("hold", task).predict(first)
    actions = (still + 0.03 * np.sin(np.arange(steps))[:, None]).astype(np.float32)
    rows = task.observations.physical(np.array([first, *(env.step(action)[0] for action in actions)]))
    commands = task.actions.centre + task.actions.scale * actions
    return task, dict(zip(task.observations.names, rows.T, strict=True)), commands


def mean(values, steps):
    means = [values[0]]
    for value in values[1:]:
        means.append(means[-1] + (1 - np.exp(-1 / steps)) * (value - means[-1]))
    return np.array(means)


def assert_observed(task, seen, formulas):
    for name, values in formulas.items():
        signal, count = task.observations[name], len(values)
        scaled = np.clip((values - signal.centre) / signal.scale, -signal.bound, signal.bound)
        assert (seen[name][-count:] - signal.centre) / signal.scale == pytest.approx(scaled, abs=1e-4), name


@pytest.mark.parametrize("task_id", TASKS)
def test_the_page_names_every_observation(task_id):
    text = PAGE.read_text(encoding="utf-8")
    assert [name for name in fbc_envs.make_task(task_id).observations.names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("task_id", ["fbc/SolarBedField-v0", "fbc/BoilerServo-v0", "fbc/BoilerField-v0"])
def test_single_loops(task_id):
    task, seen, commands = observed(task_id)
    y, r, most, integral = seen["bed_temperature"], seen["setpoint"], 1500 * task.period, [0.0]
    for error in r[:-1] - y[1:]:
        integral.append(np.clip(integral[-1] + task.period * error, -most, most))
    formulas = {"error": r - y, "error_integral": np.array(integral), "fuel": commands[:, 0]}
    for name, steps in {"short": 3, "medium": 10, "long": 30}.items():
        formulas |= {f"rise_{name}": y - mean(y, steps), f"fuel_{name}": mean(seen["fuel"], steps)}
    if "irradiance" in seen:
        formulas["irradiance_change"] = seen["irradiance"][1:] - mean(seen["irradiance"], 3)[:-1]
    assert_observed(task, seen, formulas)


def test_circulating_bed():
    task, seen, commands = observed("fbc/CfbField-v0", 400)
    now, air = {name: values[1:] for name, values in seen.items()}, commands[:, 0] * seen["coal"][:-1]
    exponents = {
        "primary_air_cost": (28 - commands[:, 1] * air) / 3.6,
        "total_air_cost": (56 - air) / 5.6,
        "temperature_cost": (now["bed_temperature"] - 900) / 25,
        "co_cost": (now["co"] * air - 19000) / 4750,
        "no_cost": (now["no"] * air - 11600) / 2900,
    }
    terms = {name: np.where(z <= 2, np.exp(z), np.exp(2) * (z - 1)) for name, z in exponents.items()}
    assert np.ptp(seen["coal"]) > 0
    rest = {"log_cost": np.log(sum(terms.values())), "coal_rate": np.diff(seen["coal"]) / task.period}
    assert_observed(task, seen, terms | rest | {"air_per_coal": commands[:, 0], "primary_share": commands[:, 1]})


def test_incinerator():
    task, seen, commands = observed("fbc/IncineratorField-v0")
    formulas = {}
    for name, seconds in {"h1": 60, "h2": 60, "o2": 10, "steam": 10}.items():
        smoothed = mean(seen[f"{name}_error"], seconds / task.period)
        formulas[f"{name}_smoothed_error"] = smoothed
        formulas[f"{name}_trend"] = (smoothed - mean(smoothed, seconds / task.period)) / seconds
    for name, rates in zip(("feed", "primary_air", "secondary_air", "hp_air"), commands.T, strict=True):
        formulas[name] = seen[name][:-1] + task.period * rates
    assert_observed(task, seen, formulas)
