"""The quick part of benchmarks/fit_safety.py, and what is said about each kind of plant."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbc_logs
from fbc_cli.pages.fit import next_commands
from fbc_envs.tasks.boiler.plant_file import STAND_INS, read_site

LOGS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "fit_logs.py"))


@functools.cache
def fitted(kind, seed=0):
    log, plant = LOGS["make_log"](kind, seed)
    return fbc_logs.fit(log, input="u", output="y"), plant


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", [kind for kind in LOGS["KINDS"] if kind != "feedback alone"])
def test_advice_is_trusted_and_good_on_the_true_plant(kind, seed):
    found, plant = fitted(kind, seed)
    assert found.trusted
    assert 1.1 <= plant.peak_sensitivity(**found.pid) <= 2.5
    assert found.shape == (kind if kind in ("integrating", "oscillating") else "lag")
    assert found.under_feedback == (kind == "set-point steps")


@pytest.mark.parametrize("kind", LOGS["MESSY_KINDS"])
def test_on_messy_logs_no_fragile_advice_is_trusted(kind):
    found, plant = fitted(kind)
    assert not found.trusted or plant.peak_sensitivity(**found.pid) <= 2.5


@pytest.mark.parametrize("kind", [kind for kind in LOGS["KINDS"] + LOGS["MESSY_KINDS"] if kind.startswith("feedback")])
def test_feedback_alone_is_named_with_the_test_to_run(kind):
    assert all(words in fitted(kind)[0].doubts[0] for words in ("controller's answer", "in manual"))


def test_a_set_point_that_moves_without_a_kick_counts_once_it_is_named():
    plant, ticks = LOGS["Plant"]([2.0], [600.0, 70.0, 1.0], 10.0), np.arange(6000)
    setpoint = np.interp(ticks, np.arange(0, 6000, 300), np.tile([0, 0, 20, 20], 5))
    noise = np.random.default_rng(0).normal(0, 0.2, len(ticks))
    moves, output = LOGS["closed_loop"](plant, setpoint, noise, 0.6, 60.0, "set-point steps", 1.0)
    log = pd.DataFrame({"time": ticks / 2, "u": moves, "y": output, "sp": setpoint})[::4]
    assert "--setpoint" in fbc_logs.fit(log).doubts[0]
    found = fbc_logs.fit(log, setpoint="sp")
    assert found.trusted
    assert found.model.gain == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("kind", ["clean", "integrating", "oscillating", "inverse response", "two modes"])
def test_the_transfer_function_is_the_plants(kind):
    found, plant = fitted(kind)
    num, den, dead_time = found.transfer_function.values()
    s = 1j * np.array([0.1, 0.5]) / (plant.dead_time + found.model.t2)
    ours = np.polyval(num, s) / np.polyval(den, s) * np.exp(-dead_time * s)
    np.testing.assert_allclose(
        ours, np.polyval(plant.num, s) / np.polyval(plant.den, s) * np.exp(-plant.dead_time * s), rtol=0.05
    )


def test_an_integrator_has_its_slope_and_its_stand_in_the_same():
    found, plant = fitted("integrating")
    assert found.figures["slope"] == pytest.approx(plant.num[0] / plant.den[1], rel=0.03)
    assert found.model.gain / found.model.t1 == pytest.approx(found.figures["slope"])


@pytest.mark.parametrize("kind", ["integrating", "oscillating", "two modes"])
def test_a_stand_in_is_called_one_by_the_fit_and_by_its_plant_file(tmp_path, kind):
    found, _ = fitted(kind)
    warning = read_site(found.write_plant_file(tmp_path / "plant.json"))[1].warning
    assert all(STAND_INS[found.shape] in each for each in (warning, " ".join(found.warnings)))
    assert next_commands(found, Path("my plant.json")) == ["fbc bench 'my plant.json'", "fbc tune 'my plant.json' pid"]
