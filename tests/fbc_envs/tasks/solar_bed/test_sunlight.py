import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import baselines
import fbc_envs
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.tasks.solar_bed.sunlight import Sunlight

HOUR = 3600
SECONDS = np.arange(0, 48 * HOUR, 60.0)
CLOCK = SECONDS % (24 * HOUR)
# By day, from 6 to 18 h, the sun tells the time: it rises by 1 W/m² in 300 s. At night it reads a little below zero.
WATTS = np.where((CLOCK >= 6 * HOUR) & (CLOCK <= 18 * HOUR), SECONDS / 300, -1.5)


def skies(seconds, watts, task_id="SolarBedField", episodes=200, **keywords):
    """The true irradiance as (step, episode)."""
    task = fbc_envs.make_task(task_id, irradiance=(seconds, watts), **keywords)
    run = fbc_envs.evaluate(baselines.make(task.reference, task), task, episodes=episodes, record=episodes)
    return run.trajectories["irradiance"]


@pytest.mark.parametrize("task_id", ["SolarBedClouds", "SolarBedField"])
def test_episodes_are_windows_from_all_over_the_daylight(task_id):
    times = 300 * skies(SECONDS, WATTS, task_id)
    np.testing.assert_allclose(np.diff(times, axis=0), 10, atol=0.05)
    np.testing.assert_allclose(times[0] % 10, 5, atol=0.05)  # A period has its mean, not its first reading.
    hours = times / HOUR
    assert 6 < (hours % 24).min() < 6.3 and 17.7 < (hours % 24).max() < 18
    assert (hours[0] > 24).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("mark", [np.nan, -9999.0, 9999.0, np.inf])
def test_short_gaps_are_bridged_and_long_ones_avoided(mark):
    watts = WATTS.copy()
    watts[7::23] = watts[(SECONDS > 11 * HOUR) & (SECONDS < 11.2 * HOUR)] = mark
    times = 300 * skies(SECONDS, watts)
    np.testing.assert_allclose(np.diff(times, axis=0), 10, atol=0.05)
    assert not ((times > 11 * HOUR) & (times < 11.2 * HOUR)).any() and (times < 11 * HOUR).any()


def test_an_overcast_hour_is_daylight_and_reads_zero():
    sky = skies(SECONDS, np.where(np.abs(CLOCK - 12 * HOUR) < HOUR / 2, -2.0, WATTS))
    assert sky.min() == 0 and (sky == 0).sum(axis=0).max() == pytest.approx(348, abs=1)


def test_readings_faster_than_the_period_are_averaged():
    seconds = np.arange(2 * HOUR)
    np.testing.assert_allclose(skies(seconds, 300 + 400 * (seconds % 2), episodes=2), 500)


def test_a_record_is_the_same_however_it_is_given():
    stamps = pd.to_datetime(SECONDS, unit="s")
    forms = [
        (SECONDS.tolist(), WATTS.tolist()),
        (SECONDS[::-1], WATTS[::-1]),
        (SECONDS.repeat(2), WATTS.repeat(2)),
        (stamps, pd.Series(WATTS)),
        (stamps.tz_localize("UTC"), WATTS),
        (stamps - stamps[0], WATTS),
        np.array([SECONDS, WATTS]),
        Sunlight((SECONDS, WATTS)),
    ]
    assert len({Sunlight(form) for form in forms}) == 1
    assert Sunlight((SECONDS, WATTS + 1)) != Sunlight((SECONDS, WATTS))


def test_a_task_with_a_record_is_not_standard_pickles_and_shares_its_compiled_code():
    task = fbc_envs.make_task("SolarBedField", irradiance=(SECONDS, WATTS))
    assert not task.standard and len(repr(task)) < 120 and len(pickle.dumps(task)) < 200_000
    again = fbc_envs.make_task(pickle.loads(pickle.dumps(task)), split="train")
    costs = [fbc_envs.evaluate(lambda seen: 0.0, each, episodes=2).cost for each in (task, again)]
    assert np.array_equal(*costs)
    shorter = fbc_envs.make_task(task, irradiance=(SECONDS[:900], WATTS[:900]), steps=50)
    assert Batch(shorter, 1, engine.HOLD).engine is Batch(task, 1, engine.HOLD).engine


def test_a_window_may_fill_the_whole_daylight():
    times = 300 * skies(SECONDS[:1440], WATTS[:1440], episodes=2, steps=4319)
    assert times[[0, -1], 0] == pytest.approx([6 * HOUR + 5, 18 * HOUR - 5])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"irradiance": (SECONDS, WATTS / 1000)}, "daylight is above 20 W/m², and its highest reading is 0.504"),
        ({"irradiance": (SECONDS, WATTS * 100)}, "must be in W/m²"),
        ({"irradiance": (SECONDS / HOUR, WATTS)}, "needs 6010 s of daylight.* has 36 s; give times in seconds"),
        ({"irradiance": (SECONDS * 1000, WATTS)}, "60000 s apart"),
        ({"irradiance": (SECONDS, WATTS), "steps": 4320}, "longest stretch has 43200 s"),
        ({"irradiance": (SECONDS, WATTS * np.nan)}, "fewer than two readings"),
        ({"irradiance": ([], [])}, "fewer than two readings"),
        ({"irradiance": (CLOCK, WATTS)}, "must be in order"),
        ({"irradiance": (SECONDS, WATTS[1:])}, "two lists of one length"),
        ({"irradiance": "sky.csv"}, r"must be \(seconds, watts\)"),
        ({"irradiance": (HOUR * np.arange(9000), np.full(9000, 500))}, "limit is 5,825"),
        ({"irradiance": (SECONDS, WATTS), "scenario": "paper"}, "has its own sky"),
    ],
)
def test_a_record_without_a_usable_window_says_why(keywords, message):
    with pytest.raises(fbc_envs.InputError, match=message):
        fbc_envs.make_task("SolarBedClouds", **keywords)


def test_three_measured_days_are_replayed():
    if not (folder := os.environ.get("FBC_MEASURED_LOGS")):
        pytest.skip("the measured logs belong to their owners; set FBC_MEASURED_LOGS to a folder that holds them")
    log = pd.read_csv(Path(folder, "dtu_irradiance.csv"), index_col=0, parse_dates=True)["DNI"]
    sky = skies(log.index, log, episodes=400)
    assert sky.min() == 0 and 0.95 * log.max() < sky.max() <= log.max()
    assert sky.mean() == pytest.approx(log.between_time("05:00", "17:30").mean(), rel=0.15)
