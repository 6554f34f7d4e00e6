import numpy as np
import pandas as pd
import pytest

from fbc_envs import InputError
from fbc_logs.monitoring import monitor_log
from fbc_logs.reading import read_log


@pytest.fixture
def monitor(tmp_path):
    def call(time, error, **settings):
        np.savetxt(path := tmp_path / "log.txt", np.c_[time, np.full(len(time), 870), 870 - error], header="time sp pv")
        return monitor_log(read_log(path, setpoint=None, output=None), **settings)

    return call


def first(found, indicator):
    return next(alarm for alarm in found.alarms if alarm.indicator == indicator)


@pytest.mark.parametrize("error", [20.0, -20.0])
def test_a_constant_error_of_20_k_trips_the_ewma_at_sample_139(monitor, error):
    alarm = first(monitor(np.arange(1, 400), np.full(399, error)), "EWMA")
    assert (alarm.line - 1, alarm.end) == (139, None)


@pytest.mark.parametrize("period", [0.25, 2.0, 10.0])
def test_the_alarm_comes_at_the_same_time_at_any_period(monitor, period):
    time = np.arange(0, 400, period)
    crossing = np.log(0.5) / np.log(0.995)
    assert crossing - period <= first(monitor(time, np.full(len(time), 20.0)), "EWMA").time < crossing


def test_the_indicators_agree_with_pandas(monitor):
    error = pd.Series([0.0, *np.random.default_rng(0).normal(3, 8, 999)])
    found = monitor(np.arange(1000), error.to_numpy())
    ewma = error.ewm(alpha=0.005, adjust=False).mean()
    np.testing.assert_allclose(found.indicators["EWMA"], ewma, atol=1e-9)
    np.testing.assert_allclose(found.indicators["EWDEV"], (error - ewma).abs().ewm(alpha=0.005, adjust=False).mean())


def test_an_oscillation_about_the_set_point_raises_one_ewdev_alarm_which_clears(monitor):
    time = np.arange(6000.0)
    (alarm,) = monitor(time, 8.2 * np.sin(time / 20) * (time < 4000)).alarms  # its mean size, 5.2, hovers at the limit
    assert alarm.indicator == "EWDEV"
    assert 4000 < alarm.end < 4200


def test_one_bad_sample_after_a_gap_raises_no_alarm(monitor):
    time = np.r_[np.arange(100), 5000 + np.arange(100)]
    assert not monitor(time, 30.0 * (time == 5000)).alarms


@pytest.mark.parametrize("settings", [{"alpha": 1.0}, {"ewma_limit": 0.0}, {"ewdev_limit": np.nan}, {"target": 870}])
def test_an_impossible_setting_is_named(monitor, settings):
    with pytest.raises(InputError, match="--" + next(iter(settings)).replace("_", "-")):
        monitor(np.arange(50), np.zeros(50), **settings)
