import numpy as np
import pandas as pd
import pytest

import fbc_logs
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


def loop(setpoint, output, **columns):
    return pd.DataFrame({"time": np.arange(len(output)), "sp": setpoint, "pv": output, **columns})


SECONDS = np.arange(3000)
NOISE = np.random.default_rng(0).normal(size=3000)


@pytest.mark.parametrize("scale", [0.01, 1e4])
def test_limits_that_do_not_suit_the_log_are_warned_of_and_the_suggested_ones_work(scale):
    log = loop(100 * scale, scale * (100 + NOISE + 20 * (SECONDS > 2000)))
    found = fbc_logs.monitor(log)
    assert "Limits taken from the log: --ewma-limit" in found.warnings[0]
    found = fbc_logs.monitor(log, **{f"{name.lower()}_limit": each for name, each in found.suggested_limits.items()})
    assert not found.warnings
    assert 2000 < found.alarms[0].time < 2100


def test_the_default_limits_suit_a_quiet_boiler():
    found = fbc_logs.monitor(loop(870, 870 + NOISE))
    assert (found.alarms, found.oscillations, found.warnings) == ((), (), ())


def test_a_loop_that_is_off_raises_no_alarm_but_one_that_holds_zero_does():
    cooling = 20 + 180 * np.exp(-np.maximum(SECONDS - 1000, 0) / 300)
    assert not fbc_logs.monitor(loop(200 * (SECONDS < 1000), cooling)).alarms
    assert not fbc_logs.monitor(loop(200, cooling, auto=SECONDS < 1000), running="auto").alarms
    assert fbc_logs.monitor(loop(200 * (SECONDS < 1000), cooling, auto=1), running="auto").alarms
    assert fbc_logs.monitor(loop(0, NOISE + 30 * (SECONDS > 1000))).alarms


def test_an_error_that_is_logged_on_change_counts_for_as_long_as_it_stands():
    log = pd.DataFrame({"time": np.r_[0:30, 2000:2005], "pv": np.r_[100:70:-1, 70:65:-1]})
    assert fbc_logs.monitor(log, target=100).indicators["EWMA"][30] == pytest.approx(29, abs=0.1)


@pytest.mark.parametrize(("period", "amplitude"), [(12, 20.0), (47, 4.0), (200, 2.0)])
def test_a_lasting_oscillation_is_reported_with_its_period(period, amplitude):
    swing = amplitude * np.sin(2 * np.pi * SECONDS / period) * (SECONDS > 1000)
    (found,) = fbc_logs.monitor(loop(870, 870 + NOISE + swing)).oscillations
    assert (found.period, found.amplitude) == pytest.approx((period, amplitude), rel=0.06)
    assert found.time == pytest.approx(1000, abs=2 * period)


def test_neither_noise_nor_a_dying_swing_nor_a_cycling_set_point_is_an_oscillation():
    wandering = pd.Series(np.random.default_rng(1).normal(size=50_000)).ewm(alpha=0.05).mean()
    square = 870 + 20 * (SECONDS // 100 % 2)
    logs = [
        loop(870, 870 + wandering),
        loop(870, 870 + 0.1 * NOISE + 30 * np.exp(-SECONDS / 150) * np.sin(SECONDS / 10)),
        loop(square, pd.Series(square).ewm(alpha=0.1).mean() + NOISE),
    ]
    assert [fbc_logs.monitor(log).oscillations for log in logs] == [(), (), ()]


@pytest.mark.parametrize("trouble", [0.6, 0.3 * np.sin(SECONDS / 9)], ids=["offset", "oscillation"])
def test_the_limits_suggested_for_a_loop_that_was_never_well_raise_an_alarm(trouble):
    log = loop(40, 40 + 0.02 * NOISE - trouble)
    limits = fbc_logs.monitor(log).suggested_limits
    assert fbc_logs.monitor(log, ewma_limit=limits["EWMA"], ewdev_limit=limits["EWDEV"]).alarms
