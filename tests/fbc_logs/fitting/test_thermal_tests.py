"""Tests as people make them on ovens and tanks: a slow mode, one early step, a thermostat's bursts."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbc_logs

make_log = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "fit_logs.py"))["make_log"]
TIME = np.arange(1200.0)


def lagging(steps, *modes, time=TIME):
    """A log of first-order modes in parallel, each a gain and a lag, in closed form."""
    output = sum(
        -size * gain * np.expm1(-np.maximum(time - moment, 0) / lag) for moment, size in steps for gain, lag in modes
    )
    noise = np.random.default_rng(0).normal(0, 0.02, len(time))
    return pd.DataFrame({"t": time, "u": sum(size * (time >= moment) for moment, size in steps), "y": output + noise})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fast_and_a_slow_mode_are_both_found(sign):
    steps = [(10, 4), (60, -8), (180, 8), (400, -8), (460, 8), (720, -8), (900, 8)]
    found = fbc_logs.fit(lagging(steps, (0.25 * sign, 8), (0.95 * sign, 55)))
    expected = {"gain": 1.2 * sign, "fast_gain": 0.25 * sign, "fast_lag": 8, "slow_gain": 0.95 * sign, "slow_lag": 55}
    assert (found.trusted, found.shape) == (True, "two-mode")
    assert {name: found.figures[name] for name in expected} == pytest.approx(expected, rel=0.03)


def test_a_plant_that_is_still_warming_up_gets_no_slow_mode():
    log = lagging([(300, 4), (700, -4)], (1, 30))
    found = fbc_logs.fit(log.assign(y=log["y"] - 10 * np.exp(-TIME / 250)))
    assert (found.shape, found.figures["gain"]) == ("lag", pytest.approx(1, rel=0.05))


@pytest.mark.parametrize("seed", [3, 6])
def test_the_error_bar_covers_a_slow_mode_that_hides_in_the_disturbance(seed):
    log, plant = make_log("heat then cool", seed)
    found = fbc_logs.fit(log)
    assert 0.3 * plant.gain < abs(found.figures["gain"] - plant.gain) < 2 * found.standard_errors["gain"]


@pytest.mark.parametrize("moment", [1, 12])
def test_one_early_step_is_trusted_and_its_assumption_is_stated(moment):
    log = lagging([(moment, 1)], (6, 220))
    wander = np.convolve(np.random.default_rng(1).normal(0, 0.01, 1299), np.ones(100), "valid")
    found = fbc_logs.fit(log.assign(y=log["y"] + wander))
    assert found.trusted
    assert (found.model.gain, found.model.t1) == pytest.approx((6, 220), rel=0.1)
    assert "assumed to have been steady" in found.notes[-1]


def test_the_rows_before_an_early_step_can_refute_a_start_at_rest():
    log = lagging([(100, 1)], (6, 220))
    found = fbc_logs.fit(log.assign(y=log["y"] - 5 * np.exp(-TIME / 220)))
    assert not found.at_rest
    assert found.model.gain == pytest.approx(6, rel=0.05)


def test_a_thermostat_that_heats_in_bursts_shows_its_plant():
    time, steps, modes = 3.0 * np.arange(1100), [], ((100 * 380 / 350, 380), (-100 * 30 / 350, 30))
    start = 3.0
    while start < time[-1]:  # While it is under 8 K, it heats for 24 s and pauses for 24 s.
        cold = not steps or lagging(steps, *modes, time=np.array([start]))["y"][0] < 8
        steps += [(start, 1), (start + 24, -1)] * bool(cold)
        start += 48 if cold else 6
    found = fbc_logs.fit(lagging(steps, *modes, time=time))
    assert found.trusted
    assert found.under_feedback
    assert (found.model.gain, found.model.t1, found.model.t2) == pytest.approx((100, 380, 30), rel=0.03)


def test_switching_that_a_disturbance_drives_is_refused_for_that_reason():
    found = fbc_logs.fit(make_log("thermostat, pulsed", 0)[0], input="u", output="y")
    assert "a disturbance causes much of the switching" in found.doubts[0]
